import pytest

from tests.support.receiver import Receiver


@pytest.fixture
def receiver():
    running = Receiver()
    yield running
    running.close()


@pytest.fixture(autouse=True)
def _short_pauses(monkeypatch):
    monkeypatch.setattr("stream.alerts.sender.FIRST_PAUSE", 0.02)
    monkeypatch.setattr("stream.alerts.sender.LONGEST_PAUSE", 0.4)
    monkeypatch.setattr("stream.alerts.dispatcher.FINISH_SECONDS", 0.2)
