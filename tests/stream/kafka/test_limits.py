"""Brokers that limit topics' settings and the size of messages, as hosted ones do."""

import json
import re
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest

from stream.kafka.adapter.reader import TopicReader
from stream.kafka.errors import BrokerError, UnavailableError
from stream.kafka.layout import COMPACTED
from stream.kafka.sending import send
from stream.kafka.topics import ensure_topic, topic_config
from tests.support.instance import Instance
from tests.support.pipeline import Pipeline, Sensors

pytestmark = pytest.mark.kafka


def limit(pipeline, topic, size, settings=()):
    ensure_topic(pipeline.admin, topic, 2, {"max.message.bytes": str(size), **dict(settings)})


@pytest.mark.parametrize(("plan", "refused"), [("hosted", False), ("serverless", True)])
def test_topics_get_the_settings_that_a_policy_allows(local_broker, topic, sensors, caplog, plan, refused):
    with Pipeline(local_broker, f"{plan}-{topic}") as pipeline:
        pipeline.process(sensors.messages(400))
        assert pipeline.events() == sensors.expected()
        settings = topic_config(pipeline.admin, pipeline.options.state)
    differing = [key for key, value in COMPACTED.items() if settings[key] != value]
    assert differing == ["segment.bytes"] * refused
    assert ("goes without segment.bytes, which the brokers refused (Config" in caplog.text) == refused


def test_every_topic_may_have_a_small_limit(pipeline, sensors, caplog):
    caplog.set_level("DEBUG", "stream.kafka")
    options = pipeline.options
    limit(pipeline, options.output_topic, 1500)
    limit(pipeline, options.dead_letters, 256 * 1024)
    limit(pipeline, options.state, 4000, COMPACTED)
    limit(pipeline, options.register, 150, COMPACTED)
    pipeline.process([*sensors.messages(270), *[(b"bad", b"{")] * 1500, (b"big", b"{" * 500_000)])
    pipeline.process(sensors.messages(330))
    assert pipeline.events() == sensors.expected()
    letters = sorted(pipeline.dead_letters(), key=lambda letter: letter["key"])
    assert [letter.get("truncated") for letter in letters] == [None] * 1500 + ["true"]
    assert 250 * 1024 < len(letters[-1]["value"]) < 256 * 1024
    assert "splitting batch" not in caplog.text


def test_a_state_record_leaves_room_for_a_long_name(pipeline):
    sensors = Sensors(count=1, prefix=np.random.default_rng(0).bytes(2000).hex())
    limit(pipeline, pipeline.options.state, 10_000, COMPACTED)
    pipeline.process(sensors.messages(1000))
    assert pipeline.events() == sensors.expected()


def test_batches_are_split_to_fit_a_limit_that_this_user_cannot_see(pipeline, caplog, monkeypatch):
    caplog.set_level("DEBUG", "stream.kafka")
    monkeypatch.setattr("stream.kafka.topics.topic_config", lambda *_: {})
    limit(pipeline, pipeline.options.dead_letters, 64 * 1024)
    receipts = pipeline.send([(b"bad", b"{")] * 1500)
    pipeline.process()
    assert "splitting batch" in caplog.text
    assert [int(letter["offset"]) for letter in pipeline.dead_letters()] == [each.offset for each in receipts]


def test_a_topic_that_cannot_take_one_message_is_named_and_nothing_is_lost(pipeline, sensors):
    output = pipeline.options.output_topic
    limit(pipeline, output, 100)
    with pytest.raises(BrokerError, match=f"topic {output} refused .* raise its max.message.bytes") as caught:
        pipeline.process(sensors.messages(400), session_timeout=2)
    assert not isinstance(caught.value, UnavailableError)
    pipeline.configure(output, {"max.message.bytes": "100000"})
    pipeline.process()
    assert pipeline.events() == sensors.expected()


def test_send_fits_its_batches_to_the_topic(pipeline, topic, caplog):
    caplog.set_level("DEBUG", "stream.kafka")
    limit(pipeline, topic, 1000)
    assert send(pipeline.connection, topic, [("a", b"%d" % number) for number in range(500)]) == 500
    assert [int(record.value) for record in pipeline.read(topic)] == list(range(500))
    assert "splitting batch" not in caplog.text


def test_a_poll_is_bounded_however_well_its_messages_compress(pipeline):
    pipeline.send([(b"a", bytes(10_000))] * 300, partition=0, compression_type="zstd")
    with closing(TopicReader(pipeline.connection, pipeline.options.input_topic, 200_000)) as reader:
        polls = [fetched[0].offsets for fetched in reader.read({0: range(300)}) if fetched]
    assert [offset for offsets in polls for offset in offsets] == list(range(300))
    assert max(map(len, polls)) <= 21


@pytest.mark.skipif(not Path("/proc/self/status").exists(), reason="the peak is read from /proc")
def test_a_compressed_backlog_and_a_large_message_are_taken_within_the_memory(pipeline):
    def array(count):
        return json.dumps(
            [{"time": 1773000000 + at, "value": at * 7 % 11 + 0.5} for at in range(count)]
        ).encode()

    small, large = array(700), array(210_000)
    pipeline.send([(b"s%d" % (number % 200), small) for number in range(800)], compression_type="zstd")
    pipeline.configure(pipeline.options.input_topic, {"max.message.bytes": str(2**24)})
    pipeline.send([(b"large", large)], compression_type="zstd", max_request_size=2**24)
    with Instance(pipeline.options, "--max-memory=400M") as instance:
        pipeline.settle()
        status = Path(f"/proc/{instance.process.pid}/status").read_text()
        assert instance.metric("clubchapo_observations_total") == 800 * 700 + 210_000
    assert int(re.search(r"VmHWM:\s*(\d+)", status)[1]) < 400 * 1024
