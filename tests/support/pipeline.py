"""A service's topics on a real broker: feed them, run instances on them, and read what comes out."""

import json
import threading
from collections import defaultdict
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing, contextmanager, suppress
from dataclasses import replace

import numpy as np
from kafka import TopicPartition
from kafka.admin import ConfigResource, ConfigResourceType
from kafka.errors import KafkaError
from kafka.protocol.consumer import OffsetSpec

from clubchapo import Settings
from stream.http.options import HttpOptions
from stream.kafka.adapter import clients
from stream.kafka.errors import UnavailableError
from stream.kafka.layout import group_lag
from stream.kafka.options import Connection, KafkaOptions
from stream.kafka.service import KafkaService
from stream.kafka.topics import ensure_topic, find_topic, topic_config
from stream.processing.options import ProcessingOptions
from tests.support.processing import news_of
from tests.support.waiting import PATIENCE, wait_until

MIN_SEGMENT = 30
SETTINGS = Settings(min_segment=MIN_SEGMENT)
REGIME_LENGTH = 250
FIRST_TIME = 1_773_000_000


class Sensors:
    """Seeded series whose level steps up and down, and the events that undisturbed trackers give for them."""

    def __init__(self, count=4, seed=0, prefix="pump"):
        self._random = np.random.default_rng(seed)
        self.values = {f"{prefix}-{number}": [] for number in range(count)}

    def messages(self, count):
        """The next `count` observations of every series, interleaved, as (key, value)."""
        made = []
        for _ in range(count):
            for shift, (name, values) in enumerate(self.values.items()):
                level = 6 * (max(len(values) - 17 * shift, 0) // REGIME_LENGTH % 2)
                body = {"time": FIRST_TIME + len(values), "value": round(level + self._random.normal(), 3)}
                values.append(body["value"])
                made.append((name.encode(), json.dumps(body).encode()))
        return made

    def expected(self, settings=SETTINGS):
        events = {}
        for name, values in self.values.items():
            found = news_of(name, values, FIRST_TIME + np.arange(len(values)), settings)
            events[name] = json.loads(json.dumps(found))
        assert any(event["type"] == "change_point" for found in events.values() for event in found)
        return events


def unkeyed(messages):
    return [(None, b'{"series": "%s", %s' % (key, value[1:])) for key, value in messages]


class Pipeline(ExitStack):
    """With `partitions=None` the input topic is left for the service to create."""

    def __init__(self, broker, name, partitions=2, session_timeout=6, commit_interval=0.05):
        super().__init__()
        self.connection = Connection(broker.bootstrap)
        self.options = KafkaOptions(
            self.connection,
            f"{name}-in",
            f"{name}-out",
            name,
            commit_interval=commit_interval,
            session_timeout=session_timeout,
        )
        self.admin = self.enter_context(closing(clients.admin(self.connection)))
        if partitions:
            ensure_topic(self.admin, self.options.input_topic, partitions)

    def send(self, messages, partition=None, topic=None, **config):
        """Send (key, value) pairs, to the input unless a topic is named, and return the receipts."""
        topic = topic or self.options.input_topic
        with closing(clients.producer(self.connection, linger_ms=20, **config)) as producer:
            receipts = [producer.send(topic, value, key, partition=partition) for key, value in messages]
            return [receipt.get(PATIENCE) for receipt in receipts]

    @contextmanager
    def serving(self, settings=SETTINGS, processing=None, **changes):
        """An instance in a thread of this process."""
        stop = threading.Event()
        options = replace(self.options, **changes)
        http = HttpOptions(listen="127.0.0.1:0")
        service = KafkaService(lambda _: settings, processing or ProcessingOptions(), options, http, stop)
        with service.server, ThreadPoolExecutor(1) as pool:
            service.outcome = pool.submit(service.run)
            try:
                yield service
            finally:
                stop.set()
                service.outcome.result(PATIENCE)

    def process(self, messages=(), **options):
        """Send these, and run an instance until it has committed everything."""
        self.send(messages)
        with self.serving(**options) as service:
            wait_until(lambda: service.outcome.done() or service.unready() is None, "readiness")
            wait_until(lambda: service.outcome.done() or self.lag() == 0, "the input to be committed")
        return service

    def configure(self, topic, settings):
        self.admin.alter_configs([ConfigResource(ConfigResourceType.TOPIC, topic, settings)])
        wait_until(lambda: settings.items() <= topic_config(self.admin, topic).items(), "the new settings")

    def coordinator(self):
        """The number of the broker that coordinates the group."""
        return self.admin._manager.run(self.admin._find_coordinator_id, self.options.group)

    def lag(self):
        with suppress(UnavailableError):
            if topic := find_topic(self.admin, self.options.input_topic):
                return sum(group_lag(self.admin, self.options.group, topic).values())
        return None

    def ends(self, topic=None):
        topic = find_topic(self.admin, topic or self.options.input_topic)
        latest = {TopicPartition(topic.name, number): OffsetSpec.LATEST for number in range(topic.partitions)}
        return {each: end.offset for each, end in self.admin.list_partition_offsets(latest).items()}

    def has_committed(self, ends):
        with suppress(KafkaError):
            committed = self.admin.list_group_offsets(self.options.group)[self.options.group]
            return all(
                each in committed and committed[each].offset >= end for each, end in ends.items() if end
            )
        return False

    def catch_up(self):
        """Wait until all input so far has been committed, though more may be coming and brokers failing."""

        def ends():
            with suppress(KafkaError, UnavailableError):
                return self.ends()
            return None

        sent = wait_until(ends, "the input's ends")
        wait_until(lambda: self.has_committed(sent), "the group to catch up")

    def settle(self):
        wait_until(lambda: self.lag() == 0, "the input to be committed")

    def members(self):
        """How many instances the group has, or None while it is rebalancing."""
        with suppress(KafkaError):
            group = self.admin.describe_groups([self.options.group])[self.options.group]
            return len(group["members"]) if group["group_state"] in ("Stable", "Empty") else None
        return None

    def read(self, topic, isolation="read_committed"):
        """A topic's records, by kafka-python's own decoder, once its open transactions have ended."""
        ends = self.ends(topic)
        records = []
        config = {"isolation_level": isolation, "fetch_max_wait_ms": 20, "max_poll_records": 100_000}
        with closing(clients.consumer(self.connection, **config)) as consumer:
            consumer.assign(list(ends))

            def finished():
                records.extend(record for found in consumer.poll(50).values() for record in found)
                return all(consumer.position(each) >= end for each, end in ends.items())

            wait_until(finished, f"the end of {topic}")
        return records

    def events(self):
        """The committed events of each series, in order."""
        events = defaultdict(list)
        for record in self.read(self.options.output_topic):
            events[record.key.decode()].append(json.loads(record.value))
        return dict(events)

    def dead_letters(self):
        return [
            {name.removeprefix("clubchapo."): text.decode() for name, text in record.headers}
            | {"key": record.key, "value": record.value}
            for record in self.read(self.options.dead_letters)
        ]


def metric(service, name, **labels):
    registry = service.metrics.by_series if "series" in labels else service.metrics.registry
    return registry.get_sample_value(f"clubchapo_{name}", labels)
