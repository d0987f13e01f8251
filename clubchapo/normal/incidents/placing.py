"""Finds the observation at which a change began."""

from __future__ import annotations

import math
from collections.abc import Iterable

import numpy as np

from clubchapo.calibrated.scale import Scale
from clubchapo.calibrated.splits.position import locate
from clubchapo.calibrated.tables.channels import CATEGORICAL, STEADY
from clubchapo.jit import kernel
from clubchapo.normal.channel import (
    CELLS,
    CROSS,
    FIRST_JOINT,
    JOINT_KINDS,
    JUMP,
    REPEAT,
    ROUTINE,
    SERIES,
    SHARE,
    STEP,
    VALUE,
)
from clubchapo.normal.charts.chart import FAINT_WAIT, HIGH, LAPSES, LOW, SINGLE, SPANS
from clubchapo.normal.incidents.explaining import kind_of
from clubchapo.normal.incidents.reading import bands, evidence, moves, moves_slowly
from clubchapo.normal.monitor import Monitor
from clubchapo.window import Floats, Window

LOOK_BACK, SHORTEST_LOOK = 4, 48  # spans of the scale that showed a change, and observations at least
# A shoulder is up to this many observations that lie over a bar, in usual steps, by a gain in all.
SHOULDER, SHOULDER_BAR, SHOULDER_CLIP, SHOULDER_GAIN = 96, 0.5, 3.0, 8.0
SHOULDER_SHARE = 0.1  # the bar is also this share of the fault
PLAIN_FAULT = 2.5  # usual steps: a fainter fault has none that can be told


@kernel
def best_step(values: Floats, rising: bool) -> int:
    """The row that maximises (mean after − mean before) · √(before · after), leaving out missing values."""
    total = count = 0.0
    for value in values:
        if value == value:
            total, count = total + value, count + 1
    best, where, before, below = -np.inf, len(values) - 1, 0.0, 0.0
    for row in range(len(values)):
        if values[row] == values[row]:
            if before:
                step = (before * total / count - below) / math.sqrt(before * (count - before))
                if (step if rising else -step) > best:
                    best, where = step if rising else -step, row
            before, below = before + 1, below + values[row]
    return where


def _tamed(values: Floats) -> Floats:
    """From zero, with the farthest value at each end pulled in, so that a spike decides nothing."""
    ordered = np.sort(values[~np.isnan(values)])
    outer = min(1, len(ordered) // 4)
    return values.clip(ordered[outer], ordered[-1 - outer]) - ordered[outer] if len(ordered) else values


def leading(monitor: Monitor, number: int) -> int:
    """The chart whose values show best where the departure of chart `number` began.

    For a broken relation that is the level of a channel that plainly moved, and for a joint chart it is the
    chart of its kind that is farthest out.
    """
    charts, channels = monitor.charts[0], monitor.channels
    if number < 0:
        return number
    if kind_of(monitor, number) == CROSS:
        shares = moves(monitor, charts)[:, 0] * ~channels["text"]
        if shares.max() >= 1:
            level = monitor.charts_of(int(shares.argmax()))[VALUE]
            if not level["alarm"]:
                level["depth"], level["side"] = 0, level["recent"][0] > level["average"][2]
            return int(channels["chart"][shares.argmax()] + VALUE)
    members = _members(monitor, number, range(len(channels)))
    if not members:
        return number
    shifts = charts["average"][members, int(charts["depth"][number])] - charts["mean"][members]
    units = np.maximum(charts["typical"][members, SINGLE], charts["material"][members]) + 1e-140
    best = int(np.argmax(np.abs(shifts) / units))
    return _stand_in(monitor, members[best], number, int(shifts[best] > 0))


def trailing(monitor: Monitor, number: int, involved: list[int]) -> int:
    """The chart whose values show best where a departure ended: for a joint one, its first channel's."""
    members = _members(monitor, number, involved) if number >= 0 else []
    return _stand_in(monitor, members[0], number, monitor.charts["side"][0, number]) if members else number


def _members(monitor: Monitor, number: int, among: Iterable[int]) -> list[int]:
    """The charts of those channels that a joint chart is made of. Any other chart has none."""
    if not monitor.charts["joint"][0, number]:
        return []
    channels, kind = monitor.channels, JOINT_KINDS[number - FIRST_JOINT]
    return [int(channels["chart"][c] + kind) for c in among if c != SERIES and not channels["text"][c]]


def _stand_in(monitor: Monitor, member: int, joint: int, side: int) -> int:
    """Gives a chart that is not in alarm itself the scale and the side of the joint one."""
    charts = monitor.charts[0]
    if not charts["alarm"][member]:
        charts["depth"][member], charts["side"][member] = charts["depth"][joint], side
    return member


def onset(monitor: Monitor, window: Window, number: int, earliest: int, ending: bool = False) -> int:
    """Where the departure that a chart shows began, or with `ending`, where it ended.

    Not before `earliest`.
    """
    chart, stop = monitor.charts[0, number], window.stop
    channel, kind, span = int(chart["channel"]), chart["kind"], SPANS[int(chart["depth"])]
    if chart["blocked"]:  # the values alone do not show this, and a review will do better
        blocks = max(-chart["streak"], 0) + 1 if ending else max(chart["streak"], 0) + 0.5
        return max(earliest, stop - int(blocks * Scale.of(monitor.settings.min_segment).block))
    record = monitor.channels[channel]
    sparse = max(1.0, record["asked"] / max(record["came"], 1.0))
    look = max(SHORTEST_LOOK * (1 + 2 * ending), LOOK_BACK * (1 + ending) * span) * sparse
    look += ending * (span > SPANS[1]) * LAPSES * FAINT_WAIT
    start = max(window.start, earliest - 1, stop - int(look))
    values = evidence(monitor, window, start, stop)[:, channel]
    rising = (chart["side"] == HIGH) != ending
    if kind in (VALUE, JUMP, ROUTINE, CROSS) and (jump := _plain_jump(monitor, channel, values, rising)):
        return max(earliest, start + jump)
    if kind in (STEP, REPEAT):
        values = np.abs(np.diff(values, prepend=np.nan))
        values = values if kind == STEP else 1 - np.sign(values)
    elif kind == ROUTINE and (times := window.times(start, stop)) is not None:
        band, values = bands(monitor, times)[:, channel], values - record["offset"]
        values = values - values.clip(-band[:, LOW], band[:, HIGH])
    elif kind == SHARE:
        values = np.where(np.isnan(values), np.nan, values % CELLS == number - record["chart"])
    values = values if chart["outliers_to_alarm"] < 2 else _tamed(values)
    index = max(earliest, start + best_step(values, rising))
    if kind not in (VALUE, JUMP):
        return index
    start = max(window.start, earliest, index - SHOULDER)
    column = evidence(monitor, window, start, stop)[:, channel]
    return start + shoulder(monitor, channel, column, index - start, ending) if start <= index else index


def shoulder(monitor: Monitor, channel: int, column: Floats, at: int, ending: bool) -> int:
    """Moves a step at row `at` to where the channel began to leave its normal level, or was all but back.

    A fault that ramps in is steepest well after its start. A clean step stays where it is.
    """
    level, noise = monitor.charts_of(channel)[VALUE], monitor.charts_of(channel)["mean"][STEP]
    if moves_slowly(monitor, channel) or not noise > 0 or not 0 < at < len(column):
        return at
    distances = np.nan_to_num(column - monitor.channels["offset"][channel] - level["mean"])
    fault, beside = (distances[:at], distances[at:]) if ending else (distances[at:], distances[:at][::-1])
    near = fault[-SHORTEST_LOOK:] if ending else fault[:SHORTEST_LOOK]
    size = float(np.median(near)) / noise
    if abs(size) < PLAIN_FAULT:
        return at
    bar = max(SHOULDER_BAR, SHOULDER_SHARE * abs(size))
    gains = (np.sign(size) * beside[:SHOULDER] / noise - bar).clip(-SHOULDER_CLIP, SHOULDER_CLIP).cumsum()
    rows = int(gains.argmax()) + 1 if gains.max() > SHOULDER_GAIN else 0
    return min(at + rows, len(column) - 1) if ending else at - rows


def _plain_jump(monitor: Monitor, channel: int, values: Floats, rising: bool) -> int:
    """In a channel that moves slowly, the row of a step that is far larger than usual and lasts. Else 0."""
    (rows,) = np.nonzero(~np.isnan(values))
    if channel == SERIES or len(rows) < 4 or not moves_slowly(monitor, channel):
        return 0
    known = np.append(values[rows], values[rows[-1]]) * (1 if rising else -1)
    steps = np.minimum(known[2:-1], known[3:]) - np.maximum(known[:-3], known[1:-2])
    plain = steps.max() > monitor.charts_of(channel)["clip"][STEP, HIGH]
    return int(rows[steps.argmax() + 2]) if plain else 0


def refined(rows: Floats, at: int, columns: list[int], text: list[bool], min_segment: int) -> int:
    """The row at which those columns changed, within a few `min_segment` of `at`, by all that follows it."""
    kinds = np.where(text, CATEGORICAL, STEADY).astype(np.int8)
    block = Scale.of(min_segment).block
    for size in (3 * block, 2 * block, block):
        if at > size and len(rows) - at > 2 * size:
            at = locate(rows, at - size // 2, size, (1, len(rows) - 1), columns, kinds)
    return at
