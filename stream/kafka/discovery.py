"""The group's members as the brokers list them, and the page's controls written to the input."""

from __future__ import annotations

import threading
import time
from collections.abc import Callable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import ExitStack, suppress
from dataclasses import replace
from typing import Any

from stream.common.errors import ServiceError
from stream.decode.controls import control_message
from stream.decode.readings import Control
from stream.group.members import Member, Roll
from stream.kafka.adapter import clients
from stream.kafka.adapter.transactions import SLOWEST_MESSAGES_PER_SECOND
from stream.kafka.adapter.writing import Outgoing, write
from stream.kafka.errors import UnavailableError
from stream.kafka.options import KafkaOptions
from stream.kafka.topics import find_topic

FRESH_SECONDS = 1  # for how long a roll is used before the brokers are asked again
LOOKUP_SECONDS = 2  # how long a request waits for them, before it makes do with the last roll
DELIVERY_SECONDS = 5
CARRIED_OUT_SECONDS = 5  # how long a control's reply waits for the group to commit it
CHECK_SECONDS = 0.1


class KafkaDiscovery:
    """It connects only when it is asked something, so a service that nobody looks at pays nothing."""

    def __init__(self, options: Callable[[], KafkaOptions], running: Callable[[], frozenset[int]]) -> None:
        self._options, self._running = options, running
        self._admin: Any = None
        self._roll = Roll()
        self._lock = threading.Lock()
        self._thread = ThreadPoolExecutor(1, "discovery")  # the only one to use `_admin`
        self._lookup: Future[None] | None = None
        self._asked_at = 0.0

    def running(self) -> frozenset[int]:
        return self._running()

    def roll(self) -> Roll:
        with self._lock:
            now = time.monotonic()
            if self._lookup is None or (self._lookup.done() and now - self._asked_at > FRESH_SECONDS):
                self._lookup, self._asked_at = self._thread.submit(self._look_up), now
            lookup, timeout = self._lookup, self._asked_at + LOOKUP_SECONDS - now
        if wait([lookup], max(timeout, 0)).not_done:
            return replace(
                self._roll, problem=self._roll.problem or "Kafka is slow to say who is in the group"
            )
        lookup.result()
        return self._roll

    def deliver(self, controls: Sequence[tuple[Control, int]]) -> bool:
        topic = self._options().input_topic
        messages = [
            Outgoing(topic, *control_message(control)[::-1], partition=at) for control, at in controls
        ]
        with clients.explained(f"write the control to topic {topic}"), ExitStack() as stack:
            producer = clients.producer(self._options().connection, max_block_ms=DELIVERY_SECONDS * 1000)
            stack.callback(clients.discard, producer)
            offsets = write(
                producer, messages, {}, DELIVERY_SECONDS + len(messages) / SLOWEST_MESSAGES_PER_SECOND
            )
        last = {partition: offset for (_, partition), offset in zip(controls, offsets, strict=True)}
        deadline = time.monotonic() + CARRIED_OUT_SECONDS
        while (left := deadline - time.monotonic()) > 0:
            with suppress(ServiceError, TimeoutError):
                committed = self._thread.submit(self._committed).result(left)
                if all(committed.get(partition, 0) > offset for partition, offset in last.items()):
                    return True
            time.sleep(CHECK_SECONDS)
        return False

    def close(self) -> None:
        self._thread.submit(self._disconnect)
        self._thread.shutdown(wait=False)

    def _look_up(self) -> None:
        name = self._options().group
        try:
            with clients.explained(f"list the members of group {name}"):
                group = self._connected().describe_groups([name])[name]
            if group["error"]:
                raise UnavailableError(f"could not list the members of group {name}: {group['error']}")
            topic = find_topic(self._admin, self._options().input_topic)
            if topic is None:
                raise UnavailableError(f"topic {self._options().input_topic} does not exist")
        except ServiceError as error:
            self._disconnect()
            self._roll = replace(self._roll, problem=str(error))
            return
        # An instance that has reconnected is listed twice until its first session ends.
        members = {each["client_id"]: Member(each["client_id"], _assigned(each)) for each in group["members"]}
        gone = any(member.identity not in members for member in self._roll.members)
        departure = time.time() if gone else self._roll.last_departure
        self._roll = Roll(tuple(members.values()), topic.partitions, None, departure)

    def _committed(self) -> dict[int, int]:
        name = self._options().group
        with clients.explained(f"find the offsets of group {name}"):
            offsets = self._connected().list_group_offsets(name)[name]
        return {
            each.partition: found.offset
            for each, found in offsets.items()
            if each.topic == self._options().input_topic
        }

    def _connected(self) -> Any:
        if self._admin is None:
            self._admin = clients.admin(self._options().connection)
        return self._admin

    def _disconnect(self) -> None:
        if self._admin is not None:
            clients.discard(self._admin)
            self._admin = None


def _assigned(member: dict[str, Any]) -> tuple[int, ...]:
    """During a rebalance the brokers give no assignment."""
    assignment = member["member_assignment"]
    topics = assignment["assigned_partitions"] if isinstance(assignment, dict) else ()
    return tuple(number for topic in topics for number in topic["partitions"])
