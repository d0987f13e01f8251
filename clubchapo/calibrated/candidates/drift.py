"""Notices a slow fault: a summary that was steady early in a segment and has since crept far away."""

from __future__ import annotations

import numpy as np

from clubchapo.calibrated.splits.levels import wanders
from clubchapo.calibrated.tables.channels import CATEGORICAL, WANDERING
from clubchapo.calibrated.tables.ring import Slots, Tables
from clubchapo.calibrated.tables.summaries import LAG_ONE, LEVEL, SHARES, SPREAD
from clubchapo.window import Floats

ANCHOR_BLOCKS = 36  # a segment's first blocks set the limits
RECENT_BLOCKS = 8  # and this many in a row must lie beyond one
BLOCK_DEVIATIONS = 4.0  # the limits are at least this far out, and at least:
LEVEL_SPREADS = 2.0  # mean absolute deviations of the observations, for the level
SPREAD_SHARE = 0.4  # of itself, for the spread
LEAST_AUTOCORRELATION, LEAST_SHARE, LEAST_AGREEMENT = 0.35, 0.15, 0.3


def set_limits(tables: Tables, slots: Slots) -> Floats:
    """[lower or upper, channel, summary from LAG_ONE on]. NaN where it wanders or is often missing."""
    summaries = tables.summaries[:, slots, LAG_ONE:]
    limits = np.full((2, len(summaries), summaries.shape[2]), np.nan)
    for channel, kind in enumerate(tables.kinds.tolist()):
        own = summaries[channel].T
        if kind == WANDERING or wanders(own[LEVEL - LAG_ONE]):
            continue
        (usable,) = np.nonzero(np.isnan(own).mean(axis=1) < 0.25)
        spread = np.nanmean(own[SPREAD - LAG_ONE]) if SPREAD - LAG_ONE in usable else 0.0
        least = [LEAST_AUTOCORRELATION, SPREAD_SHARE * spread, LEVEL_SPREADS * spread]
        for summary in usable.tolist():
            if not wanders(series := own[summary][~np.isnan(own[summary])]):
                share = LEAST_SHARE if kind == CATEGORICAL else LEAST_AGREEMENT
                floor = least[summary] if summary < SHARES - LAG_ONE else share
                centre = series[0] + (series - series[0]).mean()
                margin = max(BLOCK_DEVIATIONS * (series - centre).std(), floor)
                limits[:, channel, summary] = centre - margin, centre + margin
    return limits


def drifted(limits: Floats, tables: Tables, slots: Slots) -> list[int]:
    """The channels with a summary that lies beyond one of its limits in all those blocks."""
    latest = tables.summaries[: limits.shape[1], slots[-1], LAG_ONE : LAG_ONE + limits.shape[2]]
    if not np.count_nonzero((latest < limits[0]) | (latest > limits[1])):
        return []
    summaries = tables.summaries[: limits.shape[1], slots, LAG_ONE : LAG_ONE + limits.shape[2]]
    beyond = (summaries.max(axis=1) < limits[0]) | (summaries.min(axis=1) > limits[1])
    channels: list[int] = np.flatnonzero(beyond.any(axis=1)).tolist()
    return channels
