"""Running totals in a whole array. `normal.counters` does the same one observation at a time."""

from __future__ import annotations

import numpy as np

from clubchapo.inputs.window import Floats

FEWEST_VALUES, FEWEST_RISES = 24, 8  # with no fall, before a channel is taken for a counter
# A counter that falls under this share of its total has started again; less of a fall shows a gauge.
RESTART = 0.5
LARGEST = 1e150  # totals are held within this, so that differences stay finite


def is_counter(totals: Floats) -> bool:
    """Whether the values only ever rise, but for restarts that are far apart."""
    present = totals[~np.isnan(totals)].clip(-LARGEST, LARGEST)
    rises, falls = np.diff(present) > 0, np.diff(present) < 0
    if (
        len(present) < FEWEST_VALUES
        or present.min() < 0
        or (present[1:] >= RESTART * present[:-1])[falls].any()
    ):
        return False
    return bool(np.count_nonzero(rises) >= FEWEST_RISES * (1 + np.count_nonzero(falls)))


def rates(totals: Floats, times: Floats | None) -> Floats:
    """A counter's rise a second, or an observation where there are no times.

    NaN at a restart or a repeated time.
    """
    usable = ~np.isnan(totals)
    if times is not None:
        usable[1:] &= ~(times[1:] <= np.fmax.accumulate(times)[:-1])
    (rows,) = np.nonzero(usable)
    rises, result = np.diff(totals[rows].clip(-LARGEST, LARGEST)), np.full(len(totals), np.nan)
    elapsed = 1.0 if times is None else np.nan_to_num(np.diff(times[rows]), nan=1.0)
    result[rows[1:]] = np.where(rises >= 0, rises / elapsed, np.nan)
    return result
