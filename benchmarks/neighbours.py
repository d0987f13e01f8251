"""A sliding-window nearest-neighbour detector: the left matrix profile, without z-normalisation."""

from __future__ import annotations

import numpy as np
from numba import njit

from benchmarks.alerts import HISTORY, deviations
from benchmarks.signals import Floats


def scores(values: Floats, window: int) -> Floats:
    """How unusual each row's distance is among those before it, in the channel where it is most so."""
    found = np.column_stack([distances(np.ascontiguousarray(x), window, HISTORY) for x in values.T])
    first = 2 * window - 1  # the first row whose window has a neighbour
    far = np.zeros(len(values))
    if first < len(values):
        far[first:] = deviations(found[first:]).max(axis=1)
    return far


@njit(fastmath=True)
def distances(x: Floats, window: int, history: int) -> Floats:
    """The least over lags from `window` to `history` of sqrt(sum((x[i] - x[i - lag])²)), for i in the window.

    The window ends at each row in turn. The sums slide with it, and start afresh once a window, so that the
    rounding error of a huge value leaves with it.
    """
    backwards, sums, found = x[::-1].copy(), np.zeros(history - window + 1), np.zeros(len(x))
    lags = 0
    for row in range(2 * window - 1, len(x)):
        at = len(x) - 1 - row
        slid, lags = (lags if row % window else 0), min(row - 2 * window + 2, len(sums))
        for offset, sign in ((0, 1.0), (window, -1.0)):
            value, past = backwards[at + offset], backwards[at + offset + window :]
            for lag in range(slid):
                sums[lag] += sign * (value - past[lag]) ** 2
        fresh = sums[slid:lags]
        fresh[:] = 0
        for offset in range(window):
            value, past = backwards[at + offset], backwards[at + offset + window + slid :]
            for lag in range(len(fresh)):
                fresh[lag] += (value - past[lag]) ** 2
        least = sums[0]
        for lag in range(lags):
            least = min(least, sums[lag])
        found[row] = np.sqrt(max(least, 0.0))
    return found
