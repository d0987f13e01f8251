"""`send` and `serve` give the events that `watch` prints, up to its flush."""

import json

import pytest

from clubchapo import Settings
from stream.files.messages import as_messages
from stream.files.options import FileOptions
from stream.files.reader import Reader
from stream.files.source import Source
from stream.processing.processor import Processor
from tests.support.pipeline import Pipeline

KAFKA_TIMESTAMP = 1_800_000_000_000


@pytest.fixture
def awkward_file(tmp_path, step):
    """Times with gaps, missing values, and channels named like a message's own fields."""
    rows = (
        f"{'' if n % 9 == 0 else f'1969-12-31 23:{n // 60:02}:{n % 60:02}.25'};"
        f"{'inf' if n % 70 == 0 else value};"
        f"{'' if n % 70 == 0 else ('reset', 'auto')[value % 0.002 < 0.001]}\n"
        for n, value in enumerate(step)
    )
    path = tmp_path / "awkward.csv"
    path.write_text("Date;a.b;control\n" + "".join(rows))
    return path


def by_series(events):
    return sorted(events, key=lambda event: event["series"])


@pytest.mark.parametrize("size", [1, 64])
@pytest.mark.parametrize("name", ["step_file", "long_file", "awkward_file"])
def test_messages_give_the_events_of_watch(clubchapo, request, name, size):
    path, processor = request.getfixturevalue(name), Processor(lambda _: Settings())
    for batch in Reader(Source(str(path)), FileOptions(), print).batches():
        messages = [(value, key.encode(), KAFKA_TIMESTAMP) for key, value in as_messages(batch, size)]
        assert processor.process(messages) == []
    processor.flush()
    processor.finish()
    served = [event.to_dict() for event in processor.take().events]
    assert by_series(served) == by_series(clubchapo("watch", path).lines)
    assert any(event["type"] == "incident" for event in served)


def test_a_batch_is_split_to_fit_a_message(step_file, monkeypatch):
    monkeypatch.setattr("stream.files.messages.MESSAGE_BYTES", 5000)
    batches = Reader(Source(str(step_file)), FileOptions(), print).batches()
    messages = [value for batch in batches for _, value in as_messages(batch, 2000)]
    assert max(map(len, messages)) <= 5000
    assert [row["time"] for value in messages for row in json.loads(value)] == [
        1773051273 + n for n in range(2000)
    ]


@pytest.mark.kafka
def test_history_goes_to_a_topic_after_its_silence(clubchapo, broker, topic, step_file):
    with Pipeline(broker, topic) as pipeline:
        name = pipeline.options.input_topic
        clubchapo(
            "send", step_file, "--brokers", broker.bootstrap, "--topic", name, "--history", "--batch", 2000
        )
        first, second = (json.loads(record.value) for record in pipeline.read(name))
    assert (first, len(second)) == (
        {"control": "silence", "history": True, "until": "2026-03-09T10:47:52.001Z"},
        2000,
    )


@pytest.mark.kafka
def test_through_a_real_broker(clubchapo, broker, topic, long_file, monkeypatch):
    with Pipeline(broker, topic) as pipeline:
        sent = clubchapo(
            "send", long_file, "--brokers", broker.bootstrap, "--topic", pipeline.options.input_topic
        )
        assert (sent.code, "sent 4,000 message(s)" in sent.err) == (0, True)
        pipeline.process(settings=Settings())
        served = [json.loads(record.value) for record in pipeline.read(pipeline.options.output_topic)]
    monkeypatch.setattr(Processor, "flush", lambda _: None)
    assert by_series(served) == by_series(clubchapo("watch", long_file).lines) != []
