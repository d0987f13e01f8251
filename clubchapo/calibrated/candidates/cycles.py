"""Tells a change from daily seasonality: the same move at the same time on other days.

Only times can settle this. By its values alone, a feed that switches twice a day for longer than
`min_segment` is just two regimes in turn.
"""

from __future__ import annotations

import numpy as np

from clubchapo.calibrated.tables.channels import HUGE
from clubchapo.durations import DAY
from clubchapo.inputs.window import Floats

DAYS = 7  # looked at on each side, so that a Monday is like the Friday before
AROUND = 6  # blocks compared on each side of the change
ALIKE = 0.25  # the most that two days may differ, as a share of the variation around the change
ROUTINE_DAYS = 2  # a change that also happens on this many nearby days is part of the daily cycle


def days_alike(values: Floats, times: Floats | None, row: int, size: int, channels: list[int]) -> int:
    """On how many nearby days those channels moved as they do at `row`, at the same time of day."""
    start = row - min(AROUND, row // size) * size
    stop = row + min(AROUND, (len(values) - row) // size) * size
    if times is None or start == row or stop == row or np.isnan(times[[start, row, stop - 1]]).any():
        return 0
    slack = (times[stop - 1] - times[start]) * size / (stop - start)
    today = _profile(values[start:stop, channels], size)
    variation = today.var(axis=1).sum(axis=0)
    count = 0
    for day in [*range(-DAYS, 0), *range(1, DAYS + 1)]:
        then = int(np.searchsorted(times, times[row] + day * DAY))
        first, last = start + then - row, stop + then - row
        apart = first >= 0 and last <= len(values) and abs(then - row) >= size
        if apart and abs(times[then] - times[row] - day * DAY) <= slack:
            difference = (
                ((_profile(values[first:last, channels], size) - today) ** 2).mean(axis=1).sum(axis=0)
            )
            count += bool((difference < ALIKE * variation).all())
    return count


def _profile(rows: Floats, size: int) -> Floats:
    """[mean or mean absolute deviation, block, channel], leaving out missing values."""
    blocks = np.clip(rows, -HUGE, HUGE).reshape(-1, size, rows.shape[1])
    counts = np.maximum((~np.isnan(blocks)).sum(axis=1), 1)
    means = np.nansum(blocks, axis=1) / counts
    return np.stack([means, np.nansum(np.abs(blocks - means[:, None]), axis=1) / counts])
