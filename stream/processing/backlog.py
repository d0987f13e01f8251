"""The series that have observations waiting, in the order in which they began to wait."""

from __future__ import annotations

from array import array
from collections import OrderedDict, deque
from itertools import islice
from typing import Any

from stream.processing.series import Cells, Series

AHEAD = 64  # series that are read ahead at once: a disk takes many requests sooner together than singly


class Backlog:
    """Page numbers stand in the queue among the series, and tell how much of the journal is examined.

    A series that is examined out of turn stays in the queue, and is passed over.

    Attributes:
        series: How many are waiting.
        pressing: Those of them that are likely to have an event, which go first.
        cells: The length of all their `waiting`. Whoever adds to one without `add` adds to this.
    """

    def __init__(self) -> None:
        self._queue: deque[Series | int] = deque()
        self._examined = self._page = self._foreseen = 0
        self.series = self.cells = 0
        self.pressing: OrderedDict[Series, None] = OrderedDict()

    def join(self, series: Series, page: int) -> Cells:
        """Gives a series somewhere for its observations to wait, from that page of the journal on."""
        if not self.series:
            self._queue.clear()
            self._examined, self._page, self._foreseen = page, page, 0
        elif page > self._page:
            self._page = page
            self._queue.append(page)
        self._queue.append(series)
        self.series += 1
        series.waiting = array("d")
        return series.waiting

    def add(self, series: Series, cells: list[Any], page: int) -> int:
        """Adds to what a series has waiting, and returns how many cells that now is."""
        if (waiting := series.waiting) is None:
            waiting = self.join(series, page)
        if isinstance(waiting, list):
            waiting += cells
        else:
            try:
                waiting.fromlist(cells)
            except TypeError:  # text or a gap, and nothing was added
                waiting = series.waiting = [*waiting, *cells]
        self.cells += len(cells)
        return len(waiting)

    def leave(self, series: Series) -> Cells:
        """Takes what a series has waiting."""
        if (cells := series.waiting) is None:
            return []
        series.waiting = None
        self.pressing.pop(series, None)
        self.series -= 1
        self.cells -= len(cells)
        return cells

    def first(self) -> Series | None:
        while self.series:
            item = self._queue[0]
            if isinstance(item, int):
                self._examined = item
            elif item.waiting is not None:
                return item
            self._queue.popleft()
            self._foreseen = max(self._foreseen - 1, 0)
        return None

    def upcoming(self) -> list[str]:
        """The sleeping series whose turn is near. Each name is given once, and they come many at a time."""
        if self._foreseen > AHEAD:
            return []
        items = list(islice(self._queue, self._foreseen, self._foreseen + AHEAD))
        self._foreseen += len(items)
        return [item.name for item in items if not isinstance(item, int) and item.waiting and item.asleep]

    def examined(self, page: int) -> int:
        """The first page that may hold observations which still wait, given the page being written."""
        return page + 1 if self.first() is None else self._examined
