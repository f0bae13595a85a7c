import logging

import pytest

from tests.support.radios import flowgraph

__all__ = ["flowgraph"]


@pytest.fixture(autouse=True)
def _all_notices_and_quick_retries(caplog, monkeypatch):
    monkeypatch.setattr(logging.getLogger("smstream"), "propagate", True)
    monkeypatch.setattr("smstream.stream.notices.REPEAT_S", 0)
    monkeypatch.setattr("smstream.radios.live.RETRY_S", 0.01)
    caplog.set_level(logging.INFO, "smstream")
