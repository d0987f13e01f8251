"""A channel's way from one regime to another: how an excursion begins, how large it is, and how it ends."""

from __future__ import annotations

import numpy as np

from clubchapo.detector.exemplars import ALL, nearest, remember, retag, slack
from clubchapo.detector.limits import doubt, is_nil, resolution, set_limit, step_score, swing, weight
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
from clubchapo.detector.windows import level, median, reading, restart, turn
from clubchapo.kernels.jit import inlined_kernel, inner_kernel

REACH = (12, 48, 128, 12, 48)  # readings, within which each view's move must have begun


@inner_kernel
def depart(p: Tuned, series: Series, channel: Channel, v: int) -> None:
    """Acts on a view that is past its limit. The channel has come home, or gone to another regime."""
    view, regime, stay = channel.views[v], channel.regimes[channel.regime], channel.stay
    after, score, view.outliers = view.level / weight(p, v), view.score, 0.0
    previous = after - (view.detail if v >= SEASON else view.trend)
    lasting = channel.count - stay.start > p.delay or not channel.regime
    if lasting and v < SLOW and abs(after - channel.slow) < abs(previous - channel.slow) / 2:
        return  # it is the end of a burst that was too short to count,
    settled = not channel.regime and channel.regimes[channel.source].status == SETTLED
    if settled and abs(after - channel.before) < abs(after - previous) / 3:
        series.boundary |= channel.regimes[channel.source].large
        enter(p, series, channel, BASELINE, 1)
        return  # or of a warning that had settled
    plain = v == MIDDLE and step_score(p, channel, view.trend) >= p.plain
    if (
        MIDDLE <= v <= SLOW
        and not plain
        and abs(view.trend) < nearest(view, channel.known, channel.count, 0.0)[1]
    ):
        previous = regime.mean  # it has crept out
    length = max(
        turn(channel, previous, after, REACH[v]),
        channel.count + 1 - channel.first_outlier if v == QUICK else 0,
    )
    if v == QUICK and step_score(p, channel, level(channel, 0) - previous) >= p.plain:
        score = max(score, step_score(p, channel, level(channel, 0) - previous))
    normal = is_normal(channel, channel.regime)
    receding = channel.regime != BASELINE and abs(after - channel.before) < abs(previous - channel.before)
    if channel.regime and v < SLOW and (normal or (after - previous) * (channel.before - previous) > 0):
        home, away = _distance_home(p, channel, v)
        if away < p.distinct:
            _go_home(p, series, channel, home, length)
            return
    small = v == MIDDLE and abs(view.detail - regime.rough) < abs(view.trend) < channel.largest_step
    if small and score < p.plain and nearest(view, channel.known, channel.count, 0.0)[1] < regime.limit[v]:
        return  # it is a step of a usual size to a usual level
    number = identify(p, channel, v, after - (channel.before if channel.regime else previous))
    if number == channel.regime:
        retag(channel, channel.regime, channel.regime, p.delay)
        restart(channel, level(channel, 0))
        stay.jump = 0.0
        return
    if (
        normal
        and (lasting or v >= SLOW)
        and not (receding and abs(after - channel.before) < abs(after - previous))
    ):
        steady = v < SLOW and abs(channel.slow - previous) < 2 * regime.noise
        channel.parent, channel.before = channel.regime, channel.slow if steady else previous
    channel.worst = 0.0 if normal else channel.worst
    number = new_regime(channel, after, v >= SEASON) if number < 0 else number
    regime = channel.regimes[number]
    regime.move = after - channel.before if abs(after - channel.before) > abs(regime.move) else regime.move
    retag(channel, channel.regime, number, np.inf if v == SLOW else length + p.delay)
    enter(p, series, channel, number, length)
    stay.opener, stay.witness, stay.peak, stay.previous = v, v, score, previous
    stay.last_out = stay.anchor = after
    stay.jump = (
        after - previous
        if score >= p.plain and v <= MIDDLE and not (receding or is_normal(channel, number))
        else 0.0
    )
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
    stay.began = series.trusted - (channel.index - stay.onset) * series.mean_gap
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
def _distance_home(p: Tuned, channel: Channel, v: int) -> tuple[int, float]:
    """The normal regime that a view's point lies nearest to, whatever its trend, and its score there."""
    view = channel.views[v]
    j, away = nearest(view, normal_regimes(channel), channel.count, 0.0)
    if away == np.inf:
        return BASELINE, 0.0
    number = owner(channel, view.exemplars[j].regime)
    distance = max(away - slack(p, view, channel.regimes[number], v, 0.0) / 2, 0.0)
    distance = min(distance, abs(view.detail)) if v >= SEASON else distance
    return number, distance / max(channel.regimes[number].limit[v], channel.regimes[BASELINE].limit[v])


@inner_kernel
def follow(p: Tuned, series: Series, channel: Channel) -> None:
    """One tick of an excursion. The middle view, the context and the witness say whether it is over."""
    stay, now = channel.stay, level(channel, 0)
    home, score = _distance_home(p, channel, MIDDLE)
    stay.witness = MIDDLE if score > p.plain and stay.witness > MIDDLE else stay.witness
    for ago in range(TICK if stay.witness == QUICK else stay.witness != MIDDLE):
        channel.views[QUICK].level = p.level_weight * reading(channel, ago)
        score = max(score, _distance_home(p, channel, stay.witness)[1])
    for v in range(SEASON, VIEWS):
        if (
            channel.views[v].detail
            and channel.regimes[BASELINE].blocks[v] > 2
            and not is_expected(p, channel)
        ):
            score = max(score, _distance_home(p, channel, v)[1])
    held = (
        stay.jump != 0
        and (now - stay.previous) / stay.jump > 0.5
        and channel.count - stay.start < 2 * p.settle
    )
    held = held or (
        home != BASELINE and is_expected(p, channel)
    )  # of two modes that overlap, it keeps to one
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
    if stay.back >= (2 * TICK if is_expected(p, channel) else wait):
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
        if move >= p.least_move * abs(channel.before):
            stay.critical, channel.worst = True, max(channel.worst, move)


@inlined_kernel
def _has_settled(p: Tuned, channel: Channel) -> bool:
    """Whether an excursion has long been steady, and is not critical, or has come most of the way back."""
    stay, move = channel.stay, abs(channel.slow - channel.before)
    if abs(channel.slow - stay.anchor) > max(p.drift * move, channel.regimes[channel.regime].limit[MIDDLE]):
        stay.anchor, stay.anchored = channel.slow, channel.count
    unanswered = channel.regimes[channel.regime].status < ACCEPTED and not is_expected(p, channel)
    mild = not stay.sustained and move < channel.worst / 4 if channel.worst else True
    return bool(channel.count - stay.anchored >= p.settle and unanswered and mild)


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
