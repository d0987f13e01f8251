"""Builds the pipeline of a tracker that was stored in format 1 or 2, which had other detectors.

The watch learns the normal stretches of the window. Labels, ids, open incidents and accepted levels stay as
they were, so the upgrade calls nobody and clears nothing.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from msgspec.structs import replace

from clubchapo.calibrated.regimes.samples import SAMPLE_BLOCKS, take_sample
from clubchapo.calibrated.streaming.state import Decisions
from clubchapo.events import Incident
from clubchapo.inputs.checks import require
from clubchapo.inputs.window import Floats, Window
from clubchapo.judge import describing, remembering
from clubchapo.judge.cases import Case, Member, round_after
from clubchapo.judge.library import Sign
from clubchapo.storing.earlier import array, converted
from clubchapo.tracking.pipeline import Pipeline
from clubchapo.watch import layers
from clubchapo.watch.cleaning import COUNTER, GAUGE, NAMED_COUNTER
from clubchapo.watch.departures import MISSING
from clubchapo.watch.monitor import Monitor, doubles
from clubchapo.watch.records import ARRIVALS, COLUMNS, HIGH, LOW, RETURNED, SIGNS
from clubchapo.watch.tuning import LEVEL

# Where format 2 kept things: in its state, in each channel and in each chart. Its arrivals came first.
COPIES, LAST = 17, 20
DEAD, NATURE, OFFSETS, MODES = 4, 5, 12, 16
MEAN, RECORDS = 69, (80, 85)  # those of an average of 24 values, on the low side and on the high
NUMERIC_CHARTS, TEXT_CHARTS, CHANNEL_SIZE, CHART_SIZE = 8, 18, 47, 154
STAND_IN = 2048  # observations that are made up for a normal regime of which only its range is known


@dataclass
class Past:
    """What an earlier detector knew besides the window. Its keys are columns.

    Attributes:
        samples: Normal observations from before the window.
        offsets: The accepted levels, as distances from the first; and `level`, the first.
        stopped: The columns that were missing.
    """

    samples: list[Floats] = field(default_factory=list)
    offsets: dict[int, list[float]] = field(default_factory=dict)
    level: dict[int, float] = field(default_factory=dict)
    stopped: list[int] = field(default_factory=list)


def upgrade(pipeline: Pipeline, state: dict[str, Any], version: int) -> None:
    ledger, monitor, window = pipeline.ledger, pipeline.monitor, pipeline.window
    columns = pipeline.encoder.channels[: len(window.categorical)]
    if columns:
        monitor.add_channels([(channel.name, channel.codes is not None) for channel in columns])
    unnamed = monitor.channels["nature"] != NAMED_COUNTER
    charted = version == 2 and pipeline.calling
    if window.stop >= 2 * pipeline.settings.min_segment:  # a channel that was a gauge stays one
        monitor.channels["nature"][unnamed] = GAUGE
    past = _charted(pipeline, state["monitor"]) if charted else _sampled(pipeline, state["engine"])
    if not pipeline.calling:
        pipeline.engine.restore(converted(state["engine"] | {"normal": [0], "bar": (0.0, 0)}, Decisions))
    window.own_readings()
    _learn(pipeline, past, pending=version == 1)
    if charted:
        tallies = array(state["monitor"]["state"], 1, LAST + 1)[0, COPIES:].tolist()
    else:
        tallies = [0, 0, state["disorder"], np.nan if state["last_time"] is None else state["last_time"]]
    for name, tally in zip(("copies", "late", "disorder", "last"), tallies, strict=True):
        monitor.state[name] = tally
    if pipeline.calling:
        _start_reruns(pipeline, past)
        for incident in ledger.open_incidents():
            _reopen(pipeline, incident, past)
        _remember_accepted(pipeline, past)
    pipeline.plan()


def _sampled(pipeline: Pipeline, engine: dict[str, Any]) -> Past:
    """From the samples that format 1 kept of each regime."""
    past, count = Past(), len(pipeline.window.categorical)
    for sample in engine["samples"] if pipeline.calling else ():
        values = array(sample["values"], range(2**31), range(1, count + 1))
        text = values[:, pipeline.window.categorical[: values.shape[1]]]
        require(not ((text < 0) | (text > 2**31)).any() and not np.isinf(values).any(), "the samples")
        if sample["regime"] == pipeline.ledger.normal:
            past.samples.append(
                np.pad(values, ((0, 0), (0, count - values.shape[1])), constant_values=np.nan)
            )
    return past


def _charted(pipeline: Pipeline, stored: dict[str, Any]) -> Past:
    """From format 2's control charts. A slow wave in noise stands in for what each had learned."""
    texts, past, first = pipeline.window.categorical, Past(), NUMERIC_CHARTS
    channels = array(stored["channels"], len(texts) + 1, CHANNEL_SIZE)[1:]
    charts = dict(zip(stored["used"], array(stored["charts"], len(stored["used"]), CHART_SIZE), strict=True))
    rows, random = np.full((STAND_IN, len(texts)), np.nan), np.random.RandomState(0)
    wave = np.sin(np.arange(STAND_IN) / 20)
    for column, (text, channel) in enumerate(zip(texts, channels, strict=True)):
        level, steps = charts.get(first), charts.get(first + 1)
        first += TEXT_CHARTS if text else NUMERIC_CHARTS
        past.stopped += [column] * bool(channel[DEAD])
        if channel[NATURE] == COUNTER:
            pipeline.monitor.channels["nature"][column + COLUMNS] = COUNTER
        if (
            not text
            and level is not None
            and steps is not None
            and np.isfinite(level[[MEAN, *RECORDS]]).all()
        ):
            noise = np.nan_to_num(steps[MEAN]) / 1.13  # the mean step of white noise, in its deviations
            reach = level[list(RECORDS)].mean()
            rows[:, column] = (
                level[MEAN] + max(0.0, reach - 0.7 * noise) * wave + noise * random.normal(size=STAND_IN)
            )
            offsets = channel[OFFSETS:MODES][: int(channel[MODES])]
            require(
                bool(len(offsets) and np.isfinite(offsets).all() and np.isfinite(rows[:, column]).all()),
                "the charts",
            )
            past.level[column], past.offsets[column] = float(level[MEAN]), offsets.tolist()
    past.samples.append(rows)
    return past


def _normal_stretches(pipeline: Pipeline) -> list[tuple[int, int]]:
    window, ledger = pipeline.window, pipeline.ledger
    parts = [(part.start, part.end) for part in ledger.segments() if part.regime == ledger.normal]
    if not (ledger.announced and pipeline.calling):
        parts = [(ledger.latest.index if ledger.latest else 0, window.stop)]
    return [(max(start, window.oldest), end) for start, end in parts if end > window.oldest]


def _learn(pipeline: Pipeline, past: Past, pending: bool) -> None:
    """Teaches the watch what was normal, and lets it follow the rest of the window, to be out as before.

    With `pending`, the last `min_segment` may hold a fault that had not yet been called.
    """
    monitor, window, stretches = pipeline.monitor, pipeline.window, _normal_stretches(pipeline)
    ahead, reading = Monitor(pipeline.settings), monitor.channels["nature"].copy()
    if len(window.categorical):
        ahead.add_channels([("", text) for text in window.categorical])
    ahead.channels["nature"] = reading
    ahead.teach(window, window.oldest, window.stop)  # this cleans the readings, and sets the clock
    doubles(monitor.states)[:] = doubles(ahead.states)
    monitor.equip()
    watched = window.stop
    if pipeline.ledger.open_incidents():
        watched = max(window.oldest, pipeline.ledger.open_incidents()[0].index)
    elif pending and pipeline.calling and pipeline.ledger.announced:
        watched = max(stretches[-1][0], window.stop - pipeline.settings.min_segment)
    taught = [(start, min(end, watched)) for start, end in stretches if start < watched]
    if sum(end - start for start, end in taught) < window.size / 4 and window.oldest:
        for sample in past.samples:
            _replay(monitor, sample, None, 0, True)
    for start, end in taught:
        _replay(
            monitor, _less_offsets(window.values(start, end), past), window.times(start, end), start, True
        )
    _replay(monitor, window.values(watched, window.stop), window.times(watched, window.stop), watched, False)
    for name in ("nature", "came", "first", "absent", "raw", "total", "total_at", "rises", "rise"):
        monitor.channels[name] = ahead.channels[name]
    doubles(monitor.states)[:], monitor.channels["doubt"] = doubles(ahead.states), False
    for name in ("related", "fit_due"):
        monitor.state[name] = 0
    monitor.matrices[:], monitor.channels["role"] = 0, 0
    stopped = monitor.channels["absent"] > monitor.channels["longest_absence"]
    stopped[[column + COLUMNS for column in past.stopped]] = False
    for name in ("came", "absent"):  # a channel that had already stopped, and called nobody, is not missed
        monitor.channels[name][stopped] = 0


def _less_offsets(readings: Floats, past: Past) -> Floats:
    """Readings at an accepted level are learned as if they were at the first."""
    readings = readings.copy()
    for column, offsets in past.offsets.items():
        distances = np.abs(np.nan_to_num(readings[:, column] - past.level[column])[:, None] - offsets)
        readings[:, column] -= np.take(offsets, distances.argmin(axis=1))
    return readings


def _replay(monitor: Monitor, readings: Floats, times: Floats | None, start: int, teaching: bool) -> None:
    """Runs readings that are already clean through the watch. Departures that end on the way are dropped."""
    rows, stop = Window(len(readings), 0), start + len(readings)
    rows.restore(stop, [False] * readings.shape[1], readings, times)
    monitor.channels["nature"], monitor.channels["fresh"] = GAUGE, 0
    monitor.state["latest"] = monitor.state["trusted"] = np.nan
    monitor.state["due_index"] = np.inf
    if teaching:
        monitor.teach(rows, start, stop)
        return
    while (start := monitor.examine(rows, start, stop)) < 0:
        start = ~start
        for number in np.flatnonzero(monitor.layers["news"][0] >= RETURNED).tolist():
            layers.release(monitor, number, 0, teach=False)


def _start_reruns(pipeline: Pipeline, past: Past) -> None:
    """They begin with the present segment, and with a sample of the normal regime to know it by."""
    engine, window, latest = pipeline.engine, pipeline.window, pipeline.ledger.latest
    scale = engine.recent.scale
    engine.recent.add_new_channels()
    engine.recent.blocks = window.stop // scale.block
    engine.cut(window.stop - 1 if latest is None or latest.regime == pipeline.ledger.normal else latest.index)
    pieces = [window.values(start, end) for start, end in _normal_stretches(pipeline)]
    if pipeline.ledger.open_incidents():
        enough = [rows for rows in pieces if len(rows) >= scale.lead + 8 * scale.block]
        rows = max(enough or [*pieces, *past.samples], key=len, default=None)
        if rows is not None and (blocks := min(SAMPLE_BLOCKS, (len(rows) - scale.lead) // scale.block)) >= 2:
            engine.clusters.remember(take_sample(0, rows, len(rows) - blocks * scale.block, blocks, 0, scale))


def _reopen(pipeline: Pipeline, incident: Incident, past: Past) -> None:
    """Gives an open incident the channels that are out. If none of its own is, the reruns keep it open."""
    monitor, engine = pipeline.monitor, pipeline.engine
    case = pipeline.open(incident.index, math.nan)
    case.incident, case.look, case.timed = incident.id, round_after(pipeline.window.stop), False
    numbers = {pipeline.name(number): number for number in range(ARRIVALS, len(monitor.channels))}
    for cause in incident.cause:
        if (number := numbers.get(cause.channel)) is not None and not monitor.layers["case"][0, number]:
            _hold(pipeline, Member(number, 0), cause.kind, cause.before, past)
            _enlist(pipeline, case, number)
    if incident is pipeline.ledger.open_incidents()[-1]:
        for number in np.flatnonzero(monitor.layers["case"][0] == 0).tolist():
            _enlist(pipeline, case, number)
    shaped = incident.cause and incident.cause[0].kind not in ("level", "rate", "missing")
    if (shaped or not case.signs) and engine.boundaries[-1].regime == 0:
        engine.boundaries[-1], case.cluster = replace(engine.boundaries[-1], regime=1, known=2), 1
    elif not case.signs:  # it ends with the incident that the reruns keep open
        case.cluster = 1


def _hold(pipeline: Pipeline, member: Member, kind: str, before: float, past: Past) -> None:
    """Keeps a channel out while it stays where its incident says that it went, whatever the new limits."""
    layer, level = pipeline.layer(member), pipeline.channel(member)["inputs"][LEVEL]
    if kind == "missing" and member.number - COLUMNS in past.stopped:
        layer["age"], layer["chart"], layer["plain"] = max(layer["age"], 1), MISSING, True
    elif (
        kind in ("level", "rate") and member.number != ARRIVALS and not layer["age"] and not math.isnan(level)
    ):
        layers.hold(pipeline.monitor, member.number, before, level)


def _enlist(pipeline: Pipeline, case: Case, number: int) -> None:
    layer = pipeline.monitor.layers[0, number]
    if layer["age"]:
        layer["case"], layer["news"] = case.number, 0
        case.signs[number] = describing.sign_of(pipeline, case, Member(number, 0))
        case.spreads[number] = float(np.nan_to_num(layer["edges"][:, 0].sum() / 6))
        case.look = pipeline.window.stop + 1


def _remember_accepted(pipeline: Pipeline, past: Past) -> None:
    for column, offsets in past.offsets.items():
        edges = np.fmax(pipeline.monitor.layers["edges"][0, column + COLUMNS], -np.inf)
        for offset in offsets[1:]:
            limits, level = edges.copy(), past.level[column]
            limits[:, layers.LEVELS] += SIGNS * offset
            sign = Sign("level", level, -limits[LOW, LEVEL], limits[HIGH, LEVEL], 1.0)
            regime = pipeline.library.match({column + COLUMNS: sign})
            regime.normal, regime.reached = "accept", {column + COLUMNS: limits.tolist()}
            remembering.make_normal(pipeline, regime)
