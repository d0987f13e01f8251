"""The default method, for any number of regimes: the watch on each observation, the reruns on their schedule,
and the judge when either has news.

The watch runs ahead until it has news. The reruns then catch up with it, so that the events do not depend on
how many observations each call brings, and a healthy batch costs one call to each of their kernels.
"""

from __future__ import annotations

import math
from dataclasses import replace
from functools import partial
from typing import Annotated

import msgspec

from clubchapo.calibrated.streaming.state import Decisions
from clubchapo.events import Incident
from clubchapo.findings import Finding
from clubchapo.inputs.channel import IDENTIFIER_TRIAL
from clubchapo.inputs.checks import Count, require
from clubchapo.inputs.encoder import Encoder
from clubchapo.inputs.window import Floats
from clubchapo.judge import accepting, answering, closing, describing, hearing, reruns
from clubchapo.judge.cases import LONGEST_ROUND, Case, Docket, round_after
from clubchapo.judge.library import Library
from clubchapo.judge.looking import SCORE_AT_LIMIT
from clubchapo.kernels.jit import Entry
from clubchapo.record.ledger import BLANK, Ledger
from clubchapo.results import Known
from clubchapo.watch.clock import NEW_PACE
from clubchapo.watch.layers import unpacked
from clubchapo.watch.monitor import Saved
from clubchapo.watch.outlook import outlook
from clubchapo.watch.records import COLUMNS, LAYER, PERIODS
from clubchapo.watch.rereading import reread
from clubchapo.watch.tuning import TUNING

PROPOSED = 3  # times min_segment, for which a plain departure is provisional if no rerun confirms it
OUTLOOK = Entry(outlook)


class Stored(msgspec.Struct):
    watch: Saved
    engine: Decisions
    cases: list[Case]
    library: Library
    proposal: tuple[Count, tuple[Count, ...]]
    report: Annotated[float, msgspec.Meta(ge=0)]


_decode = msgspec.msgpack.Decoder(Stored).decode


class Pipeline(Docket):
    """`report` is the count at which the schedule next has something to say, as far as is known.

    `_turn` is no later than that, or than the end of the next block. It spares most calls working those out.
    """

    __slots__ = ("_block", "_turn", "report")

    def __init__(self, ledger: Ledger, encoder: Encoder, scores: Floats, blank: bool) -> None:
        """One that is not `blank` must be restored."""
        super().__init__(ledger, encoder, scores, blank)
        self.report, self._turn, self._block = math.inf, 0, self.engine.recent.scale.block
        if blank:
            self._schedule(1)

    def add_channels(self) -> None:
        known = self.encoder.channels[: len(self.window.categorical)]
        first = len(self.monitor.channels) - COLUMNS
        self.monitor.add_channels([(channel.name, channel.codes is not None) for channel in known[first:]])
        self._schedule(self.window.stop + 1)
        if self.monitor.counters():
            self.window.own_readings()
        for column, channel in enumerate(known[first:], first):
            earlier = [
                at
                for at, old in enumerate(known[:first])
                if old.name == channel.name and old.codes is not None
            ]
            if earlier and channel.codes is None:  # its numbers were first taken for categories
                past = self.window.raw(self.window.oldest, self.window.stop)
                past[:, column] = known[earlier[-1]].as_numbers(past[:, earlier[-1]])
                reread(self.monitor, self.window, column)

    def take(self, start: int) -> None:
        window = self.window
        stop = window.stop
        while (start := self.monitor.examine(window, start, stop)) < 0:
            start = ~start
            self._catch_up(start)
            self._heed()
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

    def accept(self) -> None:
        for case in reversed(list(self.cases.values())):
            if case.incident and case.number in self.cases:
                accepting.accept(self, case)
        hearing.hear(self)
        self.plan()

    def answer(self, about: Incident | int, name: str | None, expected: bool | None) -> None:
        if isinstance(about, int):
            answering.answer(self, self.library.regimes[about], name, expected)
        else:
            answering.answer(self, answering.regime_of(self, about), name, expected)
            for other in _accepted_with(self.ledger, about) if expected is False else ():
                answering.answer(self, answering.regime_of(self, other), None, expected)
        self.plan()

    def known(self) -> list[Known]:
        return answering.known(self) if self.calling and self.ledger.announced else []

    def mark_normal(self) -> None:
        if not self.calling:
            self.engine.mark_normal()
            self.ledger.mark_normal()
        elif self.ledger.regime != self.ledger.normal:
            accepting.mark_normal(self)
            self.plan()

    def score(self) -> float:
        return round(SCORE_AT_LIMIT * self.distance(None), 2) if self.calling else self.engine.score

    def distance(self, row: Floats | None) -> float:
        if self.window.stop < self.settings.min_segment:
            return 0.0
        out = float(self.monitor.state["score"]) if row is None else self.monitor.score_of(row)
        return min(max(out, float(bool(self.ledger.open_incidents()))), describing.HIGHEST)

    def outlook(self) -> tuple[int, float, float]:
        monitor, count = self.monitor, self.window.stop
        if count < self.settings.min_segment:
            return self.settings.min_segment - count, -math.inf, math.inf
        steps, low, high = OUTLOOK.call(TUNING, monitor.channels, monitor.layers)
        reruns = self.engine.due if self.engine.is_alert else math.inf
        judge = monitor.state["due_index"] if self.cases or self.library.away else count + LONGEST_ROUND
        return int(max(1, min(steps, min(self.report, reruns, judge) - count))), low, high

    def rest(self) -> int:
        """The count before which only the watch can have news."""
        return int(min(self.report, self.engine.due + self._block * self.engine.passes_over_next))

    def clock(self) -> tuple[float | None, int, int, int]:
        copies, late, disorder, last = self.monitor.tallies()
        return None if math.isnan(last) else last, int(disorder), int(copies), int(late)

    def trusted_time(self) -> float | None:
        return None if math.isnan(time := float(self.monitor.state["trusted"])) else time

    def counters(self) -> list[int]:
        return self.monitor.counters()

    def expected(self, start: int, stop: int) -> Floats:
        return self.monitor.band(start, stop)

    def notes(self) -> list[tuple[int, str]]:
        return self.monitor.notes() + (answering.notes(self) if self.calling else self.engine.notes())

    def state(self) -> Stored:
        """Counts that can be infinite are stored as floats, so that equal trackers have equal bytes."""
        cases = [msgspec.structs.replace(case, look=float(case.look)) for case in self.cases.values()]
        watch, engine = self.monitor.saved(), self.engine.state()
        return Stored(watch, engine, cases, self.library, self.proposal, float(self.report))

    def restore(self, state: bytes) -> None:
        stored = _decode(state)
        self.monitor.restore(stored.watch, len(self.window.categorical))
        self.engine.restore(stored.engine)
        self.cases, self.library = {case.number: case for case in stored.cases}, stored.library
        self.proposal, self.report = stored.proposal, stored.report
        if self.cases or self.library.regimes or self.library.away or self.ledger.incidents:
            self._check_judge()

    def _check_judge(self) -> None:
        called, library = {case.incident for case in self.cases.values() if case.incident}, self.library
        require(called == {one.id for one in self.ledger.open_incidents()}, "the incidents")
        require({*self.monitor.layers["case"].ravel().tolist()} <= {0, *self.cases}, "the cases")
        require(library.away.keys() == library.home.keys(), "the visits")
        for kept in (library.home, *(regime.layers for regime in library.regimes.values())):
            for packed in kept.values():
                require(
                    len(packed) == LAYER.itemsize and 0 <= unpacked(packed)["periods"] <= PERIODS,
                    "the limits",
                )

    def _catch_up(self, count: int) -> None:
        """Takes the reruns up to a count, and lets them report at each turn of the schedule that has news."""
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
        ledger, count = self.ledger, self.window.stop
        ledger.expire(self.window.start)
        self.engine.trim()
        warm = last or count >= self._warm_at()
        if self.calling:
            reruns.hear(self)
            if warm and not ledger.announced and not ledger.blind:
                ledger.announce()
        elif ledger.announced or (warm and not ledger.blind):
            verdict = self.engine.verdict()
            proposed = () if last else self._proposed(verdict.findings)
            ledger.apply(
                replace(verdict, findings=verdict.findings + proposed), partial(describing.explained, self)
            )
        self.report = math.inf
        self._schedule(count + 1)

    def _schedule(self, earliest: int) -> None:
        """Brings the next report forward to the first turn at which something will be out of date."""
        every = self.settings.every
        dues = [change.index + self.window.size + 1 for change in self.ledger.open[:1]]
        dues += [] if self.ledger.announced else [self._warm_at()]
        start, columns = self.proposal
        if self.ledger.provisional or (
            columns and start > self.window.stop - PROPOSED * self.settings.min_segment
        ):
            dues.append(earliest)
        self.report = min([self.report, *(-(-max(due, earliest) // every) * every for due in dues)])
        self._turn = 0

    def _proposed(self, findings: tuple[Finding, ...]) -> tuple[Finding, ...]:
        """With other than two regimes, the watch's latest marked departure is a provisional change."""
        least, most = self.settings.min_segment, self.settings.regimes
        known = self.engine.boundaries[-1].known
        after = max([self.window.stop - PROPOSED * least, *(finding.index + least for finding in findings)])
        start, columns = self.proposal
        fresh = start > max(after, self.window.start) and (most is None or known < most)
        return (Finding(start, known, SCORE_AT_LIMIT, False, columns),) if fresh else ()

    def _heed(self) -> None:
        """Acts on the watch's news."""
        monitor, window, count = self.monitor, self.window, self.window.stop
        broken, monitor.state["broken"] = monitor.state["broken"], 0
        if broken == NEW_PACE or (broken and self.engine.wanders):  # other shapes now, or a move unseen
            closing.cut(self, count)
        if monitor.state["news"]:
            for number in monitor.channels["doubt"].nonzero()[0].tolist():
                reread(monitor, window, number - COLUMNS)
                self.engine.forget_tables()
        if count == round_after(count - 1):
            monitor.equip()
        if monitor.state["news"] or self.cases or self.ledger.incidents or self.library.regimes:
            hearing.hear(self)
        self.plan()

    def _warm_at(self) -> int:
        """When the first regime is announced. Text alone must first show that it is not identifiers."""
        return max(2 * self.settings.min_segment, all(self.window.categorical) * (IDENTIFIER_TRIAL + BLANK))

    def plan(self) -> None:
        """Tells the watch when to stop next, if it has no news before."""
        state, count = self.monitor.state, self.window.stop
        look, state["due_elapsed"] = hearing.due(self)
        state["due_index"] = min(look, round_after(count))
        self._schedule(count + 1)


def _accepted_with(ledger: Ledger, incident: Incident) -> list[Incident]:
    """The other incidents of its channels that the same `accept` closed."""
    return [
        other
        for other in ledger.incidents.values()
        if other.id != incident.id
        and (other.reason, other.end) == ("accept", incident.end)
        and {*other.channels} & {*incident.channels}
    ]
