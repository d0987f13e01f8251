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

ALL = -1.0
BASELINE_SHARE = 3  # times as many exemplars as any other regime, in a full view


@inlined_kernel
def square(view: View, j: int, trend: float) -> float:
    """The squared distance from a view's point to an exemplar. `trend` is 0 to leave the trend out, or 1."""
    one = view.exemplars[j]
    away = max(abs(view.level - one.level) - view.leeway, 0.0) ** 2.0 + (view.detail - one.detail) ** 2.0
    return float(away + trend * (view.trend - one.trend) ** 2.0)


@inner_kernel
def nearest(view: View, regimes: int, count: int, trend: float) -> tuple[int, float]:
    """Of the exemplars of some regimes, as bits, that are trusted at a count: the nearest, and how far."""
    best, least = 0, np.inf
    for j in range(view.size):
        one, away = view.exemplars[j], square(view, j, trend)
        if (
            (away < least)
            & (one.seen <= count)
            & ((one.owed == 0) | (count == NEVER))
            & (regimes >> one.regime & 1)
        ):
            best, least = j, away
    return best, math.sqrt(least)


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
    recent, away = view.exemplars[view.recent], math.sqrt(square(view, view.recent, 1.0))
    allowed = slack(p, view, regime, v, 1.0)
    trusted = channel.known >> recent.regime & 1 and recent.seen <= channel.count and not recent.owed
    if trusted and away < p.radius * regime.limit[v] + allowed:
        recent.seen, view.score, distance = channel.count, 0.0, away - allowed
    else:
        distance = _search(p, series, channel, v, allowed)
    view.outliers = p.outlier_decay * view.outliers + (view.score >= 1)
    if (series.learning or channel.regime) and not channel.stay.back:
        view.second, view.largest = max(view.second, min(view.largest, distance)), max(view.largest, distance)
        view.looks += 1
        if view.looks >= min(p.block, 4 + 2 * regime.blocks[v]):  # the first blocks are short
            calibrate(p, series, channel, v)


@inner_kernel
def _search(p: Tuned, series: Series, channel: Channel, v: int, allowed: float) -> float:
    """`look`, for a point that has left the last exemplar. Returns the distance that the unit learns."""
    view, regime, count = channel.views[v], channel.regimes[channel.regime], channel.count
    view.recent, away = nearest(view, channel.known, count, 1.0)
    limit, armed = regime.limit[v], is_armed(series, channel, v) and away < np.inf
    distance = max(away - allowed, 0.0) if away < np.inf else 0.0
    distance = min(distance, abs(view.detail)) if v >= SEASON else distance  # what was expected is never odd
    view.score = distance / limit if armed else 0.0
    if away < p.radius * limit + allowed:
        view.exemplars[view.recent].seen = count
    elif (series.learning or channel.regime) and not channel.stay.back:
        j, apart = nearest(view, channel.known, NEVER, 1.0)
        if apart >= p.radius * limit + allowed / 2 + (view.score >= 1) * p.slack * distance:
            entering = not regime.blocks[v] or (channel.regime and regime.ticks * TICK < p.delay)
            delay = max(p.delay, p.slow_delay * min(regime.ticks * TICK, p.long_memory) if v == SLOW else 0.0)
            remember(
                p, channel, v, channel.regime, 0 if entering and view.score < 1 else int(delay), apart / limit
            )
        elif view.exemplars[j].owed and view.exemplars[j].seen <= count:
            view.exemplars[j].owed, view.exemplars[j].seen = view.exemplars[j].owed - 1, count + int(p.delay)
    return float(distance)


@inner_kernel
def remember(p: Tuned, channel: Channel, v: int, regime: int, delay: int, apart: float) -> None:
    """Makes a view's point an exemplar. A full view gives up the one that covers least, or is long unused."""
    view, at, least = channel.views[v], channel.views[v].size, np.inf
    if at == EXEMPLARS:
        most = crowded = 0
        for number in range(REGIMES):
            size = 0
            for j in range(EXEMPLARS if channel.regimes[number].status else 0):
                size += (view.exemplars[j].regime == number) * (1 if number == BASELINE else BASELINE_SHARE)
            most, crowded = max(most, size), number if size > most else crowded
        for j in range(EXEMPLARS):
            one = view.exemplars[j]  # a regime's exemplars grow old only while the channel is in it
            unused = (channel.count if crowded == regime else channel.regimes[crowded].left) - one.seen
            worth = one.apart / (1 + one.owed) / (1 + (max(unused, 0) / p.memory) ** 2.0)
            if worth < least and one.regime == crowded:
                at, least = j, worth
    view.size, one = min(view.size + 1, EXEMPLARS), view.exemplars[min(at, EXEMPLARS - 1)]
    one.level, one.trend, one.detail = view.level, view.trend, view.detail
    one.regime, one.seen, one.delay, one.apart = regime, channel.count + delay, delay, min(1.0, apart)
    one.owed = int(min(view.score, p.plain)) if delay and channel.count > p.memory / p.block else 0


@inner_kernel
def retag(channel: Channel, old: int, new: int, age: float) -> None:
    """Gives a regime's exemplars to another, or with -1, to none.

    With an `age` other than ALL, it gives only those that are younger, and are not yet trusted.
    """
    for v in range(VIEWS):
        view, kept = channel.views[v], 0
        for j in range(view.size):
            one = view.exemplars[j]
            young = 0 < one.seen - channel.count > one.delay - age
            if one.regime == old and (young or age == ALL):
                one.regime, one.seen, one.owed = new, min(one.seen, channel.count), 0
            if one.regime >= 0:
                view.exemplars[kept] = one
                kept += 1
        for j in range(kept, view.size):
            view.exemplars[j].regime, view.exemplars[j].seen = 0, NEVER
        view.size = kept
