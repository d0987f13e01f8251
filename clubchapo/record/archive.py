"""A thinned record of what has left the window, for charts."""

from __future__ import annotations

import numpy as np

from clubchapo.events import Incident
from clubchapo.inputs.checks import flat, floats
from clubchapo.inputs.window import Floats
from clubchapo.kernels.jit import inner_kernel, kernel
from clubchapo.kernels.primitives import zeros

PARTS = 4  # the window is put away a quarter at a time, before it leaves,
BUCKETS_A_PART = 48  # in this many buckets at first
MOST_BUCKETS, THINNED = 256, 224  # more than the first are merged until there are at most the second
WINDOWS = 20  # and what is older than this many windows is dropped
DETAILED, REACH = 5, 32  # of the latest incidents, so many readings are kept on each side of each end
NO_TIMES, NO_BUCKETS = np.empty(0), (np.empty((0, 2, 2)), np.empty((0, 4, 0)))


class Archive:
    """Buckets of observations, oldest first.

    Attributes:
        bounds: [bucket, first or last, index or time].
        extremes: [bucket; least and greatest value, and then lowest and highest edge of the band; column].
    """

    __slots__ = ("bounds", "extremes", "part")

    def __init__(self, window: int) -> None:
        self.part = max(1, window // PARTS)
        self.bounds, self.extremes = NO_BUCKETS

    def add(
        self, start: int, values: Floats, band: Floats, times: Floats | None, incidents: list[Incident]
    ) -> None:
        width = -(-self.part // BUCKETS_A_PART)
        ends = np.array([at for one in incidents[-DETAILED:] for at in (one.index, one.end) if at], float)
        detailed = any(start - REACH < at < start + len(values) + REACH for at in ends.tolist())
        bounds, extremes = bucket(
            start,
            1 if detailed else width,
            values,
            np.ascontiguousarray(band),
            NO_TIMES if times is None else times,
        )
        self.bounds = np.concatenate((self.bounds, bounds))
        self.extremes = np.concatenate((self._widened(values.shape[1]), extremes))
        if detailed or len(self.bounds) > MOST_BUCKETS + 2 * REACH * len(ends):
            self._thin(width, ends)

    def rows(self, before: int, columns: int) -> tuple[Floats, Floats, Floats, Floats]:
        """The index, time, values and band of two rows for each bucket that ends before an index."""
        kept = self.bounds[:, 1, 0] < before
        index, times = self.bounds[kept].reshape(-1, 2).T
        once = np.diff(index, prepend=-1) > 0
        extremes = self._widened(columns)[kept]
        values, band = extremes[:, :2].reshape(len(index), columns), extremes[:, 2:].repeat(2, axis=0)
        return index[once], times[once], values[once], band[once]

    def state(self, columns: int) -> tuple[bytearray, bytearray] | None:
        return (flat(self.bounds), flat(self._widened(columns))) if len(self.bounds) else None

    def restore(self, state: tuple[bytearray, bytearray] | None, columns: int) -> None:
        if state is not None:
            self.bounds = floats(state[0], -1, 2, 2)
            self.extremes = floats(state[1], len(self.bounds), 4, columns)

    def _widened(self, columns: int) -> Floats:
        if not (more := columns - self.extremes.shape[2]):
            return self.extremes
        return np.concatenate((self.extremes, np.full((len(self.extremes), 4, more), np.nan)), axis=2)

    def _thin(self, width: int, ends: Floats) -> None:
        """Merges the buckets that begin in one cell of an even grid, the finest that leaves enough room.

        Those near the `ends` of incidents stay as they are.
        """
        oldest = self.bounds[-1, 0, 0] - WINDOWS * PARTS * self.part
        count = thin(self.bounds, self.extremes, width, oldest, ends)
        self.bounds, self.extremes = self.bounds[:count], self.extremes[:count]


@inner_kernel
def thin(bounds: Floats, extremes: Floats, width: int, oldest: float, ends: Floats) -> int:
    """`Archive._thin`, in place. Drops buckets that begin before `oldest`, and returns how many are left."""
    cells = len(bounds)
    while cells > THINNED:
        cells = 1
        for row in range(1, len(bounds)):
            cells += int(bounds[row, 0, 0]) // width != int(bounds[row - 1, 0, 0]) // width
        width *= 2 if cells > THINNED else 1
    last = -1
    for row in range(len(bounds)):
        if last < 0 and bounds[row, 0, 0] < oldest:
            continue
        new = last < 0 or int(bounds[row, 0, 0]) // width != int(bounds[last, 0, 0]) // width
        for end in ends:
            new |= abs(bounds[row, 0, 0] - end) <= REACH
        last += new
        for kind in range(2):
            bounds[last, 0, kind] = bounds[row if new else last, 0, kind]
            bounds[last, 1, kind] = bounds[row, 1, kind]
        for edge in range(4):
            for column in range(extremes.shape[2]):
                value, kept = extremes[row, edge, column], extremes[last, edge, column]
                farther = value > kept if edge % 2 else value < kept
                extremes[last, edge, column] = value if new or farther or kept != kept else kept
    return last + 1


@kernel
def bucket(start: int, width: int, values: Floats, band: Floats, times: Floats) -> tuple[Floats, Floats]:
    """An `Archive`'s bounds and extremes of each `width` rows, from index `start`. NaN is passed over."""
    count = -(-len(values) // width)
    bounds, extremes = zeros((count, 2, 2)), zeros((count, 4, values.shape[1]))
    for number in range(count):
        first, stop = number * width, min((number + 1) * width, len(values))
        for side in range(2):
            row, sign = stop - 1 if side else first, 2 * side - 1
            bounds[number, side, 0], bounds[number, side, 1] = (
                start + row,
                times[row] if len(times) else np.nan,
            )
            for column in range(values.shape[1]):
                value = edge = -np.inf
                for row in range(first, stop):
                    value = sign * values[row, column] if sign * values[row, column] > value else value
                    edge = sign * band[row, side, column] if sign * band[row, side, column] > edge else edge
                extremes[number, side, column] = sign * value if value > -np.inf else np.nan
                extremes[number, 2 + side, column] = sign * edge if edge > -np.inf else np.nan
    return bounds, extremes
