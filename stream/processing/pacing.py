"""Decides when waiting observations are examined. The events are the same whenever that is.

While the input is caught up, they are examined at once. Behind a backlog, most of the time goes to
reading on, so that one call to a tracker, and one waking, serves many observations.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from time import perf_counter

from stream.processing.partition import Partition

MOMENT_SECONDS = 0.05  # the longest that one call keeps messages, commits and readers waiting
BACKLOG_SHARE = 0.15  # of the time, for partitions that lag
CELL_BYTES = 48  # a waiting value and its place in a list, on average
MOST_WAITING_BYTES = 256 * 2**20
WAITING_SHARE, COMMIT_SHARE = 1 / 8, 1 / 16  # of the room in memory


class Pacing:
    def __init__(self, partitions: Mapping[int, Partition], room: int) -> None:
        self._partitions = partitions
        self._most_cells = min(MOST_WAITING_BYTES, WAITING_SHARE * room) / CELL_BYTES
        self._most_owed = COMMIT_SHARE * room
        self._ticked = perf_counter()

    def tick(self, caught_up: list[Partition], now: float) -> None:
        earned = min(BACKLOG_SHARE * (perf_counter() - self._ticked), MOMENT_SECONDS)
        _examine(caught_up, now, self._until(MOMENT_SECONDS))
        _examine((p for p in self._partitions.values() if p not in caught_up), now, self._until(earned))
        self._ticked = perf_counter()

    def moment(self, sharers: int) -> Callable[[], bool]:
        """Says whether work that shares a moment with others may go on."""
        return self._until(MOMENT_SECONDS / sharers)

    def relieve(self, now: float) -> None:
        """Keeps what waits within its share of memory."""
        partitions = self._partitions.values()
        _examine(partitions, now, lambda: sum(p.backlog.cells for p in partitions) > self._most_cells)

    def fill_commit(self, now: float) -> None:
        _examine(self._partitions.values(), now, self._commit_has_room)

    def finish(self, now: float) -> None:
        _examine(self._partitions.values(), now, lambda: True)

    def _until(self, seconds: float) -> Callable[[], bool]:
        deadline = perf_counter() + seconds
        return lambda: perf_counter() < deadline and self._commit_has_room()

    def _commit_has_room(self) -> bool:
        return sum([partition.owed for partition in self._partitions.values()]) < self._most_owed


def _examine(partitions: Iterable[Partition], now: float, go_on: Callable[[], bool]) -> None:
    """The series that has waited longest in each partition, round after round."""
    left = list(partitions)
    while (left := [partition for partition in left if partition.backlog.series]) and go_on():
        for partition in left:
            if (series := partition.backlog.first()) is not None:
                partition.run(series, now)
