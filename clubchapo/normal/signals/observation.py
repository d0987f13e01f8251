"""Turns one observation into a value for each chart. NaN means that it is no evidence for that chart."""

from __future__ import annotations

import math

import numpy as np

from clubchapo.calibrated.tables.channels import HUGE
from clubchapo.jit import inlined_kernel, inner_kernel
from clubchapo.normal.channel import (
    CELLS,
    COUNTER,
    FIRST_JOINT,
    JOINT_KINDS,
    JUMP,
    ROUTINE,
    SERIES,
    STALE,
    STEP,
    VALUE,
    Channel,
)
from clubchapo.normal.charts.chart import HIGH, LOW, SINGLE, Chart, Records, clipped, signed
from clubchapo.normal.charts.learning import forget
from clubchapo.normal.clock import irregular, log_gap
from clubchapo.normal.signals import routine
from clubchapo.normal.signals.counters import attend, judge_nature, rate
from clubchapo.normal.signals.modes import choose_mode
from clubchapo.normal.state import State, count_alarms
from clubchapo.window import Floats

# A jump is the distance from a baseline, which follows the channel at this rate.
BASELINE_RATE = 0.03
DISTRUST = 3.0  # deviations of a random walk, by which a channel may have wandered from a frozen baseline
WHITE = 0.06  # of the quickest scale's variance, which the middle one shows with no wander at all
STEADY = 0.4  # a channel is steady if less than this share of its variance lies between buckets
RESTLESS = 0.1  # and at rest if less than this share of its values differ from the one before

# After FEWEST_MOVES, a channel is stuck if it repeats SHORTEST_STICKING times, and STICKINGS times its most.
FEWEST_MOVES, SHORTEST_STICKING, STICKINGS = 200, 24.0, 6.0

LEEWAY = 0.15  # of its size, by which a scheduled excursion may differ from its like
STUCK_HOURS = 3.0  # after this long in alarm, hours in which the fault would look normal do not end it
FAULT_RATE = 0.1  # at which the level of a fault against the routine is followed

MANY_CHANNELS = 9  # from this many, a joint departure takes three of them, and otherwise two
LEAST_UNIT = 0.3  # of a chart's least move that matters, which is the least that its departure is set against


@inner_kernel
def own_signals(
    state: State, channels: Records, charts: Records, row: Floats, time: float, out: Floats
) -> None:
    """The signals of the arrivals, and those that each channel gives by itself."""
    unclocked = irregular(state)
    gap = log_gap(state) if time == time and (unclocked or charts[VALUE].alarm) else np.nan
    if gap == gap:
        _level_signals(channels[SERIES], charts, gap, time, out)
    for column in range(len(channels) - 1):
        channel, raw = channels[column + 1], row[column]
        channel.value = np.nan
        stopped = attend(channel, raw == raw, state.min_segment)
        if stopped:
            count_alarms(state, stopped, ~(column + 1))
        if raw == raw and channel.text:
            _text_signals(channel, raw, out)
        elif raw == raw:
            value = _read(state, channel, charts, raw, np.nan if unclocked else time)
            if value == value:
                _level_signals(channel, charts, value, time, out)
                _motion_signals(channel, charts, state.alarms > 0, out)


@inner_kernel
def joint_signals(channels: Records, charts: Records, out: Floats) -> None:
    """For each kind, the third largest of the channels' departures, each against its typical largest."""
    for number in range(len(JOINT_KINDS)):
        kind, count = JOINT_KINDS[number], 0
        first = second = third = 0.0
        for channel in channels[1:]:
            chart, value = charts[channel.chart + kind], out[channel.chart + kind]
            if value == value and chart.learned and not (channel.text or channel.ruled):
                unit = max(chart.typical[SINGLE], LEAST_UNIT * chart.material)
                share, count = abs(value - chart.mean) / unit if unit > 0 else 0.0, count + 1
                third = max(third, min(second, share))
                first, second = max(first, share), max(second, min(first, share))
        if count > 2:
            out[FIRST_JOINT + number] = min(third if len(channels) > MANY_CHANNELS else second, 1e6)


@inner_kernel
def break_off(channels: Records, charts: Records, new_pace: bool) -> None:
    """Across a pause a channel may have moved unseen. At a new pace, its steps and shapes are other ones."""
    for channel in channels:
        channel.previous = np.nan
        if not channel.alarms:
            channel.baseline = np.nan
            channel.blocks *= not new_pace
            for chart in charts[channel.chart : channel.chart + channel.charts * new_pace]:
                if chart.kind in (STEP, JUMP) or chart.blocked or chart.joint:
                    forget(chart)


@inlined_kernel
def _read(state: State, channel: Channel, charts: Records, raw: float, time: float) -> float:
    """A raw value as it is watched: a counter's rate, and less the offset of an accepted level."""
    value = min(max(raw, -HUGE), HUGE)
    if judge_nature(channel, value):
        _start_again(state, channel, charts)
    if channel.nature >= COUNTER:
        value = rate(channel, value, time)
        value = HUGE if value > HUGE else value
    else:
        channel.total, channel.total_time = value, time
    if channel.modes > 1 and value == value:
        choose_mode(channel, value, charts[channel.chart + VALUE], charts[channel.chart + JUMP])
    return float(value - channel.offset)


@inner_kernel
def _start_again(state: State, channel: Channel, charts: Records) -> None:
    for chart in charts[channel.chart : channel.chart + channel.charts]:
        forget(chart)
    if channel.alarms:
        count_alarms(state, -int(channel.alarms), channel.chart)
    channel.previous = channel.baseline = np.nan
    channel.modes, channel.regressed, channel.relearning = 1, STALE, True
    channel.offset = channel.habit = channel.last_peak = 0
    channel.blocks = channel.alarms = channel.moves = channel.slots = 0


@inlined_kernel
def _level_signals(channel: Channel, charts: Records, value: float, time: float, out: Floats) -> None:
    """VALUE and ROUTINE.

    A value that only the routine or `direction` explains is no evidence for the rest.
    """
    level, daily = charts[channel.chart + VALUE], charts[channel.chart + ROUTINE]
    routine.note(channel, level.alarm > 0, value, time)
    outside, side = routine.outside(channel, value), int(value > level.mean)
    scheduled = channel.band[side] > level.clip[side]
    if scheduled:
        leeway = LEEWAY * (channel.band[side] - signed(level.mean, side))
        outside = math.copysign(max(0.0, abs(outside) - leeway), outside)
        scheduled = abs(outside) <= daily.far[int(outside > 0)]
    unusual = signed(value, side) > level.clip[side] and level.seen >= level.warm_up
    excused = unusual and (level.ignored[side] or scheduled)
    channel.value = out[channel.chart + VALUE] = np.nan if excused else value
    if not daily.alarm or abs(outside) > abs(daily.fault) / 2:
        channel.fault = channel.fault + FAULT_RATE * (value - channel.fault) if daily.alarm else value
    elif time - channel.alarm_time > STUCK_HOURS * routine.HOUR and daily.depth == 0 and not daily.back:
        hidden = abs(routine.outside(channel, channel.fault)) < abs(daily.fault) / 2
        outside = np.nan if hidden else outside
    out[channel.chart + ROUTINE] = outside


@inlined_kernel
def _motion_signals(channel: Channel, charts: Records, alarmed: bool, out: Floats) -> None:
    if channel.value == channel.value:
        level, first = charts[channel.chart + VALUE], channel.chart
        out[first + STEP] = _step(channel, charts[first + STEP], alarmed)
        out[first + JUMP] = _jump(channel, charts[first + JUMP], level)


@inlined_kernel
def _step(channel: Channel, chart: Chart, alarmed: bool) -> float:
    """The size of the move from the value before. The way back from a spike is no further evidence.

    A value that is stuck for far longer than ever gives a size below any limit.
    """
    step = abs(channel.value - channel.previous)
    returning = abs(channel.value - channel.before_spike) < step / 2
    channel.before_spike = channel.previous if step > chart.clip[HIGH] and not returning else np.nan
    channel.previous = channel.value
    if step == 0:
        channel.repeats += 1
        lively = channel.moves >= FEWEST_MOVES and chart.limit[LOW, 0] < np.inf and chart.seen >= chart.grace
        # In an incident, valves and gauges come to rest at their ends.
        too_long = channel.repeats > max(SHORTEST_STICKING, STICKINGS * channel.most_repeats)
        channel.stuck += too_long and not alarmed
        channel.stuck *= lively
        if channel.stuck:
            return float(chart.mean - 2 * (chart.limit[LOW, 0] + chart.mean))
        channel.most_repeats = max(channel.most_repeats, channel.repeats * (chart.seen < chart.grace))
    elif step > 0:
        channel.most_repeats = max(channel.most_repeats, channel.repeats * (not alarmed))
        channel.repeats, channel.stuck, channel.moves = 0, 0, channel.moves + 1
    return np.nan if returning else float(step)


@inlined_kernel
def _jump(channel: Channel, chart: Chart, level: Chart) -> float:
    """In an alarm the baseline keeps only its usual drift, and counts for less as time passes."""
    distance = channel.value - channel.baseline
    # The way back from a level out of range is no jump, and a channel at rest has no recent level to leave.
    resting = channel.moves < RESTLESS * channel.came
    if distance != distance or ((level.alarm > 0 or resting) and not chart.alarm):
        channel.baseline = channel.value
        return np.nan
    if not chart.alarm:
        channel.baseline += BASELINE_RATE * clipped(chart, distance)
        return float(distance)
    steady = level.bucket_variance < STEADY * level.variance[0]  # so its mean is the better baseline
    channel.baseline += BASELINE_RATE * (level.mean - channel.baseline if steady else chart.mean)
    wandered = DISTRUST * math.sqrt(
        max(0.0, chart.variance[2] - WHITE * chart.variance[0]) * 2 * BASELINE_RATE * chart.alarm
    )
    return float(distance - min(max(distance - chart.mean, -wandered), wandered))


@inner_kernel
def _text_signals(channel: Channel, code: float, out: Floats) -> None:
    """Whether the category is in each cell, and whether it is the one before."""
    for cell in range(CELLS):
        out[channel.chart + cell] = int(code) % CELLS == cell
    out[channel.chart + CELLS] = code == channel.previous
    channel.value = channel.previous = code
