"""The rolling buffer of raw observations."""

from __future__ import annotations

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
        first_time: The time of the very first one.
        categorical: For each channel, whether its values are category codes 0, 1, 2, …
            A channel can be added at any time; its earlier values are NaN, which means missing.
    """

    __slots__ = (
        "_capacity",
        "_first",
        "_keep",
        "_times",
        "_values",
        "categorical",
        "first_time",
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
        self._first = 0
        self._values: Floats = np.empty((0, 0))
        self._times: Floats | None = None

    @property
    def start(self) -> int:
        """The index of the oldest observation in the window."""
        return max(0, self.stop - self.size)

    @property
    def oldest(self) -> int:
        """The index of the oldest observation that can be read."""
        return max(0, self.stop - self._keep)

    def add_channel(self, categorical: bool) -> None:
        self.categorical.append(categorical)
        self._values = np.column_stack([self._values, np.full(len(self._values), np.nan)])

    def append(self, values: Floats, times: Floats | None) -> None:
        """Adds at most `slack` rows."""
        at = self.stop - self._first
        if at + len(values) > len(self._values):
            at = self._make_room(len(values))
        self._values[at : at + len(values)] = values
        if times is not None and self._times is None:
            self._times = np.full(len(self._values), np.nan)
        if self._times is not None:
            self._times[at : at + len(values)] = np.nan if times is None else times
        self.stop += len(values)
        if self.stop == len(values):
            self.first_time = self.time(0)

    def append_one(self, value: float, time: float | None) -> bool:
        """The quick way to add a row to a sole channel. False, having done nothing, if `append` is needed."""
        at, times = self.stop - self._first, self._times
        if at >= len(self._values) or (times is None) != (time is None):
            return False
        self._values[at, 0] = value
        if times is not None:
            times[at] = time
        self.stop += 1
        return True

    def buffers(self) -> tuple[Floats, Floats | None, int]:
        """The values and times, unsliced, and the index of their first row."""
        return self._values, self._times, self._first

    def values(self, start: int, stop: int) -> Floats:
        """Observations `start` to `stop`, shaped (n, channels)."""
        return self._values[start - self._first : stop - self._first]

    def times(self, start: int, stop: int) -> Floats | None:
        """Their times, or None if the series never had any."""
        return None if self._times is None else self._times[start - self._first : stop - self._first]

    def blank(self, count: int) -> bool:
        """Whether the last `count` observations have no value at all."""
        return bool(np.isnan(self.values(max(self.start, self.stop - count), self.stop)).all())

    def time(self, index: int) -> float | None:
        if self._times is None or not self.oldest <= index < self.stop:
            return None
        seconds = float(self._times[index - self._first])
        return None if np.isnan(seconds) else seconds

    def restore(self, stop: int, categorical: list[bool], values: Floats, times: Floats | None) -> None:
        """Refills the window from what `values(oldest, stop)` and `times(oldest, stop)` gave."""
        self.stop, self.categorical = stop, categorical
        self._first = self.oldest
        rows = stop - self._first
        if values.shape != (rows, len(categorical)) or (times is not None and times.shape != (rows,)):
            raise ValueError("the window's size does not match its settings")
        self._values = values.astype(np.float64)
        self._times = None if times is None else times.astype(np.float64)

    def _make_room(self, rows: int) -> int:
        drop, held = self.oldest - self._first, self.stop - self.oldest
        capacity = min(self._capacity, max(FIRST_CAPACITY, 2 * (held + rows)))
        self._values = _slid(self._values, drop, held, capacity)
        if self._times is not None:
            self._times = _slid(self._times, drop, held, capacity)
        self._first += drop
        return held


def _slid(rows: Floats, drop: int, held: int, capacity: int) -> Floats:
    target = rows if len(rows) == capacity else np.empty((capacity, *rows.shape[1:]))
    target[:held] = rows[drop : drop + held]
    return target
