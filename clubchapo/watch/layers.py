"""What the judge can do with a channel's layers of limits.

A departure that lasts is given a layer of its own above the one that it left, so that the channel is watched
for worse while the layer below waits for its return. One that is accepted widens the layer that it left, or
if its level lies apart, keeps its own.
"""

from __future__ import annotations

import numpy as np

from clubchapo.jit import inner_kernel
from clubchapo.watch.departures import MISSING, TRANSITION
from clubchapo.watch.limits import BUCKET, set_limits
from clubchapo.watch.monitor import MOST_LAYERS, Monitor, doubles
from clubchapo.watch.records import HIGH, LOW, NEWER, OLDER, PERIODS, Layer, Records
from clubchapo.watch.signals import ago, score
from clubchapo.watch.tuning import CHARTS, LASTING, LEVEL, MISFIT, ROUTINE, SLOW, STEP, TUNING
from clubchapo.window import Floats

LEVELS = slice(SLOW + 1)  # the charts of the level itself
SIGNS = np.array([[-1.0], [1.0]])
NEW_PERIOD = 128  # readings, at most: a new layer learns quickly


def reached(monitor: Monitor, number: int, depth: int) -> Floats:
    """[side, chart]: how far the signals have gone in a departure. If it is young, its level alone."""
    channel, layer = monitor.channels[number], monitor.layers[depth, number]
    extremes: Floats = layer["during"].copy()
    if layer["age"] < TRANSITION + BUCKET:
        extremes[:] = -np.inf
        level = (
            channel["inputs"][LEVEL]
            if layer["age"] > BUCKET
            else ago(channel["threes"], int(channel["count"]), 0)
        )
        extremes[:, LEVELS] = SIGNS * level
    extremes[:, SLOW] = np.minimum(extremes[:, SLOW], extremes[:, LASTING])  # the average lags
    return extremes


def apart(layer: Layer, extremes: Floats) -> bool:
    """Whether a level lies so far from a layer that the levels between them are not normal either."""
    low, high = -extremes[LOW, LEVEL], extremes[HIGH, LEVEL]
    return bool(score(layer, LEVEL, min(max(layer["centre"][LEVEL], low), high)) > 1)


def has_room(depth: int) -> bool:
    return depth + 1 < MOST_LAYERS


def adopt(monitor: Monitor, number: int, depth: int, extremes: Floats) -> None:
    """Gives the departure from a layer a layer of its own, which is that one moved, and at least as wide."""
    monitor.deepen(depth + 1)
    layers = doubles(monitor.layers)
    layers[depth + 1, number] = layers[depth, number]
    layer = monitor.layers[depth + 1, number]
    middle = extremes[HIGH, LASTING] / 2 - extremes[LOW, LASTING] / 2
    layer["edges"][:, LEVELS] += SIGNS * np.nan_to_num(middle - layer["centre"][LASTING])
    layer["extremes"] = np.fmax(np.fmax(layer["edges"], extremes), -np.inf)
    layer["periods"], layer["length"], layer["progress"] = PERIODS // 2, min(layer["length"], NEW_PERIOD), 0
    layer["period"], layer["off_routine"] = -np.inf, True
    layer["extremes"][:, :, ROUTINE], layer["record"][ROUTINE] = -np.inf, 0
    _resume(monitor, number, depth + 1, moved=True, teach=False)


def widen(monitor: Monitor, number: int, depth: int, extremes: Floats) -> None:
    """Ends a departure by making all that it reached normal. The routine is left to its own table."""
    channel, layer = monitor.channels[number], monitor.layers[depth, number]
    if layer["chart"] == MISSING:  # it is expected again once it has been back for a while
        channel["came"] = channel["absent"] = 0
    known = layer["extremes"] > -np.inf
    known[:, :, ROUTINE] = False
    np.fmax(layer["extremes"], extremes, out=layer["extremes"], where=known)
    layer["record"][STEP:] = np.fmax(layer["record"], extremes.max(axis=0))[STEP:]
    _resume(monitor, number, depth, moved=True, teach=True)


def release(monitor: Monitor, number: int, depth: int, teach: bool = True) -> None:
    """Ends a departure that is over."""
    _resume(monitor, number, depth, monitor.channels["depth"][number] > depth, teach)


def collapse(monitor: Monitor, number: int, depth: int) -> None:
    """The departure from a layer becomes one from the layer below, and its own layer is dropped."""
    layer, below = monitor.layers[depth, number], monitor.layers[depth - 1, number]
    for name in ("case", "excused", "chart", "age", "plain", "during"):
        below[name] = layer[name]
    below["shift"] = below["back"] = below["lull"] = 0
    layers = doubles(monitor.layers)
    layers[depth:-1, number], layers[-1, number] = layers[depth + 1 :, number], 0
    monitor.channels["depth"][number] -= 1


def promote(monitor: Monitor, number: int) -> None:
    """Makes the layer in force the channel's only one."""
    layers = doubles(monitor.layers)
    layers[0, number] = layers[int(monitor.channels["depth"][number]), number]
    monitor.layers["off_routine"][0, number] = False
    _resume(monitor, number, 0, moved=False, teach=False)


def _resume(monitor: Monitor, number: int, depth: int, moved: bool, teach: bool) -> None:
    monitor.channels["depth"][number], doubles(monitor.layers)[depth + 1 :, number] = depth, 0
    resume(TUNING, monitor.states, monitor.channels, monitor.layers, number, bool(moved), teach)
    monitor.deepen(0)


@inner_kernel
def resume(
    tunings: Records,
    states: Records,
    channels: Records,
    layers: Records,
    number: int,
    moved: bool,
    teach: bool,
) -> None:
    """Watches a channel afresh by its top layer. If that has `moved`, what it had begun to learn is dropped.

    With `teach`, the departure counts as one period, so that the like of it is usual when it has come twice.
    The charts that must show a plain fault learn nothing from one.
    """
    tuning, state, channel = tunings[0], states[0], channels[number]
    layer, pending = layers[int(channel.depth), number], channel.pending
    marked = layer.plain or layer.worst >= tuning.own
    fault = layer.farthest > (0 if layer.dropped else tuning.beyond) and marked
    for chart in range(CHARTS):
        for side in range(2):
            pending[NEWER, side, chart] = pending[OLDER, side, chart] = -np.inf
            if (
                teach
                and not channel.held
                and layer.gain[side, chart] > 0
                and not (fault and (chart <= SLOW or chart >= STEP))
            ):
                most = tuning.lesson / layer.gain[side, chart] + layer.centre[chart] * (2 * side - 1)
                lesson = min(max(layer.during[side, chart], layer.onset[side, chart]), most)
                layer.period[side, chart] = max(layer.period[side, chart], lesson)
    set_limits(tuning, state, channel, layer)
    for chart in range(SLOW, MISFIT + 1 if moved else 0):
        layer.signals[chart], channel.fresh = np.nan, 0
    layer.age = layer.news = layer.case = layer.excused = layer.plain = layer.shift = 0
    channel.outliers = state.fit_due = 0
