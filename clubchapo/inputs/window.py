"""The rolling buffer of raw observations."""

from __future__ import annotations

import math
from typing import Any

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
        buffers: The raw values, their times, and the readings that were made of them. Row 0 is the
            observation with index `first`. There are no readings until some differ from the raw values.
            The tuple is replaced whenever one of them is, or `first` changes.
        first_time: The time of the very first one.
        categorical: For each channel, whether its values are category codes 0, 1, 2, …
            A channel can be added at any time; its earlier values are NaN, which means missing.
    """

    __slots__ = (
        "_keep",
        "buffers",
        "categorical",
        "first",
        "first_time",
        "room",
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
        self.room = max(slack, size // 4)
        self.first = 0
        self.buffers: tuple[Floats, Floats | None, Floats | None] = (np.empty((0, 0)), None, None)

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
        rows, times, readings = self.buffers
        more = np.full((len(rows), len(categorical)), np.nan)
        self.buffers = (
            np.hstack((rows, more)),
            times,
            None if readings is None else np.hstack((readings, more)),
        )

    def append(self, values: Floats, times: Floats | None) -> None:
        """Adds at most `room` rows."""
        if self.stop - self.first + len(values) > len(self.buffers[0]):
            self._make_room(len(values))
        rows, row_times, readings = self.buffers
        if times is not None and row_times is None:
            self.buffers = rows, (row_times := np.full(len(rows), np.nan)), readings
        at = self.stop - self.first
        rows[at : at + len(values)] = values
        if row_times is not None:
            row_times[at : at + len(values)] = np.nan if times is None else times
        self.stop += len(values)
        if self.stop == len(values):
            self.first_time = self.time(0)

    def columns(self, columns: list[int]) -> Window:
        """A window with a copy of some columns, which has readings of its own."""
        window, times = Window(self.size, self.slack), self.times(self.oldest, self.stop)
        rows = self.raw(self.oldest, self.stop)[:, columns]
        window.restore(self.stop, [False] * len(columns), rows, times, rows)
        return window

    def raw(self, start: int, stop: int) -> Floats:
        """Observations `start` to `stop` as they came, shaped (n, channels)."""
        return self.buffers[0][start - self.first : stop - self.first]

    def values(self, start: int, stop: int) -> Floats:
        """Their readings: a counter is its rate, and a copy or a late observation is missing."""
        return self.readings[start - self.first : stop - self.first]

    @property
    def readings(self) -> Floats:
        rows, _, readings = self.buffers
        return rows if readings is None else readings

    def own_readings(self) -> None:
        """Gives the readings a buffer of their own, so that they can be written."""
        rows, times, readings = self.buffers
        if readings is None:
            self.buffers = rows, times, rows.copy()

    def times(self, start: int, stop: int) -> Floats | None:
        """Their times, or None if the series never had any."""
        times = self.buffers[1]
        return None if times is None else times[start - self.first : stop - self.first]

    def blank(self, count: int) -> bool:
        """Whether the last `count` observations have no value at all."""
        if self.stop and self.categorical and not math.isnan(self.buffers[0][self.stop - 1 - self.first, 0]):
            return False
        return bool(np.isnan(self.raw(max(self.start, self.stop - count), self.stop)).all())

    def time(self, index: int) -> float | None:
        if (times := self.buffers[1]) is None or not self.oldest <= index < self.stop:
            return None
        seconds = float(times[index - self.first])
        return None if math.isnan(seconds) else seconds

    def restore(
        self,
        stop: int,
        categorical: list[bool],
        values: Floats,
        times: Floats | None,
        readings: Floats | None = None,
    ) -> None:
        """Copies what `raw`, `times` and `values` gave from `oldest` to `stop`, with room for a few more."""
        self.stop, self.categorical = stop, categorical
        self.first, held = self.oldest, len(values)
        capacity = min(self._keep + self.room, held + FIRST_CAPACITY)
        self.buffers = (
            _slid(values, 0, held, np.empty((capacity, values.shape[1]))),
            None if times is None else _slid(times, 0, held, np.empty(capacity)),
            None if readings is None else _slid(readings, 0, held, np.empty((capacity, values.shape[1]))),
        )

    def _make_room(self, count: int) -> None:
        drop, held = self.oldest - self.first, self.stop - self.oldest
        capacity = min(self._keep + self.room, max(FIRST_CAPACITY, 2 * (held + count)))
        grown = capacity != len(self.buffers[0])
        slid: Any = [
            None
            if part is None
            else _slid(part, drop, held, np.empty((capacity, *part.shape[1:])) if grown else part)
            for part in self.buffers
        ]
        self.buffers, self.first = tuple(slid), self.first + drop


def _slid(rows: Floats, drop: int, held: int, target: Floats) -> Floats:
    target[:held] = rows[drop : drop + held]
    return target
