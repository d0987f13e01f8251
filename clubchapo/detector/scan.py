"""Each new observation through the cleaning, the views and the fixed rules, until there is news."""

from __future__ import annotations

import numpy as np

from clubchapo.cleaning.clock import COPY, LATE, NEW, NEW_PACE, irregular, log_gap, tick
from clubchapo.cleaning.values import NAMED_COUNTER, TEXT, TURN, clean, wrapped
from clubchapo.detector.drivers import residual
from clubchapo.detector.excursions import begin_excursion, follow
from clubchapo.detector.exemplars import look
from clubchapo.detector.limits import is_armed, is_nil, threshold
from clubchapo.detector.peers import common_level
from clubchapo.detector.regimes import is_normal
from clubchapo.detector.regression import FIRST_FIT, predict, refit
from clubchapo.detector.reports import draw_band, report
from clubchapo.detector.rules import come_back, is_past_limit, is_plain_step, is_stuck, is_unlike, miss
from clubchapo.detector.season import LONGEST_GAP, follow_season
from clubchapo.detector.state import (
    ARRIVALS,
    BASELINE,
    COMMON,
    DAY_SLOTS,
    DRIVEN,
    DRIVER,
    HIGHEST,
    MIDDLE,
    MISSING,
    QUICK,
    RELATION,
    SEASON,
    SLOW,
    TICK,
    VIEWS,
    Channel,
    Records,
    Series,
    Tuned,
)
from clubchapo.detector.windows import MEDIAN, average, describe, kept_step, level, median, middle, push
from clubchapo.durations import DAY
from clubchapo.inputs.window import Floats
from clubchapo.kernels.jit import inlined_kernel, inner_kernel, lane_kernel

SLOW_TICKS = 4  # between two looks at the slow view
LONGEST_ARC = TURN * 5 / 8


@lane_kernel
def scan(
    parameters: Records,
    values: Floats,
    times: Floats,
    readings: Floats,
    states: Records,
    channels: Records,
    matrices: Floats,
    vectors: Floats,
    models: Floats,
    bands: Floats,
    scores: Floats,
    origin: int,
    reach: int,
    stride: int,
    start: int,
    stop: int,
) -> int:
    """Takes rows, and returns the index after the last one taken, or its complement if there is news.

    `origin` is the index of row 0, and `reach` is how far back a copy's original may be. `readings` get the
    cleaned values; while they are empty, a copy or a late observation is news. `bands` is a ring that gets
    the band once in `stride` observations.
    """
    p, series = parameters[0], states[0]
    for index in range(start, stop):
        row = index - origin
        time = times[row] if len(times) else np.nan
        series.arrival = (
            tick(series, values, times, max(0, row - reach), row, series.late_limit) if time == time else NEW
        )
        if series.peers and series.arrival != COPY:  # each has a clock of its own
            series.arrival = NEW
        ignored = series.arrival in (COPY, LATE)
        news = series.arrival != NEW and not (ignored and len(readings))
        if not ignored:
            _clean(series, channels, values[row], time, index)
            if series.peers:
                channels[COMMON].reading = common_level(p, series, channels, vectors)
            news |= _judge(p, series, channels, models, values[row], time == time, index)
            news |= series.trusted < series.since or series.trusted >= series.until
            if matrices.size and index % TICK == 0:
                if series.samples >= max(series.fit_due, FIRST_FIT):
                    refit(p, series, matrices, vectors)
                predict(p, series, channels, matrices, vectors, index)
        for column in range(values.shape[1] if len(readings) else 0):
            channel = channels[column + 1]
            reading = values[row, column] if channel.cleaner.nature == TEXT else channel.reading
            readings[row, column] = np.nan if ignored or channel.role == DRIVER else reading
        if len(scores):
            scores[index % len(scores)] = series.score
        if (news and not ignored) or index % stride == 0:
            for column in range(values.shape[1]):
                draw_band(series, channels[column + 1], bands[index // stride % len(bands), column])
        if news or index + 1 >= series.due_count or series.elapsed >= series.due_elapsed:
            return ~(index + 1)
    return stop


@inlined_kernel
def _clean(series: Series, channels: Records, row: Floats, time: float, index: int) -> None:
    """Makes each channel's `reading` of one observation, or NaN."""
    unclocked, arrivals = irregular(series), channels[ARRIVALS]
    arrivals.reading = log_gap(series) if time == time and (unclocked or arrivals.regime) else np.nan
    for column in range(len(row)):
        channel, value = channels[column + 1], row[column]
        if value == value:
            at = index if unclocked or time != time else time
            value = clean(channel.cleaner, value, at, is_normal(channel, channel.regime))
        if value == value:
            value = _unwrapped(series, channel, value) if channel.angle else value
            channel.repeated = value == channel.value
            channel.value = row[column] if channel.cleaner.nature == TEXT else value
        channel.reading = value


@inner_kernel
def _unwrapped(series: Series, channel: Channel, degrees: float) -> float:
    """An angle goes on from its last value, until it is well over half a turn from its usual one."""
    usual = channel.expected + channel.scale * channel.regimes[BASELINE].mean
    value = wrapped(degrees, channel.value)
    if channel.count and abs(value - usual) > LONGEST_ARC:
        value = wrapped(value, usual)
        if abs(value - level(channel, 0)) > TURN / 2:
            channel.fresh, series.boundary = MEDIAN - 1, True
    return value


@inlined_kernel
def _judge(
    p: Tuned, series: Series, channels: Records, models: Floats, row: Floats, timed: bool, index: int
) -> bool:
    """Takes the readings of one observation. Returns whether there is news."""
    news, score = False, 0.0
    for number in range(len(channels)):
        channel, was, ticked = channels[number], channels[number].regime, False
        series.learning = not series.paused or channel.count < 2 * series.warm_up
        if series.arrival != NEW:
            _break_off(channel, series.arrival == NEW_PACE)
        raw = row[number - 1] if number else np.nan
        if raw == raw and channel.absent:
            come_back(p, series, channel, index)
        elif raw != raw and number and channel.cleaner.came:
            miss(p, series, channel, index)
        raw = channel.reading if channel.cleaner.nature == NAMED_COUNTER else raw
        if channel.role == DRIVEN and channel.reading == channel.reading:
            calm = is_normal(channel, channel.regime)
            channel.reading = residual(p, series, channels, channel, models[number - 1], calm)
        if channel.reading == channel.reading:
            push(p, channel, channel.reading, index)
            ticked = channel.count % TICK == 0
        judged = not is_past_limit(p, series, channel, raw, index) and channel.reading == channel.reading
        judged = judged and (channel.role != DRIVER or number == COMMON)
        if judged and not (is_unlike(p, series, channel) or is_stuck(p, series, channel)):
            _observe(p, series, channel, ticked, timed, number == series.suspect)
        if channel.regime != was or (ticked and channel.regime + channel.report.regime):
            report(p, series, channel)
        news |= channel.report.news + channel.cleaner.doubt > 0
        score = max(score, channel.score)
    series.nonstationary *= 1 - 1 / p.memory
    series.score = min(score / threshold(series), HIGHEST)
    return news or series.boundary > 0


@inlined_kernel
def _observe(p: Tuned, series: Series, channel: Channel, ticked: bool, timed: bool, suspect: bool) -> None:
    x, quick = channel.reading, channel.views[QUICK]
    channel.first_outlier = channel.count if quick.outliers < 0.5 else channel.first_outlier
    look(p, series, channel, QUICK, x, x - level(channel, MEDIAN), 0.0)
    fired = _tick(p, series, channel, timed, suspect) if ticked else -1
    if quick.outliers >= series.outliers and quick.score >= 1:
        fired = QUICK
    elif is_plain_step(p, series, channel):
        fired = MIDDLE
    if not channel.regime:
        channel.score = 0.0
        for v in range(VIEWS):
            channel.score = max(channel.score, channel.views[v].score)
    if fired >= 0:
        begin_excursion(p, series, channel, fired)
    if channel.regime > MISSING and ticked and channel.stay.noticed < channel.count:
        follow(p, series, channel)


@inner_kernel
def _tick(p: Tuned, series: Series, channel: Channel, timed: bool, suspect: bool) -> int:
    """Looks at the slower views, and returns the quickest that is past its limit, or -1."""
    views, back, now = channel.views, channel.stay.back, middle(channel, 0)
    average(p, channel)
    if not back and (series.learning or channel.regime):
        describe(p, channel, channel.regimes[channel.regime])
    if not back and series.learning:
        lately = max(abs(kept_step(channel, 4 * TICK)), abs(kept_step(channel, 4 * TICK + 1)))
        channel.largest_step = max(channel.largest_step * (1 - TICK / p.long_memory), lately)
    look(p, series, channel, MIDDLE, now, now - middle(channel, 4 * TICK), channel.rough)
    if channel.slow_ticks % SLOW_TICKS == 0 and channel.slow_ticks * TICK >= p.slow_span:
        look(p, series, channel, SLOW, channel.slow, channel.slow - channel.slower, channel.slow_rough)
    if timed and 0 < series.mean_gap * channel.pace <= LONGEST_GAP * DAY / DAY_SLOTS:
        _look_at_season(p, series, channel)
    relation = views[RELATION]
    if channel.residual == channel.residual:
        move = (channel.residual - relation.detail) / (TICK if relation.detail else 1)
        look(p, series, channel, RELATION, now, 0.0, relation.detail + move)
        relation.score *= suspect  # one channel's fault shows in the residuals of all
    else:
        relation.detail = relation.score = 0.0
    if not channel.regime and is_nil(p, channel, now) and is_armed(series, channel, QUICK):
        v = SEASON if channel.seasons.low > channel.regimes[BASELINE].low else MIDDLE
        views[v].score = max(views[v].score, p.plain)
        return v
    # Context adds nothing to a level that is abnormal anyway, and is a rough guide so far from the usual.
    for v in range(MIDDLE, VIEWS if is_normal(channel, channel.regime) else SEASON):
        goes_on = (
            v == MIDDLE and views[v].score >= p.plain and abs(channel.reading - now) < abs(views[v].trend) / 2
        )
        sure = v in (SLOW, SEASON) or goes_on or views[v].outliers > 1 + p.outlier_decay / 2
        if views[v].score >= 1 and sure and not back:
            return v
    return -1


@inlined_kernel
def _look_at_season(p: Tuned, series: Series, channel: Channel) -> None:
    """The table learns nothing from an excursion that is off the season, unless that lasts for over a day."""
    view, seasons, baseline, now = (
        channel.views[SEASON],
        channel.seasons,
        channel.regimes[BASELINE],
        level(channel, 0),
    )
    off = abs(view.detail) > baseline.limit[SEASON] and not is_normal(channel, channel.regime)
    time = series.trusted + series.offset
    learning = series.learning and not series.holiday and not (off and time - channel.stay.began < DAY)
    follow_season(p, seasons, baseline, time, now if learning else np.nan, series.holiday)
    if seasons.low <= seasons.high:
        look(p, series, channel, SEASON, now, 0.0, now - median(seasons.low, now, seasons.high))
    else:
        view.detail = view.score = 0.0


@inner_kernel
def _break_off(channel: Channel, new_pace: bool) -> None:
    """Across a pause a channel may have moved unseen. At a new pace, its steps are other ones."""
    regime, channel.fresh = channel.regimes[channel.regime], MEDIAN - 1
    if new_pace:
        regime.ticks, channel.largest_step = 0, max(channel.largest_step, regime.high - regime.low)
        for v in range(VIEWS):
            regime.blocks[v] = 0
