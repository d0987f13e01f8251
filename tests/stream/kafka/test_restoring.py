"""State and offsets as brokers, operators and time leave them."""

import json
import threading
import time

import numpy as np
import pytest
from kafka import OffsetAndMetadata, TopicPartition

from clubchapo import Settings
from stream.kafka import checkpoints
from stream.kafka.adapter import clients
from stream.kafka.adapter.transactions import Transactions
from stream.kafka.errors import BrokerError
from stream.kafka.layout import COMPACTED
from stream.kafka.topics import ensure_topic, find_topic
from stream.processing.processor import Processor
from tests.support.pipeline import FIRST_TIME, Pipeline, Sensors, metric
from tests.support.processing import news_of
from tests.support.waiting import PATIENCE, wait_until

pytestmark = pytest.mark.kafka


@pytest.fixture
def single(broker, topic, caplog):
    """A pipeline of one partition."""
    with Pipeline(broker, topic, partitions=1) as made:
        yield made


def has_empty_marker(pipeline, topic):
    """Whether compaction has left a transaction marker with no record, which kafka-python cannot read."""
    consumer = clients.consumer(pipeline.connection, fetch_max_wait_ms=20)
    consumer.assign([TopicPartition(topic, 0)])
    try:
        while consumer.poll(300):
            pass
    except RuntimeError:
        return True
    finally:
        consumer.close()
    return False


def die_in_a_transaction(pipeline, timeout=1):
    options = pipeline.options
    peer = clients.producer(
        pipeline.connection, transactional_id=options.group, transaction_timeout_ms=timeout * 1000
    )
    peer.init_transactions()
    peer.begin_transaction()
    peer.send(options.state, b"never committed", checkpoints.KEY).get(PATIENCE)
    clients.discard(peer)


def delete_topic(pipeline, topic):
    pipeline.admin.delete_topics([topic])
    wait_until(lambda: find_topic(pipeline.admin, topic) is None, "the topic to go")


def live_state(pipeline):
    latest = {record.key: record.value for record in pipeline.read(pipeline.options.state)}
    return {key: value for key, value in latest.items() if value is not None}


def move_offset(pipeline, offset):
    partition = TopicPartition(pipeline.options.input_topic, 0)
    pipeline.admin.alter_group_offsets(pipeline.options.group, {partition: OffsetAndMetadata(offset)})


@pytest.mark.parametrize("start", ["earliest", "latest"])
def test_state_that_ends_in_a_transaction_marker_is_restored(pipeline, sensors, start):
    pipeline.process(sensors.messages(270))
    pipeline.process(sensors.messages(330), start=start)
    assert pipeline.events() == sensors.expected()


def test_latest_skips_the_backlog_only_once(pipeline, sensors):
    pipeline.process(Sensors(seed=1).messages(50), start="latest")
    pipeline.process(sensors.messages(400), start="latest")
    assert pipeline.events() == sensors.expected()


@pytest.mark.parametrize("start", ["earliest", "latest"])
def test_deleted_group_offsets_lose_and_repeat_nothing(pipeline, sensors, start, caplog):
    pipeline.process(sensors.messages(270))
    assert set(pipeline.admin.delete_groups([pipeline.options.group]).values()) == {"OK"}
    pipeline.send(sensors.messages(330))
    pipeline.process(start=start)
    assert "the group's offset is gone" in caplog.text
    assert pipeline.events() == sensors.expected()


def test_a_rewound_group_offset_does_not_count_observations_twice(single, sensors, caplog):
    single.process(sensors.messages(270))
    move_offset(single, 0)
    single.process(sensors.messages(330))
    assert "use a new --group" in caplog.text
    assert single.events() == sensors.expected()


def test_a_group_offset_that_was_moved_on_skips_input(single, sensors):
    single.process(sensors.messages(270))
    move_offset(single, single.send(Sensors(seed=1).messages(10))[-1].offset + 1)
    single.process(sensors.messages(330))
    assert single.events() == sensors.expected()


def test_input_that_retention_deleted_is_counted(single, sensors, caplog):
    single.process(sensors.messages(270))
    single.send(Sensors(seed=1).messages(10))
    single.admin.delete_records(single.ends())
    service = single.process(sensors.messages(330))
    assert "offsets 1080 to 1119 were deleted before they were read" in caplog.text
    assert metric(service, "input_lost_total") == 40
    assert single.events() == sensors.expected()


def test_an_input_topic_that_was_made_again_is_read_from_its_beginning(single, sensors):
    single.process(sensors.messages(100))
    delete_topic(single, single.options.input_topic)
    ensure_topic(single.admin, single.options.input_topic, 1)
    single.process(sensors.messages(400))
    assert single.events() == sensors.expected()


def test_a_state_topic_of_one_record(single, sensors):
    single.send([(b"skipped", b"1")])
    ensure_topic(single.admin, single.options.state, 1, COMPACTED)
    checkpoint = checkpoints.encode(
        single.options, find_topic(single.admin, single.options.input_topic), 1, 0
    )
    single.send([(checkpoints.KEY, checkpoint)], topic=single.options.state)
    service = single.process(sensors.messages(400))
    assert metric(service, "series_tracked") == 4
    assert single.events() == sensors.expected()


def test_a_state_topic_with_gaps_from_compaction(single, sensors):
    eager = {"segment.ms": "100", "min.cleanable.dirty.ratio": "0", "delete.retention.ms": "100"}
    ensure_topic(single.admin, single.options.state, 1, COMPACTED | eager)
    die_in_a_transaction(single)  # the marker that aborts it is the one that compaction empties

    def compacted():
        single.send(sensors.messages(20))
        single.settle()
        return has_empty_marker(single, single.options.state)

    with single.serving():
        wait_until(compacted, "compaction down to an empty marker")
    single.process(sensors.messages(300))
    assert single.events() == sensors.expected()


@pytest.mark.parametrize("how", ["truncated", "deleted"])
def test_an_emptied_state_topic_starts_the_series_again_with_new_ids(single, sensors, caplog, how):
    single.process(sensors.messages(400))
    before, state = single.events(), single.options.state
    if how == "deleted":
        delete_topic(single, state)
    else:
        single.configure(state, {"cleanup.policy": "delete"})
        single.admin.delete_records(single.ends(state))
        single.configure(state, {"cleanup.policy": "compact"})
    service = single.process(Sensors(seed=1).messages(400))
    assert "its state is gone" in caplog.text
    assert metric(service, "observations_total") == 4 * 400
    for name, events in single.events().items():
        old, new = (
            {e["id"] for e in part if "id" in e} for part in (before[name], events[len(before[name]) :])
        )
        assert new
        assert not new & old


def test_a_state_topic_that_is_deleted_under_a_running_instance_is_made_again_whole(single, sensors, caplog):
    single.send(sensors.messages(100))
    with single.serving():
        single.settle()
        single.admin.delete_topics([single.options.state])
        wait_until(lambda: "its state is gone" in caplog.text, "the loss to be noticed")
        again = Sensors(seed=1)
        single.send(again.messages(100))
        single.settle()
    service = single.process(again.messages(10))
    assert (metric(service, "series_tracked"), metric(service, "series_quarantined")) == (4, 0)


def test_a_state_larger_than_a_kafka_message(single):
    settings = Settings(min_segment=1000, window=100_000, every=50_000)
    values = np.random.default_rng(0).normal(size=(120_000, 3)) + 5 * (np.arange(120_000) > 70_000)[:, None]
    columns = dict(zip("abc", values.T, strict=True))
    times = FIRST_TIME + np.arange(len(values))
    rows = [
        dict(zip("abc", row, strict=True), time=t)
        for row, t in zip(values.tolist(), times.tolist(), strict=True)
    ]
    messages = [(b"rig", json.dumps(rows[at : at + 5000]).encode()) for at in range(0, len(rows), 5000)]
    single.process(messages[:19], settings=settings)
    assert sum(len(value) for key, value in live_state(single).items() if key.endswith(b"rig")) > 2**20
    single.process(messages[19:], settings=settings)
    expected = news_of("rig", columns, times, settings)
    assert any(event["type"] == "change_point" for event in expected)
    assert single.events() == {"rig": expected}


def test_settings_that_differ_from_the_states_are_reported_and_not_mixed_in(single, sensors, caplog):
    single.process(sensors.messages(270))
    service = single.process(sensors.messages(330), settings=Settings(min_segment=50))
    assert metric(service, "series_outdated") == 4
    assert "min_segment" in caplog.text
    assert single.events() == sensors.expected()


@pytest.mark.parametrize(
    ("prefix", "value", "words"),
    [
        (b"offset", b"\x00garbage", "record 'offset' is corrupt"),
        (b"offset", b'{"schema": 3}', "from a newer release"),
        (b"journal/", b"garbage", "of its journal cannot be read"),
    ],
)
def test_unusable_state_is_named_and_kept_while_other_partitions_go_on(
    pipeline, caplog, prefix, value, words
):
    state = pipeline.options.state
    pipeline.send([(b"left", b"1")], partition=0)
    pipeline.process()
    key = max(key for key in live_state(pipeline) if key.startswith(prefix))
    pipeline.send([(key, value)], partition=0, topic=state)
    untouched = pipeline.ends(state)[TopicPartition(state, 0)]
    pipeline.send([(b"left", b"2")], partition=0)
    pipeline.send([(b"right", b"1")], partition=1)
    with pipeline.serving() as service:
        wait_until(lambda: metric(service, "observations_total") == 1, "the sound partition")
        wait_until(lambda: metric(service, "consumer_lag_messages", partition="0") == 1, "the other's lag")
        assert f"state topic {state}, partition 0" in service.unready()
        assert words in service.unready()
    assert words in caplog.text
    assert pipeline.ends(state)[TopicPartition(state, 0)] == untouched


def test_one_corrupt_series_is_named_and_kept_while_the_others_go_on(single, sensors, caplog):
    single.process(sensors.messages(270))
    (key,) = (key for key in live_state(single) if key.endswith(b"pump-2"))
    single.send([(key, b"garbage")], topic=single.options.state)
    single.process(sensors.messages(330))
    assert "'pump-2' is quarantined" in caplog.text
    assert live_state(single)[key] == b"garbage"
    assert [letter["key"] for letter in single.dead_letters()] == [b"pump-2"] * 330
    assert single.events() | {"pump-2": None} == sensors.expected() | {"pump-2": None}


def test_a_state_topic_that_would_lose_records_is_refused(single):
    ensure_topic(single.admin, single.options.state, 1)
    with pytest.raises(BrokerError, match=r"cleanup\.policy=delete, which loses state"):
        single.process()


def test_a_restore_waits_for_a_dead_peers_open_transaction_and_says_so(single, sensors, caplog, monkeypatch):
    monkeypatch.setattr("stream.kafka.partitions.STALL_SECONDS", 0.3)
    single.process(sensors.messages(270))
    single.send(sensors.messages(330))
    die_in_a_transaction(single, timeout=600)
    with single.serving() as service:
        wait_until(lambda: "has stood still" in caplog.text, "a warning")
        assert service.unready() == "restoring state"
        Transactions(single.connection, single.options.group, PATIENCE).close()  # aborts it
        single.settle()
    assert single.events() == sensors.expected()


def test_a_peer_restarts_while_this_instance_is_restoring(pipeline, sensors, monkeypatch):
    pipeline.process(sensors.messages(270))
    load, restoring, release = Processor.load, threading.Event(), threading.Event()

    def slow_load(*arguments, **keywords):
        if not restoring.is_set():
            restoring.set()
            assert release.wait(PATIENCE)
        load(*arguments, **keywords)

    monkeypatch.setattr(Processor, "load", slow_load)
    pipeline.send(sensors.messages(100))
    with pipeline.serving() as first:
        assert restoring.wait(PATIENCE)
        assert first.unready() == "restoring state"
        with pipeline.serving():
            wait_until(lambda: pipeline.members() is None, "a rebalance")
        with pipeline.serving():
            release.set()
            wait_until(lambda: pipeline.members() == 2, "both instances")
            pipeline.send(sensors.messages(230))
            pipeline.settle()
    assert pipeline.events() == sensors.expected()


def test_a_topic_idle_past_the_group_timeout(pipeline, sensors):
    pipeline.send(sensors.messages(270))
    with pipeline.serving(session_timeout=1.5):
        pipeline.settle()
        time.sleep(2)
        pipeline.send(sensors.messages(330))
        pipeline.settle()
    assert pipeline.events() == sensors.expected()
