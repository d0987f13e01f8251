"""The watch itself: each new observation through every step, until there is news for the judge."""

from __future__ import annotations

import math

import numpy as np

from clubchapo.inputs.window import Floats
from clubchapo.kernels.jit import inlined_kernel, inner_kernel, lane_kernel
from clubchapo.watch import routine
from clubchapo.watch.cleaning import read, surprise
from clubchapo.watch.clock import COPY, LATE, NEW, NEW_PACE, irregular, log_gap, tick
from clubchapo.watch.departures import MISSING, depart, follow, rate, test
from clubchapo.watch.limits import gather
from clubchapo.watch.records import (
    ARRIVALS,
    COLUMNS,
    HIGH,
    JOINT,
    LOW,
    PERIODS,
    PLAIN,
    SHORT_RING,
    TEXT,
    Channel,
    Layer,
    Records,
    State,
)
from clubchapo.watch.relations import residuals
from clubchapo.watch.signals import advance, ago, distinct, is_usual, lowest, observe, score
from clubchapo.watch.tuning import (
    CHARTS,
    DROP,
    JUMP,
    LEVEL,
    MISFIT,
    PLAIN_CHARTS,
    ROUGH,
    ROUTINE,
    STEP,
    Tuning,
)

SHORTEST_ABSENCE, ABSENCES = 12.0, 4.0  # a channel has stopped after this many, and times its longest absence


@lane_kernel
def examine(
    tunings: Records,
    values: Floats,
    times: Floats,
    readings: Floats,
    states: Records,
    channels: Records,
    layers: Records,
    ranges: Floats,
    matrices: Floats,
    bands: Floats,
    scores: Floats,
    scratch: Floats,
    origin: int,
    reach: int,
    start: int,
    stop: int,
) -> int:
    """Takes rows, and returns the index after the last one taken, or its complement if there is news.

    `origin` is the index of row 0, and `reach` is how far back a copy's original may be. `readings` get the
    cleaned values. While they are empty, a copy or a late observation is news. `scratch` has exactly one cell
    for each column.
    """
    tuning, state = tunings[0], states[0]
    for index in range(start, stop):
        row = index - origin
        time = times[row] if len(times) else np.nan
        arrival = (
            tick(state, values, times, max(0, row - reach), row, state.patience) if time == time else NEW
        )
        state.ignored = arrival in (COPY, LATE)
        state.news = state.ignored and not len(readings)
        if not state.ignored:
            if arrival != NEW:
                state.news, state.broken = True, arrival
                _break_off(channels, layers, arrival == NEW_PACE)
            if len(ranges):
                routine.follow(state, channels, ranges)
            _read(tuning, state, channels, layers, values[row], time, index)
            if matrices.size:
                residuals(state, channels, layers, matrices, scratch, index)
            _test(tuning, state, channels, layers, index)
            state.score = _farthest(state, layers) if index >= state.warm_up else 0.0
        for column in range(values.shape[1] if len(readings) else 0):
            channel = channels[column + COLUMNS]
            reading = values[row, column] if channel.kind == TEXT else channel.reading
            readings[row, column] = np.nan if state.ignored else reading
        if index < len(scores):
            scores[index] = state.score
        if index % int(state.stride) == 0:
            _record_band(state, channels, layers, bands[index // int(state.stride) % len(bands)], index)
        if state.news or index + 1 >= state.due_index or state.elapsed >= state.due_elapsed:
            return ~(index + 1)
    return stop


@inlined_kernel
def _read(
    tuning: Tuning, state: State, channels: Records, layers: Records, row: Floats, time: float, index: int
) -> None:
    unclocked = irregular(state)
    for number in range(ARRIVALS, len(channels)):
        channel, home = channels[number], layers[0, number]
        layer = layers[int(channel.depth), number]
        raw = np.nan if number == ARRIVALS else row[number - COLUMNS]
        if number == ARRIVALS:
            reading = log_gap(state) if time == time and (unclocked or home.age) else np.nan
        elif raw != raw:
            reading = np.nan
            _miss(tuning, state, channel, layer)
        else:
            if channel.absent and not (layer.age and layer.chart == MISSING):
                channel.longest_absence = max(channel.longest_absence, channel.absent)
            channel.first = channel.first if channel.came else index
            channel.came, channel.absent = channel.came + 1, 0
            if channel.kind == TEXT:
                reading = surprise(channel, raw, not home.age)
            else:
                reading = read(channel, raw, index if unclocked or time != time else time, not home.age)
                state.news = state.news or channel.doubt
        channel.reading = reading
        if reading == reading:
            advance(tuning, channel, reading, not layer.age)
            routine.note(channel, not home.age)


@inner_kernel
def _miss(tuning: Tuning, state: State, channel: Channel, layer: Layer) -> None:
    """Counts an absence. One that is far longer than any before is a departure."""
    channel.absent += channel.came > 0
    limit = max(SHORTEST_ABSENCE, state.warm_up / 4, ABSENCES * channel.longest_absence)
    if (
        channel.came >= state.warm_up
        and channel.absent >= limit
        and not (layer.age and layer.chart == MISSING)
    ):
        if not layer.age:
            depart(tuning, state, channel, layer, MISSING)
        layer.chart, layer.plain, layer.back = MISSING, True, 0
        layer.news, state.news = int(layer.news) | PLAIN, True


@inlined_kernel
def _test(tuning: Tuning, state: State, channels: Records, layers: Records, index: int) -> None:
    bar, first, second, third, worst = state.strictness, 0.0, 0.0, 0.0, 0.0
    for number in range(ARRIVALS, len(channels)):
        channel = channels[number]
        if channel.reading == channel.reading:
            layer = layers[int(channel.depth), number]
            for depth in range(int(channel.depth) + 1):
                fresh = channel.fresh if depth == channel.depth else channel.count
                observe(tuning, channel, layers[depth, number], fresh)
            rate(tuning, state, channel, layer, index)
            worst, jump = worst if layer.age else max(worst, channel.score), _jump(layer)
            third = max(third, min(second, jump))
            first, second = max(first, jump), max(second, min(first, jump))
    together = np.inf
    if len(channels) >= COLUMNS + 3:
        joint, jumps = channels[JOINT], layers[0, JOINT]
        jumps.signals[JUMP], joint.fresh = third, index - 2 * tuning.span[STEP]
        together = jumps.signals[JUMP] if score(jumps, JUMP, jumps.signals[JUMP]) >= bar else np.inf
        gather(tuning, state, joint, jumps)
    for number in range(ARRIVALS, len(channels)):
        channel = channels[number]
        if channel.reading == channel.reading:
            layer = layers[int(channel.depth), number]
            for depth in range(int(channel.depth) + 1):
                if layers[depth, number].age:
                    follow(tuning, state, channel, layers[depth, number], layer)
            if index >= state.warm_up:
                # One channel's fault shows in the residuals of all, until it has departed.
                borrowed = layer.scores[MISFIT] == channel.score < worst
                out = (channel.score >= bar and not borrowed) or _jump(layer) >= together
                test(tuning, state, channel, layer, out)
            if channel.moded:
                far = distinct(layer, ago(channel.threes, int(channel.count), 0))
                astray = not layer.age and (far or not is_usual(layer, layer.signals[LEVEL]))
                channel.astray = (channel.astray + 1) * astray
                state.news = state.news or 0 < channel.astray <= (SHORT_RING if far else 1)
            if not (layer.age or channel.held):
                gather(tuning, state, channel, layer)


@inlined_kernel
def _farthest(state: State, layers: Records) -> float:
    usual = plain = 0.0
    for number in range(ARRIVALS, layers.shape[1]):
        scores = layers[0, number].scores
        for chart in range(PLAIN_CHARTS):
            usual = max(usual, scores[chart])
        for chart in range(PLAIN_CHARTS, CHARTS):
            plain = max(plain, scores[chart])
    return float(max(usual / state.strictness, plain))


@inlined_kernel
def _jump(layer: Layer) -> float:
    """A channel's jump, in its usual ones."""
    return float(abs(layer.signals[JUMP]) * layer.jump_gain) if layer.scores[JUMP] else 0.0


@inner_kernel
def _break_off(channels: Records, layers: Records, new_pace: bool) -> None:
    """Across a pause a channel may have moved unseen. At a new pace, its steps are other ones."""
    for number in range(len(channels)):
        channel = channels[number]
        channel.fresh = 0
        layer = layers[int(channel.depth), number]
        for chart in (JUMP, STEP, ROUGH):
            for side in range(2 * new_pace):
                layer.gain[side, chart] = 0
                for period in range(PERIODS):
                    layer.extremes[period, side, chart] = -np.inf


@inner_kernel
def _record_band(state: State, channels: Records, layers: Records, band: Floats, index: int) -> None:
    """The limits of each column's level, by its normal layer and by its routine."""
    for column in range(len(band)):
        channel, layer = channels[column + COLUMNS], layers[0, column + COLUMNS]
        for side in range(2):
            centre = layer.centre[LEVEL] * (2 * side - 1)
            edge = centre + state.strictness / layer.gain[side, LEVEL]
            usual = channel.band[side] + state.strictness / layer.gain[side, ROUTINE]
            edge = usual if usual < edge else edge
            floor = lowest(channel, layer)
            if side == LOW and floor > 0 and not channel.signed and layer.gain[HIGH, DROP] > 0:
                edge = min(
                    edge, channel.quantum - (floor + channel.quantum) / math.exp(1 / layer.gain[HIGH, DROP])
                )
            if layer.shift * (2 * side - 1) > 0:  # while it stays where it jumped to, that is what is out
                least = min(1 / layer.gain[side, JUMP], 1 / layer.gain[side, STEP], abs(layer.shift))
                edge = min(edge, layer.origin * (2 * side - 1) + least)
            band[column, side] = (
                edge if edge < np.inf and index >= state.warm_up and channel.kind != TEXT else np.nan
            )
