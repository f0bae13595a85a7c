import logging

import pytest

from tests.support.radios import flowgraph

__all__ = ["flowgraph"]


@pytest.fixture(autouse=True)
def _all_notices(caplog, monkeypatch):
    monkeypatch.setattr(logging.getLogger("smstream"), "propagate", True)
    monkeypatch.setattr("smstream.stream.notices.REPEAT_S", 0)
    caplog.set_level(logging.INFO, "smstream")
