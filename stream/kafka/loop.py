"""The one loop in which `serve` and `alert` consume a topic, restore their state and commit."""

from __future__ import annotations

import logging
import threading
import time
from abc import ABC, abstractmethod
from collections.abc import Callable
from contextlib import ExitStack, closing
from typing import Any

from stream.kafka.adapter.batches import POLL_BYTES, RecordBatch
from stream.kafka.adapter.membership import Membership
from stream.kafka.adapter.reader import TopicReader
from stream.kafka.errors import UnavailableError
from stream.kafka.layout import Topics
from stream.kafka.options import Connection
from stream.kafka.partitions import OwnedPartitions, Partitions, Restored
from stream.kafka.watchdog import Watchdog

POLL_SECONDS = 0.1  # a poll returns as soon as anything arrives; this bounds how late timers and signals act
RETRY_SECONDS = 0.5
REPEAT_SECONDS = 30  # between warnings that say the same thing

log = logging.getLogger(__name__)


class Session(ABC):
    """One stay in a consumer group. Whatever it has not committed is read again by the next one.

    A subclass makes its own clients, and then calls `_join`.
    """

    _layout: Topics

    def run(self, stop: threading.Event) -> None:
        while not stop.is_set():
            fetched = self._membership.poll(self._poll_seconds())
            if (assigned := self._membership.new_assignment()) is not None:
                self._assign(assigned)
                self._partitions.assign(assigned, self._layout)
            if not self._membership.joining:
                self._consume(fetched)
                self._partitions.step()
                self._work_and_commit()
            self._watchdog.check()
            self._report()
        if not self._membership.joining:
            self._finish()

    def close(self) -> None:
        self._clients.close()

    def _join(
        self,
        stack: ExitStack,
        connection: Connection,
        group: str,
        owned: OwnedPartitions[Any],
        poll_bytes: int = POLL_BYTES,
        **membership: Any,
    ) -> None:
        """Takes over the clients in `stack`."""
        reader = stack.enter_context(closing(TopicReader(connection, self._layout.state.name, poll_bytes)))
        self._membership = Membership(
            connection,
            group,
            self._layout.input.name,
            owned=owned.places,
            poll_bytes=poll_bytes,
            **membership,
        )
        stack.callback(self._membership.close)
        self._partitions = Partitions(owned, self._membership, reader, group, self._load, self._start)
        self._watchdog = stack.enter_context(closing(Watchdog(self._look)))
        self._clients = stack.pop_all()

    def _poll_seconds(self) -> float:
        return 0 if self._partitions.waiting else POLL_SECONDS

    @abstractmethod
    def _assign(self, assigned: set[int]) -> None:
        """A rebalance has ended."""

    @abstractmethod
    def _load(self, restored: Restored) -> None:
        """Takes a partition's state. Raises StateError if that cannot be used."""

    @abstractmethod
    def _start(self, number: int) -> None:
        """A partition's state is known to be the latest."""

    @abstractmethod
    def _consume(self, fetched: dict[int, RecordBatch]) -> None: ...

    @abstractmethod
    def _work_and_commit(self) -> None: ...

    @abstractmethod
    def _finish(self) -> None:
        """The last work and commit before a stop."""

    @abstractmethod
    def _look(self) -> str | None:
        """Asks the brokers something, on another thread. Returns why the session must end, if it must."""

    @abstractmethod
    def _report(self) -> None:
        """Brings the health and the metrics up to date."""


class Outages:
    """Waits out brokers that are down. `latest` says why it waits, or last did."""

    def __init__(self, first: str) -> None:
        self.latest, self._warned_at = first, time.monotonic()

    def outlast(self, work: Callable[[], object], stop: threading.Event) -> None:
        """Does `work` again after each failure that waiting may mend, until `stop` is set."""
        while not stop.is_set():
            try:
                work()
            except UnavailableError as error:
                self.report(str(error))
                stop.wait(RETRY_SECONDS)

    def report(self, outage: str) -> None:
        if outage != self.latest or time.monotonic() - self._warned_at > REPEAT_SECONDS:
            log.warning("Waiting for Kafka, and nothing is lost meanwhile: %s", outage)
            self._warned_at = time.monotonic()
        self.latest = outage
