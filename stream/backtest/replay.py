"""Plays a recording through the service's processor, and its events through the webhook's policy."""

from __future__ import annotations

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, NamedTuple

from clubchapo import Cause, Incident, InputError, Known, Settings, Severity, Status
from stream.alerts.events import read_event
from stream.alerts.policy import decide
from stream.alerts.state import EMPTY, Alert
from stream.backtest.recording import Recording
from stream.common.errors import ServiceError
from stream.decode.options import Limits
from stream.decode.readings import Control, Refusal
from stream.processing.options import ProcessingOptions
from stream.processing.output import Published
from stream.processing.processor import Processor

if TYPE_CHECKING:
    from clubchapo import Tracker

ROWS_AT_ONCE = 20_000  # the events are the same for any number; this bounds the memory


@dataclass(frozen=True)
class Alerted:
    """One alert about an incident. Its places are rows of the recording, as they were announced.

    Attributes:
        start: Where the alert said that the incident began.
        end: Where the all-clear said that it ended, or the recording's length.
        cleared: Where the all-clear was sent, or the recording's length.
        outcome: `open`, or the incident's reason for closing.
        kind: What it shares with the alerts that are like it: where the series last began, and its regime.
        critical: Where it was alerted as critical, if it was.
    """

    start: int
    sent: int
    end: int
    cleared: int
    outcome: str
    cause: tuple[Cause, ...]
    kind: tuple[int, int] | None = None
    critical: int | None = None

    @property
    def severity(self) -> Severity:
        return "warning" if self.critical is None else "critical"


class Replay(NamedTuple):
    """`status`, `window` and the `modes` that it learned are the tracker's at the end."""

    alerts: list[Alerted]
    status: Status
    window: int
    modes: list[Known]


class Step(NamedTuple):
    """The events of one part, and the tracker after it, whose index 0 is the recording's row `origin`."""

    events: list[Published]
    tracker: Tracker
    origin: int


@contextmanager
def unlogged() -> Iterator[None]:
    """For any replay but the chosen one. At another sensitivity, an answer's incident may never open."""
    logging.disable(logging.WARNING)
    try:
        yield
    finally:
        logging.disable(logging.NOTSET)


def play(recording: Recording, settings: Settings, limits: Limits, size: int) -> Iterator[Step]:
    """There is no last run at the end, since a service never has one."""
    processor, origin = Processor(lambda _: settings, ProcessingOptions(limits=limits)), 0
    for stop, part in recording.parts(size):
        try:
            processor.accept([part])
        except Refusal as refusal:
            if not isinstance(part, Control):  # the service would go on without a control that it refused
                raise InputError(f"the service would refuse series {recording.name!r}: {refusal}") from None
        if (series := processor.find(recording.name)) is None:
            continue
        processor.settle(series)
        if series.fault:
            raise ServiceError(f"series {recording.name!r} could not be replayed: {series.fault}")
        yield Step(processor.take().events, series.tracker, origin)
        origin = stop - series.tracker.count


def replay(recording: Recording, settings: Settings, limits: Limits, least: Severity = "warning") -> Replay:
    memory, alerts, ids, kinds = EMPTY, dict[str, Alerted](), dict[str, int](), dict[int, tuple[int, int]]()
    for step in play(recording, settings, limits, ROWS_AT_ONCE):
        for published in step.events:
            event = read_event(published.to_json())
            memory, raised = (memory, []) if event is None else decide(memory, event, least)
            for alert in raised:
                key = alert.incident if alert.repeats else str(alert.change_id)  # a reopening is no new one
                alerts[key] = _after(alert, alerts.get(key), step.origin, len(recording))
                ids[key] = int(str(alert.change_id).rpartition(":")[2])
        told = [published.event for published in step.events if isinstance(published.event, Incident)]
        kinds |= {one.id: (step.origin, one.known) for one in told if one.known}
    tracker = step.tracker
    return Replay(
        [replace(alerted, kind=kinds.get(ids[key])) for key, alerted in alerts.items()],
        tracker.status(),
        tracker.resolved.window,
        [regime for regime in tracker.known() if regime.reason in ("mode", "clock")],
    )


def _after(alert: Alert, alerted: Alerted | None, origin: int, rows: int) -> Alerted:
    """The alert that an alert opens, or `alerted` as the alert leaves it."""
    placed, sent = origin + alert.index, min(origin + alert.detected_index, rows - 1)
    if alerted is None:
        alerted = Alerted(placed, sent, rows, rows, "open", tuple(Cause(**cause) for cause in alert.cause))
    if alert.opens:
        critical = sent if alerted.critical is None and alert.severity == "critical" else alerted.critical
        return replace(alerted, end=rows, cleared=rows, outcome="open", critical=critical)
    outcome = alert.status if alert.reason in (None, "change") else str(alert.reason)
    end = placed if outcome == "recovered" and placed > alerted.start else sent
    return replace(alerted, end=end, cleared=sent, outcome=outcome)
