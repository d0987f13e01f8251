"""The level that a channel has had at this time of day, from a table of its last eight days."""

from __future__ import annotations

import numpy as np

from clubchapo.detector.state import DAY_SLOTS, DAYS, Records, Regime, Seasons, Tuned
from clubchapo.durations import DAY
from clubchapo.kernels.jit import inlined_kernel, inner_kernel

SLOTS, WEEK = DAYS * DAY_SLOTS, 7 * DAY_SLOTS
FIRST_SUNDAY = 3  # days after the epoch
LONGEST_GAP = DAY_SLOTS // 24 + 1  # slots that a level is carried across: an hourly feed still has a season


@inlined_kernel
def follow_season(
    p: Tuned, seasons: Seasons, baseline: Regime, time: float, level: float, holiday: int
) -> None:
    """Files a level under its time. A slot that is given NaN keeps what it had a week before."""
    slot = int(time / (DAY / DAY_SLOTS))
    if slot != seasons.slot:
        _close_slot(seasons, baseline, slot)
        _expect(p, seasons, baseline, holiday)
    seasons.sum, seasons.count = seasons.sum + level - seasons.origin, seasons.count + 1


@inner_kernel
def _close_slot(seasons: Seasons, baseline: Regime, slot: int) -> None:
    table, mean, passed = seasons.table, seasons.sum / seasons.count, slot - seasons.slot
    if not seasons.count:
        seasons.origin, passed = baseline.mean, 0
        for at in range(SLOTS):
            table[at] = np.nan
    day, week = table[(seasons.slot - DAY_SLOTS) % SLOTS], table[(seasons.slot - WEEK) % SLOTS]
    error = abs(mean - (week if week == week else day))
    if error < np.inf:
        seasons.error += error - seasons.error / WEEK
        seasons.swing += abs(mean + seasons.origin - baseline.mean) - seasons.swing / WEEK
    for k in range(min(passed, SLOTS)):
        at = seasons.slot + k
        table[at % SLOTS] = mean if k < LONGEST_GAP and mean == mean else table[(at - WEEK) % SLOTS]
    seasons.slots += passed if 0 < passed <= LONGEST_GAP else 0
    seasons.slot, seasons.sum, seasons.count = slot, 0.0, 0.0


@inner_kernel
def _expect(p: Tuned, seasons: Seasons, baseline: Regime, holiday: int) -> None:
    """There is no expected range until the table has a week, and predicts the level better than its mean."""
    seasons.low = seasons.high = np.nan
    if seasons.slots >= WEEK and seasons.error < p.season_gain * seasons.swing:
        low, high = (
            seasons.origin - _edge(seasons, -1.0, holiday),
            seasons.origin + _edge(seasons, 1.0, holiday),
        )
        seasons.low = low - p.season_margin * abs(low - baseline.low)
        seasons.high = high + p.season_margin * abs(high - baseline.low)


@inner_kernel
def _edge(seasons: Seasons, sign: float, holiday: int) -> float:
    """How far sign · level went a week ago, or on three of the last seven days, in this slot or beside it.

    On a holiday, last Sunday counts too.
    """
    first = second = third = day = sunday = -np.inf
    for ago in range(1, 8):
        day = -np.inf
        for k in range(-1, 2):
            day = max(day, sign * seasons.table[(seasons.slot - ago * DAY_SLOTS + k) % SLOTS])
        first, second, third = max(first, day), max(second, min(first, day)), max(third, min(second, day))
        sunday = day if holiday and (seasons.slot // DAY_SLOTS - ago) % 7 == FIRST_SUNDAY else sunday
    return max(day, third, sunday) if day > -np.inf else np.nan


def shift_clock(channels: Records, seconds: float) -> None:
    """Moves what is known by the time of day to a clock that is so much ahead of the one that it went by."""
    seasons, slots = channels["seasons"], round(seconds / (DAY / DAY_SLOTS))
    seasons["table"], seasons["slot"] = np.roll(seasons["table"], slots, axis=1), seasons["slot"] + slots
    channels["stay"]["began"] += seconds
    channels["regimes"]["began"] += seconds
