"""A series' change points and present regime, and the events that revise them under stable ids."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import msgspec

from clubchapo.events import (
    Cause,
    ChangePoint,
    Incident,
    News,
    RegimeEvent,
    Standing,
)
from clubchapo.findings import Estimate, Finding
from clubchapo.inputs.checks import Count, require
from clubchapo.inputs.window import Window
from clubchapo.results import Segment
from clubchapo.settings import Resolved
from clubchapo.times import EARLIEST, LATEST

Causes = tuple[Cause, ...]
Explain = Callable[[int, int, int, tuple[int, ...]], Causes]

SMALLEST_MOVE, MOVES_A_SEGMENT = 5, 20  # a change point that moves by less, or by less of min_segment, stays
BLANK = 24  # observations in a row with no value make a series blind
FINALS_KEPT = 100  # enough history for a dashboard; the event stream has the rest


class Entries(msgspec.Struct):
    """The stored form of a ledger and its incidents."""

    next_id: Count
    base: Count
    normal: Count
    open: list[ChangePoint]
    finals: list[ChangePoint]
    forgotten: ChangePoint | None
    announced: RegimeEvent | None
    incidents: list[Incident] = []


class Ledger:
    """What has been announced about one series.

    Attributes:
        open: The latest revision of each change point that can still be revised, ascending.
        finals: The latest few that cannot, and `forgotten`, the one before them.
        announced: The last regime event, or None during warm-up.
        normal: The number of the normal regime.
    """

    __slots__ = (
        "announced", "base", "finals", "forgotten", "news", "next_id", "normal", "open",
        "settings", "window",
    )  # fmt: skip

    def __init__(self, settings: Resolved, window: Window, next_id: int) -> None:
        self.settings, self.window, self.next_id = settings, window, next_id
        self.open: list[ChangePoint] = []
        self.finals: list[ChangePoint] = []
        self.forgotten: ChangePoint | None = None
        self.announced: RegimeEvent | None = None
        self.news: list[News] = []
        self.base = self.normal = 0

    def expire(self, before: int) -> None:
        """Closes the change points that lie before an index."""
        while self.open and self.open[0].index < before:
            change = self.open.pop(0)
            closed = self._revise(change, status="final" if change.status == "confirmed" else "retracted")
            if closed.status == "final":
                self.finals.append(closed)
            if len(self.finals) > FINALS_KEPT:
                self.forgotten = self.finals.pop(0)

    def apply(self, verdict: Estimate, explain: Explain) -> None:
        """Takes a consumer from the last answer to this one. Retractions come first."""
        closed = self.finals[-1].index if self.finals else -1
        findings = [finding for finding in verdict.findings if finding.index > closed]
        matches = self._match(findings)
        kept = {change.id for change in matches.values()}
        for change in self.open:
            if change.id not in kept:
                self._revise(change, status="retracted")
        bounds = [max(self.window.oldest, closed), *(finding.index for finding in findings), self.window.stop]
        self.base, self.open = verdict.first_regime, []
        before = self.finals[-1].regime if self.finals else self.base
        for position, finding in enumerate(findings):
            known = matches.get(position)
            if known and not self._is_news(known, finding, before):
                self.open.append(known)
            else:
                cause = explain(bounds[position], finding.index, bounds[position + 2], finding.channels)
                self.open.append(self._restate(known, finding, before, cause))
            before = finding.regime

    def suggest(self, finding: Finding | None, explain: Callable[[], Causes]) -> None:
        """States the one provisional change, moves it, or with None, retracts it."""
        known, latest = self.provisional, self.latest
        if finding and finding.index > max(latest.index if latest else 0, self.window.start):
            if known is None or self.moved(known, finding.index):
                self.add(finding, explain())
        elif known:
            self._revise(self.open.pop(), status="retracted")

    def move(self, id: int, index: int, cause: Causes) -> ChangePoint | None:
        """Places and explains a change point anew, as far as those beside it allow. None if it stays."""
        changes = self.finals[-1:] + self.open
        for position, change in enumerate(changes):
            if change.id == id and change.status == "confirmed":
                low = changes[position - 1].index + 1 if position else 1
                high = changes[position + 1].index if position + 1 < len(changes) else self.window.stop
                index = min(max(index, low, self.window.start), high - 1)
                if self.moved(change, index):
                    moved = self._revise(change, index=index, time=self.window.time(index), cause=cause)
                    self.open[self.open.index(change)] = moved
                    return moved
        return None

    def retract_latest(self) -> bool:
        """Takes back the last confirmed change point, and says whether it still could be."""
        self.suggest(None, tuple)
        if revisable := bool(self.open):
            self._revise(self.open.pop(), status="retracted")
        return revisable

    def add(self, finding: Finding, cause: Causes) -> ChangePoint:
        """A change point after the others, under the id of a provisional one if there is one."""
        known = self.open.pop() if self.provisional else None
        after = max(latest.index + 1 if (latest := self.latest) else 1, self.window.start)
        finding = replace(finding, index=min(max(finding.index, after), self.window.stop - 1))
        self.open.append(self._restate(known, finding, self.regime, cause))
        return self.open[-1]

    def moved(self, change: ChangePoint, index: int) -> bool:
        """Whether a reader would care that a change point lies there instead."""
        return abs(index - change.index) >= max(SMALLEST_MOVE, self.settings.min_segment // MOVES_A_SEGMENT)

    @property
    def latest(self) -> ChangePoint | None:
        """The last change point that is confirmed or final."""
        confirmed = (change for change in reversed(self.open) if change.status == "confirmed")
        return next(confirmed, self.finals[-1] if self.finals else None)

    @property
    def provisional(self) -> ChangePoint | None:
        return self.open[-1] if self.open and self.open[-1].status == "provisional" else None

    @property
    def blind(self) -> bool:
        """Whether observations arrive with nothing to watch."""
        window = self.window
        if self.announced is not None and self.announced.label == "abnormal":
            return False
        return window.stop > 0 and window.blank(min(BLANK, self.settings.min_segment))

    @property
    def regime(self) -> int:
        """The present one."""
        return last.regime if (last := self.latest) else self.base

    def mark_normal(self) -> None:
        self.normal = self.regime
        for position, change in enumerate(self.open):
            if change.label != (label := self._label(change.regime)):
                self.open[position] = self._revise(change, label=label)

    def announce(self, reason: str | None = None) -> None:
        """A regime event, if the last one is out of date."""
        last, regime = self.latest, self.regime
        label = self._label(regime)
        if not self.announced or (self.announced.regime, self.announced.label) != (regime, label):
            start = (last.id, last.index, last.time) if last else (None, 0, self.window.first_time)
            self.announced = replace(RegimeEvent(regime, label, *start, **self._now()), reason=reason)
            self.news.append(self.announced)

    def confirmed(self) -> list[ChangePoint]:
        return self.finals + [change for change in self.open if change.status == "confirmed"]

    def segments(self) -> list[Segment]:
        if self.announced is None:
            return []
        changes = ([self.forgotten] if self.forgotten else []) + self.confirmed()
        first = changes[0].from_regime if changes else self.base
        head = Segment(0, 0, first, self._label(first), start_time=self.window.first_time)
        parts = [head] * (not self.forgotten) + [
            Segment(
                change.index,
                0,
                change.regime,
                self._label(change.regime),
                change.score,
                change.cause,
                change.time,
            )
            for change in changes
        ]
        ends = [(part.start, part.start_time) for part in parts[1:]]
        ends.append((self.window.stop, self.window.time(self.window.stop - 1)))
        return [replace(part, end=end, end_time=time) for part, (end, time) in zip(parts, ends, strict=True)]

    def state(self, incidents: list[Incident]) -> Entries:
        changes = self.open, self.finals, self.forgotten
        return Entries(self.next_id, self.base, self.normal, *changes, self.announced, incidents)

    def restore(self, entries: Entries) -> None:
        self.next_id, self.base, self.normal = entries.next_id, entries.base, entries.normal
        self.open, self.finals, self.forgotten = entries.open, entries.finals, entries.forgotten
        self.announced = entries.announced
        events: list[News] = [*self.open, *self.finals, *entries.incidents]
        for event in [*events, self.announced] if self.announced else events:
            timely = (
                EARLIEST <= (event.time or 0) <= LATEST and EARLIEST <= (event.detected_time or 0) <= LATEST
            )
            require(timely and event.index >= 0, "the events")

    def _match(self, findings: list[Finding]) -> dict[int, ChangePoint]:
        """Pairs findings with open change points less than `min_segment` away, the nearest first."""
        pairs = sorted(
            (gap, change.id, position, change)
            for change in self.open
            for position, finding in enumerate(findings)
            if (gap := abs(finding.index - change.index)) < self.settings.min_segment
        )
        matches: dict[int, ChangePoint] = {}
        for _, _, position, change in pairs:
            if position not in matches and all(other is not change for other in matches.values()):
                matches[position] = change
        return matches

    def _is_news(self, known: ChangePoint, finding: Finding, before: int) -> bool:
        confirming = finding.confirmed and known.status != "confirmed"
        relabelled = (before, finding.regime) != (known.from_regime, known.regime)
        return confirming or relabelled or self.moved(known, finding.index)

    def _restate(
        self, known: ChangePoint | None, finding: Finding, before: int, cause: tuple[Cause, ...]
    ) -> ChangePoint:
        confirmed = finding.confirmed or (known is not None and known.status == "confirmed")
        status: Standing = "confirmed" if confirmed else "provisional"
        if known is None:
            self.next_id += 1
        change = ChangePoint(
            id=known.id if known else self.next_id - 1,
            revision=known.revision + 1 if known else 1,
            status=status,
            index=finding.index,
            time=self.window.time(finding.index),
            from_regime=before,
            regime=finding.regime,
            label=self._label(finding.regime),
            score=round(finding.score, 2),
            cause=cause,
            **self._now(),
        )
        self.news.append(change)
        return change

    def _revise(self, change: ChangePoint, **fields: Any) -> ChangePoint:
        self.news.append(change := replace(change, revision=change.revision + 1, **self._now(), **fields))
        return change

    def _now(self) -> dict[str, Any]:
        return {
            "detected_index": self.window.stop - 1,
            "detected_time": self.window.time(self.window.stop - 1),
        }

    def _label(self, regime: int) -> str:
        return self.settings.label(regime, self.normal)
