"""The window as the monitor sees it, and the band that it expects, for placing, explaining and drawing."""

from __future__ import annotations

import numpy as np

from clubchapo.calibrated.tables.channels import HUGE
from clubchapo.counters import rates
from clubchapo.jit import kernel, zeros
from clubchapo.normal.channel import COUNTER, JUMP, ROUTINE, STEP, VALUE
from clubchapo.normal.charts.chart import HIGH, LOW, SCALES, Records, excess, signed
from clubchapo.normal.charts.limits import PERSISTENT
from clubchapo.normal.clock import irregular
from clubchapo.normal.monitor import Monitor
from clubchapo.normal.signals import routine
from clubchapo.order import no_evidence
from clubchapo.window import Floats, Window

NARROWER = 0.6  # a routine is drawn if its band is mostly within this share of the whole range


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
    """As `watched`, less copies and late observations. A first column has the logarithm of each gap."""
    rows = np.column_stack(
        (np.full(stop - start, np.nan), watched(monitor, window, start, stop).clip(-HUGE, HUGE))
    )
    if (times := window.times(start, stop)) is not None:
        times = np.where(times > monitor.state["latest"], np.nan, times)  # the clock has disowned those
        gaps = np.diff(np.fmax.accumulate(times))
        rows[1:, 0] = np.log(np.maximum(gaps, monitor.state["finest"] / 2 or 1.0))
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


@kernel
def excesses(charts: Records) -> Floats:
    """[chart, scale]: how far out each is, as a share of its limit.

    At scale 0, two outliers in a row count too.
    """
    shares = zeros((len(charts), SCALES))
    for number in range(len(charts)):
        chart = charts[number]
        for side in range(2 if chart.learned else 0):
            pair = min(signed(chart.recent[0] - chart.mean, side), signed(chart.recent[1] - chart.mean, side))
            far = chart.far[side] - signed(chart.mean, side) + 1e-300
            shares[number, 0] = max(shares[number, 0], min(pair / far, 1e6))
            for scale in range(SCALES):
                shares[number, scale] = max(shares[number, scale], excess(chart, side, scale))
    return shares


def moves(monitor: Monitor, charts: Records) -> Floats:
    """[channel, level or other]: the largest excess of any of its charts of that sort."""
    shares = excesses(charts).max(axis=1) * ~charts["joint"]
    level = (charts["kind"] == VALUE) | (charts["kind"] == JUMP) | (charts["kind"] == ROUTINE)
    return np.maximum.reduceat(np.column_stack((shares * level, shares * ~level)), monitor.channels["chart"])


def moves_slowly(monitor: Monitor, channel: int) -> bool:
    """Whether most of a channel's variance is in a level that swings or wanders, and little in its noise."""
    level = monitor.charts_of(channel)[VALUE]
    return bool(level["bucket_variance"] > PERSISTENT * level["variance"][0])


def expected(monitor: Monitor, times: Floats | None, count: int) -> tuple[Floats, Floats]:
    """[row, channel]: the edges within which nearly all healthy values lie, with the series' own first."""
    channels = monitor.channels
    level, steps = (monitor.charts[0, channels["chart"] + kind] for kind in (VALUE, STEP))
    noise = steps["mean"][:, None]
    flat = np.maximum(level["record"][:, :, 0], level["accepted"][:, :, 0]) + noise
    flat[channels["text"] | (level["learned"] == 0)] = np.nan
    edges = np.tile(flat, (count, 1, 1))
    if times is not None:
        band = bands(monitor, times) + noise / 2
        widths = band.sum(axis=2)
        narrow = np.count_nonzero(widths < NARROWER * flat.sum(axis=1), axis=0)
        telling = narrow > np.count_nonzero(widths == widths, axis=0) / 2
        telling &= (channels["slots"] >= routine.DAY * 2) & (
            level["bucket_variance"] > PERSISTENT * level["variance"][:, 0]
        )
        edges = np.where((telling[:, None] & (band == band)) | (band > level["clip"]), band, edges)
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
