"""The default method: the detector on each observation, the segmentation on its schedule, and their records.

The detector runs ahead until it has news. The segmentation then catches up with it, so that the events do
not depend on how many observations each call brings, and a healthy batch costs one call to each kernel.
"""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Annotated

import msgspec
import numpy as np

from clubchapo.calibrated.regimes.clusters import Boundary
from clubchapo.calibrated.streaming.engine import CalibratedEngine
from clubchapo.calibrated.streaming.state import Decisions
from clubchapo.cleaning.clock import COPY, LATE, NEW_PACE, PAUSE
from clubchapo.detector import memory
from clubchapo.detector.detector import Column, Detector, Saved
from clubchapo.detector.relearning import relearn
from clubchapo.detector.state import ACCEPTED, ALONE, DRIVER, HIGHEST, MISSING, UNLIKE
from clubchapo.events import Cause, Incident
from clubchapo.findings import Finding
from clubchapo.incidents.policy import LEVELS, next_deadline
from clubchapo.incidents.publisher import SCORE_AT_LIMIT, Publisher
from clubchapo.incidents.state import Accept, Control, Now, Reconsider, State, Tick
from clubchapo.inputs.channel import IDENTIFIER_TRIAL
from clubchapo.inputs.checks import Count, decoded
from clubchapo.inputs.encoder import Encoder
from clubchapo.inputs.window import Floats
from clubchapo.parameters import PARAMETERS
from clubchapo.record.incidents import IncidentLog
from clubchapo.record.ledger import BLANK
from clubchapo.records import Closed, Opened, Record
from clubchapo.results import Known
from clubchapo.tracking import answers, segmenter
from clubchapo.tracking.explainer import Explainer

PROPOSED = 3  # times min_segment, for which a plain excursion is provisional if no rerun confirms it


class Stored(msgspec.Struct):
    detector: Saved
    engine: Decisions
    told: segmenter.ReportedChange | None
    manager: State
    ids: dict[int, int]
    proposal: tuple[Count, tuple[Count, ...]]
    report: Annotated[float, msgspec.Meta(ge=0)]


_decoder = msgspec.msgpack.Decoder(Stored)


class Pipeline:
    """See `clubchapo.tracking.driver.Driver`.

    Attributes:
        alerting: Whether there are incidents at all, which takes two regimes.
        told: The segmentation's change that stands reported.
        proposal: With other than two regimes, where the latest plain excursion began, and in which columns.
        report: The count at which the schedule next has something to say, as far as is known. `_turn` is no
            later than that, or than the end of the next block, and spares most calls working those out.
    """

    __slots__ = (
        "_block", "_timed", "_turn", "alerting", "detector", "encoder", "engine", "ledger", "proposal",
        "publisher", "report", "settings", "told", "window",
    )  # fmt: skip

    def __init__(self, log: IncidentLog, encoder: Encoder, blank: bool) -> None:
        """One that is not `blank` must be restored."""
        self.ledger, self.encoder, self.publisher = log.ledger, encoder, Publisher(log)
        self.window, self.settings = log.ledger.window, log.ledger.settings
        self.alerting = self.settings.regimes == 2
        self.engine = CalibratedEngine(
            self.settings, self.window, PARAMETERS.notable if self.alerting else None
        )
        self.told: segmenter.ReportedChange | None = None
        self.proposal: tuple[int, tuple[int, ...]] = (0, ())
        self.report, self._turn, self._block = math.inf, 0, self.engine.recent.scale.block
        self._timed = self.alerting and bool(self.settings.min_excursion or self.settings.accept_after)
        if blank:
            self.detector = Detector(self.settings)
            self.plan()

    @property
    def names(self) -> list[str]:
        """Those of the detector's channels."""
        known = self.encoder.channels[: len(self.window.categorical)]
        return ["all peers" if self.settings.peers else "arrivals", *[channel.name for channel in known]]

    @property
    def columns(self) -> list[Column]:
        known = self.encoder.channels[: len(self.window.categorical)]
        latest = {channel.name: channel for channel in known}
        return [Column(one.name, one.codes is not None, latest[one.name] is not one) for one in known]

    def add_channels(self) -> None:
        known, first = self.encoder.channels[: len(self.window.categorical)], len(self.detector.channels) - 1
        self._relearn(self.detector.add_channels(self.columns), teaching=False)
        for column, channel in enumerate(known[first:], first):
            earlier = [
                at
                for at, old in enumerate(known[:first])
                if old.name == channel.name and old.codes is not None
            ]
            if earlier and channel.codes is None:  # its numbers were first taken for categories
                past = self.window.raw(self.window.oldest, self.window.stop)
                past[:, column] = known[earlier[-1]].as_numbers(past[:, earlier[-1]])
                self._relearn([column + 1], teaching=True)
        self.plan()

    def replace_channel(self, column: int) -> None:
        self.detector.forget(self.columns, column)
        self.window.values(self.window.oldest, self.window.stop)[:, column] = math.nan
        self.engine.forget_tables()

    def configure(self) -> None:
        self.settings = self.ledger.settings
        self._timed = self.alerting and bool(self.settings.min_excursion or self.settings.accept_after)
        self.detector.states[["due_count", "due_elapsed"]] = math.inf
        self.engine.set_sensitivity(self.settings.sensitivity)
        self._relearn(self.detector.configure(self.settings, self.columns), teaching=False)
        if self.alerting:
            self.step(*self.records(), Reconsider())
        self.plan()

    def keep_scores(self, scores: Floats) -> None:
        self.detector.keep_scores(scores)

    def take(self, start: int) -> None:
        window = self.window
        stop = window.stop
        while (start := self.detector.scan(window, start, stop)) < 0:
            start = ~start
            self._catch_up(start)
            self._take_news()
        if stop >= self._turn:
            if stop >= min(self.report, self.engine.due):
                self._catch_up(stop)
            self._turn = int(min(self.report, self.engine.due))
        window.stop = stop

    def rerun(self, last: bool) -> None:
        if last and len(self.window.categorical):
            self.engine.finish()
        self._report(last)
        self.plan()

    def set_learning(self, learning: bool) -> None:
        self.detector.series["paused"] = not learning

    def accept(self) -> None:
        self.step(Accept())
        self.plan()

    def answer(self, about: Incident | int, name: str | None, expected: bool | None) -> None:
        self.step(answers.as_control(self.publisher, self.detector, self.names, about, name, expected))
        self.plan()

    def known(self) -> list[Known]:
        return answers.known(self.publisher, self.detector) if self.alerting and self.ledger.announced else []

    def mark_normal(self) -> None:
        """It cannot be done while a channel is past a hard limit."""
        channels, episodes = self.detector.channels, self.publisher.state.episodes
        if self.alerting and (self.ledger.regime == self.ledger.normal or any(one.hard for one in episodes)):
            return
        self.engine.mark_normal()
        unlike = channels["regime"] == UNLIKE
        for number in channels["regime"].nonzero()[0].tolist() if self.alerting else ():
            relearn(
                self.detector,
                self.window,
                self.columns,
                [number],
                int(channels["stay"]["onset"][number]),
                True,
            )
        memory.unlearn(self.detector)
        channels["regimes"]["status"][unlike, UNLIKE] = ACCEPTED
        self.detector.channels["report"][["news", "regime"]] = 0
        self.told = None
        self.publisher.mark_normal()
        self.plan()

    def score(self) -> float:
        return round(SCORE_AT_LIMIT * self.distance(None), 2) if self.alerting else self.engine.score

    def distance(self, row: Floats | None) -> float:
        if self.window.stop < self.settings.min_segment and not self.settings.limits:
            return 0.0
        out = float(self.detector.series["score"]) if row is None else self.detector.preview(row)
        return min(max(out, float(bool(self.publisher.log.open()))), HIGHEST)

    def outlook(self) -> tuple[int, float, float]:
        count = self.window.stop
        if count < self.settings.min_segment:
            return self.settings.min_segment - count, -math.inf, math.inf
        steps, low, high = self.detector.outlook()
        due = min(self.report, self.engine.due if self.engine.is_deciding else count + self.settings.window)
        due = (
            min(due, self.detector.series["due_count"])
            if self._timed and self.publisher.state.episodes
            else due
        )
        return int(max(1, min(steps, due - count))), low, high

    def clock(self) -> tuple[float | None, int, int, int]:
        copies, late, disorder, last = self.detector.tallies()
        return None if math.isnan(last) else last, int(disorder), int(copies), int(late)

    def trusted_time(self) -> float | None:
        return None if math.isnan(time := float(self.detector.series["trusted"])) else time

    def counters(self) -> list[int]:
        return self.detector.counters()

    def expected(self, start: int, stop: int) -> Floats:
        return self.detector.band(start, stop)[:, :2]

    def values(self, start: int, stop: int) -> Floats:
        values = self.window.values(start, stop)
        if not self.detector.series["drivers"]:
            return values
        return np.where(
            self.detector.channels["role"][1:] == ALONE, values, self.detector.band(start, stop)[:, 2]
        )

    def notes(self) -> list[tuple[int, str]]:
        return self.detector.notes() + (
            answers.notes(self.publisher, self.detector) if self.alerting else self.engine.notes()
        )

    def state(self) -> Stored:
        """A count that can be infinite is stored as a float, so that equal trackers have equal bytes."""
        parts = (
            self.detector.saved(),
            self.engine.state(),
            self.told,
            self.publisher.state,
            self.publisher.ids,
        )
        return Stored(*parts, self.proposal, float(self.report))

    def restore(self, state: bytes) -> None:
        stored = decoded(state, _decoder)
        self.detector = Detector(self.settings, saved=stored.detector)
        self.detector.check(len(self.window.categorical))
        self.engine.restore(stored.engine)
        self.publisher.restore(stored.manager, stored.ids, len(self.detector.channels))
        self.told, self.proposal, self.report = stored.told, stored.proposal, stored.report

    def step(self, *given: Record | Control) -> None:
        """Gives the manager one moment's records or controls, and the memory any verdict that follows."""
        now, series = Now(self.window.stop), self.detector.series
        if self._timed:
            elapsed = None if math.isnan(series["last"]) else float(series["elapsed"])
            now = Now(now.count, elapsed, float(series["mean_gap"]), self.detector.recovering())
        for regime in self.publisher.step(given, now):
            answers.mark(self.detector, regime)

    def records(self) -> list[Record]:
        """Takes the detector's news."""
        explainer = self._explainer()
        return [
            record
            if isinstance(record, Closed)
            else msgspec.structs.replace(record, cause=explainer.of_record(record))
            for record in self.detector.records(explainer.names)
            if not self._is_left_out(record.source)
        ]

    def plan(self) -> None:
        """Tells the detector when to stop next, if it has no news before.

        With a setting that goes by the clock, it waits for each block, since a record may set a deadline.
        """
        self._schedule(self.window.stop + 1)
        if self._timed:
            count, self.detector.series["due_elapsed"] = next_deadline(self.publisher.state, self.settings)
            self.detector.series["due_count"] = min(count, self.engine.due, self.report)

    def _take_news(self) -> None:
        detector, window, count = self.detector, self.window, self.window.stop
        series, arrival = detector.series, detector.series["arrival"]
        if arrival in (COPY, LATE):
            window.own_readings()
            window.values(count - 1, count)[:] = math.nan
        accounted = series["boundary"] and not self.told  # a change that stands reported must see its own end
        if self.alerting and (accounted or arrival == NEW_PACE or (arrival == PAUSE and self.engine.wanders)):
            self.engine.cut(count)  # the detector has accounted for a change, or one may have gone unseen
        series["boundary"] = False
        detector.follow_calendar()
        if doubts := detector.channels["cleaner"]["doubt"].nonzero()[0].tolist():
            self._relearn(doubts, teaching=True)
        records = self.records()
        if not self.alerting:
            for record in records:
                if isinstance(record, Opened) and record.source and record.score >= PARAMETERS.distinct:
                    self.proposal = record.onset, (record.source - 1,)
        elif records:
            self.step(*records)
        if self._timed:
            self.step(Tick())
        self.plan()

    def _relearn(self, numbers: list[int], teaching: bool) -> None:
        """Makes those channels' readings anew, and those of any that they drive."""
        detector, roles = self.detector, self.detector.channels["role"]
        if detector.counters() or detector.series["drivers"] or self.settings.angles:
            self.window.own_readings()
        forming = self.settings.peers and self.window.stop < self.settings.min_segment
        if numbers and (forming or DRIVER in roles[numbers]):
            numbers = sorted({*numbers, *np.flatnonzero(roles != ALONE).tolist()})
        if numbers:
            relearn(
                detector, self.window, self.columns, numbers, 0, teaching and not detector.series["drivers"]
            )
            self.engine.forget_tables()

    def _is_left_out(self, number: int) -> bool:
        """Whether a channel has stopped only because it proved to hold identifiers, or numbers."""
        channel = self.encoder.channels[number - 1]
        return bool(number and channel.identifiers and self.detector.channels["regime"][number] == MISSING)

    def _explainer(self) -> Explainer:
        return Explainer(self.detector, self.encoder, self.window, self.settings, self.names, self.values)

    def _catch_up(self, count: int) -> None:
        """Takes the segmentation up to a count, and lets it report at each turn that has news."""
        window, engine, every, block = self.window, self.engine, self.settings.every, self._block
        while True:
            window.stop = int(min(count, max(self.report, engine.recent.blocks * block)))
            if engine.advance():
                self.report = min(self.report, -(-engine.recent.blocks * block // every) * every)
            elif window.stop >= self.report:
                self._report(last=False)
            else:
                return

    def _report(self, last: bool) -> None:
        ledger, engine, count = self.ledger, self.engine, self.window.stop
        ledger.expire(self.window.start)
        engine.trim()
        warm = (last or count >= self._warm_at()) and not ledger.blind
        if self.alerting:
            self.told, record = segmenter.next_record(
                engine, self.told, count, self.settings.sensitivity, self._unexplained
            )
            if record:
                self.step(record)
            hint = engine.provisional
            if (
                hint
                and hint.regime not in engine.normal
                and not self.publisher.state.episodes
                and ledger.announced
            ):
                ledger.suggest(
                    Finding(hint.index, 1 - ledger.normal, hint.score, False), lambda: self._explain(hint)
                )
            else:
                ledger.suggest(None, tuple)
            if warm and not ledger.announced:
                ledger.announce()
        elif ledger.announced or warm:
            verdict = engine.verdict()
            proposed = () if last else self._proposed(verdict.findings)
            ledger.apply(replace(verdict, findings=verdict.findings + proposed), self._explainer().between)
            ledger.announce()
        self.report = math.inf
        self._schedule(count + 1)

    def _explain(self, found: Boundary) -> tuple[Cause, ...]:
        earlier = [one.index for one in self.engine.boundaries if one.index < found.index]
        return self._explainer().between(
            max([self.window.oldest, *earlier]), found.index, self.window.stop, tuple(found.channels)
        )

    def _unexplained(self, found: Boundary) -> tuple[Cause, ...]:
        """Its cause, unless that is a move of level that the detector cannot have missed, and let pass."""
        cause = self._explain(found)
        if self.settings.peers:  # they come and go
            cause = tuple(one for one in cause if one.kind != "missing")
        if cause and cause[0].kind in LEVELS and (name := cause[0].channel) in self.names[1:]:
            number = self.names.index(name, 1)
            since = self.window.values(found.index, self.window.stop)[:, number - 1]
            move = abs(cause[0].after - cause[0].before) / self.detector.channels["scale"][number]
            is_plain = move > PARAMETERS.plain * np.nanstd(since)
            if is_plain and not any(number in episode.members for episode in self.publisher.state.episodes):
                return ()
        return cause

    def _schedule(self, earliest: int) -> None:
        """Brings the next report forward to the first turn at which something will be out of date."""
        every = self.settings.every
        dues: list[float] = [change.index + self.window.size + 1 for change in self.ledger.open[:1]]
        dues += [] if self.ledger.announced else [self._warm_at()]
        dues += [self.told.due] if self.told and self.told.due < math.inf else []
        start, columns = self.proposal
        if self.ledger.provisional or (
            columns and start > self.window.stop - PROPOSED * self.settings.min_segment
        ):
            dues.append(earliest)
        self.report = min([self.report, *(-(-max(due, earliest) // every) * every for due in dues)])
        self._turn = 0

    def _proposed(self, findings: tuple[Finding, ...]) -> tuple[Finding, ...]:
        least, most = self.settings.min_segment, self.settings.regimes
        known = self.engine.boundaries[-1].known
        after = max([self.window.stop - PROPOSED * least, *(finding.index + least for finding in findings)])
        start, columns = self.proposal
        fresh = start > max(after, self.window.start) and (most is None or known < most)
        return (Finding(start, known, SCORE_AT_LIMIT, False, columns),) if fresh else ()

    def _warm_at(self) -> int:
        """When the first regime is announced. Text alone must first show that it is not identifiers."""
        return max(2 * self.settings.min_segment, all(self.window.categorical) * (IDENTIFIER_TRIAL + BLANK))
