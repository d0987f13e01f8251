"""The records of a series that has had no observation: its charts, and what the settings make of them."""

from __future__ import annotations

import math
from functools import cache, lru_cache

import numpy as np

from clubchapo.calibrated.scale import Scale
from clubchapo.normal import channel as kinds
from clubchapo.normal.channel import CHANNEL, SERIES
from clubchapo.normal.charts.chart import CHART, HIGH, LOW, OUTLIERS_TO_ALARM, Records
from clubchapo.normal.charts.learning import forget
from clubchapo.normal.state import STATE
from clubchapo.settings import EVERY_CHANNEL, Resolved, for_channel

Layout = tuple[tuple[str, bool], ...]  # each column's name, and whether it is text

STRICTNESS = {1: 1.6, 2: 1.25, 3: 1.0, 4: 0.85, 5: 0.72}  # by sensitivity
# The limits' distances, beside those of VALUE. The less a signal is like normal noise, the more it needs.
KIND_STRICTNESS = {kinds.STEP: 1.25, kinds.JUMP: 1.3, kinds.ROUTINE: 1.2, kinds.CROSS: 0.85}
KIND_STRICTNESS |= {kinds.WORDS: 3.0, kinds.LAGS: 2.2, kinds.PAIRS: 4.0}
JOINT_STRICTNESS = {kinds.STEP: 1.0, kinds.JUMP: 1.2, kinds.ROUTINE: 2.8, kinds.CROSS: 1.3}
MANY = 0.13  # a channel's limits stand farther out by this share of the logarithm of the number of channels
FEW = 3.0  # and joint ones by this over their number
HUGE_VALUE, HUGE_JOINT = 3.0, 1.2  # outliers this far out are huge

FEWEST_VALUES, FEWEST_DERIVED, FEWEST_BLOCKS = 32, 200, 12  # before a chart can alarm, or min_segment if more
FURTHER = 2.0  # the limits for a new incident during an open one stand this much farther out,
SETTLING = 64  # and wait until the open one has shown this many values


@lru_cache(maxsize=64)
def blank(settings: Resolved, layout: Layout) -> tuple[Records, Records, Records]:
    """The state, the channels, and the normal and present charts. They are shared, so copy them."""
    scale, state, count = Scale.of(settings.min_segment), np.zeros(1, STATE), max(1, len(layout))
    state[["latest", "trusted", "last"]] = np.nan
    state[["due_index", "due_time", "call_index", "call_time"]] = np.inf
    state["due_index"] = 1  # by when the engine has a plan
    state[["min_segment", "every", "patience"]] = settings.min_segment, settings.every, settings.window // 2
    state[["block", "lags", "slot", "crowd"]] = scale.block, scale.lags, -1, math.log(count)
    parts = [_series_charts(settings), *(_channel_charts(settings, *column) for column in layout)]
    channels = np.zeros(len(parts), CHANNEL)
    channels["charts"] = [len(part) for part in parts]
    channels["chart"] = channels["charts"].cumsum() - channels["charts"]
    channels[["total", "total_time", "rise", "value", "previous", "before_spike", "baseline", "band"]] = (
        np.nan
    )
    channels["modes"], channels["slot_range"] = 1, -np.inf
    for channel, (name, text) in zip(channels[SERIES + 1 :], layout, strict=True):
        channel["text"], channel["nature"] = text, _nature(settings, name)
    charts = np.concatenate(parts)[None].repeat(2, axis=0)
    charts["channel"] = np.arange(len(parts)).repeat(channels["charts"])
    levels = charts[0, channels["chart"]]
    channels["ruled"] = (levels["min_change"] + levels["min_share"] + levels["ignored"].sum(axis=1)) > 0
    charts["strictness"] *= np.where(charts["joint"], 1 + FEW / count, 1 + MANY * math.log(count))
    present = charts[1]
    present["strictness"] *= FURTHER
    present["warm_up"], present["anchored"] = np.where(present["blocked"], FEWEST_BLOCKS, SETTLING), False
    return state, channels, charts


def _nature(settings: Resolved, name: str) -> int:
    for named in (name, EVERY_CHANNEL):
        if named in settings.counters or named in settings.gauges:
            return kinds.NAMED_COUNTER if named in settings.counters else kinds.GAUGE
    return kinds.UNDECIDED


@cache
def _new_chart() -> Records:
    chart = np.zeros(1, CHART)
    forget(chart[0])
    return chart


def _charts(settings: Resolved, signals: list[int]) -> Records:
    charts, excursion = _new_chart().repeat(len(signals)), settings.min_excursion
    charts["kind"] = signals
    charts["joint"] = [kind == kinds.JOINT for kind in signals]
    charts["blocked"] = [kind in (kinds.WORDS, kinds.LAGS, kinds.PAIRS) for kind in signals]
    charts["bounded"] = [kind in (kinds.SHARE, kinds.REPEAT) for kind in signals]
    charts["anchored"] = plain = [kind in (kinds.VALUE, kinds.SHARE) for kind in signals]
    charts["ignored"][:, LOW] = charts["blocked"] | charts["joint"]
    values = np.maximum(settings.min_segment, np.where(plain, FEWEST_VALUES, FEWEST_DERIVED))
    charts["warm_up"] = np.where(charts["blocked"], FEWEST_BLOCKS, values)
    charts["strictness"] = [
        STRICTNESS[settings.sensitivity] * KIND_STRICTNESS.get(kind, 1.0) for kind in signals
    ]
    charts["outliers_to_alarm"] = OUTLIERS_TO_ALARM[min(excursion, 3) if isinstance(excursion, int) else 3]
    charts["huge"] = [
        {kinds.VALUE: HUGE_VALUE, kinds.JOINT: HUGE_JOINT}.get(kind, np.inf) for kind in signals
    ]
    return charts


def _series_charts(settings: Resolved) -> Records:
    charts = _charts(settings, [*range(kinds.FIRST_JOINT), *[kinds.JOINT] * len(kinds.JOINT_KINDS)])
    charts["strictness"][kinds.FIRST_JOINT :] *= [JOINT_STRICTNESS[kind] for kind in kinds.JOINT_KINDS]
    return charts


def _channel_charts(settings: Resolved, name: str, text: bool) -> Records:
    if text:
        return _charts(settings, [*[kinds.SHARE] * kinds.CELLS, kinds.REPEAT, kinds.WORDS])
    charts = _charts(settings, list(range(kinds.SIGNALS)))
    change = for_channel(settings.min_change, name, 0.0)
    if isinstance(change, str):
        charts["min_share"][kinds.VALUE] = float(change.rstrip("%")) / 100
    else:
        charts["min_change"][kinds.VALUE] = change
    if (direction := for_channel(settings.direction, name, "both")) != "both":
        charts["ignored"][[kinds.VALUE, kinds.JUMP, kinds.ROUTINE], LOW if direction == "up" else HIGH] = True
    return charts
