"""What is large for a channel, as against merely significant. Each of its charts is told before it learns."""

from __future__ import annotations

import math

from clubchapo.jit import inner_kernel
from clubchapo.normal.channel import CROSS, JUMP, ROUTINE, SERIES, STEP, VALUE, Channel
from clubchapo.normal.chart import HIGH, LOW, SPANS, Chart, Records, signed
from clubchapo.normal.clock import irregular
from clubchapo.normal.limits import MEMORY, half_range, min_change, set_limits, stretches, tail
from clubchapo.normal.state import State

# The least move that matters is this share of half the channel's usual range. It is more where the channel
# wanders, over the independent stretches seen, and while it is young, over the observations seen.
MATERIAL, WANDERING, YOUNG, YOUNGEST = 0.25, 15.0, 250.0, 250.0
YOUNG_ROUTINE = 60.0  # and for the routine, over the half hours that have had a band
ROUTINE_STEPS = 2.5  # a routine's band is no surer than a few steps,
BASELINE_PULL = 0.1  # and a spike pulls a baseline by a share of the clipped range
PLAIN_JUMP = 20.0  # deviations: no wander explains so sudden a move
# The shape of a channel's noise matters the less, the more of its variance is slow or in spikes.
SHAPE_CAUTION, STEADY = 6.0, 0.15
WHITE = 0.1  # of the variance of the noise, which buckets show with no wander at all
# False alarms count by the year, so a feed that is slower than one observation in BRISK seconds can spare
# this many deviations for each unit of the logarithm of how much slower, up to a most.
LEISURE, BRISK, MOST_LEISURE = 0.31, 5.0, 2.0
IRREGULAR_CAUTION = 0.1  # payments come in many small series, each with its own chance of a false alarm
NEVER = 1e30
MODES = 0.1  # of the distance between accepted levels
LEAST_JOINT = 0.05
SPIKY = 6.0  # a channel is spiky if its single values span this many units; normal noise spans about 3.5
SPIKY_CAUTION = 0.1  # its limits stand farther out by this share of the logarithm of the number of channels
# A departure as large as two brief ones that ended by themselves is still called, but not a smaller one.
HABIT, BRIEF, HABIT_MEMORY = 0.85, 100.0, 8000.0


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
    width = half_range(level, 0)
    noise = math.sqrt(SPANS[0] * min(level.variance[0], steps.mean**2.0 + steps.variance[0]))
    unit = max(width, 2 * noise)  # a coarsely rounded channel may have no range of runs
    if chart.kind == VALUE:
        channel.spiky = tail(level, HIGH) + tail(level, LOW) >= SPIKY * unit or channel.last_peak > 0
        channel.habit *= 1 - chart.filled[0] / HABIT_MEMORY
    share = MATERIAL
    if chart.kind not in (STEP, JUMP):
        share += YOUNG / max(chart.seen, YOUNGEST)
    if chart.kind == ROUTINE:
        share += YOUNG_ROUTINE / max(channel.slots, 1.0)
    doubt = 1 / stretches(level, 0) - SPANS[0] / min(level.learned, MEMORY)
    wander = MATERIAL * WANDERING * doubt * unit + (WANDERING * doubt) ** 2.0 * math.sqrt(
        max(0.0, level.bucket_variance - WHITE * noise * noise)
    )
    if chart.kind == JUMP:
        wander = min(wander, PLAIN_JUMP * math.sqrt(chart.variance[0]))
    material = share * unit + (wander if chart.kind in (VALUE, JUMP, CROSS) else 0.0)
    if chart.kind == ROUTINE:
        material = max(material, ROUTINE_STEPS * (width if chart.channel == SERIES else steps.mean))
    if chart.kind == JUMP:
        material = max(material, BASELINE_PULL * (level.clip[HIGH] + level.clip[LOW]))
    for mode in range(int(channel.modes)):
        material = max(material, MODES * abs(channel.offsets[mode]))
    if chart.kind != VALUE:
        material = max(material, min_change(level))
    chart.material, chart.habit[0], chart.habit[1] = material, channel.habit, channel.habit_length
    chart.caution = SPIKY_CAUTION * state.crowd * channel.spiky + IRREGULAR_CAUTION * irregular(state)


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
