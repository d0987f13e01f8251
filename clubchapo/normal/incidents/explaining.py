"""Says what changed, leading with what a person would point at: a channel that stopped, or plainly moved."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from clubchapo.causes import MOST_CAUSES, columns_named, explain, rounded
from clubchapo.events import Cause
from clubchapo.normal.channel import (
    COUNTER,
    FIRST_JOINT,
    JOINT,
    JOINT_KINDS,
    JUMP,
    ROUTINE,
    SERIES,
    STEP,
    VALUE,
)
from clubchapo.normal.charts.chart import HIGH, LOW
from clubchapo.normal.incidents.reading import moves, moves_slowly
from clubchapo.normal.monitor import Monitor
from clubchapo.observations import Encoder
from clubchapo.window import Floats

ARRIVALS = "arrivals"
INVOLVED = 0.7  # of a limit: a channel with a chart this far out has a part in a change
RUNNER_UP = 0.4  # and is listed if it is this far out beside the first
MOST_INVOLVED = 6
# Observations after a change, before its spread, dependence or correlation is worth stating.
FEWEST_FOR_SHAPE = 24
PLAIN = 1.5  # a move of this many mean absolute deviations, of the steadier side, is plain to see,
PLAIN_AFTER = 0.8  # if it is also this many of the other side's
LEVEL_BEFORE, NEAR_LEVEL = 96, 12  # observations; the second where the level moves anyway


def involved(monitor: Monitor, culprit: int, further: bool) -> list[int]:
    """The channels that are far out now, those whose level is out first. A negative culprit has stopped."""
    charts = monitor.charts[-1 if further else 0]
    scores = moves(monitor, charts)
    ranks = np.where(scores[:, 0] >= INVOLVED, 1 + scores[:, 0], np.minimum(scores.max(axis=1), 1))
    ranks[monitor.channels["dead"] > 0] = np.inf
    own = ~culprit if culprit < 0 else int(charts["channel"][culprit])
    ranks[own] = max(ranks[own], 2.0 if kind_of(monitor, culprit) in (VALUE, JUMP, ROUTINE) else 1.0)
    order: list[int] = np.argsort(-ranks, kind="stable")[:MOST_INVOLVED].tolist()
    least = max(1.0, RUNNER_UP * ranks[order[0]])
    return [channel for channel in order if ranks[channel] >= least or channel == own]


def kind_of(monitor: Monitor, culprit: int) -> int:
    """The kind of signal that a chart is of, a joint one too."""
    kind = VALUE if culprit < 0 else int(monitor.charts["kind"][0, culprit])
    return JOINT_KINDS[culprit - FIRST_JOINT] if kind == JOINT else kind


def off_routine(monitor: Monitor, rows: Floats, channels: list[int]) -> tuple[Cause, ...]:
    """The channels whose level in those rows is outside the routine's band, set against its middle."""
    found = []
    for number in channels:
        channel, values = monitor.channels[number], rows[:, number][~np.isnan(rows[:, number])]
        low, high = channel["offset"] - channel["band"][LOW], channel["offset"] + channel["band"][HIGH]
        if len(values) and not low <= (level := float(np.median(values))) <= high and low == low:
            found.append(_move(monitor, number, float(low / 2 + high / 2), level))
    return tuple(found[:MOST_CAUSES])


def causes(
    monitor: Monitor, encoder: Encoder, rows: Floats, at: int, channels: list[int], kind: int = VALUE
) -> tuple[Cause, ...]:
    """What differs across row `at` of `reading.evidence`, in those channels.

    `kind` is of the signal that showed it.
    """
    plain = [cause for channel in channels if (cause := _plain(monitor, rows[:, channel], at, channel, True))]
    scattered = kind == VALUE and len(rows) - at < FEWEST_FOR_SHAPE
    if scattered and not (plain and plain[0].channel == _name(monitor, channels[0])):
        plain[:0] = filter(None, [_plain(monitor, rows[:, channels[0]], at, channels[0], False)])
    if plain:
        return tuple(plain[:MOST_CAUSES])
    columns = tuple(channel - 1 for channel in channels if channel != SERIES)
    text = bool(monitor.channels["text"][channels[0]])
    if columns and (text or len(rows) - at >= FEWEST_FOR_SHAPE):
        signal = columns_named(encoder, 0, np.ascontiguousarray(rows[:, 1:]))
        if found := explain(signal, 0, at, len(rows), columns):
            return tuple(_as_rate(monitor, cause) for cause in found)
    column, name = rows[:, channels[0]], _name(monitor, channels[0])
    sides = [side[~np.isnan(side)] for side in (column[:at], column[at:])]
    if kind == STEP and min(map(len, sides)) > 1:
        return (Cause(name, "spread", rounded(float(sides[0].std())), rounded(float(sides[1].std()))),)
    faint = _plain(monitor, column, at, channels[0], False)
    return (faint,) if faint else ()


def _name(monitor: Monitor, channel: int) -> str:
    return ARRIVALS if channel == SERIES else monitor.layout[channel - 1][0]


def _as_rate(monitor: Monitor, cause: Cause) -> Cause:
    natures = zip(monitor.layout, monitor.channels["nature"][1:], strict=True)
    counter = any(name == cause.channel and nature >= COUNTER for (name, _), nature in natures)
    return replace(cause, kind="rate") if counter and cause.kind == "level" else cause


def _plain(monitor: Monitor, column: Floats, at: int, channel: int, strictly: bool) -> Cause | None:
    """The channel's absence, or its move. Asked `strictly`, only if that is plain; if not, of the mean."""
    near = moves_slowly(monitor, channel) and not np.isnan(column[max(0, at - NEAR_LEVEL) : at]).all()
    sides = column[max(0, at - (NEAR_LEVEL if near else LEVEL_BEFORE)) : at], column[at:]
    before, after = (side[~np.isnan(side)] for side in sides)
    if not len(before) or not len(after):
        was, now = (round(int(np.count_nonzero(side == side)) / max(len(side), 1), 3) for side in sides)
        stopped = channel != SERIES and was != now
        return Cause(_name(monitor, channel), "missing", was, now) if stopped else None
    if monitor.channels["text"][channel]:
        return None
    was, now = (float(np.median(side) if strictly else side.mean()) for side in (before, after))
    steady, lively = sorted((_deviation(before, was), _deviation(after, now)))
    if strictly and abs(now - was) <= max(PLAIN * steady, PLAIN_AFTER * lively):
        return None
    if channel == SERIES:
        was, now = (float(np.log(np.exp(side).mean())) for side in (before, after))
    return _move(monitor, channel, was, now)


def _deviation(values: Floats, middle: float) -> float:
    """The mean absolute deviation, as the median one gives it for normal noise."""
    return float(np.median(np.abs(values - middle))) * 1.2


def _move(monitor: Monitor, channel: int, before: float, after: float) -> Cause:
    """The levels of the arrivals are logarithms of gaps."""
    if channel == SERIES:
        return Cause(ARRIVALS, "rate", float(f"{np.exp(-before):.4g}"), float(f"{np.exp(-after):.4g}"))
    return _as_rate(monitor, Cause(_name(monitor, channel), "level", rounded(before), rounded(after)))
