"""What the judge can do with a channel's layers of limits.

The first layer is what is normal now, and is swapped for another when the channel arrives in another normal
regime. A departure that lasts is given a layer above the one that it left, so that the channel is watched for
worse while the layer below waits for its return.
"""

from __future__ import annotations

from sys import float_info

import numpy as np

from clubchapo.inputs.window import Floats, Window
from clubchapo.kernels.jit import Entry, inner_kernel
from clubchapo.settings import Resolved
from clubchapo.watch.cleaning import GAUGE
from clubchapo.watch.departures import MISSING, TRANSITION
from clubchapo.watch.limits import BUCKET, is_lively, set_limits
from clubchapo.watch.monitor import MOST_LAYERS, Monitor, doubles
from clubchapo.watch.records import (
    COLUMNS,
    HIGH,
    LAYER,
    LOW,
    NEWER,
    OLDER,
    PERIODS,
    RING,
    SIGNS,
    Layer,
    Records,
)
from clubchapo.watch.signals import ago, is_usual, score
from clubchapo.watch.tuning import (
    CHARTS,
    JUMP,
    LASTING,
    LEVEL,
    MISFIT,
    ROUTINE,
    SLOW,
    STEP,
    STILL,
    TUNING,
    VALUE,
)

LEVELS = slice(SLOW + 1)  # the charts of the level itself
CENTRE, GAIN = (LAYER.fields[name][1] // 8 for name in ("centre", "gain"))  # type: ignore[index]
NEW_PERIOD = 128  # readings, at most: a new layer learns quickly


def reached(monitor: Monitor, number: int, depth: int) -> Floats:
    """[side, chart]: how far the signals have gone in a departure. If it is young, its level alone."""
    channel, layer = monitor.channels[number], monitor.layers[depth, number]
    extremes: Floats = layer["during"].copy()
    if layer["age"] < TRANSITION + BUCKET:
        extremes[:] = -np.inf
        level = channel["inputs"][LEVEL] if layer["age"] > BUCKET else latest(monitor, number)
        extremes[:, LEVELS] = SIGNS * level
    extremes[:, SLOW] = np.minimum(extremes[:, SLOW], extremes[:, LASTING])  # the average lags
    return extremes


def apart(layer: Layer, extremes: Floats) -> bool:
    """Whether a level lies so far from a layer that the levels between them are not normal either."""
    low, high = -extremes[LOW, LEVEL], extremes[HIGH, LEVEL]
    return score_by(layer, LEVEL, min(max(layer["centre"][LEVEL], low), high)) > 1


def bounds(layer: Layer, times: float) -> Floats:
    """[side, chart]: how far a signal has gone that is so many times as far out as its limit."""
    with np.errstate(divide="ignore"):
        far: Floats = SIGNS * layer["centre"] + times / layer["gain"]
    return far


def has_room(depth: int) -> bool:
    return depth + 1 < MOST_LAYERS


def latest(monitor: Monitor, number: int) -> float:
    """The median of a channel's last three readings."""
    channels = monitor.channels
    return float(channels["threes"][number, (int(channels["count"][number]) - 1) % RING])


def latest_levels(monitor: Monitor) -> list[list[float]]:
    """`latest` of every channel, how far out each is by its first layer, and whether it is usual there."""
    found = np.empty((3, len(monitor.channels)))
    SURVEY.call(monitor.channels, monitor.layers, found)
    return found.tolist()


@inner_kernel
def survey(channels: Records, layers: Records, found: Floats) -> None:
    """`latest_levels`, into `found`."""
    for number in range(len(channels)):
        channel, layer = channels[number], layers[0, number]
        found[0, number] = level = ago(channel.threes, int(channel.count), 0)
        found[1, number], found[2, number] = score(layer, LEVEL, level), is_usual(layer, level)


SURVEY = Entry(survey)


def score_by(layer: Layer | bytes, chart: int, value: float) -> float:
    """`score` for callers in Python, where handing a record to a kernel costs several times as much."""
    numbers = memoryview(layer if isinstance(layer, bytes) else layer.tobytes()).cast("d")
    away = float(value) - numbers[CENTRE + chart]
    up, down = away * numbers[GAIN + HIGH * CHARTS + chart], -away * numbers[GAIN + LOW * CHARTS + chart]
    return max(0.0, up if up > down else down)


def studied(settings: Resolved, columns: list[Floats]) -> Floats:
    """[column, side, chart]: how far the signals go in some readings. Too few for a level stand for it."""
    if not columns:
        return np.empty((0, 2, CHARTS))
    pupil, rows = Monitor(settings), Window(len(columns[0]), 0)
    pupil.add_channels([("", False)] * len(columns))
    pupil.channels["nature"] = GAUGE
    rows.restore(rows.size, [False] * len(columns), np.column_stack(columns), None)
    pupil.teach(rows, 0, rows.size)
    taught, pending = pupil.layers[0, COLUMNS:], pupil.channels["pending"][COLUMNS:]
    extremes: Floats = np.hstack((taught["extremes"], taught["period"][:, None], pending)).max(axis=1)
    for chart in range(LEVEL, SLOW + 1):
        np.copyto(extremes[:, :, chart], extremes[:, :, chart - 1], where=extremes[:, :, chart] == -np.inf)
    return extremes


def adopt(monitor: Monitor, number: int, depth: int, extremes: Floats) -> None:
    """Gives the departure from a layer a layer of its own."""
    monitor.deepen(depth + 1)
    layers = doubles(monitor.layers)
    layers[depth + 1, number] = layers[depth, number]
    _shift(monitor.layers[depth + 1, number], extremes)
    monitor.layers["off_routine"][depth + 1, number] = True
    _resume(monitor, number, depth + 1, moved=True, teach=False)


def widen(monitor: Monitor, number: int, depth: int, extremes: Floats) -> None:
    """Ends a departure by making all that it reached normal."""
    channel, layer = monitor.channels[number], monitor.layers[depth, number]
    if layer["chart"] == MISSING:  # it is expected again once it has been back for a while
        channel["came"] = channel["absent"] = 0
    _stretch(layer, extremes)
    _resume(monitor, number, depth, moved=True, teach=True)


def expect(monitor: Monitor, number: int) -> None:
    """Misses a channel again whose absence was accepted."""
    monitor.channels["came"][number] = max(monitor.channels["came"][number], monitor.state["warm_up"])


def take_up(monitor: Monitor, number: int, depth: int, for_good: bool = False) -> bool:
    """Makes a layer, with any departure from it, the channel's only one. Returns whether the level moved.

    Limits that are widened `for_good` do not narrow again while the channel keeps calm.
    """
    layer, extremes = monitor.layers[depth, number], reached(monitor, number, depth)
    was = monitor.layers["centre"][0, number, LEVEL]
    moved = bool(layer["age"] and layer["chart"] != MISSING and apart(layer, extremes))
    if moved:
        _shift(layer, extremes)
    elif layer["age"]:
        _stretch(layer, extremes, for_good)
        widen(monitor, number, depth, extremes)
    layers = doubles(monitor.layers)
    layers[0, number] = layers[depth, number]
    monitor.layers["off_routine"][0, number] = False
    _resume(monitor, number, 0, moved=True, teach=False)
    if moved or depth:
        _follow_centre(monitor, number, was)
    return bool(moved or depth)


def packed(monitor: Monitor, number: int) -> bytes:
    """A channel's first layer."""
    monitor.layers["noise"][0, number] = monitor.channels["noise"][number]
    return bytes(doubles(monitor.layers)[0, number].data)


def unpacked(layer: bytes) -> Layer:
    return np.frombuffer(bytearray(layer), LAYER)[0]


def remade(
    monitor: Monitor, number: int, layer: Layer, extremes: Floats, moved: bool, readings: int
) -> bytes:
    """A packed layer for a regime whose signals go that far: that one `moved`, or else widened.

    It is no wider than they need, if they rest on enough `readings`.
    """
    made = np.frombuffer(bytearray(layer.tobytes()), LAYER).reshape(1, 1)
    if moved:
        _shift(made[0, 0], extremes)
        level = extremes[HIGH, LEVEL] / 2 - extremes[LOW, LEVEL] / 2
        reach = abs(level - layer["centre"][LEVEL]) / 4  # so that the first layer stays distinct from it
        most = np.fmax(extremes[:, LEVELS], SIGNS * level + reach)
        made["extremes"][..., LEVELS] = np.minimum(made["extremes"][..., LEVELS], most)
    else:
        _stretch(made[0, 0], extremes, for_good=True)
    made["noise"] = np.fmax(layer["noise"], extremes[:, VALUE].sum() / 2)
    if moved and readings >= 2 * NEW_PERIOD:
        np.copyto(made["extremes"], extremes, where=extremes > -np.inf)
        made["noise"], made["length"] = extremes[:, VALUE].sum() / 2, min(2 * readings // PERIODS, NEW_PERIOD)
    channels = monitor.channels[number : number + 1].copy()
    channels["depth"], channels["noise"] = 0, made["noise"][0]
    resume(TUNING, monitor.states.copy(), channels, made, 0, True, False)
    return made.tobytes()


def swap(monitor: Monitor, number: int, layer: bytes) -> None:
    """Gives a channel that layer alone. Its signals begin again from the level at which it has arrived."""
    was = monitor.layers["centre"][0, number, LEVEL]
    doubles(monitor.layers)[0, number] = np.frombuffer(layer)
    monitor.channels["noise"][number] = monitor.layers["noise"][0, number]
    _resume(monitor, number, 0, moved=True, teach=False)
    channel = monitor.channels[number]
    channel["threes"] = channel["nines"] = channel["lasting"] = latest(monitor, number)
    channel["inputs"][STILL], channel["fresh"] = 0, TUNING["span"][0, JUMP]
    _follow_centre(monitor, number, was)


def hold(monitor: Monitor, number: int, origin: float, level: float) -> None:
    """Has a channel depart from its first layer, as if it had jumped from `origin` to `level`."""
    layer = monitor.layers[0, number]
    for name in ("back", "lull", "plain", "dropped", "worst", "kept", "peak", "farthest"):
        layer[name] = 0
    layer["age"], layer["chart"], layer["extent"] = 1, JUMP, abs(level - origin)
    layer["origin"], layer["shift"] = origin, level - origin
    layer["onset"] = layer["during"] = -np.inf


def _shift(layer: Layer, extremes: Floats) -> None:
    """Moves a layer to the middle of those extremes, and leaves it at least as wide as it was."""
    middle = extremes[HIGH, LASTING] / 2 - extremes[LOW, LASTING] / 2
    layer["edges"][:, LEVELS] += SIGNS * _finite(middle - layer["centre"][LASTING])
    layer["extremes"] = np.fmax(np.fmax(layer["edges"], extremes), -np.inf)
    layer["periods"], layer["length"], layer["progress"] = PERIODS // 2, min(layer["length"], NEW_PERIOD), 0
    layer["period"] = layer["accepted"] = layer["extremes"][:, :, ROUTINE] = -np.inf
    layer["record"][ROUTINE] = 0


def _stretch(layer: Layer, extremes: Floats, for_good: bool = False) -> None:
    """Widens a layer to those extremes. The routine is left to its own table."""
    known = layer["extremes"] > -np.inf
    known[:, :, ROUTINE] = False
    np.fmax(layer["extremes"], extremes, out=layer["extremes"], where=known)
    layer["record"][STEP:] = np.fmax(layer["record"], extremes.max(axis=0))[STEP:]
    if for_good:
        np.fmax(layer["accepted"], extremes, out=layer["accepted"], where=known.any(axis=0))


def _follow_centre(monitor: Monitor, number: int, was: float) -> None:
    """Relations hold between the channels' distances from their own centres, in any regime."""
    monitor.channels["mean"][number] += _finite(monitor.layers["centre"][0, number, LEVEL] - was)


def _finite(number: float) -> float:
    """`np.nan_to_num`, which is slow on one number."""
    return min(max(number, -float_info.max), float_info.max) if number == number else 0.0


def release(monitor: Monitor, number: int, depth: int, teach: bool = True) -> None:
    """Ends a departure that is over."""
    _resume(monitor, number, depth, monitor.channels["depth"][number] > depth, teach)


def collapse(monitor: Monitor, number: int, depth: int) -> None:
    """The departure from a layer becomes one from the layer below, and its own layer is dropped."""
    layer, below = monitor.layers[depth, number], monitor.layers[depth - 1, number]
    for name in ("case", "chart", "age", "plain", "during"):
        below[name] = layer[name]
    below["shift"] = below["back"] = below["lull"] = 0
    drop(monitor, number, depth)


def drop(monitor: Monitor, number: int, depth: int) -> None:
    """Removes a layer, with the departure from it. Those above move down."""
    layers = doubles(monitor.layers)
    layers[depth:-1, number], layers[-1, number] = layers[depth + 1 :, number], 0
    monitor.channels["depth"][number] -= 1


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
    The charts that must show a plain fault learn nothing from one that left the range, or stuck.
    """
    tuning, state, channel = tunings[0], states[0], channels[number]
    layer, pending = layers[int(channel.depth), number], channel.pending
    marked = layer.plain or layer.worst >= tuning.own or layer.restless < 1
    fault = layer.farthest > (0 if layer.dropped else tuning.beyond) and marked
    for chart in range(CHARTS):
        barred = (fault and not SLOW < chart < STEP) or (chart == STILL and is_lively(tuning, layer))
        for side in range(2):
            pending[NEWER, side, chart] = pending[OLDER, side, chart] = -np.inf
            if teach and layer.gain[side, chart] > 0 and not (barred or channel.held):
                most = tuning.own / layer.gain[side, chart] + layer.centre[chart] * (2 * side - 1)
                lesson = min(max(layer.during[side, chart], layer.onset[side, chart]), most)
                layer.period[side, chart] = max(layer.period[side, chart], lesson)
    set_limits(tuning, state, channel, layer)
    for chart in range(SLOW, MISFIT + 1 if moved else 0):
        layer.signals[chart], channel.fresh = np.nan, 0
    layer.age = layer.news = layer.case = layer.plain = layer.shift = 0
    channel.outliers = state.fit_due = 0
