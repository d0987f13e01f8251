"""The limits that follow from what a chart has learned.

A limit lies beyond all of these:

- what chance would do, by a number of standard deviations that is larger the less has been seen;
- what the signal has done, by a share of its range;
- the least move that matters.
"""

from __future__ import annotations

import math

import numpy as np

from clubchapo.jit import inlined_kernel, inner_kernel
from clubchapo.normal.charts.chart import HIGH, LOW, RATES, SCALES, SINGLE, SLOWEST, SPANS, Chart, signed

MEMORY = 20_000.0  # values; older ones fade from the moments
SMALLEST_BUCKET, LARGEST_BUCKET, BLOCKS_A_BUCKET = 8.0, 32.0, 4.0
BUCKETS_SO_FAR = 6.0  # a young chart's bucket is this small a part of what it has seen

# What chance would do.
DEVIATIONS = 5.35  # a normal signal passes this about once in ten million looks
YOUTH = 25.0  # further deviations, over the number of independent stretches seen, as with Student's t
BLOCK_YOUTH = 8.0  # fewer for blocks, whose limits are wide already
INFANCY, LEAST_INFANCY = 0.7, 36.0  # of the warm-up, and in values: the limits are then four times as wide
SLOW_DECAY = 1.2  # a slow scale's variance is not believed to fall much faster than the quicker ones' did
HEAVY, HEAVY_VALUES = 3.5, 3.0  # an average allows for this many clipped values, if that many deviations out
NOISE_LEISURE = 0.7  # of a chart's `leisure`, which the part of a limit that is for noise spares

# What the signal has done.
MARGIN = 0.5  # beyond the record, as a share of half the range
TAIL_MARGIN = 1.15  # three in a row must each be this much farther out than about one value in a thousand,
OUTLIER_MARGIN = 1.45  # and an outlier this much
HABIT_LEEWAY = 1.2  # by which a habitual departure may be longer than before
# Several channels depart together mostly in incidents, which a record would remember. So a joint chart goes
# by multiples of what is typical.
JOINT_MARGIN, JOINT_TAIL, JOINT_CLIP = 2.1, 0.8, 1.5

# The least move that matters.
SETTLED = 250.0  # values, before which an average must move farther, since real feeds drift as they start
LASTING = 0.75  # this share of it will do, if it lasts
RESOLUTION = 1e-13  # relative differences this small are floating-point residue
NOISE = 4.0  # deviations of an average that `min_change` allows for

INNER = 0.6  # of a limit's distance, within which an alarm may end
CLIP_RANGES = 6.0  # values are clipped within this many half-ranges of the record, unless the range is nil,
CLIP_COMMON = 2.0  # but not within this many times what is common, as a rounded channel's next value is

# Slow creep would widen the limits without ever passing them, so two of the scales are also held to the
# limits of one or two epochs ago. An epoch is a share of the chart's age, up to a most.
ANCHOR_AGE, LONGEST_ANCHOR, ANCHOR_YOUTH = 0.3, 4000.0, 100.0
FEWEST_STRETCHES = 3.0  # with fewer, what looks like creep may be the first turn of a slow cycle
PERSISTENT = 0.7  # of the variance lies between buckets


@inlined_kernel
def bucket_size(chart: Chart, age: float) -> float:
    usual = min(max(age / BUCKETS_SO_FAR, SMALLEST_BUCKET), LARGEST_BUCKET)
    return BLOCKS_A_BUCKET if chart.blocked else usual


@inner_kernel
def min_change(chart: Chart) -> float:
    return float(max(chart.min_change, chart.min_share * abs(chart.mean)))


@inner_kernel
def half_range(chart: Chart, scale: int) -> float:
    low = max(chart.record[LOW, scale], chart.accepted[LOW, scale])
    return float(max(0.0, low / 2 + max(chart.record[HIGH, scale], chart.accepted[HIGH, scale]) / 2))


@inner_kernel
def tail(chart: Chart, side: int) -> float:
    """The distance of the second largest single value of the last epoch or two."""
    tails, centre = chart.tails[side], signed(chart.mean, side)
    return float(
        max(min(tails[0], tails[2]), tails[1], tails[3], chart.accepted[side, SINGLE], centre) - centre
    )


@inner_kernel
def stretches(chart: Chart, scale: int) -> float:
    """How many independent values a scale's variance rests on, by Satterthwaite's rule.

    The part of it that lies between buckets is known only as well as von Neumann's ratio says, so a signal
    that wanders has a handful however long it has run.
    """
    ratio = min(1.0, (chart.bucket_steps + 1e-300) / (2 * chart.bucket_variance + 1e-300))
    share = min(1.0, chart.bucket_variance / (chart.variance[scale] + 1e-300))
    slow = share * share * bucket_size(chart, chart.learned / 2) / ratio
    return float(min(chart.learned, MEMORY) / (slow + SPANS[scale]))


@inner_kernel
def deviations(chart: Chart, scale: int) -> tuple[float, float]:
    """A scale's standard deviation in two parts: what a quicker scale's noise accounts for, and the rest."""
    if scale == 0:
        return math.sqrt(chart.variance[0]), 0.0
    quicker, variance = max(0, scale - 2), chart.variance[scale]
    noise = chart.variance[quicker] * SPANS[quicker] * (1 / SPANS[scale] + 1 / chart.learned)
    if scale > 2:  # a slow average has not yet been everywhere that the signal has
        fall = min(1.0, chart.variance[2] / (chart.variance[1] + 1e-300)) ** SLOW_DECAY
        variance = max(variance, chart.variance[2] * (fall if scale == 3 else fall * fall**SLOW_DECAY))
    return math.sqrt(noise), math.sqrt(max(0.0, variance - noise))


@inner_kernel
def set_limits(chart: Chart) -> None:
    infancy = max(INFANCY * chart.warm_up, 0.0 if chart.blocked else LEAST_INFANCY) / chart.seen
    stretch = chart.strictness * (1 + chart.raised) * (1 + chart.caution) * (1 + 3 * (infancy**2.0) ** 2.0)
    youth = BLOCK_YOUTH if chart.blocked else YOUTH
    persistent = min(1.0, chart.bucket_variance / (chart.variance[0] + 1e-300))
    anchoring = chart.anchored and chart.learned >= chart.anchor_due
    for scale in range(SCALES):
        noise, slow = deviations(chart, scale)
        known = stretches(chart, scale)
        spared = NOISE_LEISURE if scale else NOISE_LEISURE + (1 - NOISE_LEISURE) * persistent
        sure = DEVIATIONS - chart.leisure * spared + youth / stretches(chart, max(0, scale - 2))
        chance = math.hypot(sure * noise, (DEVIATIONS - chart.leisure + youth / known) * slow)
        for side in range(2):
            usual = _usual(chart, side, scale, chance)
            if scale == 0:
                _bound_singles(chart, side, usual, stretch)
            _set_limit(chart, side, scale, usual, stretch, noise)
            if chart.anchored and scale in (0, SLOWEST) and chart.limit[side, scale] < np.inf:
                leeway = stretch * ANCHOR_YOUTH / known * (slow if scale else noise)
                _anchor(chart, side, scale, anchoring, leeway, noise)
    if anchoring:
        chart.anchor_due = chart.learned + min(ANCHOR_AGE * chart.learned, LONGEST_ANCHOR)


@inner_kernel
def _record(chart: Chart, side: int, scale: int) -> float:
    centre = signed(chart.mean, side)
    own = chart.typical[scale] if chart.joint else chart.record[side, scale] - centre
    return float(max(own, chart.accepted[side, scale] - centre))


@inner_kernel
def _tail(chart: Chart, side: int) -> float:
    return float(JOINT_TAIL * chart.typical[SINGLE] if chart.joint else tail(chart, side))


@inner_kernel
def _heavy(chart: Chart, side: int, scale: int) -> float:
    """What a few clipped values add to an average, where they are far out for the signal's variance."""
    if chart.blocked or chart.joint or scale == 0:
        return 0.0
    reach = chart.clip[side] - signed(chart.mean, side) - HEAVY * math.sqrt(chart.variance[0] * SPANS[0])
    return float(HEAVY_VALUES * RATES[scale] * max(0.0, reach))


@inner_kernel
def _least(chart: Chart, scale: int) -> float:
    young = max(1.0, SETTLED / chart.seen) if scale and not chart.blocked else 1.0
    lasting = LASTING if scale == SLOWEST else 1.0
    return float(max(chart.material * young * lasting, RESOLUTION * abs(chart.mean)))


@inner_kernel
def _habit(chart: Chart, side: int, scale: int) -> float:
    """How far a habitual departure moves a scale."""
    size, length = chart.habit[0], chart.habit[1]
    if scale:
        size = min(size, chart.clip[side] - signed(chart.mean, side))
        size *= 1 - math.exp(-HABIT_LEEWAY * RATES[scale] * length)
    return float(size)


@inner_kernel
def _usual(chart: Chart, side: int, scale: int, chance: float) -> float:
    """A limit's distance at the default sensitivity."""
    record = _record(chart, side, scale)
    done = JOINT_MARGIN * record if chart.joint else record + MARGIN * half_range(chart, scale)
    distance = max(chance + _heavy(chart, side, scale), done, _least(chart, scale))
    return distance if scale else max(distance, TAIL_MARGIN * _tail(chart, side))


@inner_kernel
def _unimportant(chart: Chart, noise: float) -> float:
    """How far an average with that noise may go in a move of just under `min_change`."""
    change = min_change(chart)
    return change + NOISE * noise if change > 0 else 0.0


@inner_kernel
def _armed(chart: Chart, side: int) -> bool:
    return bool(chart.seen >= chart.warm_up and not chart.ignored[side])


@inner_kernel
def _bound_singles(chart: Chart, side: int, usual: float, stretch: float) -> None:
    """Sets where values are clipped, and where they are outliers."""
    centre, width, change = signed(chart.mean, side), half_range(chart, 0), min_change(chart)
    if chart.bounded:
        chart.clip[side] = side
        return
    if chart.blocked:
        reach = 2 * stretch * usual if chart.seen >= chart.grace else np.inf
    elif chart.joint:
        reach = JOINT_CLIP * chart.typical[SINGLE]
    else:
        reach = max(_record(chart, side, 0) + CLIP_RANGES * width, CLIP_COMMON * chart.common)
        reach = min(usual, reach) if width > 0 else usual
    chart.clip[side] = centre + max(reach, 2 * change)
    far = stretch * max(usual, chart.habit[0], OUTLIER_MARGIN * _tail(chart, side))
    far = max(far, _unimportant(chart, math.sqrt(chart.variance[0] * SPANS[0])))
    chart.far[side] = centre + far if _armed(chart, side) else np.inf


@inner_kernel
def _set_limit(chart: Chart, side: int, scale: int, usual: float, stretch: float, noise: float) -> None:
    centre, change = signed(chart.mean, side), min_change(chart)
    chart.limit[side, scale] = chart.inner[side, scale] = np.inf
    if _armed(chart, side) and chart.learned >= SPANS[scale] and not (chart.bounded and scale == 0):
        distance = max(stretch * usual, _habit(chart, side, scale), _unimportant(chart, noise))
        inner = min(distance, max(_record(chart, side, scale), INNER * usual, change))
        chart.limit[side, scale], chart.inner[side, scale] = centre + distance, centre + inner


@inner_kernel
def _anchor(chart: Chart, side: int, scale: int, renewing: bool, leeway: float, noise: float) -> None:
    """Holds a limit to what it was an epoch or two ago.

    The quickest scale is held only where the signal moves so slowly that no average is needed to see creep.
    """
    limit, anchors = chart.limit[side, scale], chart.anchors[side, int(scale > 0)]
    if renewing:
        useful = scale > 0 or chart.bucket_variance > PERSISTENT * chart.variance[0]
        known = stretches(chart, scale) >= FEWEST_STRETCHES
        anchors[1], anchors[0] = anchors[0], limit + leeway if useful and known else np.inf
    least = DEVIATIONS * noise + _heavy(chart, side, scale) if scale else 0.0
    least = max(least, RESOLUTION * abs(chart.mean), _habit(chart, side, scale), _unimportant(chart, noise))
    chart.limit[side, scale] = min(limit, max(anchors[1], signed(chart.mean, side) + least))
    chart.inner[side, scale] = min(chart.inner[side, scale], chart.limit[side, scale])
