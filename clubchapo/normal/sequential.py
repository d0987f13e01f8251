"""The sequential test: each new observation through every step, until something needs saying."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from clubchapo.jit import inner_kernel, lane_kernel
from clubchapo.normal.charts.alarms import nearest_limit, plainly_out, test_signals
from clubchapo.normal.charts.chart import Records
from clubchapo.normal.clock import COPY, LATE, NEW, NEW_PACE, tick
from clubchapo.normal.signals.observation import break_off, joint_signals, own_signals
from clubchapo.normal.signals.regression import cross_signals
from clubchapo.normal.signals.routine import follow_routine
from clubchapo.normal.signals.shapes import block_signals
from clubchapo.normal.state import DUE, NOTHING, SUSPECT, UNSUSPECT, State
from clubchapo.window import Floats

# Shares of a slow scale's limit, to state a provisional change and to drop it.
SUSPECTED, UNSUSPECTED = 0.8, 0.5


@lane_kernel
def examine(
    values: Floats,
    times: Floats,
    states: Records,
    channels: Records,
    charts: Records,
    ranges: Floats,
    marks: NDArray[np.int8],
    matrices: Floats,
    recent: Floats,
    tables: NDArray[np.float32],
    plan: NDArray[np.int64],
    scratch: Floats,
    origin: int,
    reach: int,
    start: int,
    stop: int,
) -> int:
    """Takes rows, and returns the index after the last one taken, or its complement if that has given notice.

    `origin` is the index of row 0, and `reach` is how far back a copy's original may be. The arrays after
    `times` are a `Monitor`'s.
    """
    state, normal = states[0], charts[0]
    signals, deviations = scratch[: len(normal)], scratch[len(normal) :]
    for index in range(start, stop):
        row = index - origin
        time = times[row] if len(times) else np.nan
        arrival = (
            tick(state, values, times, max(0, row - reach), row, state.patience) if time == time else NEW
        )
        state.notice = NOTHING
        if arrival != COPY and arrival != LATE:
            for chart in range(len(signals)):
                signals[chart] = np.nan
            if arrival != NEW:
                break_off(channels, normal, arrival == NEW_PACE)
            if len(ranges):
                follow_routine(state, channels, ranges, marks, time)
            own_signals(state, channels, normal, values[row], time, signals)
            if len(deviations):
                cross_signals(state, channels, normal, matrices, deviations, signals)
            if len(recent):
                block_signals(state, channels, normal, recent, tables, plan, signals)
            if len(channels) > 3:
                joint_signals(channels, normal, signals)
            test_signals(state, channels, charts, signals, time)
        if not state.notice and not state.teaching:
            _look_up(state, channels, normal, index + 1, time)
        if state.notice:
            return ~(index + 1)
    return stop


@inner_kernel
def _look_up(state: State, channels: Records, charts: Records, count: int, time: float) -> None:
    """Gives notice of what the engine asked for, and at a rerun, of a departure that is not yet an alarm."""
    if count >= state.due_index or time >= state.due_time:
        state.notice = DUE
    elif count >= state.call_index or time >= state.call_time:
        state.notice = DUE if plainly_out(channels, charts) else NOTHING
    elif count % state.every == 0 and not state.alarms:
        score, culprit = nearest_limit(charts)
        if score >= SUSPECTED and not state.suspecting:
            state.notice, state.culprit = SUSPECT, culprit
        elif score < UNSUSPECTED and state.suspecting:
            state.notice = UNSUSPECT
