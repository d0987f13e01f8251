"""The fixed rules that stand beside the memory: a plain step, a stuck reading and a channel that stops."""

from __future__ import annotations

from clubchapo.cleaning.values import TEXT
from clubchapo.detector.excursions import enter
from clubchapo.detector.exemplars import retag
from clubchapo.detector.limits import is_armed, step_score
from clubchapo.detector.regimes import is_normal
from clubchapo.detector.state import HIGHEST, MIDDLE, MISSING, QUICK, STUCK, Channel, Series, Tuned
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
def is_stuck(p: Tuned, series: Series, channel: Channel) -> bool:
    """A lively channel is stuck when it repeats itself for far longer than it has before.

    One that has just fallen or risen to where it stays is told by its level.
    """
    x, last, stay = reading(channel, 0), reading(channel, 1), channel.stay
    arrived = channel.regimes[channel.regime].large and channel.count - stay.start <= channel.run + p.delay
    if x == last:
        channel.run += 1
        due = channel.run == int(max(p.stuck, channel.usual_run[int(x == 0)]))
        if due and channel.moves >= series.warm_up and not arrived and channel.cleaner.nature != TEXT:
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
    """A channel has stopped when it is absent for far longer than it has been before."""
    channel.absent += 1
    due = channel.absent >= _absence_limit(p, series, channel)
    if due and channel.count >= series.warm_up and channel.regime != MISSING:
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
    """The views rest while a channel is stuck or missing, and it then goes on in its last regime."""
    stay = channel.stay
    if channel.regime not in (STUCK, MISSING):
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
