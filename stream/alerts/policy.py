"""Alerts when an incident opens, turns critical and closes, and likewise when a series stops."""

from __future__ import annotations

import hashlib
from typing import Any

import msgspec
from msgspec.structs import replace

from clubchapo import Severity
from stream.alerts.events import Event, IncidentEvent, Notice
from stream.alerts.state import Alert, AlertState, OpenAlert, Status, new_alert

ID_DIGITS = 32  # 128 bits of SHA-256

Decision = tuple[AlertState, list[Alert]]


def decide(memory: AlertState, event: Event, least: Severity = "warning") -> Decision:
    """What to remember after an event, and the alerts that it causes, in order. None opens below `least`."""
    if isinstance(event, IncidentEvent):
        occasion = [event.id, event.status, *event.when]
        if event.severity and event.status == "open" and event.revision > 1:
            occasion.append(event.revision)  # it can be accepted and reopened twice at one observation
        return _on_incident(memory, event, occasion, least)
    if not isinstance(event, Notice):
        return memory, []
    return _on_stale(memory, event) if event.type == "stale" else _on_silence(memory, event, least)


def _on_incident(memory: AlertState, incident: IncidentEvent, occasion: object, least: Severity) -> Decision:
    own, when = _entries_of(memory, incident.id), _when(*incident.when)
    if incident.status == "closed":
        return _close(memory, own, incident, occasion)
    facts = incident.kin | {"index": incident.index, "time": incident.time}
    facts |= {"score": incident.score, "cause": incident.cause}
    if own:
        revised = (
            _revised(entry, incident.severity, facts) if entry in own else entry for entry in memory.open
        )
        memory = replace(memory, open=tuple(revised))
        first = _entries_of(memory, incident.id)[0]
        if memory.silenced or not _is_due(first, least):
            return memory, []
        return _send(memory, first, occasion, when)
    inherited = any(alert.severity is None for alert in memory.sent)
    if inherited and incident.revision > 1 and incident.when[0] > incident.detected_index:
        return memory, []  # an earlier release passed over it, and that release's alert still stands
    # An alert keeps the labels that it opened with, since Alertmanager knows an alert by them.
    facts |= {"change_id": incident.id, "labels": incident.labels, "severity": incident.severity, **when}
    opening = new_alert(_key("abnormal", None, occasion), "abnormal", incident.series, **facts)
    return _open(memory, opening, held=memory.silenced or not _reaches(incident.severity, least))


def _entries_of(memory: AlertState, change_id: str | None) -> list[OpenAlert]:
    return [entry for entry in memory.open if entry.opening.change_id == change_id]


def _revised(entry: OpenAlert, severity: Severity | None, facts: dict[str, Any]) -> OpenAlert:
    """An incident that was sent with no severity may have been critical all along, which is no rise."""
    if entry.sent and entry.severity is None and severity == "critical":
        severity = None
    return replace(entry, opening=replace(entry.opening, **facts), severity=severity or entry.severity)


def _reaches(severity: Severity | None, least: Severity) -> bool:
    return least in ("warning", severity)


def _is_due(entry: OpenAlert, least: Severity) -> bool:
    """Whether the receiver has yet to hear of the incident, or of its rise."""
    if not entry.sent:
        return _reaches(entry.severity, least)
    return entry.severity == "critical" != entry.opening.severity and not entry.opening.repeats


def _open(memory: AlertState, opening: Alert, held: bool = False) -> Decision:
    opening = replace(opening, during=next((alert.incident for alert in memory.sent), None))
    entry = OpenAlert(opening, not held, opening.severity)
    return replace(memory, open=(*memory.open, entry)), [] if held else [opening]


def _send(
    memory: AlertState, entry: OpenAlert, occasion: object, when: dict[str, Any], **facts: Any
) -> Decision:
    """Sends what is due. A rise keeps its `incident`, so that one closing ends both alerts."""
    alert = replace(entry.opening, id=_key("abnormal", entry, occasion), severity=entry.severity, **when)
    if not entry.sent:
        return _open(_without(memory, entry), replace(alert, incident=alert.id, **facts))
    memory, closings = _supersede(memory, _entries_of(memory, alert.change_id), occasion, when)
    risen = replace(entry, opening=replace(alert, reason="escalated"))
    entries = tuple(risen if each is entry else each for each in memory.open)
    return replace(memory, open=entries), [*closings, risen.opening]


def _supersede(
    memory: AlertState, entries: list[OpenAlert], occasion: object, when: dict[str, Any]
) -> Decision:
    """Closes the reminders among some alerts, so that they do not pile up."""
    alerts = []
    for entry in entries:
        if entry.opening.repeats:
            memory = _without(memory, entry)
            alerts.append(_closing(memory, entry, "recovered", occasion, reason="superseded", **when))
    return memory, alerts


def _close(
    memory: AlertState, entries: list[OpenAlert], incident: IncidentEvent, occasion: object
) -> Decision:
    """Closes an incident's alerts, the first of them last."""
    status: Status = "retracted" if incident.reason == "retracted" else "recovered"
    index, time = incident.when
    facts = _when(index, time) | incident.kin
    if status == "recovered":
        facts |= {
            "reason": "change" if incident.reason in ("recovered", None) else incident.reason,
            "index": index if incident.end is None else incident.end,
            "time": incident.end_time or time,
        }
    if incident.cause:
        facts |= {"score": incident.score, "cause": incident.cause}
    alerts = []
    for entry in reversed(entries):
        memory = _without(memory, entry)
        if entry.sent:
            alerts.append(_closing(memory, entry, status, occasion, **facts))
    return memory, alerts


def _on_silence(memory: AlertState, notice: Notice, least: Severity) -> Decision:
    """When a silence ends, all that it held back is sent, or else the latest incident is sent again."""
    if notice.until is not None or not memory.silenced:
        history = notice.reason == "history" and (memory.history or not memory.silenced)
        return replace(memory, silenced=notice.until is not None, history=history), []

    def stands(entry: OpenAlert) -> bool:  # and is not from before a reset
        return not notice.forgotten and entry.opening.detected_index <= notice.detected_index

    due, when = [entry for entry in memory.open if _is_due(entry, least)], _when_noticed(notice)
    sent = [entry for entry in memory.open if entry.sent and _reaches(entry.severity, least)]
    reminded = [] if due or memory.history else sent[-1:]
    kept = tuple(entry for entry in memory.open if entry.sent or stands(entry))
    memory = replace(memory, silenced=False, history=False, open=kept)
    alerts: list[Alert] = []
    if notice.forgotten:
        return memory, alerts
    for entry in filter(stands, due):
        memory, more = _send(memory, entry, notice, when, reason="silence_ended")
        alerts += more
    for entry in filter(stands, reminded):
        memory, closings = _supersede(memory, [entry], notice, when)
        facts = {"reason": "silence_ended", "repeats": entry.opening.repeats or entry.opening.incident}
        memory, more = _send(memory, replace(entry, sent=False), notice, when, **facts)
        alerts += closings + more
    if memory.stale and not memory.stale.sent:
        alerts.append(memory.stale.opening)
        memory = replace(memory, stale=replace(memory.stale, sent=True))
    return memory, alerts


def _on_stale(memory: AlertState, notice: Notice) -> Decision:
    if notice.stale == (memory.stale is not None):
        return memory, []
    when = _when_noticed(notice)
    if (entry := memory.stale) is None:
        facts = {"index": notice.detected_index, "time": notice.detected_time, "last_seen": notice.last_seen}
        more = {"labels": notice.labels, "severity": "critical", **when}
        opening = new_alert(_key("stale", None, notice), "stale", notice.series, **facts | more)
        entry = OpenAlert(opening, sent=not memory.silenced)
        return replace(memory, stale=entry), [opening] if entry.sent else []
    closing = _closing(memory, entry, "recovered", notice, reason=notice.reason or "resumed", **when)
    return replace(memory, stale=None), [closing] if entry.sent else []


def _without(memory: AlertState, entry: OpenAlert) -> AlertState:
    return replace(memory, open=tuple(other for other in memory.open if other is not entry))


def _closing(memory: AlertState, entry: OpenAlert, status: Status, occasion: object, **facts: Any) -> Alert:
    """`memory` holds the incidents that stay open."""
    ending = {"id": _key(status, entry, occasion), "status": status, "still_abnormal": bool(memory.sent)}
    return replace(entry.opening, **{"reason": None} | ending | facts)


def _when(index: int, time: str | None) -> dict[str, Any]:
    return {"detected_index": index, "detected_time": time}


def _when_noticed(notice: Notice) -> dict[str, Any]:
    return _when(notice.detected_index, notice.detected_time)


def _key(status: Status, entry: OpenAlert | None, occasion: object) -> str:
    """An id depends on the events alone, so an alert repeated after a restart or an upgrade keeps it."""
    facts = msgspec.json.encode([status, entry and entry.opening.id, occasion])
    return hashlib.sha256(facts).hexdigest()[:ID_DIGITS]
