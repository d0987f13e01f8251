import logging

import pytest

from tests.support.pipeline import Pipeline, Sensors


@pytest.fixture(autouse=True)
def _look_often(monkeypatch):
    """Shortens the waits that tests would sit through, for instances in this process."""
    monkeypatch.setattr("stream.kafka.watchdog.LOOK_SECONDS", 0.2)
    monkeypatch.setattr("stream.kafka.adapter.membership.METADATA_MS", 500)
    monkeypatch.setattr("stream.kafka.adapter.membership.HEARTBEAT_MS", 200)


@pytest.fixture
def pipeline(broker, topic, caplog):
    caplog.set_level(logging.INFO, "stream")
    with Pipeline(broker, topic) as made:
        yield made


@pytest.fixture
def sensors():
    return Sensors()
