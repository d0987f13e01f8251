import json
import time
from contextlib import closing

import numpy as np
import pytest

import clubchapo
from clubchapo import Settings
from stream.decode.options import Limits
from stream.kafka.adapter import clients
from stream.kafka.dead_letters import MOST_VALUE_BYTES
from stream.kafka.topics import ensure_topic, find_topic, topic_config
from stream.processing import scheduler
from stream.processing.options import ProcessingOptions
from stream.processing.processor import Processor
from tests.support.instance import Instance
from tests.support.pipeline import MIN_SEGMENT, Pipeline, Sensors, metric
from tests.support.waiting import wait_until

pytestmark = pytest.mark.kafka


def test_an_undisturbed_run_gives_the_librarys_events_and_counts_them(pipeline, sensors):
    service = pipeline.process(sensors.messages(700))
    expected = sensors.expected()
    assert pipeline.events() == expected
    regimes = sum(event["type"] == "regime" for events in expected.values() for event in events)
    assert metric(service, "events_total", type="regime", status="confirmed") == regimes
    assert metric(service, "observations_total") == 4 * 700
    assert metric(service, "commit_duration_seconds_count") > 0


def test_copies_are_counted_even_if_examining_them_leaves_nothing_to_store(pipeline, monkeypatch):
    """Each series is examined in a commit interval of its own, long after the messages were stored."""
    monkeypatch.setattr(scheduler, "_examine", slowly(scheduler._examine))
    rows = [(b"s%d" % series, b'{"time": 1700000000, "value": 1}') for series in range(6)]
    with pipeline.serving(commit_interval=0.01) as service:
        pipeline.send(rows, partition=0)
        wait_until(lambda: metric(service, "observations_total") == 6, "the first readings")
        pipeline.send(rows, partition=0)
        wait_until(lambda: metric(service, "observations_copied_total") == 6, "the copies", seconds=20)


def slowly(examine):
    def one(partitions, now, go_on, most=0):
        time.sleep(0.02)
        return examine(partitions, now, lambda: True, 1) if most else 0

    return one


def test_events_do_not_wait_for_the_commit_interval(pipeline, sensors):
    with pipeline.serving(commit_interval=60) as service:
        wait_until(lambda: service.unready() is None, "readiness")
        pipeline.send(sensors.messages(400))
        wait_until(lambda: pipeline.events() == sensors.expected(), "the events", seconds=50)
        wait_until(lambda: metric(service, "consumer_lag_messages", partition="0") == 0, "no lag")
        assert metric(service, "restore_progress_ratio") == 1


@pytest.mark.parametrize("codec", ["gzip", "lz4", "snappy", "zstd"])
def test_compressed_input(pipeline, sensors, codec):
    pipeline.send(sensors.messages(400), compression_type=codec)
    pipeline.process()
    assert pipeline.events() == sensors.expected()


def test_aborted_input_is_not_read_and_markers_leave_no_lag(pipeline, sensors):
    with closing(clients.producer(pipeline.connection, transactional_id=pipeline.options.group)) as producer:
        producer.init_transactions()
        for messages, end in (
            (sensors.messages(200), producer.commit_transaction),
            (Sensors(seed=1).messages(50), producer.abort_transaction),
            (sensors.messages(200), producer.commit_transaction),
        ):
            producer.begin_transaction()
            for key, value in messages:
                producer.send(pipeline.options.input_topic, value, key)
            producer.flush()
            end()
    pipeline.process()
    assert pipeline.events() == sensors.expected()


def test_a_dead_letter_is_the_message_with_its_reason_and_origin(pipeline, sensors):
    pipeline.send(sensors.messages(100))
    (receipt,) = pipeline.send([(b"pump-1", b"21,5")])
    service = pipeline.process(sensors.messages(300))
    (letter,) = pipeline.dead_letters()
    assert letter.pop("detail")
    assert letter == {
        "key": b"pump-1",
        "value": b"21,5",
        "schema": "1",
        "reason": "not_json",
        "topic": pipeline.options.input_topic,
        "partition": str(receipt.partition),
        "offset": str(receipt.offset),
        "timestamp": str(receipt.timestamp),
    }
    assert metric(service, "rejects_total", reason="not_json") == 1
    assert pipeline.events() == sensors.expected()


def test_a_message_too_large_for_the_dead_letter_topic_is_cut(broker, topic):
    with Pipeline(broker, topic, partitions=None) as pipeline:
        ensure_topic(pipeline.admin, pipeline.options.input_topic, 1, {"max.message.bytes": "9000000"})
        pipeline.send([(b"big", b"7" * 5_000_000)], max_request_size=9_000_000)
        pipeline.process(processing=ProcessingOptions(limits=Limits(max_message_bytes=2**20)))
        (letter,) = pipeline.dead_letters()
    assert (letter["value"], letter["truncated"]) == (b"7" * MOST_VALUE_BYTES, "true")


def test_a_bare_number_takes_the_messages_timestamp(pipeline, sensors):
    messages = [(key, json.loads(value)) for key, value in sensors.messages(400)]
    with closing(clients.producer(pipeline.connection, linger_ms=20)) as producer:
        for key, body in messages:
            value = str(body["value"]).encode()
            producer.send(pipeline.options.input_topic, value, key, timestamp_ms=body["time"] * 1000)
    pipeline.process()
    assert pipeline.events() == sensors.expected()


def test_the_interval_reruns_a_slow_series(pipeline, sensors):
    never = Settings(min_segment=MIN_SEGMENT, every=700)
    pipeline.send(sensors.messages(400))
    with pipeline.serving(never, ProcessingOptions(interval=0.2)):
        pipeline.settle()
        wait_until(lambda: pipeline.events().keys() == sensors.values.keys(), "reruns by the clock")


def test_instances_that_start_apart_create_the_topics_and_share_them(broker, topic, sensors):
    with Pipeline(broker, topic, partitions=None) as pipeline, pipeline.serving(partitions=3):
        with pipeline.serving(partitions=3):
            wait_until(lambda: pipeline.members() == 2, "two members")
            pipeline.send(sensors.messages(300))
            with pipeline.serving(partitions=3):
                wait_until(lambda: pipeline.members() == 3, "three members")
                pipeline.send(sensors.messages(300))
                pipeline.settle()
        assert pipeline.events() == sensors.expected()
        assert find_topic(pipeline.admin, pipeline.options.state).partitions == 3
        assert topic_config(pipeline.admin, pipeline.options.state)["cleanup.policy"] == "compact"


def test_sigterm_commits_and_leaves_the_group(pipeline, sensors):
    flags = (f"--min-segment={MIN_SEGMENT}", "--commit-interval=60", "--session-timeout=300")
    pipeline.send(sensors.messages(5))
    with Instance(pipeline.options, *flags, forked=True) as instance:
        instance.wait_ready()
        wait_until(lambda: instance.metric("clubchapo_series_tracked") == 4, "the series to be read")
        assert instance.terminate() == 0
    assert (pipeline.lag(), pipeline.members()) == (0, 0)


def test_the_group_lags_while_observations_wait_and_the_next_owner_ends_that(pipeline, sensors, caplog):
    pipeline.send(sensors.messages(400))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("stream.kafka.serving.FINISH_SECONDS", 0)
        patch.setattr(Processor, "busy", True)
        with pipeline.serving():
            wait_until(lambda: pipeline.lag() in (0, 2), "the input to be stored")
    assert pipeline.lag() == 2
    pipeline.process()
    assert pipeline.events() == sensors.expected()
    assert "moved back" not in caplog.text


def test_each_observation_is_scored_exactly_once_through_a_kill(pipeline):
    amounts = np.random.default_rng(0).gamma(4, 10, (20, 300)).round(2)
    amounts[3, 200] = 5000
    messages = [
        (b"card-%d" % card, b'{"time": %d, "amount": %.2f}' % (1_700_000_000 + 7001 * at, amounts[card, at]))
        for at in range(300)
        for card in range(20)
    ]
    topic = f"{pipeline.options.output_topic}-scores"
    flags = "--profile=payments", f"--scores-topic={topic}"
    with Instance(pipeline.options, *flags) as instance:
        pipeline.send(messages[:2000])
        pipeline.catch_up()
        pipeline.send(messages[2000:4000])
        instance.kill()
    with Instance(pipeline.options, *flags):
        pipeline.send(messages[4000:])
        pipeline.catch_up()
        scored = [json.loads(record.value) for record in pipeline.read(topic)]
    for card, row in enumerate(amounts):
        own = [one for one in scored if one["series"] == f"card-{card}"]
        expected = clubchapo.score({"amount": row}, 1_700_000_000 + 7001 * np.arange(300), profile="payments")
        assert [one["index"] for one in own] == list(range(300))
        assert [one["score"] for one in own] == pytest.approx(expected, abs=1e-4)
    assert max(scored, key=lambda one: one["score"])["time"] == clubchapo.format_time(
        1_700_000_000 + 7001 * 200
    )
