"""Feeding a topic, for `clubchapo send`."""

from __future__ import annotations

from collections import deque
from collections.abc import Iterable
from contextlib import ExitStack, closing
from typing import Any

from stream.kafka.adapter import clients
from stream.kafka.errors import BrokerError
from stream.kafka.options import Connection, check_partitions, check_topic_name
from stream.kafka.topics import ensure_topic, size_limits

UNACKNOWLEDGED = 5000  # kafka-python's own queue has no bound
BATCH_BYTES = 256 * 1024
LINGER_MS = 5
DELIVERY_SECONDS = 60  # outlasts a broker's restart


def send(
    connection: Connection,
    topic: str,
    messages: Iterable[tuple[str, bytes] | None],
    partitions: int | None = None,
) -> int:
    """Send each (series, value), keyed by series and in order, and return how many the brokers acknowledged.

    A missing topic is created. If `messages` raises, what came before is delivered first. So it is at a
    None, before any more is taken.
    """
    check_topic_name("--topic", topic)
    check_partitions(partitions)
    with closing(clients.admin(connection)) as admin:
        ensure_topic(admin, topic, partitions)
        batch_bytes = min(size_limits(admin, [topic])[topic], BATCH_BYTES)
    producer = clients.producer(
        connection, batch_size=batch_bytes, linger_ms=LINGER_MS, delivery_timeout_ms=DELIVERY_SECONDS * 1000
    )
    receipts = _Receipts()
    try:
        with clients.explained(f"send to topic {topic}"), ExitStack() as finally_:
            finally_.callback(clients.discard, producer)
            finally_.callback(receipts.wait, 0)
            for message in messages:
                if message is not None:
                    receipts.pending.append(producer.send(topic, message[1], message[0].encode()))
                receipts.wait(UNACKNOWLEDGED if message else 0)
    except BrokerError as error:
        raise type(error)(f"{error}. The first {receipts.count:,} message(s) arrived") from error
    return receipts.count


class _Receipts:
    def __init__(self) -> None:
        self.pending: deque[Any] = deque()
        self.count = 0

    def wait(self, allowed: int) -> None:
        """Wait until no more than `allowed` messages are unacknowledged."""
        while len(self.pending) > allowed:
            self.pending[0].get(DELIVERY_SECONDS)
            self.pending.popleft()
            self.count += 1
