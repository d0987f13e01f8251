"""The partitions whose state this instance holds, and how it comes to hold them."""

from __future__ import annotations

import logging
import time
from collections.abc import Callable, Iterator, MutableMapping
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any, Generic, NamedTuple, Protocol, TypeVar

from clubchapo import StateError
from stream.kafka import checkpoints
from stream.kafka.adapter.membership import Membership
from stream.kafka.adapter.reader import TopicReader, apply
from stream.kafka.adapter.writing import Outgoing
from stream.kafka.layout import Topics

STALL_SECONDS = 60  # well past the time that brokers take to abort a dead instance's transaction

log = logging.getLogger(__name__)


@dataclass
class PartitionState:
    """Where the work on a partition stands.

    Attributes:
        offset: The first input that is neither in the state nor forwarded, and `cursor`, the inbox's.
        state_end: The first offset of the state topic that has not been seen.
        serial: That of the latest commit, and `stored`, the group's offset and the progress that it gave.
        outbox: Dead letters and forwarded messages, for the next commit.
        changed: Whether it is ahead of what has been committed.
        direct: Whether its messages are taken as they come.
        forwarded_at: When it last committed forwarded messages, and `settled`, whether they are examined.
    """

    offset: int | None
    state_end: int
    serial: int
    cursor: checkpoints.Cursor
    progress: checkpoints.RoutingProgress
    stored: tuple[int, checkpoints.RoutingProgress]
    outbox: list[Outgoing] = field(default_factory=list)
    changed: bool = False
    direct: bool = False
    forwarded_at: float = 0.0
    settled: bool = False


class Store(Protocol):
    """What holds the restored partitions."""

    def new_records(self) -> MutableMapping[bytes, bytes]:
        """Somewhere to gather a partition's records."""

    def drop(self, partition: int) -> None: ...


class Restored(NamedTuple):
    """The last value of each of a partition's keys, less its checkpoint, and the offset to go on from."""

    number: int
    records: MutableMapping[bytes, bytes]
    checkpointed: bool
    next_id: int
    offset: int | None


Held = TypeVar("Held", bound=Store)


@dataclass
class OwnedPartitions(Generic[Held]):
    """What outlives a connection, so that an outage or a rebalance does not cost a restore."""

    store: Held
    checkpoints: checkpoints.Checkpoints
    places: dict[int, PartitionState] = field(default_factory=dict)
    layout: Topics | None = None

    def drop(self, numbers: set[int]) -> None:
        for number in numbers & self.places.keys():
            self.store.drop(number)
            del self.places[number]

    def adopt(self, layout: Topics) -> None:
        if self.layout and layout.replaces(self.layout):
            self.drop(set(self.places))
        self.layout = layout


@dataclass
class _Reading:
    records: MutableMapping[bytes, bytes]
    position: int = 0


class Partitions:
    """Takes each assigned partition from `waiting` to `running`, or to `broken` if its state is unusable.

    The work is done in short steps, between which the caller polls, so running partitions go on and a
    rebalance is answered. What was read before a rebalance is kept.
    """

    def __init__(
        self,
        owned: OwnedPartitions[Any],
        membership: Membership,
        reader: TopicReader,
        group: str,
        load: Callable[[Restored], None],
        start: Callable[[int], None],
    ) -> None:
        self._group, self._begin = group, start
        self._owned = owned
        self._membership = membership
        self._reader = reader
        self._hand_over = load
        self._readings: dict[int, _Reading] = {}
        self._steps: Iterator[object] = iter(())
        self.waiting: set[int] = set()
        self.running: set[int] = set()
        self.broken: dict[int, str] = {}
        self.progress = 0.0

    def assign(self, assigned: set[int], layout: Topics) -> None:
        self._layout = layout
        self._owned.drop(self._owned.places.keys() - assigned)
        self._readings = {number: self._readings[number] for number in assigned & self._readings.keys()}
        self.waiting, self.running, self.broken = set(assigned), set(), {}
        self.progress = 0.0 if assigned else 1.0
        self._steps = self._bring_up()
        self._moved_at = time.monotonic()

    def step(self) -> None:
        before = self.progress
        next(self._steps, None)
        if not self.waiting:
            self.progress = 1.0
        elif self.progress != before:
            self._moved_at = time.monotonic()
        elif time.monotonic() - self._moved_at > STALL_SECONDS:
            self._moved_at = time.monotonic()
            log.warning(
                "Restoring partitions %s of topic %s has stood still for %d s, most likely behind a "
                "transaction that the brokers have not ended; Kafka's `kafka-transactions.sh find-hanging` "
                "shows it",
                *(sorted(self.waiting), self._layout.state.name, STALL_SECONDS),
            )

    def _bring_up(self) -> Iterator[object]:
        bounds = self._reader.bounds(self.waiting)
        yield from self._resume_held(bounds)
        spans = {}
        for number in self.waiting:
            if number not in self._readings:
                self._readings[number] = _Reading(self._owned.store.new_records())
            reading = self._readings[number]
            reading.position = max(reading.position, bounds[number].start)
            spans[number] = range(reading.position, bounds[number].stop)
        yield from self._restore(spans)

    def _resume_held(self, bounds: dict[int, range]) -> Iterator[object]:
        """State in memory still stands if nobody has committed to the partition since this instance did."""
        places = self._owned.places
        self._owned.drop({number for number in places if places[number].state_end > bounds[number].stop})
        spans = {number: range(place.state_end, bounds[number].stop) for number, place in places.items()}
        for fetched in self._reader.read(spans):
            self._owned.drop({number for number, batch in fetched.items() if batch.messages})
            yield None
        while held := self.waiting & places.keys():
            for number in held:
                with suppress(TimeoutError):  # its offset is still in an open transaction
                    if checkpoints.is_ahead(self._membership.committed(number), places[number].serial):
                        self._owned.drop({number})
                    else:
                        places[number].state_end = bounds[number].stop
                        self._start(number)
            yield None

    def _restore(self, spans: dict[int, range]) -> Iterator[object]:
        began = time.monotonic()
        total = sum(map(len, spans.values()))
        reads = self._reader.read(spans)
        while self.waiting:
            left = {number: spans[number].stop - self._readings[number].position for number in self.waiting}
            self.progress = 1 - (sum(max(n, 0) for n in left.values()) + len(left)) / (total + len(spans))
            finished = [number for number in sorted(left) if left[number] <= 0]
            if not any(self._load(number, began) for number in finished):
                for number, batch in next(reads, {}).items():
                    apply(batch, self._readings[number].records)
                    self._readings[number].position = batch.offset + 1
            yield None

    def _load(self, number: int, began: float) -> bool:
        """Hand a partition's records to the store, unless its offset is still in an open transaction."""
        try:
            committed = self._membership.committed(number)
        except TimeoutError:
            return False
        reading = self._readings.pop(number)
        try:
            place = self._decode(number, reading, committed)
        except StateError as error:
            self.waiting.remove(number)
            self.broken[number] = f"state topic {self._layout.state.name}, partition {number}: {error}"
            log.error(
                "Leaving input partition %d unread and its state untouched: %s", number, self.broken[number]
            )
        else:
            self._owned.places[number] = place
            self._start(number)
            log.info(
                "Partition %d is running, %.1f s after its restore began", number, time.monotonic() - began
            )
        return True

    def _decode(self, number: int, reading: _Reading, committed: Any) -> PartitionState:
        records, source, inboxes = reading.records, self._layout.input, self._layout.topics[-1]
        checkpoint = self._owned.checkpoints.take(records, self._group, source, number, committed)
        next_id, progress = checkpoints.noted_id(committed) or 1, checkpoints.noted_progress(committed)
        offset = checkpoints.resume_offset(source, number, checkpoint, committed)
        self._hand_over(Restored(number, records, checkpoint is not None, next_id, offset))
        cursor = checkpoint.inbox if checkpoint else checkpoints.Cursor(inboxes.id, progress.received)
        return PartitionState(
            offset,
            reading.position,
            checkpoint.serial if checkpoint else 0,
            cursor if cursor.topic_id == inboxes.id else checkpoints.Cursor(inboxes.id),
            progress,
            stored=(committed.offset if committed else 0, progress),
        )

    def _start(self, number: int) -> None:
        self._begin(number)
        self.waiting.remove(number)
        self.running.add(number)
