import pytest


@pytest.fixture(autouse=True)
def _quick_retries(monkeypatch):
    monkeypatch.setattr("smstream.radios.kraken.reader.RETRY_S", 0.01)
