"""One series is one tracker, whatever its producers' keys and partitioners."""

import json
import random
import subprocess
import sys
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path

import confluent_kafka
import pytest

from clubchapo import StateError
from stream.decode.options import Layout
from stream.kafka.adapter.batches import RecordBatch
from stream.kafka.checkpoints import Cursor
from stream.kafka.repartition.inbox import Forwarded, Inbox, envelope
from stream.processing.options import ProcessingOptions
from tests.support.instance import Instance
from tests.support.pipeline import FIRST_TIME, MIN_SEGMENT, Pipeline, Sensors, metric, unkeyed
from tests.support.release import release
from tests.support.waiting import PATIENCE, wait_until

FLAG = f"--min-segment={MIN_SEGMENT}"


@pytest.fixture
def wide(broker, topic):
    with Pipeline(broker, topic, partitions=4) as made:
        yield made


def produce(pipeline, messages):
    """With librdkafka, which hashes keys in its own way, and sends those with none anywhere."""
    producer = confluent_kafka.Producer(
        {"bootstrap.servers": pipeline.connection.brokers, "sticky.partitioning.linger.ms": 0}
    )
    for key, value in messages:
        producer.produce(pipeline.options.input_topic, value, key)
    assert producer.flush(PATIENCE) == 0


def mixed(messages, seed):
    dice = random.Random(seed)
    return [unkeyed([message])[0] if dice.random() < 0.3 else message for message in messages]


def forwarded(pipeline):
    return sum(pipeline.ends(pipeline.options.repartition).values())


@pytest.mark.kafka
def test_history_then_other_producers_and_a_kill_give_one_trackers_events(wide, tmp_path):
    sensors, history = Sensors(6), tmp_path / "history.jsonl"
    history.write_bytes(b"\n".join(value for _, value in unkeyed(sensors.messages(200))))
    with ExitStack() as stack:
        instances = [stack.enter_context(Instance(wide.options, FLAG, forked=True)) for _ in range(2)]
        wait_until(lambda: wide.members() == 2 and all(one.ready() for one in instances), "both instances")
        send = [
            "send",
            history,
            f"--brokers={wide.connection.brokers}",
            f"--topic={wide.options.input_topic}",
        ]
        subprocess.run([sys.executable, "-m", "stream", *send], check=True, capture_output=True)
        wide.settle()
        assert forwarded(wide) == 0
        produce(wide, sensors.messages(100))
        wait_until(lambda: forwarded(wide), "the first forwarded message")
        wide.settle()
        for step in range(6):
            produce(wide, mixed(sensors.messages(100), step))
            if step == 2:
                instances[0].kill()
        wide.settle()
    assert (wide.events(), wide.dead_letters()) == (sensors.expected(), [])


@pytest.mark.kafka
@pytest.mark.parametrize("instances", [1, 2])
def test_a_backlog_is_read_in_order_whichever_partition_comes_first(wide, instances):
    sensors = Sensors(6)
    wide.send(sensors.messages(400))
    produce(wide, sensors.messages(300))
    produce(wide, mixed(sensors.messages(300), 0))
    with ExitStack() as stack:
        for _ in range(instances):
            stack.enter_context(wide.serving())
        wide.settle()
    assert wide.events() == sensors.expected()


@pytest.mark.kafka
def test_two_services_watch_one_topic_by_card_and_by_terminal(wide):
    sensors, dice = Sensors(3, prefix="terminal"), random.Random(0)
    payments = [
        (card.encode(), json.dumps(json.loads(value) | {"card": card, "terminal": key.decode()}).encode())
        for key, value in sensors.messages(400)
        for card in [f"card-{dice.randrange(40)}"]
    ]
    wide.send(payments)
    services = {}
    with ExitStack() as stack:
        for field in ("card", "terminal"):
            processing = ProcessingOptions(Layout(series_field=field, columns=("value",)))
            services[field] = stack.enter_context(
                wide.serving(processing=processing, group="", series_field=field)
            )
        for service in services.values():
            wide.options = service.options
            wide.settle()
            assert metric(service, "observations_total") == len(payments)
        assert [metric(one, "series_tracked") for one in services.values()] == [40, 3]
        assert sum(wide.ends(services["card"].options.repartition).values()) == 0
    assert {name: found for name, found in wide.events().items() if "card" not in name} == sensors.expected()


@pytest.mark.kafka
def test_controls_rejects_and_large_mixed_messages_reach_their_series(pipeline):
    rows = [
        {"series": name, "time": FIRST_TIME + at, "v": random.Random(at).random()}
        for at in range(600)
        for name in "ab"
    ]
    with pipeline.serving() as service:
        for number, name in enumerate((b"a", b"b", b"c")):
            pipeline.send([(name, b'{"v": 1, "time": 1}')], partition=number % 2)
        pipeline.settle()
    pipeline.configure(pipeline.options.repartition, {"max.message.bytes": "4096"})
    with pipeline.serving() as service:
        pipeline.send([(None, json.dumps(rows).encode()), (b"c", b'{"control": "reset"}')], partition=1)
        (bad,) = pipeline.send([(b"a", b'{"v": "text"}')], partition=1)
        pipeline.settle()
        processor = service.owned.store
        for series in processor.all_series():
            processor.settle(series)
        assert {one.name: one.tracker.count for one in processor.all_series()} == {"a": 601, "b": 601, "c": 0}
    (letter,) = pipeline.dead_letters()
    assert (letter["partition"], letter["offset"], letter["value"]) == (
        "1",
        str(bad.offset),
        b'{"v": "text"}',
    )


@pytest.mark.kafka
def test_input_that_is_keyed_again_is_taken_directly_again(pipeline, monkeypatch):
    monkeypatch.setattr("stream.kafka.repartition.router.SCATTERED_SECONDS", 2)
    sensors = Sensors(1)
    with pipeline.serving() as service:
        pipeline.send(sensors.messages(100), partition=0)
        pipeline.settle()
        pipeline.send(sensors.messages(100), partition=1)
        wait_until(lambda: forwarded(pipeline), "a forwarded message")

        def is_direct():
            pipeline.send(sensors.messages(1), partition=0)
            return all(place.direct for place in list(service.owned.places.values()))

        wait_until(is_direct, "the scattering to be forgotten")
        before = forwarded(pipeline)
        pipeline.send(sensors.messages(300), partition=0)
        pipeline.settle()
    assert (forwarded(pipeline), pipeline.events()) == (before, sensors.expected())


@pytest.mark.kafka
def test_a_released_service_keeps_its_default_group_and_its_split_series(pipeline):
    whole, options = Sensors(1), replace(pipeline.options, group="clubchapo")
    pipeline.options = options
    with Instance(options, FLAG, source=release("edb4c54")) as old:
        pipeline.send(whole.messages(200), partition=0)
        pipeline.settle()
        part = Sensors(1, seed=1)
        pipeline.send(part.messages(300), partition=1)
        pipeline.settle()
        assert old.terminate() == 0
    with pipeline.serving(group="", output_topic=f"{options.output_topic}-other") as other:
        wait_until(lambda: other.unready() is None, "another service")
        assert other.options.group != "clubchapo"
    for messages in (part.messages(300), whole.messages(40)):
        with pipeline.serving(group="") as service:
            pipeline.send(messages, partition=1)
            pipeline.settle()
            processor = service.owned.store
            for series in processor.all_series():
                processor.settle(series)
            found = {one.name: (one.tracker.count, one.state) for one in processor.all_series()}
            assert (service.options.group, metric(service, "series_split")) == ("clubchapo", 1)
    assert found == {"pump-0": (240, "watching"), "pump-0@1": (600, "watching")}


def records(*envelopes):
    return [(one.value, one.key, 0) for each in envelopes for one in each]


@pytest.mark.parametrize("seed", range(20))
def test_an_inbox_that_is_read_again_from_its_cursor_gives_each_message_once(seed):
    dice, sent, queues = random.Random(seed), [], {0: [], 1: []}
    for stamp in range(0, 200, 10):
        sender = dice.randrange(2)
        some = [Forwarded(sender, stamp + at, stamp + at, (dice.randbytes(40), None, 0)) for at in range(10)]
        sent, queues[sender] = sent + some, queues[sender] + records(envelope("t", sender, 0, some, 600))
    log = []
    while choices := [queue for queue in queues.values() if queue]:
        log.append(dice.choice(choices).pop(0))
    cursor, taken, stop = Cursor(), [], 0
    for stamp in [*range(0, 200, 7), 200]:
        inbox, stop = Inbox(cursor), len(log) if stamp == 200 else min(stop + dice.randrange(6), len(log))
        inbox.add(RecordBatch(stop - 1, range(cursor.offset, stop), log[cursor.offset : stop]))
        for sender, some in inbox.before(stamp).items():
            inbox.take(sender, len(some))
            taken += some
        cursor = inbox.cursor
    assert (sorted(taken, key=lambda one: one.stamp), cursor) == (sent, Cursor(offset=len(log)))


def test_an_envelope_of_format_1_is_read_and_a_newer_one_is_refused():
    key, _, value = (Path(__file__).parent / "fixtures/envelope-1.bin").read_bytes().partition(b"\n")
    inbox = Inbox(Cursor())
    inbox.add(RecordBatch(0, [0], [(value, key, 0)]))
    assert inbox.before(1001) == {3: [Forwarded(3, 17, 1000, (b"21.5", b"pump-7", 1000))]}
    with pytest.raises(StateError, match="from a newer release"):
        inbox.add(RecordBatch(1, [1], [(value, b"2" + key[1:], 0)]))
