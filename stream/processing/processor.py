"""Messages in; events, rejects and state records out."""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Iterable, Mapping, MutableMapping, Sequence
from typing import cast

from clubchapo import Settings, Tracker
from stream.common.errors import ServiceError
from stream.decode import sizes
from stream.decode.decoder import Decoder, as_parts
from stream.decode.options import METRIC_FORMATS
from stream.decode.readings import Decoded, Messages, Part, Parts, Refusal
from stream.processing.admission import Admission, vetted
from stream.processing.directory import Directory
from stream.processing.housekeeping import Housekeeping, reconcile_settings
from stream.processing.memory import Memory
from stream.processing.options import ProcessingOptions
from stream.processing.output import Effect, Output, Receipt, Reject
from stream.processing.partition import Partition
from stream.processing.restore import restore
from stream.processing.samples import add_samples
from stream.processing.scheduler import Scheduler
from stream.processing.series import Series
from stream.state.records import CHUNK_BYTES

FEWEST_ALIKE = 8  # reading messages together has a fixed cost, which fewer do not repay
# For all partitions: about 100,000 change points, and as much again for incidents.
TIMELINE_BYTES = 32 * 2**20
TIMELINE_SHARE, RESTORE_SHARE = 1 / 32, 1 / 16  # of the room in memory


class Processor(Directory):
    """Keeps a tracker for each series. Its results do not depend on how messages are batched.

    One thread drives it. Others may read its series while they hold `lock`.

    Args:
        settings_for: The settings for a series, by name.
        durable: Whether `take` gives state records. If so, a partition must be loaded before it is used.
        retained: Whether messages sent while the service is away wait for it. If not, a series is stale
            only after a whole period of listening.

    >>> from stream.decode.readings import Message
    >>> processor = Processor(lambda name: Settings())
    >>> [reject.reason for reject in processor.process([Message(b"21.5"), Message(b"21,5")])]
    ['not_json']
    >>> processor.take().observations
    1
    """

    def __init__(
        self,
        settings_for: Callable[[str], Settings],
        options: ProcessingOptions | None = None,
        durable: bool = False,
        clock: Callable[[], float] = time.time,
        retained: bool = True,
    ) -> None:
        self.options = options = options or ProcessingOptions()
        self.decoder = Decoder(options.layout, options.limits)
        super().__init__(Memory(options, guarded=durable or options.max_memory is not None), clock)
        self.last_arrival, self._reloads = 0.0, options.reloads.count
        self._settings_for, self._durable = settings_for, durable
        self._admission = Admission(settings_for, options.limits, self.memory, self._count_series)
        self._housekeeping = Housekeeping(options, retained)
        self._scheduler = Scheduler(self._partitions, self.memory.room)

    def process(self, messages: Messages, partition: int = 0) -> list[Reject]:
        """Takes (value, key, timestamp) messages, and returns the rejects."""
        return self.consume(self.decode(messages), partition)

    def decode(self, messages: Messages) -> Sequence[Decoded]:
        """Changes no series. Raises RegistryUnavailableError if a message cannot be read yet."""
        if len(messages) >= FEWEST_ALIKE and (samples := self.decoder.decode_alike(messages)):
            return samples
        decoded: list[Decoded] = []
        for value, key, timestamp in messages:
            try:
                if value and len(value) > sizes.LARGE:
                    self.make_room(value)
                decoded.append(self.decoder.decode(value, key, timestamp))
            except Refusal as refusal:
                decoded.append(refusal)
        return decoded

    def make_room(self, message: bytes) -> None:
        """Raises a Refusal if there would be none for decoding it, even with every series asleep."""
        with self.lock:
            if not self.memory.make_room(sizes.cost(message)):
                detail = f"there is no room to read {len(message):,} bytes at once: {self.memory.shortage()}"
                raise Refusal("too_large", detail)

    def consume(self, decoded: Sequence[Decoded], partition: int = 0) -> list[Reject]:
        """Each message is taken whole or not at all, but in a batch of metrics that holds for each series.

        Raises:
            ServiceError: Memory is exhausted. The messages are as yet unread.
        """
        if self.memory.full:
            self._require_memory()
        with self.lock:
            self._follow_settings()
            target, now = self._partition(partition), self._clock()
            rejects = self._consume(target, decoded, now)
            target.journal.pack()
            target.output.rejects += rejects
            if len(rejects) < len(decoded):
                self.last_arrival = now
            target.save_urgent(now)
            self._housekeeping.hear(target, now)
            self._scheduler.relieve(now)
        return rejects

    def apply(self, parts: Sequence[Part | Refusal], partition: int = 0) -> Receipt:
        """Takes one message that is already decoded. Columns and times may be NumPy arrays.

        Raises:
            Refusal: None of it was taken.
        """
        checked = vetted(parts)
        if self.memory.full and self._exhausted():
            raise Refusal("too_many_series", f"there is no room for more: {self.memory.shortage()}")
        with self.lock:
            self._follow_settings()
            target, now = self._partition(partition), self._clock()
            before = target.output.observations
            effects, refusals = self._admit(target, checked, now)
            rejects = [Reject(0, partition, refusal.reason, str(refusal)) for refusal in refusals]
            target.output.rejects += rejects
            target.save_urgent(now)
            self.last_arrival = now
            self._scheduler.relieve(now)
            return Receipt(target.output.observations - before, tuple(effects), tuple(rejects))

    def accept(self, parts: Sequence[Part], partition: int = 0) -> int:
        """As `apply`, and returns the number of observations."""
        return self.apply(parts, partition).accepted

    def tick(self, partitions: Iterable[int] | None = None) -> None:
        """Spends a moment on waiting observations, and on the reruns and snapshots that are due.

        It is `attend` and then `work`, between which a transport may publish the events found so far.

        Args:
            partitions: Those that are caught up; by default, all. The others' series only seem idle.
        """
        numbers = None if partitions is None else list(partitions)
        self.attend(numbers)
        self.work(numbers)

    def attend(self, partitions: Iterable[int] | None = None) -> None:
        """Sees to the series that are likely to have an event, and to those that are due by the clock."""
        with self.lock:
            self._follow_settings()
            caught_up = self._among(partitions)
            self._scheduler.press(caught_up, self._clock())
            for partition in caught_up:
                self._housekeeping.sweep(partition, self._clock(), self._scheduler.moment(len(caught_up)))

    def work(self, partitions: Iterable[int] | None = None) -> None:
        """Goes on with the other series that wait, and with the snapshots that are due."""
        with self.lock:
            self._scheduler.work(self._among(partitions), self._clock())
            for partition in self._partitions.values():
                partition.save_overdue(self._clock())
            self.memory.keep()

    def examine(self) -> None:
        """Examines all that waits, or as much as one commit can hold the results of."""
        with self.lock:
            self._scheduler.fill_commit(self._clock())

    def finish(self) -> None:
        """Examines all that waits."""
        with self.lock:
            self._scheduler.finish(self._clock())
            for partition in self._partitions.values():
                partition.save_overdue(self._clock())

    def flush(self) -> None:
        """Ends the input: every series has a last run. It is not journaled, since a service never ends."""
        with self.lock:
            for partition in self._partitions.values():
                for series in partition.series.values():
                    partition.run(series, self._clock(), Tracker.flush)

    def take(self, chunk_bytes: int = CHUNK_BYTES) -> Output:
        """The results since the last call. If storing them fails, drop and load the partitions again.

        No tracker runs. Observations that still wait are in the records, and their events come later.

        Args:
            chunk_bytes: The size of the largest record.
        """
        output = Output()
        with self.lock:
            for partition in self._partitions.values():
                if partition.failure is not None:
                    raise partition.failure
            for partition in self._partitions.values():
                journal = partition.journal
                journal.chunk_bytes = chunk_bytes
                if self._durable:
                    output.records += journal.commit(self._clock(), partition.backlog.examined(journal.page))
                journal.discard()
                output.extend(partition.output)
                partition.output = Output()
        return output

    def new_records(self) -> MutableMapping[bytes, bytes]:
        """Somewhere to gather a partition's records for `load`, which keeps within the memory allowed."""
        return self.memory.spill_store(self._require_memory)

    def load(
        self,
        partition: int,
        records: MutableMapping[bytes, bytes],
        progress: Callable[[float], object] | None = None,
        next_id: int = 1,
    ) -> None:
        """Restores a partition from the last value of each of its keys, and empties `records`.

        Args:
            progress: Called often, with the fraction done.
            next_id: What `next_id` last gave, so that ids are not reused even if the records were lost.

        Raises:
            StateError: The partition's journal is corrupt or newer. Nothing may be written to it.
            ServiceError: Its series do not fit in memory.
        """

        def step(fraction: float) -> None:
            self._require_memory()
            if progress is not None:
                progress(fraction)

        self.drop(partition)
        restored = self._new_partition(partition)
        settings = restore(restored, records, int(RESTORE_SHARE * self.memory.room), step)
        if next_id > restored.journal.next_id:
            restored.journal.first_id = restored.journal.next_id = next_id
        with self.lock:
            self._follow_settings()
            self._partitions[partition] = restored
            reconcile_settings(restored, settings, self._settings_for, self.options.changed_settings)
            restored.save_urgent(self._clock())
            restored.loaded = self._clock()
            arrivals = (series.seen for series in restored.series.values() if not series.fault)
            self.last_arrival = max(self.last_arrival, max(arrivals, default=0.0))

    def drop(self, partition: int) -> None:
        """Forgets a partition, and any of its results not yet taken."""
        with self.lock:
            self._housekeeping.forget(partition)
            if (dropped := self._partitions.pop(partition, None)) is not None:
                dropped.close()

    @property
    def announcing(self) -> bool:
        """Whether events are waiting for `take`."""
        return any(partition.output.events for partition in self._partitions.values())

    @property
    def busy(self) -> bool:
        """Whether observations are waiting for `tick`."""
        return any(partition.backlog.series for partition in self._partitions.values())

    @property
    def poll_timeout(self) -> float:
        """Seconds for which a transport may wait for messages before the next `tick`."""
        return self._scheduler.rest if self.busy else math.inf

    @property
    def behind(self) -> float:
        """Seconds for which it has been working through many series that wait, or 0."""
        return self._scheduler.behind if self.busy else 0.0

    def names(self, partition: int) -> list[str]:
        return list(self._partition(partition).series)

    def count(self, partition: int) -> int:
        return len(self._partition(partition).series)

    def tracked(self, partition: int) -> Mapping[str, Series]:
        return self._partition(partition).series

    def mark_parts(self, partition: int, parts: Mapping[str, str]) -> None:
        """Notes which series an earlier release split off, by the names of the whole ones."""
        with self.lock:
            target = self._partition(partition)
            for whole, name in parts.items():
                with target.changing(series := target.series[name]):
                    series.part_of = whole

    def failed(self) -> set[int]:
        """The partitions whose work was broken off, and which must be loaded again."""
        return {number for number, partition in self._partitions.items() if partition.failure}

    def next_id(self, partition: int) -> int:
        """A number above every id that a change point has had in the partition."""
        return self._partition(partition).journal.next_id

    def _follow_settings(self) -> None:
        if self._reloads != (count := self.options.reloads.count):
            self._reloads, now = count, self._clock()
            for partition in self._partitions.values():
                for name, series in partition.series.items():
                    partition.configure(series, self._settings_for(name), now)
                partition.save_urgent(now)

    def _exhausted(self) -> bool:
        with self.lock:
            self.memory.keep()
        return self.memory.exhausted

    def _require_memory(self) -> None:
        if self._exhausted():
            raise ServiceError(self.memory.shortage())

    def _new_partition(self, number: int) -> Partition:
        with self.lock:
            room = int(min(TIMELINE_BYTES, TIMELINE_SHARE * self.memory.room) / (len(self._partitions) + 1))
            for partition in self._partitions.values():
                partition.changes.room = partition.incidents.room = room
        return Partition(number, self._clock(), self.memory, room, self._durable, self.options.scoring)

    def _partition(self, number: int) -> Partition:
        if number not in self._partitions:
            if self._durable:
                raise LookupError(f"partition {number} has not been loaded")
            self._partitions[number] = self._new_partition(number)
        return self._partitions[number]

    def _among(self, numbers: Iterable[int] | None) -> list[Partition]:
        held = self._partitions
        return [held[number] for number in (held if numbers is None else held.keys() & numbers)]

    def _count_series(self) -> int:
        return sum(len(partition.series) for partition in self._partitions.values())

    def _consume(self, partition: Partition, messages: Sequence[Decoded], now: float) -> list[Reject]:
        rejects, position = [], -1
        while (position := add_samples(partition, messages, position + 1, now)) < len(messages):
            decoded = messages[position]
            try:
                if isinstance(decoded, Refusal):
                    raise decoded
                if refusals := self._admit(partition, as_parts(decoded), now)[1]:
                    self.last_arrival = now
                    rest = f"{len(refusals):,} of its lines or series were refused, and the others were taken"
                    raise Refusal(refusals[0].reason, f"{refusals[0]}; {rest}")
            except Refusal as refusal:
                rejects.append(Reject(position, partition.number, refusal.reason, str(refusal)))
        return rejects

    def _admit(self, partition: Partition, parts: Parts, now: float) -> tuple[list[Effect], list[Refusal]]:
        if self.options.layout.format in METRIC_FORMATS:
            return self._admission.admit_each(partition, parts, now)
        return self._admission.admit(partition, cast(list[Part], parts), now), []
