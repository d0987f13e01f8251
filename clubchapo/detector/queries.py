"""Questions about a detector's arrays that change nothing in them."""

from __future__ import annotations

import numpy as np

from clubchapo.cleaning.values import GAUGE, TEXT, wrapped
from clubchapo.detector.exemplars import nearest, slack
from clubchapo.detector.limits import is_armed, threshold
from clubchapo.detector.state import (
    DRIVEN,
    DRIVER,
    EXEMPLARS,
    FAULT,
    HIGHEST,
    MIDDLE,
    QUICK,
    REGIMES,
    TICK,
    VIEWS,
    Channel,
    Records,
)
from clubchapo.detector.windows import MEDIAN, level
from clubchapo.inputs.window import Floats
from clubchapo.kernels.jit import inlined_kernel, inner_kernel


@inner_kernel
def preview(parameters: Records, states: Records, channels: Records, row: Floats) -> float:
    """The series' score, with that of a further row's gauges in place of the last reading's own."""
    p, series, score = parameters[0], states[0], 0.0
    for number in range(len(channels)):
        channel = channels[number]
        view, regime = channel.views[QUICK], channel.regimes[channel.regime]
        score = max(score, channel.score if channel.regime else 0.0)
        for v in range(MIDDLE, VIEWS):
            score = max(score, channel.views[v].score)
        x = row[number - 1] if number and channel.cleaner.nature <= GAUGE else np.nan
        score = HIGHEST * threshold(series) if x < channel.lowest or x > channel.highest else score
        x = wrapped(x, channel.value) if channel.angle else x
        if x == x and is_armed(series, channel, QUICK) and channel.role != DRIVEN:
            point = view.level, view.trend
            view.level, view.trend = p.level_weight * x, x - level(channel, MEDIAN - 1)
            distance = nearest(view, channel.known, channel.count, 1.0)[1] - slack(
                p, view, regime, QUICK, 1.0
            )
            score, (view.level, view.trend) = max(score, distance / regime.limit[QUICK]), point
    return float(score / threshold(series))


@inner_kernel
def outlook(parameters: Records, channels: Records) -> tuple[float, float, float]:
    """As `Tracker.outlook`, for the detector's news alone."""
    p, steps = parameters[0], np.inf
    for number in range(len(channels)):
        channel = channels[number]
        stay, near = channel.stay, channel.score > p.hold and not channel.regime
        if near or channel.views[QUICK].outliers > p.hold or (stay.sustained and not stay.large):
            steps = 1.0
        elif channel.regime:
            steps = min(steps, p.wait - stay.back - TICK)
        elif channel.report.regime:
            steps = min(steps, stay.start + p.wait - channel.count)
    channel = channels[len(channels) - 1]
    regime = channel.regimes[channel.regime]
    if len(channels) == 2 and channel.cleaner.nature <= GAUGE and channel.count:
        return steps, max(regime.floor, channel.lowest), min(regime.ceiling, channel.highest)
    return steps, -np.inf, np.inf


@inner_kernel
def is_sound(states: Records, channels: Records) -> bool:
    """Whether all that the kernels index by is within bounds."""
    sound, drivers = channels[0].role != DRIVEN, 0
    for number in range(len(channels)):
        channel = channels[number]
        drivers += channel.role == DRIVER
        sound &= channel.role != DRIVEN or states[0].drivers > 0
        for place in (channel.regime, channel.source, channel.parent):
            sound &= 0 <= place < REGIMES
        sound &= 0 <= channel.stay.opener < VIEWS and 0 <= channel.stay.witness < VIEWS
        sound &= 0 <= channel.cleaner.nature <= TEXT and _has_sound_memory(channel)
    return bool(sound and drivers == states[0].drivers)


@inlined_kernel
def _has_sound_memory(channel: Channel) -> bool:
    sound = True
    for place in range(REGIMES):
        sound &= 0 <= channel.regimes[place].parent < REGIMES and 0 <= channel.regimes[place].status <= FAULT
    for v in range(VIEWS):
        view = channel.views[v]
        sound &= 0 <= view.size <= EXEMPLARS and 0 <= view.recent < EXEMPLARS
        for j in range(EXEMPLARS):
            sound &= 0 <= view.exemplars.regime[j] < REGIMES
    return sound
