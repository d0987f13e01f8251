"""Builds the pipeline of a tracker that was stored in format 1, 2 or 3, which had other detectors.

The detector learns the normal stretches of the window. Labels, ids, open incidents, known regimes and answers
stay as they were, so the upgrade alerts nobody and clears nothing.
"""

from __future__ import annotations

import math
from dataclasses import replace

import msgspec
import numpy as np
from numpy.typing import NDArray

from clubchapo.calibrated.regimes.samples import SAMPLE_BLOCKS, take_sample
from clubchapo.calibrated.streaming.state import Decisions
from clubchapo.cleaning.values import COUNTER, GAUGE, TEXT, UNDECIDED
from clubchapo.detector import memory
from clubchapo.detector.detector import Column, Detector
from clubchapo.detector.state import DAILY, FAULT, MIDDLE, MISSING, MODE, NEVER, OPENED, SERIES
from clubchapo.events import Cause, Incident
from clubchapo.incidents.state import Contribution, Episode, KnownRegime, State, Tag, Verdict
from clubchapo.inputs.window import Floats, Window
from clubchapo.parameters import PARAMETERS
from clubchapo.records import SEGMENTATION, Opened
from clubchapo.storing.json_formats import converted
from clubchapo.storing.legacy import Legacy, OldRegime
from clubchapo.tracking import answers
from clubchapo.tracking.pipeline import Pipeline
from clubchapo.tracking.segmenter import ReportedChange

Flags = NDArray[np.bool_]

STAND_IN, WAVE = 2048, 40  # observations that are made up for a range of levels, and their wave's radian
LAST_FEW = 2  # observations that any detector may not have judged yet
VERDICTS: dict[str | None, Verdict] = {"accept": "accept", "answer": "answer"}


def upgrade(pipeline: Pipeline, legacy: Legacy) -> None:
    window, detector = pipeline.window, pipeline.detector
    if legacy.engine:
        pipeline.engine.restore(converted(legacy.engine, Decisions))
    if window.categorical:
        detector.add_channels(pipeline.columns)
        cleaned = _clean(pipeline, legacy)
        regimes = _learn(pipeline, legacy)
        _go_on_from(detector, cleaned)
        if pipeline.alerting:
            if not legacy.engine:
                _start_segmentation(pipeline, legacy)
            _reopen(pipeline, legacy, regimes)
    detector.states[["copies", "late", "disorder", "last"]] = tuple(legacy.tallies)
    pipeline.plan()


def _clean(pipeline: Pipeline, legacy: Legacy) -> Detector:
    """Makes the window's readings, with a detector whose clock and cleaners are then up to date."""
    window, natures = pipeline.window, pipeline.detector.channels["cleaner"]["nature"]
    if window.stop >= 2 * pipeline.settings.min_segment:  # a channel that was a gauge stays one
        natures[natures == UNDECIDED] = GAUGE
    for column in legacy.counters:
        natures[column + 1] = max(natures[column + 1], COUNTER)
    ahead = Detector(pipeline.settings)
    ahead.add_channels([Column("", text) for text in window.categorical])
    ahead.channels["cleaner"]["nature"] = natures
    window.own_readings()
    ahead.replay(window, window.oldest, window.stop, teaching=True)
    natures[natures != TEXT] = GAUGE  # what is learned next is clean already
    return ahead


def _learn(pipeline: Pipeline, legacy: Legacy) -> dict[int, KnownRegime]:
    """Teaches the detector what was normal and its other regimes, and lets it follow what goes on."""
    window, detector, settings = pipeline.window, pipeline.detector, pipeline.settings
    readings, times = window.values(window.oldest, window.stop), window.times(window.oldest, window.stop)
    excursion = settings.min_excursion if isinstance(settings.min_excursion, int) else settings.min_segment
    unjudged = max(legacy.unjudged, excursion if settings.min_excursion else LAST_FEW)
    normal, goes_on = _sorted_out(pipeline, legacy, readings, unjudged if pipeline.ledger.announced else 0)
    detector.forget_relations(for_now=True)
    detector.channels["usual_absence"] = np.inf
    if window.oldest:
        enough = normal.sum(axis=0) >= window.size / 4
        for sample in legacy.samples:
            _replay(detector, np.where(enough, np.nan, sample), None, 0, teaching=True)
        _replay(
            detector, _stand_in(legacy, np.where(normal, readings, np.nan), enough), None, 0, teaching=True
        )
    _replay(detector, np.where(normal, readings, np.nan), times, window.oldest, teaching=True)
    regimes = {old.id: _remember(pipeline, old) for old in legacy.regimes}
    if goes_on.any():
        first, detector.series["paused"] = int(goes_on.any(axis=1).argmax()), True
        _replay(
            detector, np.where(goes_on, readings, np.nan)[first:], None, window.oldest + first, teaching=False
        )
    detector.series["paused"] = False
    detector.forget_relations()
    return regimes


def _sorted_out(pipeline: Pipeline, legacy: Legacy, readings: Floats, unjudged: int) -> tuple[Flags, Flags]:
    """Which readings were in the baseline, and which are of a stay outside it that goes on."""
    window, ledger, log = pipeline.window, pipeline.ledger, pipeline.publisher.log
    index = np.arange(window.oldest, window.stop)[:, None] + np.zeros(readings.shape[1], int)
    goes_on, away = index >= window.stop - unjudged, np.zeros(readings.shape, bool)
    if not pipeline.alerting:
        return (index >= (ledger.latest.index if ledger.latest else 0)) & ~goes_on, goes_on
    for part in ledger.segments():
        away |= (part.regime != ledger.normal) & (part.start <= index) & (index < part.end)
    if log.open():  # the other channels were normal meanwhile, as far as is known
        out = np.isin(pipeline.names[1:], [name for incident in log.open() for name in incident.channels])
        lasting = index >= log.open()[0].index
        away, goes_on = away & ~lasting, goes_on | (lasting & out)
    for sign in (sign for old in legacy.regimes if old.normal for sign in old.signs if sign.number):
        if sign.kind == "level" and not sign.low <= sign.before <= sign.high:
            column = readings[:, sign.number - 1]
            inside = np.abs(column - _midpoint(sign.low, sign.high)) < np.abs(column - sign.before)
            away[:, sign.number - 1] |= inside
            goes_on[:, sign.number - 1] |= np.logical_and.accumulate(inside[::-1])[::-1]
    return ~away & ~goes_on, goes_on


def _midpoint(low: float, high: float) -> float:
    return low / 2 + high / 2


def _stand_in(legacy: Legacy, normal: Floats, enough: Floats) -> Floats:
    """A slow wave in noise, for each column whose normal range the window does not show."""
    rows, random = np.full((STAND_IN, normal.shape[1]), np.nan), np.random.RandomState(0)
    for column, (low, high, noise) in legacy.ranges.items():
        if not (
            enough[column]
            and np.fmin.reduce(normal[:, column]) <= low <= high <= np.fmax.reduce(normal[:, column])
        ):
            wave = max(0.0, high / 2 - low / 2 - noise) * np.sin(np.arange(STAND_IN) / WAVE)
            rows[:, column] = _midpoint(low, high) + wave + noise * random.normal(size=STAND_IN)
    return rows


def _replay(detector: Detector, readings: Floats, times: Floats | None, start: int, teaching: bool) -> None:
    """Runs readings that are already clean through the detector, from an index on."""
    rows, stop = Window(len(readings), 0), start + len(readings)
    rows.restore(stop, [False] * readings.shape[1], readings, times)
    detector.channels["index"], detector.series["latest"], detector.series["trusted"] = (
        start - 1,
        np.nan,
        np.nan,
    )
    detector.replay(rows, start, stop, teaching)


def _remember(pipeline: Pipeline, old: OldRegime) -> KnownRegime:
    detector, tags = pipeline.detector, [] if old.cluster is None else [(SEGMENTATION, old.cluster)]
    for sign in old.signs:
        level, reach = _midpoint(sign.low, sign.high), sign.high / 2 - sign.low / 2
        if sign.kind == "level" and abs(level - sign.before) <= reach:
            continue  # the channel was listed with the regime, but had not moved
        tags.append(
            (
                sign.number,
                memory.plant(
                    detector,
                    sign.number,
                    sign.kind,
                    sign.before,
                    reach if sign.kind == "spread" else level,
                    reach,
                ),
            )
        )
        if old.normal in ("mode", "clock") and (record := memory.find(detector, *tags[-1])) is not None:
            record["status"], record["longest"] = MODE if old.normal == "mode" else DAILY, old.longest
            record["visits"], record["lengths"], record["began"] = (
                len(old.lengths),
                sum(old.lengths),
                old.began or 0,
            )
    regime = KnownRegime(
        old.id, tuple(tags), old.name, "refused" if old.refused else VERDICTS.get(old.normal)
    )
    if regime.name or regime.verdict:
        answers.mark(detector, regime)
    return regime


def _go_on_from(detector: Detector, cleaned: Detector) -> None:
    """Takes the clock, the cleaners and the absences of a detector that has had the window as it came."""
    for name in SERIES.names[SERIES.names.index("copies") :]:  # type: ignore[index, union-attr]
        detector.series[name] = cleaned.series[name]
    channels, texts = detector.channels, detector.channels["cleaner"]["nature"] == TEXT
    channels["cleaner"][~texts] = cleaned.channels["cleaner"][~texts]
    channels["cleaner"]["doubt"], channels["index"] = False, cleaned.channels["index"]
    channels["absent"], channels["usual_absence"] = (
        cleaned.channels["absent"],
        cleaned.channels["usual_absence"],
    )
    gone = channels["absent"] > np.maximum(channels["usual_absence"], detector.settings.min_segment)
    channels["usual_absence"][gone | ((cleaned.channels["count"] == 0) & (channels["count"] > 0))] = (
        NEVER  # it is not missed anew
    )


def _start_segmentation(pipeline: Pipeline, legacy: Legacy) -> None:
    """It begins with the present segment, and with a sample of the normal regime to know it by."""
    engine, window, ledger = pipeline.engine, pipeline.window, pipeline.ledger
    scale, latest = engine.recent.scale, ledger.latest
    engine.recent.add_new_channels()
    engine.recent.blocks = window.stop // scale.block
    engine.cut(window.stop - 1 if latest is None or latest.regime == ledger.normal else latest.index)
    if pipeline.publisher.log.open():
        parts = [
            part for part in ledger.segments() if part.regime == ledger.normal and part.end > window.oldest
        ]
        pieces = [window.values(max(part.start, window.oldest), part.end) for part in parts]
        enough = [rows for rows in pieces if len(rows) >= scale.lead + 8 * scale.block]
        rows = max(enough or [*pieces, *legacy.samples], key=len, default=None)
        if rows is not None and (blocks := min(SAMPLE_BLOCKS, (len(rows) - scale.lead) // scale.block)) >= 2:
            engine.clusters.remember(take_sample(0, rows, len(rows) - blocks * scale.block, blocks, 0, scale))


def _reopen(pipeline: Pipeline, legacy: Legacy, regimes: dict[int, KnownRegime]) -> None:
    """Gives each open incident an episode. What is out besides is reported with the next observation."""
    publisher, episodes = pipeline.publisher, []
    ids = max([0, *regimes, *(incident.known or 0 for incident in publisher.log.latest.values())])
    reports = pipeline.detector.channels["report"]
    reports["news"] = np.where(reports["regime"], OPENED, 0)
    out = {record.source: record for record in pipeline.records() if isinstance(record, Opened)}
    for incident in publisher.log.open():
        members, tags = _members(pipeline, incident, legacy, out)
        if (known := incident.known) not in regimes or regimes[known].normal:
            known = ids = ids + 1
        regimes[known] = KnownRegime(
            known,
            (*regimes[known].tags, *tags) if known in regimes else tags,
            incident.name,
            regimes.get(known, KnownRegime(known)).verdict,
        )
        critical = any(out[source].critical for source in members if source in out)
        incident = replace(incident, known=known, severity="critical" if critical else "warning")
        publisher.log.latest[incident.id], publisher.ids[incident.id] = incident, incident.id
        began = incident.index, float(pipeline.detector.series["elapsed"]) if incident.time else None
        figures = (
            incident.channels,
            incident.cause,
            incident.severity,
            max(one.score for one in members.values()),
        )
        episodes.append(
            Episode(incident.id, "open", known, began, began, incident.index, members, tags, *figures)
        )
    publisher.state = State(tuple(episodes), regimes, pipeline.ledger.next_id, ids)
    for number in out.keys() - {source for episode in episodes for source in episode.members}:
        pipeline.detector.channels["report"]["news"][number] = OPENED


def _members(
    pipeline: Pipeline, incident: Incident, legacy: Legacy, out: dict[int, Opened]
) -> tuple[dict[int, Contribution], tuple[Tag, ...]]:
    """The channels that are out, whatever the new limits say. With none, the segmentation holds it."""
    detector, numbers = pipeline.detector, {name: number for number, name in enumerate(pipeline.names)}
    for cause in incident.cause:
        if (number := numbers.get(cause.channel)) and number not in out and _hold(detector, number, cause):
            detector.channels["report"]["news"][number] = OPENED
            out |= {record.source: record for record in pipeline.records() if isinstance(record, Opened)}
    own = [out[number] for name in incident.channels if (number := numbers.get(name)) in out]
    members = {
        record.source: Contribution(record.cause, record.score, record.cause[0].before) for record in own
    }
    tags = [(record.source, record.regime) for record in own]
    for tag in tags:  # it was to stay open until it ended, so it does not settle
        if (regime := memory.find(detector, *tag)) is not None:
            regime["status"], regime["large"] = FAULT, True
    shaped = not legacy.engine and incident.cause and incident.cause[0].kind not in answers.PLANTED
    if incident.id in legacy.clusters or shaped or not members:
        engine = pipeline.engine
        if (present := engine.boundaries[-1]).regime in engine.normal:
            engine.boundaries[-1] = msgspec.structs.replace(
                present, regime=present.known, known=present.known + 1
            )
        pipeline.told = ReportedChange(engine.boundaries[-1], math.inf)
        members[SEGMENTATION] = Contribution(
            incident.cause or (Cause("", "level", 0.0, 0.0),), PARAMETERS.plain, 0.0
        )
        tags.append((SEGMENTATION, engine.boundaries[-1].regime))
    return members, tuple(tags)


def _hold(detector: Detector, number: int, cause: Cause) -> bool:
    """Keeps a channel out while it stays missing, or where its incident says that it went."""
    channel, stay = detector.channels[number], detector.channels[number]["stay"]
    told, count = channel["report"], channel["count"]
    if cause.kind == "missing" and (channel["absent"] or not count):
        place, stay["critical"] = MISSING, True
    elif (
        cause.kind in ("level", "rate")
        and count
        and not channel["regime"]
        and channel["slow"] != cause.before
    ):
        id = memory.plant(detector, number, "level", cause.before, float(channel["slow"]))
        place = int(np.flatnonzero(channel["regimes"]["id"] == id)[0])
        channel["regimes"][place]["limit"], channel["known"] = (
            channel["regimes"][0]["limit"],
            channel["known"] | 1 << place,
        )
        stay["previous"], stay["jump"], stay["witness"] = cause.before, channel["slow"] - cause.before, MIDDLE
    else:
        return False
    channel["regime"], channel["before"], channel["absent"] = (
        place,
        cause.before,
        channel["absent"] or place == MISSING,
    )
    stay["start"] = stay["noticed"] = stay["anchored"] = told["count"] = count
    stay["last_out"] = stay["anchor"] = told["after"] = channel["slow"]
    told["regime"], told["before"], told["critical"] = (
        channel["regimes"][place]["id"],
        cause.before,
        stay["critical"],
    )
    stay["peak"] = told["score"] = PARAMETERS.plain
    return True
