"""What the detectors of formats 1 to 3 knew, in terms that need none of their code."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from typing import Any

import msgspec
import numpy as np

from clubchapo.cleaning.clock import CLOCK
from clubchapo.cleaning.values import COUNTER
from clubchapo.events import Kind
from clubchapo.inputs.checks import floats, require
from clubchapo.inputs.window import Floats, Window
from clubchapo.storing.json_formats import array

# Where format 2 kept things: in its state, in each channel and in each chart. Its arrivals came first.
COPIES, LAST = 17, 20
NATURE, OFFSETS, MODES = 5, 12, 16
MEAN, RECORDS = 69, (80, 85)  # those of an average of 24 values, on the low side and on the high
NUMERIC_CHARTS, TEXT_CHARTS, CHANNEL_SIZE, CHART_SIZE = 8, 18, 47, 154
# And format 3: in each channel, and in each layer of limits. Two channels came before the columns.
CHANNEL_3, NATURE_3, NOISE_3 = 228, 5, 157
LAYER_3, LOW_3, HIGH_3, LAYER_NOISE_3 = 552, 415, 426, 411
KINDS_3: dict[str, Kind] = {"level": "level", "spread": "spread", "still": "stuck", "missing": "missing"}
MEAN_STEP, LARGE_STEP = 1.13, 3.3  # of white noise, in its deviations


@dataclass
class Sign:
    """How one channel, by its number, differed in a regime."""

    number: int
    kind: Kind
    before: float
    low: float
    high: float


@dataclass
class OldRegime:
    """`normal` is why it was, if it was; `cluster` is the segmentation's number for it; `began` is a time."""

    id: int
    signs: list[Sign]
    normal: str | None = None
    name: str | None = None
    refused: bool = False
    cluster: int | None = None
    lengths: list[int] = field(default_factory=list)
    longest: int = 0
    began: float | None = None


@dataclass
class Legacy:
    """The keys of `ranges` are columns, like the items of `counters`.

    Attributes:
        tallies: The clock's `copies`, `late`, `disorder` and `last`.
        unjudged: How many of the last observations may hold a fault that was not yet reported.
        samples: Normal observations from before the window.
        ranges: The lowest and highest normal level, and the standard deviation of the noise.
        engine: The segmentation's state, if it goes on, and `clusters`, what keeps each incident open.
    """

    tallies: list[float]
    unjudged: int = 0
    samples: list[Floats] = field(default_factory=list)
    ranges: dict[int, tuple[float, float, float]] = field(default_factory=dict)
    counters: list[int] = field(default_factory=list)
    regimes: list[OldRegime] = field(default_factory=list)
    engine: dict[str, Any] | None = None
    clusters: dict[int, int] = field(default_factory=dict)


def from_samples(state: dict[str, Any], window: Window, normal: int | None, min_segment: int) -> Legacy:
    """Format 1 had the segmentation alone, and so had format 2 if there was no `normal` regime."""
    last, count = state["last_time"], len(window.categorical)
    legacy = Legacy([0, 0, state["disorder"], math.nan if last is None else last], min_segment)
    if normal is None:
        legacy.engine = state["engine"] | {"normal": [0], "bar": (0.0, 0)}
    for sample in state["engine"]["samples"]:
        values = array(sample["values"], range(2**31), range(1, count + 1))
        text = values[:, window.categorical[: values.shape[1]]]
        require(not ((text < 0) | (text > 2**31)).any() and not np.isinf(values).any(), "the samples")
        if sample["regime"] == normal:
            legacy.samples.append(
                np.pad(values, ((0, 0), (0, count - values.shape[1])), constant_values=np.nan)
            )
    return legacy


def from_charts(stored: dict[str, Any], texts: list[bool]) -> Legacy:
    """Format 2's control charts, which kept accepted levels as offsets from the first."""
    legacy, first = Legacy(array(stored["state"], 1, LAST + 1)[0, COPIES:].tolist()), NUMERIC_CHARTS
    channels = array(stored["channels"], len(texts) + 1, CHANNEL_SIZE)[1:]
    charts = dict(zip(stored["used"], array(stored["charts"], len(stored["used"]), CHART_SIZE), strict=True))
    for column, (text, channel) in enumerate(zip(texts, channels, strict=True)):
        level, steps = charts.get(first), charts.get(first + 1)
        first += TEXT_CHARTS if text else NUMERIC_CHARTS
        legacy.counters += [column] if channel[NATURE] == COUNTER else []
        if text or level is None or steps is None or not np.isfinite(level[[MEAN, *RECORDS]]).all():
            continue
        mean, reach, offsets = float(level[MEAN]), float(level[list(RECORDS)].mean()), channel[OFFSETS:MODES]
        legacy.ranges[column] = mean - reach, mean + reach, float(np.nan_to_num(steps[MEAN])) / MEAN_STEP
        require(bool(np.isfinite(offsets[: int(channel[MODES])]).all()), "the charts")
        for offset in offsets[1 : int(channel[MODES])].tolist():
            sign = Sign(column + 1, "level", mean, mean + offset - reach, mean + offset + reach)
            legacy.regimes.append(OldRegime(len(legacy.regimes) + 1, [sign], "accept"))
    return legacy


def from_layers(driver: bytes, texts: list[bool]) -> Legacy:
    """Format 3's layers of limits, its library of regimes and its cases."""
    stored = msgspec.msgpack.decode(driver)
    watch, (regimes, _, homes, _) = stored["watch"], stored["library"]
    legacy = Legacy(floats(watch["state"], -1)[-len(CLOCK.descr) :][:4].tolist(), engine=stored["engine"])
    channels = floats(watch["channels"], len(texts) + 2, CHANNEL_3)
    layers = floats(watch["layers"], -1, len(texts) + 2, LAYER_3)[0]
    for column, (text, channel) in enumerate(zip(texts, channels[2:], strict=True)):
        away = homes.get(column + 2)
        home = layers[column + 2] if away is None else floats(away, LAYER_3)
        noise = channel[NOISE_3] if away is None else home[LAYER_NOISE_3]
        legacy.counters += [column] if channel[NATURE_3] == COUNTER else []
        if not text and np.isfinite(figures := (-home[LOW_3], home[HIGH_3], noise / LARGE_STEP)).all():
            legacy.ranges[column] = figures
    for id, signs, cluster, name, visits, _, longest, normal, refused, *_ in regimes.values():
        kept = [
            Sign(at - 1, KINDS_3[sign[0]], *sign[1:4]) for at, sign in signs.items() if sign[0] in KINDS_3
        ]
        require(all(0 <= sign.number <= len(texts) for sign in kept), "the regimes")
        began, lengths = visits[-1][1] if visits else None, [visit[2] for visit in visits]
        legacy.regimes.append(
            OldRegime(id, kept, normal, name, refused, cluster, lengths, max(longest, default=0), began)
        )
    legacy.clusters = {case[7]: case[11] for case in stored["cases"] if case[7] and case[11] is not None}
    return legacy
