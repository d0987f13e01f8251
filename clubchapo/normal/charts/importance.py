"""What is large for a channel, as against merely significant. Each of its charts is told before it learns."""

from __future__ import annotations

import math

from clubchapo.jit import inner_kernel
from clubchapo.normal.channel import CROSS, JUMP, ROUTINE, SERIES, STEP, VALUE, Channel
from clubchapo.normal.charts.chart import HIGH, LOW, SPANS, Chart, Records, signed
from clubchapo.normal.charts.limits import MEMORY, half_range, min_change, set_limits, stretches, tail
from clubchapo.normal.clock import irregular
from clubchapo.normal.state import State

# The least move that matters is a share of the channel's unit, which is half its usual range.
MATERIAL = 0.25
YOUNG, YOUNGEST = 250.0, 250.0  # the share grows by YOUNG over the observations seen, or YOUNGEST if fewer
YOUNG_ROUTINE = 60.0  # and the routine's by this, over the half hours that have had a band
WANDERING = 15.0  # over the independent stretches seen, it is the doubt about how far the channel wanders
WHITE = 0.1  # of the variance of the noise, which buckets show with no wander at all
PLAIN_JUMP = 20.0  # deviations: no wander explains so sudden a move
ROUTINE_STEPS = 2.5  # a routine's band is no surer than this many steps
BASELINE_PULL = 0.1  # of the clipped range, by which a spike pulls a baseline
MODES = 0.1  # of the distance between accepted levels
LEAST_JOINT = 0.05
NEVER = 1e30

# Caution widens a chart's limits.
SHAPE_CAUTION, STEADY = 6.0, 0.15  # for shapes, by the share of the variance that is slow, beyond STEADY
IRREGULAR_CAUTION = 0.1  # payments come in many small series, each with its own chance of a false alarm
SPIKY = 6.0  # a channel is spiky if its single values span this many units; normal noise spans about 3.5
SPIKY_CAUTION = 0.1  # for a spiky channel, by the logarithm of the number of channels

# False alarms count by the year, so a feed that is slower than one observation in BRISK seconds can spare
# LEISURE deviations for each unit of the logarithm of how much slower.
LEISURE, BRISK, MOST_LEISURE = 0.31, 5.0, 2.0

# Two brief departures that ended by themselves make a habit. One as large is still called, but not a smaller.
HABIT = 0.85  # of the lesser of the two
BRIEF, HABIT_MEMORY = 100.0, 8000.0  # observations


@inner_kernel
def weigh(state: State, channel: Channel, charts: Records, chart: Chart) -> None:
    """Sets what a chart's limits owe to its channel and to the clock."""
    level, steps = charts[channel.chart + VALUE], charts[channel.chart + STEP]
    slowness = math.log(max(1.0, state.mean_gap / BRISK)) * (not irregular(state) and not chart.blocked)
    chart.leisure = min(LEISURE * slowness, MOST_LEISURE)
    if chart.joint:
        chart.material = LEAST_JOINT
    if chart.blocked and not channel.text and level.learned:
        slow = level.bucket_variance / (level.variance[0] + 1e-300)
        chart.caution = SHAPE_CAUTION * (min(1.0, max(0.0, slow - STEADY)) + channel.spiky / 2)
        chart.material = NEVER if min_change(level) > 2 * half_range(level, 0) else 0.0
    if chart.kind > CROSS or not level.learned:
        return
    noise = math.sqrt(SPANS[0] * min(level.variance[0], steps.mean**2.0 + steps.variance[0]))
    unit = max(half_range(level, 0), 2 * noise)  # a coarsely rounded channel may have no range of runs
    if chart.kind == VALUE:
        channel.spiky = tail(level, HIGH) + tail(level, LOW) >= SPIKY * unit or channel.last_peak > 0
        channel.habit *= 1 - chart.filled[0] / HABIT_MEMORY
    material = _share(channel, chart) * unit + _wander(level, chart, unit, noise)
    chart.material = max(material, _least(channel, level, steps, chart))
    chart.habit[0], chart.habit[1] = channel.habit, channel.habit_length
    chart.caution = SPIKY_CAUTION * state.crowd * channel.spiky + IRREGULAR_CAUTION * irregular(state)


@inner_kernel
def _share(channel: Channel, chart: Chart) -> float:
    """The share of the unit that matters. A young channel has not shown its whole range."""
    share = MATERIAL
    if chart.kind not in (STEP, JUMP):
        share += YOUNG / max(chart.seen, YOUNGEST)
    if chart.kind == ROUTINE:
        share += YOUNG_ROUTINE / max(channel.slots, 1.0)
    return float(share)


@inner_kernel
def _wander(level: Chart, chart: Chart, unit: float, noise: float) -> float:
    """How much farther a slow channel may go than it has been seen to."""
    if chart.kind not in (VALUE, JUMP, CROSS):
        return 0.0
    doubt = WANDERING * (1 / stretches(level, 0) - SPANS[0] / min(level.learned, MEMORY))
    slow = math.sqrt(max(0.0, level.bucket_variance - WHITE * noise * noise))
    wander = MATERIAL * doubt * unit + doubt**2.0 * slow
    return float(min(wander, PLAIN_JUMP * math.sqrt(chart.variance[0])) if chart.kind == JUMP else wander)


@inner_kernel
def _least(channel: Channel, level: Chart, steps: Chart, chart: Chart) -> float:
    """The move below which a signal shows its own errors, or what the user has said does not matter."""
    least = 0.0 if chart.kind == VALUE else min_change(level)
    if chart.kind == ROUTINE:
        least = max(least, ROUTINE_STEPS * (half_range(level, 0) if chart.channel == SERIES else steps.mean))
    if chart.kind == JUMP:
        least = max(least, BASELINE_PULL * (level.clip[HIGH] + level.clip[LOW]))
    for mode in range(int(channel.modes)):
        least = max(least, MODES * abs(channel.offsets[mode]))
    return float(least)


@inner_kernel
def note_departure(channel: Channel, chart: Chart) -> None:
    """Follows how far and how long a channel is out, by one of its charts in alarm."""
    if chart.kind <= CROSS and not chart.back:
        channel.peak = max(channel.peak, signed(chart.recent[0] - chart.mean, int(chart.side)))
        channel.length = max(channel.length, chart.alarm + 2)


@inner_kernel
def form_habit(channel: Channel, charts: Records) -> None:
    """Learns from a channel's alarm that has ended by itself."""
    if 0 < channel.length < BRIEF:
        size, channel.last_peak = HABIT * min(channel.peak, channel.last_peak), channel.peak
        if size > channel.habit:
            channel.habit, channel.habit_length = size, channel.length
            for chart in charts[channel.chart : channel.chart + channel.charts]:
                if chart.kind <= CROSS and chart.learned:
                    chart.habit[0], chart.habit[1] = size, channel.length
                    set_limits(chart)
    channel.peak = channel.length = 0
