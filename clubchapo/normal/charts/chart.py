"""A control chart: one signal's moving averages, and whether they keep within their limits.

Each chart has five scales. The first tests three values in a row, and the others exponentially weighted
moving averages of clipped values, so that a large departure shows at once, a faint one later, and a spike
never. Whatever has two sides is indexed by LOW or HIGH, and is negated on the low side, so that more is
always farther out.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from clubchapo.jit import inlined_kernel, inner_kernel

Chart = Any  # one record of type CHART
Records = NDArray[Any]

LOW, HIGH = 0, 1
SPANS = (3.0, 8.0, 24.0, 72.0, 256.0)  # the independent values that each average is worth
RATES = tuple(2 / (span + 1) for span in SPANS)
SCALES = len(SPANS)
SLOWEST = SCALES - 1
SINGLE = SCALES  # after the scales, where single values are kept too
QUIET = -1

# Outliers are counted, and the count fades, so that a few unusual values among usual ones are an alarm.
OUTLIER_DECAY = 0.94
OUTLIERS_TO_ALARM = {1: 0.9, 2: 1.8, 3: 2.3}  # by min_excursion; the last is three among about ten values
HEAVIER = 1.4  # what a huge one counts for, so that two are enough
MOST_OUTLIERS = 3.0

FAULT_RATE = 0.05  # of the average that follows a signal while it is in alarm
# Under this share of its scale's limit for this long, a slower scale takes over.
FADED, SLOW_FADING = 0.8, 48.0
WIND_UP = 0.5  # of the quicker scale's inner limit
RETURNED, NEAR = 0.3, 1.3  # it is back when within this share of the fault, and this many times the limit
SHORTEST_WAIT, LONGEST_WAIT, WAIT_SHARE = 12.0, 26.0, 0.6  # and stays back for this share of the alarm
FAINT_SHARE, FAINT_WAIT = 0.15, 25.0  # and longer if only a slow scale shows it
BLOCKS_TO_CLEAR = 3.0
LAPSES = 2.0  # and this many times as long as it has seemed back before, only to go out again

CHART = np.dtype(
    [
        # What it is a chart of. These follow from the channels and settings, and are not stored.
        ("channel", "i4"),
        ("kind", "i4"),
        ("ignored", "u1", 2),  # the sides on which no departure is abnormal
        ("bounded", "?"),  # its values are 0 or 1, so that none is an outlier
        ("anchored", "?"),  # it is also held to its limits of long ago
        ("blocked", "?"),  # it gets a value for each block, not for each observation
        ("joint", "?"),  # it is of several channels at once
        ("warm_up", "f8"),  # values before it can raise an alarm
        ("strictness", "f8"),  # multiplies the limits' distances
        ("outliers_to_alarm", "f8"),
        ("huge", "f8"),  # an outlier this many times as far out as any is huge
        ("min_change", "f8"),
        ("min_share", "f8"),  # `min_change` as a share of the mean
        # The present.
        ("seen", "f8"),
        ("recent", "f8", 2),  # the last two values
        ("run", "f8", 2),  # how far out the last three all are
        ("average", "f8", SCALES),
        ("outliers", "f8"),
        ("streak", "f8"),  # of a blocked chart: values in a row that were far out, or (negative) coming back
        ("doubted", "f8"),  # values beyond a limit that were not yet believed; in alarm, within it
        # The alarm.
        ("alarm", "f8"),  # values since it began, or 0
        ("side", "f8"),
        ("depth", "f8"),  # the quickest scale that shows it
        ("fault", "f8"),  # where the signal has been meanwhile
        ("peak", "f8"),  # its largest excess
        ("back", "f8"),  # values in a row that were back in range
        ("lapse", "f8"),  # the most that there were, before it went out again
        ("grace", "f8"),  # until it has seen this many, it is still learning what was accepted
        # Two buckets of values that wait to be learned: the one being filled, and the one before.
        ("filled", "f8", 2),
        ("sums", "f8", (2, SCALES)),
        ("squares", "f8", (2, SCALES)),
        ("extremes", "f8", (2, 2, SCALES + 1)),
        # What has been learned.
        ("learned", "f8"),
        ("origin", "f8"),  # subtracted before squaring
        ("mean", "f8"),
        ("variance", "f8", SCALES),
        ("bucket_variance", "f8"),  # of the buckets' means,
        ("bucket_steps", "f8"),  # the mean square of the differences between them,
        ("bucket_mean", "f8"),  # and the latest
        ("record", "f8", (2, SCALES)),
        ("accepted", "f8", (2, SCALES + 1)),  # records and tails that are never forgotten
        ("typical", "f8", SCALES + 1),  # the distance that only a few buckets in a hundred pass
        ("common", "f8"),  # and that half of them do, by a single value
        ("tails", "f8", (2, 4)),  # the two largest single values of this epoch, and of the one before
        # [side, quickest or slowest scale]: its limits after the last two epochs.
        ("anchors", "f8", (2, 2, 2)),
        ("anchor_due", "f8"),
        ("raised", "f8"),  # the share by which the limits stand farther out after an alarm
        # What its channel says.
        ("material", "f8"),  # the least departure that matters
        ("habit", "f8", 2),  # the size and length of departure that it keeps coming back from
        ("caution", "f8"),  # a further share by which the limits stand out
        ("leisure", "f8"),  # deviations that the limits can spare, because observations are few a year
        # What follows from all that.
        ("limit", "f8", (2, SCALES)),
        ("inner", "f8", (2, SCALES)),  # within these, an alarm may end
        ("clip", "f8", 2),
        ("far", "f8", 2),  # a single value beyond this is an outlier
    ],
    align=True,
)


@inlined_kernel
def signed(value: float, side: int) -> float:
    return value if side == HIGH else -value


@inlined_kernel
def clipped(chart: Chart, value: float) -> float:
    return float(min(max(value, -chart.clip[LOW]), chart.clip[HIGH]))


@inlined_kernel
def statistic(chart: Chart, side: int, scale: int) -> float:
    return float(signed(chart.average[scale], side) if scale else chart.run[side])


@inner_kernel
def excess(chart: Chart, side: int, scale: int) -> float:
    """How far out a scale is, as a share of its limit's distance from the mean."""
    centre = signed(chart.mean, side)
    distance = statistic(chart, side, scale) - centre
    return float(min(distance / (chart.limit[side, scale] - centre + 1e-300), 1e6)) if distance > 0 else 0.0


@inlined_kernel
def advance(chart: Chart, value: float) -> int:
    """Takes in a value.

    Returns the quickest scale that is beyond a limit and sets `side`, or returns QUIET.
    """
    last, before = chart.recent[0], chart.recent[1]
    chart.recent[0], chart.recent[1] = value, last
    chart.run[LOW], chart.run[HIGH] = -max(value, last, before), min(value, last, before)
    chart.seen += 1
    inside, beyond, side = clipped(chart, value), QUIET, LOW
    chart.outliers = chart.outliers * OUTLIER_DECAY if chart.outliers > 0.01 else 0.0
    if value > chart.far[HIGH] or -value > chart.far[LOW]:
        side = int(value > chart.mean)
        huge = abs(value - chart.mean) > chart.huge * (chart.far[side] - signed(chart.mean, side)) > 0
        chart.outliers = min(chart.outliers + (HEAVIER if huge else 1.0), MOST_OUTLIERS)
        beyond = 1 if chart.outliers >= chart.outliers_to_alarm else QUIET
    for scale in range(SLOWEST, -1, -1):
        step = RATES[scale] * (inside - chart.average[scale])
        average = chart.average[scale] = chart.average[scale] + step if abs(step) > 1e-140 else inside
        if (average if scale else chart.run[HIGH]) > chart.limit[HIGH, scale]:
            beyond, side = scale, HIGH
        elif (-average if scale else chart.run[LOW]) > chart.limit[LOW, scale]:
            beyond, side = scale, LOW
    if beyond != QUIET:
        chart.side = side
    return beyond


@inner_kernel
def note_streak(chart: Chart, value: float) -> None:
    far = value - chart.mean > 2 * chart.variance[0] ** 0.5
    chart.streak = chart.streak if chart.alarm else max(chart.streak, 0.0) + 1 if far else 0.0


@inner_kernel
def raise_alarm(chart: Chart, scale: int) -> None:
    """Nothing that waits is learned: the fault may have begun in it."""
    side = int(chart.side)
    chart.alarm, chart.depth, chart.back, chart.doubted, chart.lapse = 1, scale, 0, 0, 0
    chart.fault = signed(statistic(chart, side, scale), side)
    chart.peak = max(1.0, excess(chart, side, scale))
    chart.filled[0] = chart.filled[1] = 0


@inner_kernel
def _is_back(chart: Chart) -> bool:
    """Asks only the scales up to one past `depth`, so that a plain fault clears as promptly as it began."""
    depth, away = int(chart.depth), abs(chart.fault - chart.mean)
    back = max(-chart.recent[0] - chart.far[LOW], chart.recent[0] - chart.far[HIGH]) <= 0
    for scale in range(min(depth + 2, SCALES)):
        for side in range(2):
            centre = signed(chart.mean, side)
            near = centre + min(RETURNED * away, NEAR * (chart.limit[side, scale] - centre))
            back &= statistic(chart, side, scale) <= max(chart.inner[side, scale], near)
    return bool(back)


@inner_kernel
def _unwind(chart: Chart, side: int) -> None:
    """Keeps each slow average near the quicker one, or it would show a fault long after its end."""
    centre = signed(chart.mean, side)
    for scale in range(2, SCALES):
        slack = WIND_UP * (chart.inner[side, scale - 1] - centre)
        most = max(signed(chart.average[scale - 1], side), centre) + slack
        chart.average[scale] = signed(min(signed(chart.average[scale], side), most), side)


@inner_kernel
def _blocks_recovered(chart: Chart) -> bool:
    """Page's cumulative sum, of how much nearer each block is to normal than to the fault."""
    value, half = chart.recent[0] - chart.mean, (chart.fault - chart.mean) / 2 + 1e-300
    total = max(0.0, chart.back + min(max(1 - value / half, -2.0), 1.0))
    chart.streak = min(chart.streak, 0.0) - 1 if total else 0.0
    chart.back, chart.doubted = total, max(chart.doubted, total)
    if not total:
        chart.lapse, chart.doubted = max(chart.lapse, chart.doubted), 0
        chart.fault += 4 * FAULT_RATE * (clipped(chart, chart.recent[0]) - chart.fault)
    return bool(total >= BLOCKS_TO_CLEAR + chart.depth + LAPSES * chart.lapse)


@inner_kernel
def recovered(chart: Chart, beyond: int) -> bool:
    """Follows a chart in alarm after `advance`, and says whether it has been back for long enough."""
    chart.alarm += 1
    side = int(chart.side)
    if QUIET < beyond <= chart.depth:
        chart.peak = max(chart.peak, excess(chart, side, beyond))
    if chart.blocked:
        return _blocks_recovered(chart)
    _unwind(chart, side)
    if _is_back(chart):
        chart.back += 1
        longest = LONGEST_WAIT + min(FAINT_SHARE * chart.alarm, FAINT_WAIT) * (chart.depth > 1)
        wait = min(max(WAIT_SHARE * chart.alarm, SHORTEST_WAIT), longest)
        return bool(chart.back >= max(wait, LAPSES * chart.lapse))
    chart.lapse, chart.back = min(max(chart.lapse, chart.back), FAINT_WAIT * (chart.depth > 0)), 0
    plain = chart.run[side] > chart.limit[side, 0]
    value = signed(chart.run[side], side) if plain else clipped(chart, chart.recent[0])
    chart.fault += FAULT_RATE * (value - chart.fault)
    chart.doubted += 1
    away, centre = signed(chart.fault - chart.mean, side), signed(chart.mean, side)
    for scale in range(min(int(chart.depth) + 1 + (chart.doubted > SLOW_FADING), SCALES)):
        if away > (FADED if scale == chart.depth else 1.0) * (chart.limit[side, scale] - centre):
            chart.depth, chart.doubted = scale, 0
            break
    return False


@inner_kernel
def restart(chart: Chart) -> None:
    """Ends any alarm, and forgets the present but not what has been learned."""
    chart.alarm = chart.back = chart.outliers = chart.doubted = chart.filled[0] = chart.filled[1] = 0
    chart.recent[0] = chart.recent[1] = chart.run[HIGH] = chart.mean
    chart.run[LOW] = -chart.mean
    for scale in range(SCALES):
        chart.average[scale] = chart.mean
