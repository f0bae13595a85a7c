import logging

import pytest


@pytest.fixture(autouse=True)
def _log_reaches_caplog(monkeypatch, caplog):
    """A test that ran the command line in this process leaves the log going only to the terminal."""
    monkeypatch.setattr(logging.getLogger("smstream"), "propagate", True)
    caplog.set_level(logging.INFO, "smstream")
