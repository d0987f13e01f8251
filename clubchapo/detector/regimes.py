"""A channel's regimes: which one a point belongs to, and when visits make one a mode."""

from __future__ import annotations

import math

import numpy as np

from clubchapo.detector.exemplars import ALL, nearest, remember, retag
from clubchapo.detector.limits import learn_distance, weight
from clubchapo.detector.state import (
    ACCEPTED,
    BASELINE,
    DAILY,
    MIDDLE,
    MISSING,
    MODE,
    NEW,
    QUICK,
    REGIMES,
    SEASON,
    SETTLED,
    VIEWS,
    Channel,
    Records,
    Regime,
    Series,
    Tuned,
)
from clubchapo.detector.windows import largest_counted
from clubchapo.durations import DAY
from clubchapo.kernels.jit import inlined_kernel, inner_kernel

PUNCTUAL = 1800.0  # seconds, within which two times of day are the same


@inlined_kernel
def is_normal(channel: Channel, number: int) -> bool:
    return bool(number == BASELINE or MODE <= channel.regimes[number].status <= ACCEPTED)


@inlined_kernel
def owner(channel: Channel, number: int) -> int:
    """The regime that one has settled in, or itself."""
    return int(channel.regimes[number].parent if channel.regimes[number].status == SETTLED else number)


@inner_kernel
def known_regimes(channel: Channel) -> int:
    """The baseline and the present regime, with all that has settled in them, as bits."""
    bits = 0
    for number in range(REGIMES):
        bits |= (owner(channel, number) in (BASELINE, channel.regime)) << number
    return bits


@inner_kernel
def normal_regimes(channel: Channel) -> int:
    """Those other than the present one, as bits."""
    bits = 0
    for number in range(REGIMES):
        bits |= (
            owner(channel, number) != channel.regime and is_normal(channel, owner(channel, number))
        ) << number
    return bits


@inner_kernel
def identify(p: Tuned, channel: Channel, v: int, move: float) -> int:
    """The known regime that a view's point has left the present one for, or -1. `move` is from normal.

    The point must be much nearer to it than to the present regime, by where it lies or else by how it moved.
    A single reading may lie as much farther out as that regime's own do.
    A regime of brief bursts also takes any burst that goes the same way, and not much farther.
    """
    view, same_way, unknown, normal = channel.views[v], 0, ~channel.known, normal_regimes(channel)
    for number in range(REGIMES):
        same_way |= (channel.regimes[number].move * move > 0) << number
        unknown &= ~((channel.regimes[number].contextual * (v < SEASON)) << number)
    for trend in range(2):
        here = nearest(view, channel.known, channel.count, float(trend))[1]
        others = unknown & (same_way if trend else -1)
        for regimes in (others & normal, others):
            j, away = nearest(view, regimes, channel.count, float(trend))
            scatter = channel.regimes[view.exemplars.regime[j]].unit[v] * (v == QUICK)
            if away < min(p.alike * here + scatter, here):
                return owner(channel, view.exemplars.regime[j])
    for number in range(MISSING + 1, REGIMES if v <= MIDDLE else 0):
        regime = channel.regimes[number]
        if regime.status in (NEW, MODE) and is_brief(p, regime) and 0 < move / regime.move < p.overstay:
            return number
    return -1


@inner_kernel
def new_regime(channel: Channel, level: float, contextual: bool) -> int:
    """Takes the place of the one that was left longest ago, and if it can, of one that nobody answered."""
    number, least = 0, np.inf
    for other in range(MISSING + 1, REGIMES):
        regime = channel.regimes[other]
        worth = regime.left + channel.count * (0, 0, 0, 1, 1, 2, 2)[regime.status]
        if worth < least and other != channel.regime and other != channel.parent:
            number, least = other, worth
    regime = channel.regimes[number]
    retag(channel, number, regime.parent if regime.status == SETTLED else -1, ALL)
    for other in range(REGIMES):
        if channel.regimes[other].status == SETTLED and channel.regimes[other].parent == number:
            channel.regimes[other].status = NEW
    channel.made += 1
    regime.id, regime.status, regime.left, regime.contextual = channel.made, NEW, channel.count, contextual
    regime.large = regime.ticks = regime.visits = regime.lengths = regime.longest = 0
    regime.move = regime.swings = regime.side = regime.noise = regime.recent = regime.filled = (
        regime.began
    ) = 0.0
    regime.mean = regime.low = regime.high = regime.floor = regime.ceiling = level
    for v in range(VIEWS):
        regime.unit[v] = regime.blocks[v] = 0.0
    return number


@inner_kernel
def plant(
    parameters: Records, channels: Records, k: int, before: float, low: float, high: float, rough: float
) -> int:
    """Gives channel `k` a regime that it knows only by a range of levels, and returns its place."""
    p, channel = parameters[0], channels[k]
    number = new_regime(channel, low / 2 + high / 2, False)
    channel.regimes[number].move = channel.regimes[number].mean - before
    for level in (low, channel.regimes[number].mean, high):
        for v in range(MIDDLE + 1):
            view = channel.views[v]
            view.level, view.trend, view.detail = weight(p, v) * level, 0.0, rough if v == MIDDLE else 0.0
            remember(p, channel, v, number, 0, p.plain)
    channel.known = known_regimes(channel)
    return number


@inner_kernel
def count_visit(p: Tuned, series: Series, channel: Channel, length: int) -> None:
    """Learns from the present stay, which has ended by itself.

    A modest or brief regime becomes a mode after a few visits, and more if it lies far out. Any other must
    fill a good share of the time without its longest visit, or come at the same time on two days running.
    A broken season does neither.
    """
    regime, stay = channel.regimes[channel.regime], channel.stay
    anew = not regime.visits or stay.start - regime.left >= p.wait
    fading, regime.left = math.exp(2 * (regime.left - channel.count) / p.long_memory), stay.start + length
    if not series.learning or channel.regime <= MISSING:
        return
    if regime.status in (NEW, SETTLED) and not stay.large:
        most = min(p.nonstationary * max(series.nonstationary, 1.0), p.plain / p.threshold)
        series.nonstationary = max(series.nonstationary, min(stay.peak, most))
    regime.visits, regime.lengths = regime.visits + anew, regime.lengths + length
    regime.recent, regime.filled = fading * regime.recent + anew, fading * regime.filled + length
    longest = int(allowed(p, regime)) if is_normal(channel, channel.regime) else length
    regime.longest, daily = max(regime.longest, min(length, longest)), False
    if regime.status != DAILY or is_punctual(channel):
        daily, regime.began = abs(stay.began - regime.began - DAY) <= PUNCTUAL, stay.began
    if regime.status == NEW and not stay.large:
        parent = channel.regimes[channel.parent]
        jump = min(abs(stay.jump), largest_counted(p, channel, parent.noise))
        channel.largest_step = max(channel.largest_step, p.habit * jump)
        learn_distance(p, parent, stay.opener, p.habit * parent.limit[stay.opener])
    if regime.status in (NEW, DAILY):
        slight = (not regime.large or is_brief(p, regime)) and regime.recent >= p.visits * min(
            stay.peak, p.plain
        )
        fills = regime.visits > p.visits and regime.filled - regime.longest >= p.duty * min(
            channel.count, p.long_memory / 2
        )
        if slight or (fills and stay.opener != SEASON):
            regime.status = MODE
        elif daily and stay.opener != SEASON:
            regime.status = DAILY


@inlined_kernel
def is_brief(p: Tuned, regime: Regime) -> bool:
    return bool(regime.lengths < p.wait / 2 * regime.visits)


@inlined_kernel
def allowed(p: Tuned, regime: Regime) -> float:
    """The readings for which a visit to a mode is normal. A large burst is normal only while it is brief."""
    return float(p.wait if regime.large and is_brief(p, regime) else max(p.overstay * regime.longest, p.wait))


@inlined_kernel
def is_punctual(channel: Channel) -> bool:
    """Whether the present stay began at its regime's time of day."""
    return bool((channel.stay.began - channel.regimes[channel.regime].began + PUNCTUAL) % DAY <= 2 * PUNCTUAL)


@inlined_kernel
def is_expected(p: Tuned, channel: Channel) -> bool:
    """Whether the channel is in its baseline, or on a visit to a mode that is on time and not too long."""
    regime, stay = channel.regimes[channel.regime], channel.stay
    due = regime.status == MODE or (regime.status == DAILY and is_punctual(channel))
    return bool(
        channel.regime == BASELINE or (due and channel.count - stay.back - stay.start <= allowed(p, regime))
    )
