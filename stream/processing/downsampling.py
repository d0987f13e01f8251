"""Fewer points for a chart, with every spike kept."""

from __future__ import annotations

from typing import TYPE_CHECKING, TypeVar

import numpy as np

if TYPE_CHECKING:
    from numpy.typing import NDArray

    Floats = NDArray[np.float64]

T = TypeVar("T", bound=np.generic)


class Buckets:
    """Cuts ascending indices into stretches of equal length, each of which is drawn by its two ends.

    The cuts are at multiples of that length, so a chart holds still as observations are added.

    Attributes:
        rows: The positions of the points that are kept; there are at most `points`, or two.
    """

    def __init__(self, index: NDArray[np.integer], points: int) -> None:
        count, most = len(index), points // 2
        if count <= points:
            self._starts = np.arange(count)
        elif most < 2:
            self._starts = np.zeros(1, np.int64)
        else:
            length = -(-int(index[-1] - index[0] + 1) // (most - 1))
            self._starts = np.flatnonzero(np.diff(index // length, prepend=-1))
        self._sizes = np.diff(self._starts, append=count)
        self._kept = np.column_stack([self._sizes > 0, self._sizes > 1])
        self.rows = self._ends(self._starts, self._starts + self._sizes - 1)

    def extremes(self, column: Floats) -> Floats:
        """Each stretch's least and greatest value, in the order they came."""
        low, high = np.fmin.reduceat(column, self._starts), np.fmax.reduceat(column, self._starts)
        rising = self._first(column, low) <= self._first(column, high)
        return self._ends(np.where(rising, low, high), np.where(rising, high, low))

    def least(self, column: Floats) -> Floats:
        low = np.fmin.reduceat(column, self._starts)
        return self._ends(low, low)

    def greatest(self, column: Floats) -> Floats:
        return -self.least(-column)

    def _first(self, column: Floats, wanted: Floats) -> NDArray[np.int64]:
        places = np.where(column == np.repeat(wanted, self._sizes), np.arange(len(column)), len(column))
        return np.minimum.reduceat(places, self._starts)

    def _ends(self, first: NDArray[T], last: NDArray[T]) -> NDArray[T]:
        return np.column_stack([first, last])[self._kept]


def envelope(index: NDArray[np.integer], column: Floats) -> tuple[Floats, Floats]:
    """Where a history is already thinned, the least and greatest value around each row; elsewhere NaN.

    Two rows that are further apart than neighbours are the ends of a bucket, and hold its extremes.
    """
    apart = np.diff(index) > 1
    firsts = np.flatnonzero(np.diff(apart.astype(int), prepend=0) == 1)
    least, greatest = np.full((2, len(column)), np.nan)
    least[firsts] = least[firsts + 1] = column[firsts]
    greatest[firsts] = greatest[firsts + 1] = column[firsts + 1]
    return least, greatest
