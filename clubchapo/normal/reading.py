"""The window as the monitor sees it, and the band that it expects, for placing, explaining and drawing."""

from __future__ import annotations

import numpy as np

from clubchapo.calibrated.tables.channels import HUGE
from clubchapo.counters import rates
from clubchapo.jit import kernel, zeros
from clubchapo.normal import routine
from clubchapo.normal.channel import COUNTER, ROUTINE, VALUE
from clubchapo.normal.chart import HIGH, LOW, Records
from clubchapo.normal.clock import irregular
from clubchapo.normal.monitor import Monitor
from clubchapo.order import no_evidence
from clubchapo.window import Floats, Window


def counter_columns(monitor: Monitor) -> list[int]:
    channels = monitor.channels[1:]
    columns: list[int] = np.flatnonzero((channels["nature"] >= COUNTER) & ~channels["text"]).tolist()
    return columns


def watched(monitor: Monitor, window: Window, start: int, stop: int) -> Floats:
    """Those observations, with a counter as its rate."""
    values, times = window.values(start, stop), window.times(start, stop)
    if columns := counter_columns(monitor):
        values = values.copy()
        clocked = times is not None and not irregular(monitor.state)
        for column in columns:
            values[:, column] = rates(values[:, column], times if clocked else None)
    return values


def evidence(monitor: Monitor, window: Window, start: int, stop: int) -> Floats:
    """As `watched`, but without copies or late observations, and after a first column with the logarithm of
    each gap.
    """
    rows = np.column_stack(
        (np.full(stop - start, np.nan), watched(monitor, window, start, stop).clip(-HUGE, HUGE))
    )
    if (times := window.times(start, stop)) is not None:
        rows[1:, 0] = np.log(
            np.maximum(np.diff(np.fmax.accumulate(times)), monitor.state["finest"] / 2 or 1.0)
        )
        rows[no_evidence(window.values(start, stop), times)] = np.nan
    return rows


def bands(monitor: Monitor, times: Floats) -> Floats:
    """[row, channel, side]: the routine's band at those times, less any offset, or NaN."""
    result = np.full((len(times), len(monitor.channels), 2), np.nan)
    if rows := len(monitor.ranges):
        slots = (np.nan_to_num(times) // routine.SLOT_SECONDS % routine.SLOTS).astype(np.int64)
        result[:, -rows:] = _bands(monitor.ranges, monitor.marks, slots, int(monitor.state["slot"]))
        result[np.isnan(times)] = np.nan
    return result


def expected(monitor: Monitor, times: Floats | None, count: int) -> tuple[Floats, Floats]:
    """[row, channel]: the edges within which three values in a row are normal, with the series' own first."""
    charts, channels = monitor.charts[0], monitor.channels
    level, daily = charts[channels["chart"] + VALUE], charts[channels["chart"] + ROUTINE]
    edges = np.tile(np.where(channels["text"][:, None], np.nan, level["limit"][:, :, 0]), (count, 1, 1))
    if times is not None:
        band = bands(monitor, times)
        limits = band + daily["limit"][:, :, 0]
        edges = np.where((band > level["clip"]) & np.isfinite(limits), limits, np.fmin(edges, limits))
    edges[np.isinf(edges)] = np.nan
    offsets = channels["offsets"]
    return offsets.min(axis=1) - edges[:, :, LOW], offsets.max(axis=1) + edges[:, :, HIGH]


@kernel
def _bands(ranges: Floats, marks: Records, slots: Records, present: int) -> Floats:
    """[row, channel, side]. A slot more than a week back is judged as the same one a week later."""
    bands = zeros((len(slots), len(ranges), 2))
    for row in range(len(slots)):
        slot = slots[row]
        if (present - slot) % routine.SLOTS > routine.WEEK:
            slot = (slot + routine.WEEK) % routine.SLOTS
        for channel in range(len(ranges)):
            for side in range(2):
                same = row > 0 and slots[row] == slots[row - 1]
                edge = (
                    bands[row - 1, channel, side]
                    if same
                    else routine.expected(ranges[channel], marks[channel], slot, side)
                )
                bands[row, channel, side] = edge
    return bands
