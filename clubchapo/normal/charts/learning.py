"""How a chart learns its signal's healthy variation: its moments, its records and its tails.

Values are learned a bucket or two late, so that the start of a fault is not taken for normal.
"""

from __future__ import annotations

import math

import numpy as np

from clubchapo.jit import inlined_kernel, inner_kernel
from clubchapo.normal.charts.chart import HIGH, LOW, SCALES, SINGLE, Chart, excess, restart, signed, statistic
from clubchapo.normal.charts.limits import DEVIATIONS, MEMORY, bucket_size, min_change, set_limits, tail

RECORD_MEMORY = 4 * MEMORY
TAIL_EPOCH = 1024.0
# While an average is past a share of its limit, up to so many buckets wait. A young chart has much to learn,
# so that holds only after MATURE buckets, or a third as many of blocks.
SUSPECT, LONGEST_DELAY, MATURE = 0.35, 4.0, 15.0
CATCH_UP = 0.1
FIRST_CLIP = 3.0  # times the first bucket's range
# The typical distance is a quantile, found by stochastic approximation: it rises by up to a share of itself
# when a bucket passes it, and otherwise falls by TYPICAL_ODDS of that. The share shrinks with age.
TYPICAL_ODDS, SLOWEST_TYPICAL, YOUNG_TYPICAL = 0.06, 0.1, 8.0
RAISE, LEAST_RAISE, RAISE_DECAY = 1.0, 0.1, 288.0  # what an alarm adds to the limits, and values to fade


@inner_kernel
def forget(chart: Chart) -> None:
    """Makes a chart as new."""
    chart.seen = chart.grace = chart.learned = chart.mean = chart.origin = chart.anchor_due = chart.streak = 0
    chart.bucket_variance = chart.bucket_steps = chart.bucket_mean = chart.typical[SINGLE] = chart.common = 0
    chart.raised = chart.leisure = chart.material = chart.caution = chart.habit[0] = chart.habit[1] = 0
    for side in range(2):
        chart.clip[side] = chart.far[side] = np.inf
        chart.accepted[side, SINGLE] = -np.inf
        for rank in range(4):
            chart.tails[side, rank] = -np.inf
        for scale in range(SCALES):
            chart.variance[scale] = chart.typical[scale] = 0
            chart.record[side, scale] = chart.accepted[side, scale] = -np.inf
            chart.limit[side, scale] = chart.inner[side, scale] = np.inf
    drop_anchors(chart)
    restart(chart)


@inner_kernel
def drop_anchors(chart: Chart) -> None:
    for side in range(2):
        for scale in range(2):
            chart.anchors[side, scale, 0] = chart.anchors[side, scale, 1] = np.inf


@inlined_kernel
def gather(chart: Chart, value: float) -> bool:
    """Puts the present in the open bucket, after `advance`. Says whether that filled it."""
    if chart.seen < 3:
        return False
    if chart.filled[0] == 0:
        for scale in range(SCALES):
            chart.sums[0, scale] = chart.squares[0, scale] = 0
        for scale in range(SCALES + 1):
            chart.extremes[0, LOW, scale] = chart.extremes[0, HIGH, scale] = -np.inf
    chart.filled[0] += 1
    for scale in range(SCALES):
        deviation = chart.average[scale] - chart.origin
        chart.sums[0, scale] += deviation
        chart.squares[0, scale] += deviation * deviation
        for side in range(2):
            extreme = max(chart.extremes[0, side, scale], statistic(chart, side, scale))
            chart.extremes[0, side, scale] = extreme
    for side in range(2):
        chart.extremes[0, side, SINGLE] = max(chart.extremes[0, side, SINGLE], signed(value, side))
    return bool(chart.filled[0] >= bucket_size(chart, chart.seen))


@inner_kernel
def turn(chart: Chart) -> None:
    """Learns the older bucket, and lets the newer one wait in its place."""
    if chart.record[HIGH, 0] == -np.inf:
        _begin(chart)
        return
    if chart.filled[1] and _suspect(chart):
        _merge(chart)
        return
    if chart.filled[1] and not _excused(chart):
        _learn_moments(chart)
        _learn_extremes(chart)
        _learn_typical(chart)
    chart.filled[1], chart.filled[0], chart.doubted = chart.filled[0], 0, 0
    for scale in range(SCALES):
        chart.sums[1, scale], chart.squares[1, scale] = chart.sums[0, scale], chart.squares[0, scale]
    for side in range(2):
        for scale in range(SCALES + 1):
            chart.extremes[1, side, scale] = chart.extremes[0, side, scale]
    if chart.learned:
        set_limits(chart)


@inner_kernel
def end_alarm(chart: Chart) -> None:
    """What has just alarmed must go farther to alarm again soon."""
    chart.raised = max(chart.raised, min(RAISE, chart.peak - 1 + LEAST_RAISE))
    drop_anchors(chart)
    restart(chart)
    set_limits(chart)


@inner_kernel
def _begin(chart: Chart) -> None:
    """The first bucket was not clipped, so only its runs are trusted."""
    low, high = -chart.extremes[0, LOW, 0], chart.extremes[0, HIGH, 0]
    chart.origin = chart.mean = chart.bucket_mean = low / 2 + high / 2
    for side in range(2):
        chart.record[side, 0] = chart.extremes[0, side, 0]
        if not (chart.blocked or chart.bounded):
            chart.clip[side] = signed(chart.mean, side) + FIRST_CLIP * abs(high - low)
    restart(chart)


@inner_kernel
def _suspect(chart: Chart) -> bool:
    suspect = False
    for scale in range(
        1,
        SCALES
        if chart.seen >= max(chart.grace, MATURE * bucket_size(chart, np.inf) / (1 + 2 * chart.blocked))
        else 0,
    ):
        suspect |= excess(chart, int(chart.average[scale] > chart.mean), scale) > SUSPECT
    return suspect and chart.filled[1] < LONGEST_DELAY * bucket_size(chart, chart.seen)


@inner_kernel
def _merge(chart: Chart) -> None:
    chart.filled[1], chart.filled[0] = chart.filled[1] + chart.filled[0], 0
    for scale in range(SCALES):
        chart.sums[1, scale] += chart.sums[0, scale]
        chart.squares[1, scale] += chart.squares[0, scale]
    for side in range(2):
        for scale in range(SCALES + 1):
            chart.extremes[1, side, scale] = max(
                chart.extremes[0, side, scale], chart.extremes[1, side, scale]
            )


@inner_kernel
def _excused(chart: Chart) -> bool:
    """Whether only `min_change`, `direction` or a habit kept the older bucket from an alarm."""
    shift = chart.origin + chart.sums[1, 0] / chart.filled[1] - chart.mean
    ignored = chart.ignored[int(shift > 0)] and not (chart.blocked or chart.joint)
    ruled = (min_change(chart) > 0 or ignored) and shift * shift > DEVIATIONS**2.0 * chart.bucket_variance > 0
    beyond = max(chart.extremes[1, LOW, 0] - chart.clip[LOW], chart.extremes[1, HIGH, 0] - chart.clip[HIGH])
    habitual = chart.habit[0] > 0 and beyond > 0
    return bool((ruled or habitual) and chart.seen >= max(chart.warm_up, chart.grace))


@inner_kernel
def _learn_moments(chart: Chart) -> None:
    count = chart.filled[1]
    chart.learned += count
    weight = count / min(chart.learned, MEMORY)
    centre, mean = chart.mean - chart.origin, chart.sums[1, 0] / count
    move = weight * (mean - centre)
    for scale in range(SCALES):
        squares = (chart.squares[1, scale] - 2 * centre * chart.sums[1, scale]) / count + centre * centre
        variance = (1 - weight) * chart.variance[scale] + weight * squares - move * move
        chart.variance[scale] = max(0.0, variance)
    chart.bucket_variance = (1 - weight) * (chart.bucket_variance + weight * (mean - centre) ** 2.0)
    chart.bucket_steps += weight * ((chart.origin + mean - chart.bucket_mean) ** 2.0 - chart.bucket_steps)
    chart.bucket_mean = chart.origin + mean
    chart.mean += move
    chart.raised *= math.exp(-1.0 if chart.blocked else -count / RAISE_DECAY)


@inner_kernel
def _learn_extremes(chart: Chart) -> None:
    count = chart.filled[1]
    for side in range(2):
        centre = signed(chart.mean, side)
        for scale in range(SCALES):
            record = max(chart.record[side, scale], centre)
            record -= (record - centre) * count / RECORD_MEMORY
            chart.record[side, scale] = max(record, chart.extremes[1, side, scale])
            if chart.seen < chart.grace:
                chart.accepted[side, scale] = chart.record[side, scale]
        if chart.seen < chart.grace:
            chart.accepted[side, SINGLE] = centre + tail(chart, side)
        single, tails = chart.extremes[1, side, SINGLE], chart.tails[side]
        if chart.learned % TAIL_EPOCH < count:
            tails[2], tails[3], tails[0], tails[1] = tails[0], tails[1], -np.inf, -np.inf
        tails[0], tails[1] = max(tails[0], single), max(tails[1], min(tails[0], single))


@inner_kernel
def _learn_typical(chart: Chart) -> None:
    rate = max(SLOWEST_TYPICAL, YOUNG_TYPICAL / math.sqrt(chart.learned))
    for scale in range(SCALES + 1):
        below = 0.0 if chart.joint else chart.extremes[1, LOW, scale] + chart.mean
        distance = max(chart.extremes[1, HIGH, scale] - chart.mean, below)
        chart.typical[scale] = approach(chart.typical[scale], distance, rate, TYPICAL_ODDS)
        if scale == SINGLE:
            chart.common = approach(chart.common, distance, min(rate, 0.5), 1.0)


@inner_kernel
def approach(quantile: float, value: float, rate: float, odds: float) -> float:
    """A step towards the quantile that values pass with those odds.

    One far under a value catches up faster.
    """
    if value <= quantile:
        return quantile * (1 - rate * odds) * (quantile > 1e-140)
    return min(value, max(quantile * (1 + rate), value * CATCH_UP * odds)) if quantile > 0 else value
