"""A broker that wakes from a freeze may answer as the leader that it was, with an old end for the state."""

import pytest

from stream.kafka import partitions
from stream.kafka.reader import Reader
from tests.support.pipeline import Pipeline

pytestmark = pytest.mark.kafka


@pytest.fixture
def stale(broker, topic, sensors, monkeypatch):
    """A pipeline that has run twice, and a list of the answers that give the state's end as after the first."""
    with Pipeline(broker, topic, partitions=1) as pipeline:
        pipeline.process(sensors.messages(200))
        (end,) = pipeline.ends(pipeline.options.state).values()
        pipeline.process(sensors.messages(200))
        answers, bounds = [{0: range(end)}], Reader.bounds

        def answer(reader, numbers):
            old = answers and reader._topic == pipeline.options.state
            return answers.pop() if old else bounds(reader, numbers)

        monkeypatch.setattr(Reader, "bounds", answer)
        yield pipeline, answers


def test_the_state_is_read_again_and_no_input_is_skipped(stale, sensors):
    pipeline, answers = stale
    pipeline.process(sensors.messages(300))
    assert not answers
    assert pipeline.events() == sensors.expected()


def test_if_the_latest_state_is_lost_for_good_its_input_is_read_again(stale, sensors, monkeypatch, caplog):
    pipeline, _ = stale
    monkeypatch.setattr(partitions, "STALL_SECONDS", 0)
    pipeline.process(sensors.messages(300))
    assert "its latest state is lost" in caplog.text
    events = pipeline.events()
    assert all(event in events[name] for name, due in sensors.expected().items() for event in due)
