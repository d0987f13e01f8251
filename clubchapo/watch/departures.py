"""Holds a channel to its limits: when it has departed from a layer, and when it is back."""

from __future__ import annotations

import math

import numpy as np

from clubchapo.kernels.jit import inlined_kernel, inner_kernel
from clubchapo.watch.records import (
    DEPARTED,
    HIGH,
    LOW,
    NEWER,
    OLDER,
    PLAIN,
    RETURNED,
    RING,
    WORSE,
    Channel,
    Layer,
    State,
)
from clubchapo.watch.signals import KEPT, ago, is_homeward, score
from clubchapo.watch.tuning import (
    CHARTS,
    DROP,
    JUMP,
    LASTING,
    LEVEL,
    PLAIN_CHARTS,
    ROUTINE,
    SLOW,
    STEP,
    STILL,
    VALUE,
    Tuning,
)

MISSING = CHARTS  # in place of a chart, for a channel that has stopped
NONE = -1
TRANSITION = 48  # readings, after which no signal still shows how a departure began


@inlined_kernel
def rate(tuning: Tuning, state: State, channel: Channel, layer: Layer, index: int) -> None:
    """Sets the channel's highest score, by the layer in force. Single readings count by their number."""
    outlier, best = layer.scores[VALUE] >= state.strictness, 0.0
    faded = channel.outliers * tuning.outlier_decay if channel.outliers > 0.01 else 0.0
    channel.outliers = min(faded + outlier, math.ceil(state.outliers))
    for chart in range(LEVEL, PLAIN_CHARTS):
        best = max(best, layer.scores[chart])
    channel.score = max(best, layer.scores[VALUE]) if outlier and channel.outliers >= state.outliers else best
    if 2 * channel.score < 1:
        channel.calm_at = index


@inlined_kernel
def plain_chart(tuning: Tuning, channel: Channel, layer: Layer) -> int:
    """The chart that shows a plain fault now, or NONE. `sensitivity` does not move these limits."""
    if layer.scores[STEP] >= 1:
        count = int(channel.count)
        sudden = ago(channel.threes, count, KEPT - 3) - ago(channel.threes, count, KEPT)
        before, after = ago(channel.nines, count, KEPT), ago(channel.nines, count, 9)
        if sudden / (after - before) >= tuning.sudden and not is_homeward(layer, before, after):
            return STEP
    return DROP if layer.scores[DROP] >= 1 else STILL if layer.scores[STILL] >= 1 else NONE


@inlined_kernel
def test(tuning: Tuning, state: State, channel: Channel, layer: Layer, out: bool) -> None:
    """Tests the layer in force. With `out`, one of its other charts has shown a departure."""
    chart = plain_chart(tuning, channel, layer)
    if not layer.age and (out or chart != NONE):
        depart(tuning, state, channel, layer, chart)
    if layer.age and _is_worse(tuning, state, channel, layer):
        case = layer.case
        depart(tuning, state, channel, layer, chart)
        layer.case, layer.news = case, WORSE
    layer.dropped = layer.dropped or chart == DROP
    if chart != NONE and not layer.plain:
        layer.plain, layer.news, state.news = True, int(layer.news) | PLAIN, True
        late = layer.age > tuning.span[STEP]  # so this is a further fault, and not the first proving plain
        layer.chart = chart if late else layer.chart
        if late or not layer.shift * layer.signals[STEP] < 0:
            _anchor(channel, layer, chart)


@inner_kernel
def _is_worse(tuning: Tuning, state: State, channel: Channel, layer: Layer) -> bool:
    """Whether a channel that is out has suddenly gone several times as far."""
    count = int(channel.count)
    layer.extent = max(layer.extent, abs(ago(channel.threes, count, 3) - layer.origin))
    marked = layer.scores[JUMP] >= state.strictness or channel.score >= tuning.own
    far = abs(ago(channel.threes, count, 0) - layer.origin) > tuning.worse * layer.extent
    return bool(far and marked and layer.age > tuning.span[LEVEL] and not layer.news)


@inner_kernel
def depart(tuning: Tuning, state: State, channel: Channel, layer: Layer, chart: int) -> None:
    """Begins a departure. Nothing that waits is learned, since the fault may have begun in it."""
    if chart == NONE:
        chart = JUMP  # if none is out, the channel has jumped together with others
        for other in range(PLAIN_CHARTS):
            chart = other if layer.scores[other] == channel.score >= state.strictness else chart
    layer.age, layer.chart, layer.peak, layer.news, state.news = 1, chart, channel.score, DEPARTED, True
    layer.extent = layer.kept = layer.dropped = layer.back = layer.lull = 0
    layer.plain = layer.farthest = layer.shift = layer.case = 0
    layer.worst = channel.score
    layer.origin, state.fit_due = layer.centre[LEVEL], 0
    if chart != MISSING:
        _anchor(channel, layer, JUMP if layer.scores[JUMP] >= tuning.hold else chart)
    pending = channel.pending
    for side in range(2):
        for each in range(CHARTS):
            layer.during[side, each] = max(pending[NEWER, side, each], pending[OLDER, side, each])
            layer.onset[side, each] = pending[NEWER, side, each] = pending[OLDER, side, each] = -np.inf


@inner_kernel
def _anchor(channel: Channel, layer: Layer, chart: int) -> None:
    """Notes where the level has moved from, and how far, if that chart shows it."""
    signals, count = layer.signals, int(channel.count)
    if chart in (JUMP, STEP):
        layer.origin, layer.shift = ago(channel.nines, count, 3 if chart == JUMP else KEPT), signals[chart]
    elif chart in (ROUTINE, DROP) and not layer.shift:
        off_routine = signals[ROUTINE] < 0 or (chart == ROUTINE and signals[ROUTINE] > 0)
        layer.shift = signals[ROUTINE] if off_routine else signals[LEVEL] + layer.edges[LOW, LEVEL]
        layer.origin = signals[LEVEL] - layer.shift


@inner_kernel
def follow(tuning: Tuning, state: State, channel: Channel, layer: Layer, top: Layer) -> None:
    """Follows a departure until the channel has stayed back for long enough.

    It is out while some signal is near its limit, or while the level stays where it jumped to. A marked
    relapse after a lull ends it too, so that the relapse is a departure of its own.
    """
    signals, own = layer.signals, not top.age or top.case == layer.case or not (top.case or top.plain)
    layer.age += 1
    if layer.age == TRANSITION:
        layer.peak = 0
        for side in range(2):
            for chart in range(CHARTS):
                layer.onset[side, chart], layer.during[side, chart] = layer.during[side, chart], -np.inf
    for chart in range(CHARTS if own else 0):
        low, high = layer.during[LOW, chart], layer.during[HIGH, chart]
        layer.during[LOW, chart] = -signals[chart] if -signals[chart] > low else low
        layer.during[HIGH, chart] = signals[chart] if signals[chart] > high else high
    best, chart = 0.0, plain_chart(tuning, channel, layer)
    if chart != NONE and own and not top.age:  # it was given a layer before its step had been kept up
        layer.plain, layer.dropped = True, layer.dropped or chart == DROP
    for chart in range(LEVEL, CHARTS):
        best = max(best, score(layer, chart, signals[chart]) if chart != JUMP and chart != STEP else 0.0)
    layer.peak, layer.kept = max(layer.peak, best), max(layer.kept, layer.scores[LASTING])
    layer.worst = max(layer.worst, best)
    low, high = -layer.edges[LOW, VALUE], layer.edges[HIGH, VALUE]
    layer.farthest = max(
        layer.farthest, max(signals[LEVEL] - high, low - signals[LEVEL]) / (high - low + 1e-300)
    )
    if layer.chart == VALUE and 2 * channel.outliers >= state.outliers:
        best = max(best, layer.scores[VALUE])
    if layer.age > tuning.span[LEVEL]:
        _follow_level(tuning, channel, layer)
    layer.back = 0 if layer.shift or best >= tuning.hold else layer.back + 1
    layer.lull = layer.age if layer.back >= tuning.span[JUMP] else layer.lull
    relapsed = layer.lull > 0 and layer.age - layer.lull <= KEPT + 3
    relapsed = relapsed and (
        max(layer.scores[JUMP], layer.scores[LEVEL]) >= tuning.own
        or plain_chart(tuning, channel, layer) != NONE
    )
    if relapsed or layer.back >= wait(tuning, layer):
        layer.news, state.news = int(layer.news) | RETURNED, True


@inlined_kernel
def _follow_level(tuning: Tuning, channel: Channel, layer: Layer) -> None:
    """Lets go of a jump when most of it is undone, or a drop has risen into the usual range.

    After a sudden return the slow signals forget the fault, so that they show neither it nor the way back.
    """
    signals, level = layer.signals, ago(channel.threes, int(channel.count), 0)
    if layer.shift:
        level, share = signals[LEVEL], (signals[LEVEL] - layer.origin) / layer.shift
        risen = layer.dropped and not signals[DROP] and 2 * (1 - share) > tuning.returned
        layer.shift = layer.shift if share > tuning.returned and not risen else 0.0
        returned = not layer.shift and share > -1
    else:
        returned = layer.scores[JUMP] >= 1 and layer.scores[LEVEL] >= tuning.hold > score(layer, LEVEL, level)
    if returned:
        signals[SLOW] = level if score(layer, LEVEL, level) >= 1 else layer.centre[SLOW]
        for lag in range(RING):
            channel.nines[lag] = channel.lasting[lag] = level


@inlined_kernel
def wait(tuning: Tuning, layer: Layer) -> float:
    """How long a channel must stay back. A fault that was clear is soon seen to be over."""
    clear = layer.plain or layer.kept >= tuning.clear
    return float(tuning.wait if clear else tuning.faint_wait)
