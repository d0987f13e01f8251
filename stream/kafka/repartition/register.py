"""Which partition is each series' home, agreed among all instances.

A partition that meets a new name claims it in a one-partition topic, and reads up to its own claim. The first
claim holds. Claims are outside the transactions, and can be rebuilt from the state at any time.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Collection, Iterable, Mapping
from functools import cache

from kafka.partitioner import murmur2

from stream.kafka.adapter import clients
from stream.kafka.adapter.reader import TopicReader
from stream.kafka.adapter.transactions import give_up
from stream.kafka.adapter.writing import LINGER_MS, USUAL_LIMIT, Outgoing, write
from stream.kafka.errors import UnavailableError
from stream.kafka.options import Connection

CLAIM = b'{"schema":1}'
CLAIMS_AT_ONCE = 10_000  # bounds the memory and the time of one write


class Register:
    """`delayed` hears of each setback in finding homes. If it returns, that is tried again."""

    def __init__(
        self,
        connection: Connection,
        topic: str,
        limit: int = USUAL_LIMIT,
        delayed: Callable[[UnavailableError], None] = give_up,
    ) -> None:
        self._topic, self._limits, self._delayed = topic, {topic: limit}, delayed
        self._claims: dict[str, tuple[int, ...]] = {}  # the partitions that claim a name, first first
        self._counts: Counter[int] = Counter()  # of each partition's claims
        self._position = 0
        self._reader = TopicReader(connection, topic)
        try:
            self._producer = clients.producer(connection, linger_ms=LINGER_MS)
        except Exception:
            self._reader.close()
            raise

    def homes(self, partition: int, names: list[str], spread: int | None = None) -> dict[str, int]:
        """A new series' home is this partition, or with `spread`, one of so many, by its hash."""
        if any(name not in self._claims for name in names):
            self._insist(lambda: self._claim(partition, names, spread))
        return {name: self._claims.get(name, (partition,))[0] for name in names}

    def refresh(self, partition: int, names: list[str]) -> None:
        """Reads the latest claims, unless these series are known to be at home in this partition."""
        if any(self._claims.get(name, (None,))[0] != partition for name in names):
            self._insist(self._catch_up)

    def elsewhere(self, partition: int, names: list[str]) -> list[str]:
        """Those of some series that have another home."""
        self.refresh(partition, names)
        return [name for name in names if self._claims.get(name, (partition,))[0] != partition]

    def reconcile(self, tracked: Mapping[int, Collection[str]]) -> None:
        """Make these partitions' claims match their series: release the expired, and renew any lost.

        A partition that has as many claims as series is taken to be in order.
        """
        self._catch_up()
        uneven = {number: names for number, names in tracked.items() if len(names) != self._counts[number]}
        if uneven:
            claims = ((number, name) for name, numbers in self._claims.items() for number in numbers)
            self._write((n, name, None) for n, name in claims if n in uneven and name not in uneven[n])
        for number, names in uneven.items():
            if len(names) != self._counts[number]:
                self._write((number, name, CLAIM) for name in names if not self._holds(number, name))

    def close(self) -> None:
        clients.discard(self._producer)
        self._reader.close()

    def _insist(self, work: Callable[[], None]) -> None:
        while True:
            try:
                return work()
            except UnavailableError as error:
                self._delayed(error)

    def _claim(self, partition: int, names: list[str], spread: int | None) -> None:
        if not self._position:
            self._catch_up()
        wanted = {
            name: (murmur2(name.encode()) & 0x7FFFFFFF) % spread if spread else partition
            for name in names
            if name not in self._claims
        }
        self._write((home, name, CLAIM) for name, home in wanted.items())
        self._write(
            (home, name, None) for name, home in wanted.items() if self._claims.get(name, (home,))[0] != home
        )

    def _holds(self, partition: int, name: str) -> bool:
        return partition in self._claims.get(name, ())

    def _write(self, changes: Iterable[tuple[int, str, bytes | None]]) -> None:
        pending = list(changes)
        for start in range(0, len(pending), CLAIMS_AT_ONCE):
            self._send(pending[start : start + CLAIMS_AT_ONCE])

    def _send(self, changes: list[tuple[int, str, bytes | None]]) -> None:
        messages = [
            Outgoing(self._topic, value, f"{partition}/{name}".encode(), partition=0)
            for partition, name, value in changes
        ]
        offsets = write(self._producer, messages, self._limits, clients.REQUEST_SECONDS)
        if offsets == list(range(self._position, self._position + len(changes))):  # nobody else has written
            for partition, name, value in changes:
                self._apply(partition, name, claimed=value is not None)
            self._position += len(changes)
        else:
            self._read_to(max(offsets) + 1)

    def _catch_up(self) -> None:
        self._read_to(self._reader.bounds([0])[0].stop)

    def _read_to(self, end: int) -> None:
        if end < self._position:  # the topic was made again
            self._claims, self._counts, self._position = {}, Counter(), 0
        for fetched in self._reader.read({0: range(self._position, end)}, timeout=clients.REQUEST_SECONDS):
            for batch in fetched.values():
                self._position = batch.offset + 1
                for value, key, _ in batch.messages:
                    number, _, name = (key or b"").partition(b"/")
                    if number.isdigit():
                        self._apply(int(number), name.decode(errors="replace"), claimed=value is not None)

    def _apply(self, partition: int, name: str, claimed: bool) -> None:
        partitions = self._claims.get(name, ())
        if claimed and partition not in partitions:
            self._claims[name] = _shared((*partitions, partition))
            self._counts[partition] += 1
        elif not claimed and partition in partitions:
            self._claims[name] = _shared(tuple(each for each in partitions if each != partition))
            self._counts[partition] -= 1
            if not self._claims[name]:
                del self._claims[name]


@cache
def _shared(partitions: tuple[int, ...]) -> tuple[int, ...]:
    """One copy, for a million names."""
    return partitions
