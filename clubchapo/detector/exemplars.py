"""The memory of what a channel does: farthest-point clustering, run online.

A view turns the latest readings into a point. A point that is near no exemplar becomes one, tagged with the
regime that the channel is in. A point's score is its distance from the nearest exemplar, over a limit.
"""

from __future__ import annotations

import math

import numpy as np

from clubchapo.detector.limits import calibrate, is_armed, weight
from clubchapo.detector.state import (
    BASELINE,
    EXEMPLARS,
    NEVER,
    REGIMES,
    SEASON,
    SLOW,
    TICK,
    VIEWS,
    Channel,
    Regime,
    Series,
    Tuned,
    View,
)
from clubchapo.kernels.jit import inlined_kernel, inner_kernel
from clubchapo.kernels.primitives import bits

ALL = -1.0
PLACES, NONE = 63, 0x7FF << 52  # the bits that hold an exemplar's place, and those of infinity
BASELINE_SHARE = 3  # times as many exemplars as any other regime, in a full view


@inlined_kernel
def square(view: View, j: int, trend: float) -> float:
    """The squared distance from a view's point to an exemplar. `trend` is 0 to leave the trend out, or 1."""
    known = view.exemplars
    away = max(abs(view.level - known.level[j]) - view.leeway, 0.0) ** 2.0
    return float(away + (view.detail - known.detail[j]) ** 2.0 + trend * (view.trend - known.trend[j]) ** 2.0)


@inlined_kernel
def is_trusted(view: View, j: int, regimes: int, count: int) -> bool:
    """Whether an exemplar is of some regimes, as bits, and counts at a count. At NEVER they all do."""
    known = view.exemplars
    due = (known.seen[j] <= count) & ((known.owed[j] == 0) | (count == NEVER))
    return bool(due & (j < view.size) & (regimes >> known.regime[j] & 1))


@inner_kernel
def nearest(view: View, regimes: int, count: int, trend: float) -> tuple[int, float]:
    """The nearest exemplar that `is_trusted`, and how far it is.

    Squares order as their bits do, so with its place in their last bits, the least is found with no branch.
    """
    least = NONE
    for j in range(EXEMPLARS):
        key = bits(square(view, j, trend)) & ~PLACES | j
        least = min(least, key if is_trusted(view, j, regimes, count) else NONE)
    return least & PLACES, math.sqrt(square(view, least & PLACES, trend)) if least < NONE else np.inf


@inlined_kernel
def slack(p: Tuned, view: View, regime: Regime, v: int, trend: float) -> float:
    """What is taken off a point's distance: a share of how far it lies from the regime's centre."""
    moved = (view.level - weight(p, v) * regime.mean) ** 2.0 + trend * view.trend**2.0 + view.detail**2.0
    return float(p.slack * math.sqrt(moved))


@inlined_kernel
def look(
    p: Tuned, series: Series, channel: Channel, v: int, level: float, trend: float, detail: float
) -> None:
    """Scores a view's new point by the baseline and the present regime, and learns from it."""
    view, regime = channel.views[v], channel.regimes[channel.regime]
    view.level, view.trend, view.detail = weight(p, v) * level, trend, detail
    away, allowed = math.sqrt(square(view, view.recent, 1.0)), slack(p, view, regime, v, 1.0)
    learning = (series.learning or channel.regime != BASELINE) and not channel.stay.back
    if (
        is_trusted(view, view.recent, channel.known, channel.count)
        and away < p.radius * regime.limit[v] + allowed
    ):
        view.exemplars.seen[view.recent], view.score, distance = channel.count, 0.0, away - allowed
    else:
        distance = _search(p, series, channel, v, allowed, learning)
    view.outliers = p.outlier_decay * view.outliers + (view.score >= 1)
    if learning:
        view.second, view.largest = max(view.second, min(view.largest, distance)), max(view.largest, distance)
        view.looks += 1
        if view.looks >= min(p.block, 4 + 2 * regime.blocks[v]):  # the first blocks are short
            calibrate(p, series, channel, v)


@inner_kernel
def _search(p: Tuned, series: Series, channel: Channel, v: int, allowed: float, learning: bool) -> float:
    """`look`, for a point that has left the last exemplar. Returns the distance that the unit learns."""
    view, regime, count = channel.views[v], channel.regimes[channel.regime], channel.count
    view.recent, away = nearest(view, channel.known, count, 1.0)
    limit, armed = regime.limit[v], is_armed(series, channel, v) and away < np.inf
    distance = max(away - allowed, 0.0) if away < np.inf else 0.0
    distance = min(distance, abs(view.detail)) if v >= SEASON else distance  # what was expected is never odd
    view.score = distance / limit if armed else 0.0
    if away < p.radius * limit + allowed:
        view.exemplars.seen[view.recent] = count
    elif learning:
        j, apart = nearest(view, channel.known, NEVER, 1.0)
        if apart >= p.radius * limit + allowed / 2 + (view.score >= 1) * p.slack * distance:
            entering = not regime.blocks[v] or (channel.regime and regime.ticks * TICK < p.delay)
            delay = max(p.delay, p.slow_delay * min(regime.ticks * TICK, p.long_memory) if v == SLOW else 0.0)
            remember(
                p, channel, v, channel.regime, 0 if entering and view.score < 1 else int(delay), apart / limit
            )
        elif view.exemplars.owed[j] and view.exemplars.seen[j] <= count:
            view.exemplars.owed[j] -= 1
            view.exemplars.seen[j] = count + int(p.delay)
    return float(distance)


@inner_kernel
def remember(p: Tuned, channel: Channel, v: int, regime: int, delay: int, apart: float) -> None:
    """Makes a view's point an exemplar."""
    view, known = channel.views[v], channel.views[v].exemplars
    j = view.size if view.size < EXEMPLARS else _least_useful(p, channel, view, regime)
    view.size = min(view.size + 1, EXEMPLARS)
    known.level[j], known.trend[j], known.detail[j] = view.level, view.trend, view.detail
    known.regime[j], known.seen[j], known.delay[j] = regime, channel.count + delay, delay
    known.apart[j] = min(1.0, apart)
    known.owed[j] = int(min(view.score, p.plain)) if delay and channel.count > p.memory / p.block else 0


@inlined_kernel
def _least_useful(p: Tuned, channel: Channel, view: View, present: int) -> int:
    """Of the regime with most exemplars, the one that covers least, or is long unused."""
    known, most, crowded, number, counted = view.exemplars, 0, 0, 0, 0
    while counted < EXEMPLARS and number < REGIMES:
        size = 0
        for j in range(EXEMPLARS):
            size += known.regime[j] == number
        share = size * (1 if number == BASELINE else BASELINE_SHARE)
        most, crowded = max(most, share), number if share > most else crowded
        number, counted = number + 1, counted + size
    now = channel.count if crowded == present else channel.regimes[crowded].left  # they age only while in use
    least = NONE | EXEMPLARS - 1
    for j in range(EXEMPLARS):
        age = max(now - known.seen[j], 0) / p.unused
        worth = known.apart[j] / ((1 + known.owed[j]) * (1 + age**2.0))
        least = min(least, bits(abs(worth)) & ~PLACES | j if known.regime[j] == crowded else least)
    return least & PLACES


@inner_kernel
def retag(channel: Channel, old: int, new: int, age: float) -> None:
    """Gives a regime's exemplars to another, or with -1, to none.

    With an `age` other than ALL, it gives only those that are younger, and are not yet trusted.
    """
    for v in range(VIEWS):
        view, known, kept = channel.views[v], channel.views[v].exemplars, 0
        for j in range(view.size):
            young = 0 < known.seen[j] - channel.count > known.delay[j] - age
            if known.regime[j] == old and (young or age == ALL):
                known.regime[j], known.seen[j], known.owed[j] = new, min(known.seen[j], channel.count), 0
            known.level[kept], known.trend[kept], known.detail[kept] = (
                known.level[j],
                known.trend[j],
                known.detail[j],
            )
            known.seen[kept], known.apart[kept], known.delay[kept] = (
                known.seen[j],
                known.apart[j],
                known.delay[j],
            )
            known.regime[kept], known.owed[kept] = known.regime[j], known.owed[j]
            kept += known.regime[kept] >= 0
        for j in range(kept, view.size):
            known.regime[j] = BASELINE
        view.size = kept
