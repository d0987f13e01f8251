"""A broker that wakes from a freeze may answer as the leader that it was, with an old end for the state."""

import pytest

from stream.kafka import partitions
from stream.kafka.adapter.reader import apply
from tests.support.pipeline import Pipeline

pytestmark = pytest.mark.kafka


@pytest.fixture
def stale(broker, topic, sensors, monkeypatch):
    """A pipeline that has run twice, whose next restore sees only the state of the first run."""
    with Pipeline(broker, topic, partitions=1) as pipeline:
        pipeline.process(sensors.messages(200))
        (end,) = pipeline.ends(pipeline.options.state).values()
        pipeline.process(sensors.messages(200))
        tables = []

        def apply_stale(batch, table):
            tables.append(table)
            seen = [m for m, at in zip(batch.messages, batch.offsets, strict=True) if at < end]
            apply(batch._replace(messages=seen) if table is tables[0] else batch, table)

        monkeypatch.setattr(partitions, "apply", apply_stale)
        yield pipeline


def test_the_state_is_read_again_and_no_input_is_skipped(stale, sensors, caplog):
    stale.process(sensors.messages(300))
    assert "does not show its latest commit yet" in caplog.text
    assert stale.events() == sensors.expected()


def test_if_the_latest_state_is_lost_for_good_its_input_is_read_again(stale, sensors, monkeypatch, caplog):
    monkeypatch.setattr("stream.kafka.checkpoints.DOUBT_SECONDS", 0)
    stale.process(sensors.messages(300))
    assert "its latest state is lost" in caplog.text
    events = stale.events()
    assert all(event in events[name] for name, due in sensors.expected().items() for event in due)
