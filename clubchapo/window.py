"""The rolling buffer of raw observations."""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]

FIRST_CAPACITY = 64  # most keys of a payments feed see only a few observations


class Window:
    """The latest `size` observations, addressed by their index in the series.

    At least `slack` older ones stay readable, so that a method which looks only at each rerun can
    still take the leaving observations out of its tables. Rows are kept contiguous and slid down when
    the buffer is full, so a read is a view, valid until the next append.

    Attributes:
        stop: The number of observations ever appended. While it deals with one of the rows just appended, an
            engine may set it back to there.
        rows, row_times: The buffers, whose row 0 is the observation with index `first`.
        first_time: The time of the very first one.
        categorical: For each channel, whether its values are category codes 0, 1, 2, …
            A channel can be added at any time; its earlier values are NaN, which means missing.
    """

    __slots__ = (
        "_capacity",
        "_keep",
        "categorical",
        "first",
        "first_time",
        "row_times",
        "rows",
        "size",
        "slack",
        "stop",
    )

    def __init__(self, size: int, slack: int) -> None:
        self.size, self.slack = size, slack
        self.stop = 0
        self.first_time: float | None = None
        self.categorical: list[bool] = []
        self._keep = size + slack
        self._capacity = self._keep + max(slack, size // 16)
        self.first = 0
        self.rows: Floats = np.empty((0, 0))
        self.row_times: Floats | None = None

    @property
    def start(self) -> int:
        """The index of the oldest observation in the window."""
        return max(0, self.stop - self.size)

    @property
    def oldest(self) -> int:
        """The index of the oldest observation that can be read."""
        return max(0, self.stop - self._keep)

    def add_channel(self, *categorical: bool) -> None:
        """Adds one channel, or several."""
        self.categorical += categorical
        self.rows = np.column_stack([self.rows, np.full((len(self.rows), len(categorical)), np.nan)])

    def append(self, values: Floats, times: Floats | None) -> None:
        """Adds at most `slack` rows."""
        at = self.stop - self.first
        if at + len(values) > len(self.rows):
            at = self._make_room(len(values))
        self.rows[at : at + len(values)] = values
        if times is not None and self.row_times is None:
            self.row_times = np.full(len(self.rows), np.nan)
        if self.row_times is not None:
            self.row_times[at : at + len(values)] = np.nan if times is None else times
        self.stop += len(values)
        if self.stop == len(values):
            self.first_time = self.time(0)

    @classmethod
    def of(cls, values: Floats, times: Floats | None) -> Window:
        """A window that holds a copy of just those rows."""
        window = cls(len(values), 0)
        window.restore(len(values), [False] * values.shape[1], values, times)
        return window

    def values(self, start: int, stop: int) -> Floats:
        """Observations `start` to `stop`, shaped (n, channels)."""
        return self.rows[start - self.first : stop - self.first]

    def times(self, start: int, stop: int) -> Floats | None:
        """Their times, or None if the series never had any."""
        return None if self.row_times is None else self.row_times[start - self.first : stop - self.first]

    def blank(self, count: int) -> bool:
        """Whether the last `count` observations have no value at all."""
        if self.stop and self.categorical and not math.isnan(self.rows[self.stop - 1 - self.first, 0]):
            return False
        return bool(np.isnan(self.values(max(self.start, self.stop - count), self.stop)).all())

    def time(self, index: int) -> float | None:
        if self.row_times is None or not self.oldest <= index < self.stop:
            return None
        seconds = float(self.row_times[index - self.first])
        return None if np.isnan(seconds) else seconds

    def restore(self, stop: int, categorical: list[bool], values: Floats, times: Floats | None) -> None:
        """Refills the window from what `values(oldest, stop)` and `times(oldest, stop)` gave."""
        self.stop, self.categorical = stop, categorical
        self.first = self.oldest
        rows = stop - self.first
        if values.shape != (rows, len(categorical)) or (times is not None and times.shape != (rows,)):
            raise ValueError("the window's size does not match its settings")
        self.rows = values.astype(np.float64, order="C")
        self.row_times = None if times is None else times.astype(np.float64)

    def _make_room(self, rows: int) -> int:
        drop, held = self.oldest - self.first, self.stop - self.oldest
        capacity = min(self._capacity, max(FIRST_CAPACITY, 2 * (held + rows)))
        self.rows = _slid(self.rows, drop, held, capacity)
        if self.row_times is not None:
            self.row_times = _slid(self.row_times, drop, held, capacity)
        self.first += drop
        return held


def _slid(rows: Floats, drop: int, held: int, capacity: int) -> Floats:
    target = rows if len(rows) == capacity else np.empty((capacity, *rows.shape[1:]))
    target[:held] = rows[drop : drop + held]
    return target
