"""Holds each signal to its chart, and raises and ends alarms."""

from __future__ import annotations

import numpy as np

from clubchapo.jit import inlined_kernel, inner_kernel
from clubchapo.normal.channel import CROSS, JUMP, VALUE, Channel
from clubchapo.normal.charts.chart import (
    HEAVIER,
    HIGH,
    LOW,
    QUIET,
    SCALES,
    Chart,
    Records,
    advance,
    excess,
    raise_alarm,
    recovered,
    statistic,
)
from clubchapo.normal.charts.importance import form_habit, note_departure, weigh
from clubchapo.normal.charts.learning import end_alarm, forget, gather, turn
from clubchapo.normal.charts.limits import set_limits
from clubchapo.normal.state import FURTHER_ALARM, State, count_alarms
from clubchapo.window import Floats

# Among many channels some spiky one is always at it, so it is believed only after this many more values for
# each unit of the logarithm of their number.
AFTERMATH = 0.5
DOUBT = 5.0
# For a new incident during an open one, a signal must move by this share of how far out it already is, and
# one that is itself in alarm, this share farther than another.
FURTHER_MOVE, ALREADY_OUT = 0.5, 1.5


@inner_kernel
def test_signals(state: State, channels: Records, charts: Records, signals: Floats, time: float) -> None:
    """`charts[0]` are the normal cluster's. During an incident, `charts[1]` learn the present."""
    for number in range(len(signals)):
        value, chart = signals[number], charts[0, number]
        if value != value:
            continue
        channel, beyond = channels[chart.channel], advance(chart, value)
        if chart.alarm:
            _follow(state, channel, charts[0], number, beyond)
        elif beyond != QUIET and not (state.teaching or _in_grace(chart, beyond)):
            _sound(state, channel, chart, number, beyond, time)
        elif channel.alarms and not (
            state.teaching or chart.joint
        ):  # nothing is learned of a channel in alarm
            chart.filled[0] = chart.filled[1] = 0
        elif gather(chart, value):
            weigh(state, channel, charts[0], chart)
            turn(chart)
        if len(charts) > 1 and _worsens(charts[1, number], chart, value) and not state.notice:
            state.notice, state.culprit = FURTHER_ALARM, number


@inlined_kernel
def _in_grace(chart: Chart, beyond: int) -> bool:
    """An accepted regime may not have shown all its variation, but a plain move of level is still a fault."""
    return bool(chart.seen < chart.grace and (beyond > 0 or chart.kind != VALUE))


@inner_kernel
def _sound(state: State, channel: Channel, chart: Chart, number: int, beyond: int, time: float) -> None:
    lone_spike = chart.kind <= CROSS and channel.spiky and not channel.alarms
    if lone_spike and chart.doubted < DOUBT * state.crowd * (chart.outliers_to_alarm > 2):
        chart.doubted += 1
        chart.filled[0], chart.filled[1], chart.outliers = 0, 0, min(chart.outliers, HEAVIER)
        return
    raise_alarm(chart, beyond)
    note_departure(channel, chart)
    channel.alarms += 1
    channel.alarm_time = time if channel.alarms == 1 else channel.alarm_time
    count_alarms(state, 1, number)


@inner_kernel
def _follow(state: State, channel: Channel, charts: Records, number: int, beyond: int) -> None:
    note_departure(channel, charts[number])
    if recovered(charts[number], beyond):
        end_alarm(charts[number])
        channel.alarms -= 1
        if charts[number].kind == JUMP:
            channel.baseline = np.nan
        if not channel.alarms:
            form_habit(channel, charts)
        count_alarms(state, -1, number)
        for chart in charts[: len(charts) * (state.alarms == 0)]:  # an incident has aftershocks
            if chart.learned and not chart.blocked:
                chart.raised = max(chart.raised, AFTERMATH)
                set_limits(chart)


@inner_kernel
def _worsens(present: Chart, normal: Chart, value: float) -> bool:
    """Whether a signal has left what it has done during the incident, and in a way that is abnormal too."""
    beyond = advance(present, value)
    if beyond == QUIET:
        if gather(present, value):
            present.material = max(normal.material, FURTHER_MOVE * abs(present.mean - normal.mean))
            present.caution = ALREADY_OUT * (normal.alarm > 0)
            turn(present)
        return False
    side = int(present.side)
    level = statistic(present, side, beyond)
    if level <= normal.inner[side, beyond]:  # it is on its way back
        forget(present)
    return bool(normal.alarm and level > normal.limit[side, beyond])


@inner_kernel
def plainly_out(channels: Records, charts: Records) -> bool:
    """Whether some alarm is not on its way to ending."""
    out = False
    for chart in charts:
        out |= (
            chart.alarm > 0 and not chart.back and (chart.depth > 0 or excess(chart, int(chart.side), 0) > 1)
        )
    for channel in channels:
        out |= channel.dead > 0 and channel.absent > 0
    return out


@inner_kernel
def nearest_limit(charts: Records) -> tuple[float, int]:
    """The largest excess of any slow scale, and its chart, whose `side` and `depth` are set to match."""
    best, culprit = 0.0, 0
    for number in range(len(charts)):
        chart = charts[number]
        watched = chart.learned and not chart.alarm and chart.seen >= chart.grace
        for scale in range(1 if chart.blocked else 2, SCALES if watched else 0):
            side = HIGH if chart.average[scale] > chart.mean else LOW
            score = excess(chart, side, scale)
            if score > best:
                best, culprit, chart.side, chart.depth = score, number, side, scale
    return best, culprit
