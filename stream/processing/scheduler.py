"""Decides when waiting observations are examined. The events are the same whenever that is.

While the input is caught up, a series whose tracker expects an event is examined at once, and the others in
passes. A pass is followed by a rest, or a busy feed would take a whole core for one observation a call.
Behind a backlog, most of the time goes to reading on, so that one waking serves many observations.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Mapping
from time import perf_counter

from stream.processing.partition import Partition

MOMENT_SECONDS = 0.02  # the longest that chores keep messages, commits and readers waiting
PRESSING_SECONDS = 0.06  # but a likely event that is left over waits for a whole further commit
# A pass is cut into slices, between which the input is looked at. Each look has its cost, so a slice lasts a
# share of the time that the pass has already taken, within these bounds.
SLICE_SHARE, SHORTEST_SLICE, LONGEST_SLICE = 0.1, 0.004, 0.05
SHORT_PASS_SECONDS = 0.2  # a pass and its rest take no longer than this, and a longer pass has no rest
REST = 4  # times as long as the pass before it
LONGEST_TURN_SECONDS = 0.1  # for partitions that lag
BACKLOG_SHARE = 0.15  # of the time, for partitions that lag
CELL_BYTES = 48  # a waiting value that is not packed, and its place in a list
MOST_WAITING_BYTES = 256 * 2**20
WAITING_SHARE, COMMIT_SHARE = 1 / 8, 1 / 16  # of the room in memory


class Scheduler:
    def __init__(self, partitions: Mapping[int, Partition], room: int) -> None:
        self._partitions = partitions
        self._most_cells = min(MOST_WAITING_BYTES, WAITING_SHARE * room) / CELL_BYTES
        self._most_owed = COMMIT_SHARE * room
        self._worked = self._rested = self._began = perf_counter()
        self._left, self._spent = 0, 0.0  # of the present pass, in series and in seconds

    @property
    def rest(self) -> float:
        """Seconds until there is something to examine: a pressing series, or the next pass."""
        pressed = any(partition.backlog.pressing for partition in self._partitions.values())
        return 0 if pressed else max(self._rested - perf_counter(), 0)

    @property
    def behind(self) -> float:
        """Seconds that the present pass has taken, if it is a long one, and otherwise 0."""
        taken = perf_counter() - self._began
        return taken if self._left and taken > SHORT_PASS_SECONDS else 0.0

    def work(self, caught_up: list[Partition], now: float) -> None:
        earned = min(BACKLOG_SHARE * (perf_counter() - self._worked), LONGEST_TURN_SECONDS)
        if perf_counter() >= self._rested:
            self._go_on_with_pass(caught_up, now)
        _examine((p for p in self._partitions.values() if p not in caught_up), now, self._until(earned))
        self._worked = perf_counter()

    def press(self, caught_up: list[Partition], now: float) -> None:
        for partition in caught_up:
            pressing, go_on = partition.backlog.pressing, self._until(PRESSING_SECONDS / len(caught_up))
            while pressing and go_on():
                partition.examine(pressing.popitem(last=False)[0], now)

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

    def _go_on_with_pass(self, partitions: list[Partition], now: float) -> None:
        began, waiting = perf_counter(), sum(partition.backlog.series for partition in partitions)
        left = min(self._left or waiting, waiting)
        self._began = self._began if self._left else began
        go_on = self._until(min(max(SLICE_SHARE * (began - self._began), SHORTEST_SLICE), LONGEST_SLICE))
        self._left = max(left - _examine(partitions, now, go_on, left), 0)
        self._spent += perf_counter() - began
        if not self._left:
            self._rested = perf_counter() + min(REST * self._spent, SHORT_PASS_SECONDS - self._spent)
            self._spent = 0.0

    def _until(self, seconds: float) -> Callable[[], bool]:
        deadline = perf_counter() + seconds
        return lambda: perf_counter() < deadline and self._commit_has_room()

    def _commit_has_room(self) -> bool:
        return sum([partition.journal.owed for partition in self._partitions.values()]) < self._most_owed


def _examine(
    partitions: Iterable[Partition], now: float, go_on: Callable[[], bool], most: float = math.inf
) -> int:
    """The series that has waited longest in each partition, round after round. Returns how many."""
    left, count = list(partitions), 0
    while (
        count < most and (left := [partition for partition in left if partition.backlog.series]) and go_on()
    ):
        count += len(left)
        for partition in left:
            if (series := partition.backlog.first()) is not None:
                partition.examine(series, now)
    return count
