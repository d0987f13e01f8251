"""A channel's way from one regime to another: how an excursion begins, how large it is, and how it ends."""

from __future__ import annotations

import numpy as np

from clubchapo.detector.exemplars import ALL, nearest, remember, retag, slack
from clubchapo.detector.limits import (
    doubt,
    is_nil,
    is_trained,
    resolution,
    set_limit,
    step_score,
    swing,
    weight,
)
from clubchapo.detector.regimes import (
    count_visit,
    identify,
    is_expected,
    is_normal,
    known_regimes,
    new_regime,
    normal_regimes,
    owner,
)
from clubchapo.detector.state import (
    ACCEPTED,
    BASELINE,
    MIDDLE,
    QUICK,
    RELATION,
    SEASON,
    SETTLED,
    SLOW,
    TICK,
    VIEWS,
    Channel,
    Series,
    Tuned,
)
from clubchapo.detector.windows import DEVIATION, level, median, reading, restart, turn
from clubchapo.kernels.jit import inlined_kernel, inner_kernel

REACH = (12, 48, 128, 12, 48)  # readings, within which each view's move must have begun


@inner_kernel
def begin_excursion(p: Tuned, series: Series, channel: Channel, v: int) -> None:
    """Acts on a view that is past its limit. The channel has come home, or gone to another regime."""
    view, stay = channel.views[v], channel.stay
    after, view.outliers = view.level / weight(p, v), 0.0
    previous = after - (view.detail if v >= SEASON else view.trend)
    lasting = channel.count - stay.start > p.delay or not channel.regime
    if lasting and v < SLOW and abs(after - channel.slow) < abs(previous - channel.slow) / 2:
        return  # it is the end of a burst that was too short to count
    move = level(channel, 0) - previous if v == QUICK else view.trend
    step = step_score(p, channel, move) if v < SLOW else 0.0
    unknown = nearest(view, channel.known, channel.count, 0.0)[1]  # how far out it lies, however it got there
    if MIDDLE <= v <= SLOW and step < p.plain and abs(view.trend) < unknown:
        previous = channel.regimes[channel.regime].mean  # it has crept out
    score = max(view.score, step) if step >= p.plain else view.score
    length = turn(channel, previous, after, REACH[v])
    length = max(length, channel.count + 1 - channel.first_outlier) if v == QUICK else length
    normal = is_normal(channel, channel.regime)
    homeward = (after - previous) * (channel.before - previous) > 0
    if homeward and v != QUICK and score < p.plain and _has_unsettled(channel):
        series.boundary |= channel.regimes[channel.source].large
        enter(p, series, channel, BASELINE, 1)
        return
    if channel.regime and v < SLOW and (normal or homeward):
        home, away = _distance_home(p, channel, v, normal_regimes(channel))
        if away < p.distinct:
            _go_home(p, series, channel, home, length)
            return
    if score < p.plain and _is_usual_step(channel, v, unknown):
        return
    number = identify(p, channel, v, after - (channel.before if channel.regime else previous))
    if number == channel.regime:
        retag(channel, channel.regime, channel.regime, p.delay)
        restart(channel, level(channel, 0))
        stay.jump = 0.0
    else:
        _leave(p, series, channel, v, number, length, previous, score, lasting)


@inlined_kernel
def _has_unsettled(channel: Channel) -> bool:
    """Whether a channel whose last excursion settled is at a usual level, as when that ends after all."""
    settled = channel.regime == BASELINE and channel.regimes[channel.source].status == SETTLED
    away = nearest(channel.views[MIDDLE], channel.known, channel.count, 0.0)[1]
    return bool(settled and away < channel.regimes[BASELINE].limit[MIDDLE])


@inlined_kernel
def _is_usual_step(channel: Channel, v: int, unknown: float) -> bool:
    """Whether the middle view sees only a step of a usual size, to within its limit of a usual level."""
    view, regime = channel.views[v], channel.regimes[channel.regime]
    small = abs(view.detail - regime.rough) < abs(view.trend) < channel.largest_step
    return bool(v == MIDDLE and small and unknown < regime.limit[v])


@inlined_kernel
def _leave(
    p: Tuned,
    series: Series,
    channel: Channel,
    v: int,
    number: int,
    length: int,
    previous: float,
    score: float,
    lasting: bool,
) -> None:
    """Takes the last `length` readings from `previous` to a known regime, or with -1 to a new one."""
    view, stay, normal = channel.views[v], channel.stay, is_normal(channel, channel.regime)
    after = view.level / weight(p, v)
    receding = channel.regime != BASELINE and abs(after - channel.before) < abs(previous - channel.before)
    returning = receding and abs(after - channel.before) < abs(after - previous)
    if normal and (lasting or v >= SLOW) and not returning:
        steady = v < SLOW and abs(channel.slow - previous) < 2 * channel.regimes[channel.regime].noise
        channel.parent, channel.before = channel.regime, channel.slow if steady else previous
    channel.worst = 0.0 if normal else channel.worst
    number = new_regime(channel, after, v >= SEASON) if number < 0 else number
    regime = channel.regimes[number]
    regime.move = after - channel.before if abs(after - channel.before) > abs(regime.move) else regime.move
    retag(channel, channel.regime, number, np.inf if v == SLOW else length + p.delay)
    enter(p, series, channel, number, length)
    stay.opener, stay.witness, stay.peak, stay.previous = v, v, score, previous
    stay.last_out = stay.anchor = after
    if score >= p.plain and v <= MIDDLE and not (receding or is_normal(channel, number)):
        stay.jump = after - previous
    if v == QUICK and not regime.ticks:
        view.trend = 0.0
        remember(p, channel, QUICK, number, 0, p.plain)


@inner_kernel
def enter(p: Tuned, series: Series, channel: Channel, number: int, length: int) -> None:
    """Ends the present stay, and begins one in another regime with the last `length` readings."""
    stay, start = channel.stay, channel.count - length
    count_visit(p, series, channel, max(start - stay.start, 1))
    series.boundary |= channel.regimes[channel.regime].large | channel.regimes[number].large
    channel.source, channel.regime = channel.regime, number
    channel.known = known_regimes(channel)
    stay.start, stay.noticed, stay.anchored = start, channel.count, channel.count
    stay.onset = channel.index - int((length - 1) * channel.pace + 0.5)
    stay.began = series.trusted + series.offset - (channel.index - stay.onset) * series.mean_gap
    stay.opener = stay.witness = QUICK
    stay.back = stay.sustained = stay.large = stay.critical = 0
    stay.jump, stay.peak = 0.0, 1.0
    now = median(reading(channel, 0), reading(channel, 1), reading(channel, 2))
    stay.last_out = stay.anchor = stay.previous = now
    channel.residual, channel.views[RELATION].detail = np.nan, 0.0
    restart(channel, now)
    for v in range(VIEWS):
        view = channel.views[v]
        view.score = view.outliers = view.largest = view.second = 0.0
        set_limit(p, series, channel, v)


@inlined_kernel
def _go_home(p: Tuned, series: Series, channel: Channel, home: int, length: int) -> None:
    retag(channel, channel.regime, -1, length + p.delay)  # the way home is part of neither regime
    enter(p, series, channel, home, length)


@inner_kernel
def _distance_home(p: Tuned, channel: Channel, v: int, normal: int) -> tuple[int, float]:
    """The normal regime that a view's point lies nearest to, whatever its trend, and its score there."""
    view = channel.views[v]
    j, away = nearest(view, normal, channel.count, 0.0)
    if away == np.inf:
        return BASELINE, 0.0
    number = owner(channel, view.exemplars.regime[j])
    distance = max(away - slack(p, view, channel.regimes[number], v, 0.0) / 2, 0.0)
    distance = min(distance, abs(view.detail)) if v >= SEASON else distance
    return number, distance / max(channel.regimes[number].limit[v], channel.regimes[BASELINE].limit[v])


@inner_kernel
def follow(p: Tuned, series: Series, channel: Channel) -> None:
    """One tick of an excursion. The middle view, the context and the witness say whether it is over."""
    stay, now = channel.stay, level(channel, 0)
    normal, expected = normal_regimes(channel), is_expected(p, channel)
    home, score = _distance_home(p, channel, MIDDLE, normal)
    stay.witness = MIDDLE if score > p.plain and stay.witness > MIDDLE else stay.witness
    for ago in range(TICK if stay.witness == QUICK else 0):
        channel.views[QUICK].level = weight(p, QUICK) * reading(channel, ago)
        score = max(score, _distance_home(p, channel, QUICK, normal)[1])
    for v in range(SLOW, VIEWS):
        has_context = v >= SEASON and channel.views[v].detail != 0 and is_trained(channel, v)
        if v == stay.witness or (has_context and not expected):
            score = max(score, _distance_home(p, channel, v, normal)[1])
    held = (
        stay.jump != 0
        and (now - stay.previous) / stay.jump > 0.5
        and channel.count - stay.start < 2 * p.settle
    )
    held = held or (home != BASELINE and expected)  # of two modes that overlap, it keeps to one
    channel.score, stay.peak = score, max(stay.peak, score)
    if score >= p.hold or held or (is_nil(p, channel, now) and not is_normal(channel, channel.regime)):
        stay.back = 0
        if abs(now - channel.before) > abs(stay.last_out - channel.before) / 2:
            stay.last_out = now
        _measure(p, series, channel, now)
        if _has_settled(p, channel) and series.learning:
            _settle(p, series, channel)
        return
    stay.back += TICK
    wait = p.wait if channel.regimes[channel.regime].large else p.faint_wait
    if stay.back >= (2 * TICK if expected else wait):
        moved = abs(stay.last_out - now) > channel.regimes[home].limit[MIDDLE]
        length = (
            turn(channel, stay.last_out, now, stay.back + REACH[max(stay.witness, MIDDLE)] // 2)
            if moved
            else 0
        )
        _go_home(p, series, channel, home, max(length, stay.back))


@inlined_kernel
def _measure(p: Tuned, series: Series, channel: Channel, now: float) -> None:
    """The size of an excursion is its move of level, over the width of the normal range."""
    stay, parent, move = channel.stay, channel.regimes[channel.parent], abs(now - channel.before)
    width = max(parent.high, parent.ceiling) - min(parent.low, parent.floor)
    large = move >= p.size * (width + 2 * doubt(p, parent) * swing(parent) + resolution(p, channel))
    stay.sustained = stay.sustained + TICK if large or is_nil(p, channel, now) else 0
    if stay.sustained >= p.sustained:
        series.boundary |= not channel.regimes[channel.regime].large
        stay.large = channel.regimes[channel.regime].large = True
        if move >= p.least_move * abs(channel.expected / channel.scale + channel.before):
            stay.critical, channel.worst = True, max(channel.worst, move)


@inlined_kernel
def _has_settled(p: Tuned, channel: Channel) -> bool:
    """Whether an excursion has long been steady, and is not critical, or has come most of the way back."""
    stay, move = channel.stay, abs(channel.slow - channel.before)
    if abs(channel.slow - stay.anchor) > max(p.drift * move, channel.regimes[channel.regime].limit[MIDDLE]):
        stay.anchor, stay.anchored = channel.slow, channel.count
    unanswered = channel.regimes[channel.regime].status < ACCEPTED and not is_expected(p, channel)
    rougher = DEVIATION * (channel.slow_rough - channel.regimes[channel.parent].rough)
    mild = not stay.sustained and max(move, rougher) < channel.worst / 4 if channel.worst else True
    return bool(
        channel.count - stay.anchored >= p.settle and unanswered and mild and not channel.report.forecast
    )


@inlined_kernel
def _settle(p: Tuned, series: Series, channel: Channel) -> None:
    """Makes the present regime part of the normal one that the channel had left for it."""
    regime, parent = channel.regimes[channel.regime], channel.regimes[channel.parent]
    if channel.worst:  # its exemplars of the fault itself must not become normal
        retag(channel, channel.regime, -1, ALL)
    else:
        retag(channel, channel.regime, channel.regime, np.inf)
        channel.largest_step = max(channel.largest_step, abs(channel.stay.jump))
        parent.noise = max(parent.noise, regime.noise)
        parent.low, parent.high = min(parent.low, regime.low), max(parent.high, regime.high)
        for v in range(SLOW):  # but a drift must be heard again
            parent.unit[v] = max(parent.unit[v], regime.unit[v])
    for v in range(VIEWS):  # its limits were wide, so it may have no exemplar just here
        channel.views[v].trend = 0.0
        remember(p, channel, v, channel.regime, 0, p.plain)
    regime.status, regime.parent, parent.mean = SETTLED, channel.parent, channel.slow
    _go_home(p, series, channel, channel.parent, 1)
