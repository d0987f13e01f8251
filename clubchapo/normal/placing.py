"""Finds the observation at which a change began."""

from __future__ import annotations

import math

import numpy as np

from clubchapo.calibrated.scale import Scale
from clubchapo.calibrated.splits.position import locate
from clubchapo.calibrated.tables.channels import CATEGORICAL, STEADY
from clubchapo.jit import kernel
from clubchapo.normal.channel import CELLS, FIRST_JOINT, JOINT_KINDS, REPEAT, ROUTINE, SERIES, SHARE, STEP
from clubchapo.normal.chart import HIGH, LOW, SINGLE, SPANS
from clubchapo.normal.monitor import Monitor
from clubchapo.normal.reading import bands, evidence
from clubchapo.window import Floats, Window

LOOK_BACK, SHORTEST_LOOK = 4, 48  # spans of the scale that showed a change, and observations at least
TRAINING = 6  # times min_segment on each side, when a change is placed again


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
    """From zero, with the two farthest values at each end pulled in, so that a spike decides nothing."""
    ordered = np.sort(values[~np.isnan(values)])
    outer = min(2, len(ordered) // 4)
    return values.clip(ordered[outer], ordered[-1 - outer]) - ordered[outer] if len(ordered) else values


def leading(monitor: Monitor, number: int, among: list[int] | None = None) -> int:
    """A chart itself, or for a joint one, the chart of its kind that is farthest out, told what the joint one
    shows.
    """
    charts, channels = monitor.charts[0], monitor.channels
    if number < 0 or not charts["joint"][number]:
        return number
    numeric = [c for c in among or range(len(channels)) if c != SERIES and not channels["text"][c]]
    if not numeric:
        return number
    own = channels["chart"][numeric] + JOINT_KINDS[number - FIRST_JOINT]
    shifts = charts["average"][own, int(charts["depth"][number])] - charts["mean"][own]
    best = (
        0
        if among
        else int(
            np.argmax(
                np.abs(shifts)
                / (np.maximum(charts["typical"][own, SINGLE], charts["material"][own]) + 1e-140)
            )
        )
    )
    if not charts["alarm"][own[best]]:
        charts["depth"][own[best]] = charts["depth"][number]
        charts["side"][own[best]] = charts["side"][own[best]] if among else shifts[best] > 0
    return int(own[best])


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
    look = max(SHORTEST_LOOK * (1 + ending), LOOK_BACK * (1 + ending) * span) * sparse
    start = max(window.start, earliest - 1, stop - int(look))
    values = evidence(monitor, window, start, stop)[:, channel]
    if kind in (STEP, REPEAT):
        values = np.abs(np.diff(values, prepend=np.nan))
        values = values if kind == STEP else 1 - np.sign(values)
    elif kind == ROUTINE and (times := window.times(start, stop)) is not None:
        band, values = bands(monitor, times)[:, channel], values - record["offset"]
        values = values - values.clip(-band[:, LOW], band[:, HIGH])
    elif kind == SHARE:
        values = np.where(np.isnan(values), np.nan, values % CELLS == number - record["chart"])
    values = values if chart["outliers_to_alarm"] < 2 else _tamed(values)
    return max(earliest, start + best_step(values, (chart["side"] == HIGH) != ending))


def refined(rows: Floats, at: int, columns: list[int], text: list[bool], min_segment: int) -> int:
    """The row at which those columns changed, within a few `min_segment` of `at`, by all that follows it."""
    kinds = np.where(text, CATEGORICAL, STEADY).astype(np.int8)
    block = Scale.of(min_segment).block
    for size in (3 * block, 2 * block, block):
        if at > size and len(rows) - at > 2 * size:
            at = locate(rows, at - size // 2, size, (1, len(rows) - 1), columns, kinds)
    return at
