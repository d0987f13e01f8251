"""What has been announced about a series, and the events that revise it under stable ids."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import Any, get_args

from clubchapo.checks import moment, number, require, text, whole
from clubchapo.engine import Finding, Verdict
from clubchapo.events import Cause, ChangePoint, Event, Kind, RegimeEvent, Standing
from clubchapo.results import Segment
from clubchapo.settings import Resolved
from clubchapo.window import Window

Explain = Callable[[int, int, int, tuple[int, ...]], tuple[Cause, ...]]

SMALLEST_MOVE, MOVES_A_SEGMENT = 5, 20  # a change point that moves by less, or by less of min_segment, stays
BLANK = 24  # observations in a row with no value make a series blind
FINALS_KEPT = 100  # enough history for a dashboard; the event stream has the rest


class Ledger:
    """What has been announced about one series.

    Attributes:
        open: The latest revision of each change point that can still be revised, ascending.
        finals: The latest few that cannot, and `forgotten`, the one before them.
        announced: The last regime event, or None during warm-up.
        normal: The number of the normal regime.
    """

    __slots__ = (
        "announced",
        "base",
        "finals",
        "forgotten",
        "next_id",
        "normal",
        "open",
        "settings",
        "window",
    )

    def __init__(self, settings: Resolved, window: Window, next_id: int) -> None:
        self.settings, self.window, self.next_id = settings, window, next_id
        self.open: list[ChangePoint] = []
        self.finals: list[ChangePoint] = []
        self.forgotten: ChangePoint | None = None
        self.announced: RegimeEvent | None = None
        self.base = self.normal = 0

    def expire(self, before: int) -> list[Event]:
        """Closes the change points that lie before an index."""
        events: list[Event] = []
        while self.open and self.open[0].index < before:
            change = self.open.pop(0)
            closed = self._revise(change, status="final" if change.status == "confirmed" else "retracted")
            events.append(closed)
            if closed.status == "final":
                self.finals.append(closed)
            if len(self.finals) > FINALS_KEPT:
                self.forgotten = self.finals.pop(0)
        return events

    def apply(self, verdict: Verdict, explain: Explain) -> list[Event]:
        """The events that take a consumer from the last answer to this one. Retractions come first."""
        closed = self.finals[-1].index if self.finals else -1
        findings = [finding for finding in verdict.findings if finding.index > closed]
        matches = self._match(findings)
        kept = {change.id for change in matches.values()}
        events: list[Event] = [self._revise(c, status="retracted") for c in self.open if c.id not in kept]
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
                events.append(self.open[-1])
            before = finding.regime
        return events + self.announce()

    def state_change(
        self, known: ChangePoint | None, finding: Finding, cause: tuple[Cause, ...]
    ) -> ChangePoint:
        """Revises an open change point, or with None, adds one after the others."""
        if known is None:
            self.open.append(self._restate(None, finding, self.regime, cause))
            return self.open[-1]
        position = self.open.index(known)
        self.open[position] = self._restate(known, finding, known.from_regime, cause)
        return self.open[position]

    def retract(self, change: ChangePoint) -> ChangePoint:
        self.open.remove(change)
        return self._revise(change, status="retracted")

    def moved(self, change: ChangePoint, index: int) -> bool:
        """Whether a reader would care that a change point lies there instead."""
        return abs(index - change.index) >= max(SMALLEST_MOVE, self.settings.min_segment // MOVES_A_SEGMENT)

    @property
    def latest(self) -> ChangePoint | None:
        """The last change point that is confirmed or final."""
        confirmed = (change for change in reversed(self.open) if change.status == "confirmed")
        return next(confirmed, self.finals[-1] if self.finals else None)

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

    def mark_normal(self) -> list[Event]:
        if self.announced is None:
            return []
        self.normal = self.announced.regime
        events: list[Event] = []
        for position, change in enumerate(self.open):
            if change.label != (label := self._label(change.regime)):
                self.open[position] = self._revise(change, label=label)
                events.append(self.open[position])
        return events + self.announce()

    def announce(self, reason: str | None = None) -> list[Event]:
        """A regime event, if the last one is out of date."""
        last, regime = self.latest, self.regime
        label = self._label(regime)
        if self.announced and (self.announced.regime, self.announced.label) == (regime, label):
            return []
        start = (last.id, last.index, last.time) if last else (None, 0, self.window.first_time)
        self.announced = replace(RegimeEvent(regime, label, *start, **self._now()), reason=reason)
        return [self.announced]

    def confirmed(self) -> list[ChangePoint]:
        return self.finals + [change for change in self.open if change.status == "confirmed"]

    def segments(self) -> list[Segment]:
        if self.announced is None:
            return []
        changes = ([self.forgotten] if self.forgotten else []) + self.confirmed()
        ends = [*(change.index for change in changes), self.window.stop]
        first = changes[0].from_regime if changes else self.base
        head = [] if self.forgotten else [Segment(0, ends[0], first, self._label(first))]
        return head + [
            Segment(change.index, end, change.regime, self._label(change.regime), change.score, change.cause)
            for change, end in zip(changes, ends[1:], strict=True)
        ]

    def state(self) -> dict[str, Any]:
        return {
            "next_id": self.next_id,
            "base": self.base,
            "normal": self.normal,
            "open": [_fields(change) for change in self.open],
            "finals": [_fields(change) for change in self.finals],
            "forgotten": self.forgotten and _fields(self.forgotten),
            "announced": self.announced and vars(self.announced),
        }

    def restore(self, state: dict[str, Any]) -> None:
        self.next_id, self.base, self.normal = (whole(state[name]) for name in ("next_id", "base", "normal"))
        self.open = [_change(fields) for fields in state["open"]]
        self.finals = [_change(fields) for fields in state["finals"]]
        self.forgotten = None if state["forgotten"] is None else _change(state["forgotten"])
        self.announced = None if state["announced"] is None else _regime_event(state["announced"])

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
        return ChangePoint(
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

    def _revise(self, change: ChangePoint, **fields: Any) -> ChangePoint:
        return replace(change, revision=change.revision + 1, **self._now(), **fields)

    def _now(self) -> dict[str, Any]:
        return {
            "detected_index": self.window.stop - 1,
            "detected_time": self.window.time(self.window.stop - 1),
        }

    def _label(self, regime: int) -> str:
        return self.settings.label(regime, self.normal)


def _fields(change: ChangePoint) -> dict[str, Any]:
    return {**vars(change), "cause": [vars(cause) for cause in change.cause]}


def _change(fields: dict[str, Any]) -> ChangePoint:
    change = ChangePoint(**{**fields, "cause": tuple(Cause(**cause) for cause in fields["cause"])})
    _check_event(change, change.id, change.revision, change.from_regime)
    number(change.score)
    require(change.status in get_args(Standing), "the change points' statuses")
    for cause in change.cause:
        require(cause.kind in get_args(Kind), "the causes' kinds")
        number(cause.before), number(cause.after), whole(cause.lag or 0)
        text(cause.channel), text(cause.other or ""), text(cause.category or "")
    return change


def _regime_event(fields: dict[str, Any]) -> RegimeEvent:
    event = RegimeEvent(**fields)
    _check_event(event, event.change_id or 0)
    text(event.reason or "")
    return event


def _check_event(event: Event, *counts: int) -> None:
    for count in (event.index, event.detected_index, event.regime, *counts):
        whole(count)
    moment(event.time), moment(event.detected_time), text(event.label)
