"""Which partition each series is on, agreed among all instances.

A partition that meets a new name claims it in a one-partition topic, and reads up to its own claim. The first
claim keeps the name; on any other partition the series is tracked as `NAME@PARTITION`. Claims are outside the
transactions, and can be rebuilt from the state at any time.
"""

from __future__ import annotations

import logging
from collections.abc import Iterable, Mapping

from stream.kafka import clients
from stream.kafka.options import Connection
from stream.kafka.reader import Reader
from stream.kafka.writing import LINGER_MS, USUAL_LIMIT, Outgoing, write

CLAIM = b'{"schema":1}'
NAMES_LOGGED = 5  # at a time; adding partitions can move thousands of series at once

log = logging.getLogger(__name__)


class Register:
    def __init__(self, connection: Connection, topic: str, limit: int = USUAL_LIMIT) -> None:
        self._topic, self._limits = topic, {topic: limit}
        self._claims: dict[str, tuple[int, ...]] = {}  # the partitions that claim a name, first first
        self._position = 0
        self._reader = Reader(connection, topic)
        try:
            self._producer = clients.producer(connection, linger_ms=LINGER_MS)
        except Exception:
            self._reader.close()
            raise

    def resolve(self, partition: int, names: list[str]) -> dict[str, str]:
        """New names for those of a partition's new series that another partition had first."""
        if not self._position:
            self._catch_up()
        aliases = {name: f"{name}@{partition}" for name in names}
        unsettled = [name for name in names if not self._holds(partition, aliases[name])]
        self._write((partition, name, CLAIM) for name in unsettled if not self._holds(partition, name))
        split = [name for name in unsettled if self._claims.get(name, (partition,))[0] != partition]
        for name in split[:NAMES_LOGGED]:
            log.warning(
                "Series %r arrives on partitions %d and %d, so neither sees all of it; the part on %d is "
                "tracked as %r. Its producer must use the series as the message key",
                *(name, self._claims[name][0], partition, partition, aliases[name]),
            )
        if len(split) > NAMES_LOGGED:
            log.warning("%d more series on partition %d are split too", len(split) - NAMES_LOGGED, partition)
        self._write((partition, aliases[name], CLAIM) for name in split)
        return {name: alias for name, alias in aliases.items() if self._holds(partition, alias)}

    def reconcile(self, tracked: Mapping[int, Iterable[str]]) -> None:
        """Make these partitions' claims match their series: release the expired, and renew any lost."""
        self._catch_up()
        unclaimed = {partition: set(names) for partition, names in tracked.items()}
        changes: list[tuple[int, str, bytes | None]] = []
        for name, partitions in self._claims.items():
            for partition in partitions:
                if partition in unclaimed and name not in unclaimed[partition]:
                    changes.append((partition, name, None))
                elif partition in unclaimed:
                    unclaimed[partition].remove(name)
        changes += [(partition, name, CLAIM) for partition, names in unclaimed.items() for name in names]
        self._write(changes)

    def close(self) -> None:
        clients.discard(self._producer)
        self._reader.close()

    def _holds(self, partition: int, name: str) -> bool:
        return partition in self._claims.get(name, ())

    def _write(self, changes: Iterable[tuple[int, str, bytes | None]]) -> None:
        records = [(f"{partition}/{name}".encode(), value) for partition, name, value in changes]
        if not records:
            return
        messages = [Outgoing(self._topic, value, key, partition=0) for key, value in records]
        offsets = write(self._producer, messages, self._limits, clients.REQUEST_SECONDS)
        if offsets == list(range(self._position, self._position + len(records))):  # nobody else has written
            for key, value in records:
                self._apply(key, claimed=value is not None)
            self._position += len(records)
        else:
            self._read_to(max(offsets) + 1)

    def _catch_up(self) -> None:
        self._read_to(self._reader.bounds([0])[0].stop)

    def _read_to(self, end: int) -> None:
        if end < self._position:  # the topic was made again
            self._claims, self._position = {}, 0
        for fetched in self._reader.read({0: range(self._position, end)}, patience=clients.REQUEST_SECONDS):
            for batch in fetched.values():
                self._position = batch.offset + 1
                for value, key, _ in batch.messages:
                    self._apply(key or b"", claimed=value is not None)

    def _apply(self, key: bytes, claimed: bool) -> None:
        number, _, text = key.partition(b"/")
        if not number.isdigit():
            return
        partition, name = int(number), text.decode(errors="replace")
        partitions = self._claims.pop(name, ())
        if not claimed:
            partitions = tuple(each for each in partitions if each != partition)
        elif partition not in partitions:
            partitions += (partition,)
        if partitions:
            self._claims[name] = partitions
