"""The fixed rules beside the memory: a plain step, a hard limit, an odd peer, a stuck or absent reading."""

from __future__ import annotations

import math

from clubchapo.cleaning.values import TEXT
from clubchapo.detector.excursions import enter
from clubchapo.detector.exemplars import retag
from clubchapo.detector.limits import is_armed, step_score, threshold
from clubchapo.detector.peers import FEWEST, distance, tolerance
from clubchapo.detector.regimes import is_normal
from clubchapo.detector.state import (
    ACCEPTED,
    BASELINE,
    DRIVEN,
    DRIVER,
    HIGHEST,
    LIMIT,
    MIDDLE,
    MISSING,
    QUICK,
    STUCK,
    UNLIKE,
    Channel,
    Series,
    Tuned,
)
from clubchapo.detector.windows import kept_step, level, reading
from clubchapo.kernels.jit import inlined_kernel, inner_kernel


@inlined_kernel
def is_plain_step(p: Tuned, series: Series, channel: Channel) -> bool:
    """Whether a step that is kept up is far larger than any before. If so, it is the middle view's point."""
    step = kept_step(channel, 0)
    if abs(step) <= p.step * channel.largest_step or not is_armed(series, channel, QUICK):
        return False
    score = step_score(p, channel, step)
    if score >= p.plain:
        view = channel.views[MIDDLE]
        view.level, view.trend, view.score = level(channel, 0), step, min(score, HIGHEST)
    return bool(score >= p.plain)


@inlined_kernel
def is_past_limit(p: Tuned, series: Series, channel: Channel, value: float, index: int) -> bool:
    """One value past a hard limit is enough. The channel is back once it has stayed inside for a while.

    That takes longer if it keeps within its own noise of the limit, or each stray value would alert again.
    """
    stay = channel.stay
    if value < channel.lowest or value > channel.highest:
        if channel.regime != LIMIT:
            _suspend(p, series, channel, LIMIT, index)
        stay.last_out, stay.back = value, 0
    elif channel.regime == LIMIT and value == value:
        near = min(value - channel.lowest, channel.highest - value) < p.margin * channel.rough * channel.scale
        stay.back, stay.sustained = stay.back + 1, 0 if near or not stay.back else stay.sustained + 1
        if stay.sustained >= p.wait - 1 or stay.back >= p.settle:
            _resume(p, series, channel)
    return bool(channel.regime == LIMIT)


@inlined_kernel
def is_unlike(p: Tuned, series: Series, channel: Channel) -> bool:
    """A member that is normal by its own past is out if it stays far from its peers, unless accepted."""
    if not series.peers or channel.role != DRIVEN:
        return False
    stay, judged = channel.stay, series.members >= FEWEST and channel.regimes[UNLIKE].status != ACCEPTED
    score = abs(distance(series, channel)) / tolerance(series, channel) if judged else 0.0
    channel.apart = min(channel.apart + 1, int(2 * p.wait)) if score > 1 else max(channel.apart - 2, 0)
    if channel.apart >= p.wait and score > 1 and is_normal(channel, channel.regime):
        _suspend(p, series, channel, UNLIKE, channel.index - int(channel.apart * channel.pace))
        stay.critical, stay.sustained, stay.peak = False, 0, 0.0
    if channel.regime != UNLIKE:
        return False
    stay.sustained, stay.back = stay.sustained + 1 if score >= p.distinct else 0, not score > 1
    if score > 1:
        channel.score = min(score * threshold(series), HIGHEST)
        stay.previous, stay.last_out = series.median, series.median + distance(series, channel)
        stay.peak, stay.critical = (
            max(stay.peak, channel.score),
            stay.critical or stay.sustained >= p.sustained,
        )
    if not (channel.apart and judged):
        _resume(p, series, channel)
    return True


@inlined_kernel
def is_stuck(p: Tuned, series: Series, channel: Channel) -> bool:
    """A lively channel is stuck when it repeats itself for far longer than it has before.

    One that has just fallen or risen to where it stays is told by its level, and so is one that has drivers
    and is at nil.
    """
    x, last, stay = reading(channel, 0), reading(channel, 1), channel.stay
    arrived = channel.regimes[channel.regime].large and channel.count - stay.start <= channel.run + p.delay
    if (channel.repeated and channel.value != 0) if channel.role == DRIVEN else x == last:
        channel.run += 1
        due = channel.run == int(max(p.stuck, channel.usual_run[int(x == 0)]))
        can_stick = channel.cleaner.nature != TEXT and channel.role != DRIVER
        if due and channel.moves >= series.warm_up and not arrived and can_stick:
            _suspend(p, series, channel, STUCK, channel.index - int(channel.run * channel.pace + 0.5))
        return bool(channel.regime == STUCK)
    if series.learning and (channel.regime == STUCK or is_normal(channel, channel.regime) or not channel.run):
        usual = max(p.stuck, channel.usual_run[int(last == 0)])
        channel.usual_run[int(last == 0)] = _tolerated(
            p, usual, channel.run, p.margin * channel.run, channel.regime == STUCK
        )
    channel.quantum = min(channel.quantum, abs(x - last)) if channel.moves else abs(x - last)
    channel.moves += 1
    if channel.regime == STUCK:
        _resume(p, series, channel)
    channel.run = 0
    return False


@inlined_kernel
def _tolerated(p: Tuned, limit: float, length: int, margin: float, reported: bool) -> float:
    """The limit of a run or an absence after one of that length. One that was reported at most doubles it."""
    return float(max(limit, min(length / 2, 2 * limit) if reported else margin * length))


@inlined_kernel
def _absence_limit(p: Tuned, series: Series, channel: Channel) -> float:
    return float(max(p.wait / 2, min(series.warm_up, channel.count) / 4, channel.usual_absence))


@inner_kernel
def miss(p: Tuned, series: Series, channel: Channel, index: int) -> None:
    """A channel has stopped when it is absent for far longer than it has been before.

    Peers may take turns, and may leave however young they are.
    """
    channel.absent += 1
    known = (
        channel.absent >= p.margin * math.exp(series.crowd)
        if series.peers
        else channel.count >= series.warm_up
    )
    if known and channel.absent >= _absence_limit(p, series, channel) and channel.regime != MISSING:
        _suspend(p, series, channel, MISSING, index + 1 - channel.absent)


@inner_kernel
def come_back(p: Tuned, series: Series, channel: Channel, index: int) -> None:
    stopped = channel.regime == MISSING
    if series.learning:
        channel.usual_absence = _tolerated(
            p, _absence_limit(p, series, channel), channel.absent, p.margin, stopped
        )
    channel.absent = 0
    if stopped:
        channel.index, channel.run = index, 0
        _resume(p, series, channel)


@inner_kernel
def _suspend(p: Tuned, series: Series, channel: Channel, number: int, onset: int) -> None:
    """The views rest while a fixed rule holds, and the channel then goes on in its last regime."""
    stay = channel.stay
    if not BASELINE < channel.regime <= MISSING:
        channel.source = channel.regime
        channel.before = (
            channel.regimes[channel.regime].mean if is_normal(channel, channel.regime) else channel.before
        )
        retag(channel, channel.regime, -1, p.stuck + p.delay)
    channel.regime, channel.score, series.boundary = number, HIGHEST, True
    stay.onset, stay.noticed, stay.last_out = onset, channel.count, reading(channel, 0)
    stay.critical, stay.peak, stay.back = True, HIGHEST, 0


@inlined_kernel
def _resume(p: Tuned, series: Series, channel: Channel) -> None:
    channel.regimes[channel.regime].visits += 1
    enter(p, series, channel, channel.source, 1)
