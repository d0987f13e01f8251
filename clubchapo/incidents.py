"""Incidents, as the ledger's change points show them."""

from __future__ import annotations

from dataclasses import replace

from clubchapo.events import ChangePoint, Event, Incident, News
from clubchapo.ledger import Ledger


def derived(ledger: Ledger) -> list[Incident]:
    changes, incidents = ledger.confirmed(), []
    for position, change in enumerate(changes):
        if ledger.settings.label(change.regime, ledger.normal) == "abnormal":
            end = next((later for later in changes[position:] if later.regime == ledger.normal), None)
            incidents.append(_opened(change) if end is None else _closed(change, end))
    return incidents


def with_incidents(events: list[Event], ledger: Ledger) -> list[News]:
    news: list[News] = []
    for event in events:
        news.append(event)
        if isinstance(event, ChangePoint) and event.status == "confirmed":
            if event.label == "abnormal":
                news.append(_opened(event))
            elif event.label == "normal":
                earlier = [change for change in ledger.confirmed() if change.index < event.index]
                while earlier and earlier[-1].regime != ledger.normal:
                    news.append(_closed(earlier.pop(), event))
    return news


def _opened(change: ChangePoint) -> Incident:
    channels = tuple(dict.fromkeys(cause.channel for cause in change.cause))
    called = change.detected_index, change.detected_time
    start = change.id, change.revision, change.index, change.time
    return Incident(*start, *called, channels, change.score, change.cause, *called)


def _closed(change: ChangePoint, end: ChangePoint) -> Incident:
    return replace(
        _opened(change),
        revision=change.revision + end.revision,
        revised_index=end.detected_index,
        revised_time=end.detected_time,
        end=end.index,
        end_time=end.time,
        reason="recovered" if end.cause else "accept",
    )
