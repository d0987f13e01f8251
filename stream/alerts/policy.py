"""Alerts when an incident opens, turns critical and closes, and likewise when a series stops."""

from __future__ import annotations

import hashlib
from typing import Any

import msgspec
from msgspec.structs import replace

from clubchapo import Severity
from stream.alerts.events import Event, Incident, Notice
from stream.alerts.memory import Alert, Call, Memory, Status, new_alert

ID_DIGITS = 32  # 128 bits of SHA-256

Decision = tuple[Memory, list[Alert]]


def decide(memory: Memory, event: Event, least: Severity = "warning") -> Decision:
    """What to remember after an event, and the alerts that it causes, in order. None opens below `least`."""
    if isinstance(event, Incident):
        occasion = [event.id, event.status, *event.when]
        if event.severity and event.status == "open" and event.revision > 1:
            occasion.append(event.revision)  # it can be accepted and reopened twice at one observation
        return _on_incident(memory, event, occasion, least)
    if not isinstance(event, Notice):
        return memory, []
    return _on_stale(memory, event) if event.type == "stale" else _on_silence(memory, event, least)


def _on_incident(memory: Memory, incident: Incident, occasion: object, least: Severity) -> Decision:
    own, when = _calls_of(memory, incident.id), _when(*incident.when)
    if incident.status == "closed":
        return _close(memory, own, incident, occasion)
    facts = incident.kin | {"index": incident.index, "time": incident.time}
    facts |= {"score": incident.score, "cause": incident.cause}
    if own:
        revised = (_revised(call, incident.severity, facts) if call in own else call for call in memory.open)
        memory = replace(memory, open=tuple(revised))
        first = _calls_of(memory, incident.id)[0]
        if memory.silenced or not _is_due(first, least):
            return memory, []
        return _send(memory, first, occasion, when)
    inherited = any(alert.severity is None for alert in memory.called)
    if inherited and incident.revision > 1 and incident.when[0] > incident.detected_index:
        return memory, []  # an earlier release passed over it, and that release's alert still stands
    # A call keeps the labels that it opened with, since Alertmanager knows an alert by them.
    facts |= {"change_id": incident.id, "labels": incident.labels, "severity": incident.severity, **when}
    opening = new_alert(_key("abnormal", None, occasion), "abnormal", incident.series, **facts)
    return _open(memory, opening, held=memory.silenced or not _reaches(incident.severity, least))


def _calls_of(memory: Memory, change_id: str | None) -> list[Call]:
    return [call for call in memory.open if call.opening.change_id == change_id]


def _revised(call: Call, severity: Severity | None, facts: dict[str, Any]) -> Call:
    """An incident that was sent with no severity may have been critical all along, which is no rise."""
    if call.called and call.severity is None and severity == "critical":
        severity = None
    return replace(call, opening=replace(call.opening, **facts), severity=severity or call.severity)


def _reaches(severity: Severity | None, least: Severity) -> bool:
    return least in ("warning", severity)


def _is_due(call: Call, least: Severity) -> bool:
    """Whether the receiver has yet to hear of the incident, or of its rise."""
    if not call.called:
        return _reaches(call.severity, least)
    return call.severity == "critical" != call.opening.severity and not call.opening.repeats


def _open(memory: Memory, opening: Alert, held: bool = False) -> Decision:
    opening = replace(opening, during=next((alert.incident for alert in memory.called), None))
    call = Call(opening, not held, opening.severity)
    return replace(memory, open=(*memory.open, call)), [] if held else [opening]


def _send(memory: Memory, call: Call, occasion: object, when: dict[str, Any], **facts: Any) -> Decision:
    """Sends what is due. A rise keeps its `incident`, so that one closing ends both alerts."""
    alert = replace(call.opening, id=_key("abnormal", call, occasion), severity=call.severity, **when)
    if not call.called:
        return _open(_without(memory, call), replace(alert, incident=alert.id, **facts))
    memory, closings = _supersede(memory, _calls_of(memory, alert.change_id), occasion, when)
    risen = replace(call, opening=replace(alert, reason="escalated"))
    calls = tuple(risen if each is call else each for each in memory.open)
    return replace(memory, open=calls), [*closings, risen.opening]


def _supersede(memory: Memory, calls: list[Call], occasion: object, when: dict[str, Any]) -> Decision:
    """Closes the reminders among some calls, so that they do not pile up."""
    alerts = []
    for call in calls:
        if call.opening.repeats:
            memory = _without(memory, call)
            alerts.append(_closing(memory, call, "recovered", occasion, reason="superseded", **when))
    return memory, alerts


def _close(memory: Memory, calls: list[Call], incident: Incident, occasion: object) -> Decision:
    """Closes an incident's calls, the first of them last."""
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
    for call in reversed(calls):
        memory = _without(memory, call)
        if call.called:
            alerts.append(_closing(memory, call, status, occasion, **facts))
    return memory, alerts


def _on_silence(memory: Memory, notice: Notice, least: Severity) -> Decision:
    """When a silence ends, all that it held back is sent, or else the latest incident is sent again."""
    if notice.until is not None or not memory.silenced:
        history = notice.reason == "history" and (memory.history or not memory.silenced)
        return replace(memory, silenced=notice.until is not None, history=history), []

    def stands(call: Call) -> bool:  # and is not from before a reset
        return not notice.forgotten and call.opening.detected_index <= notice.detected_index

    due, when = [call for call in memory.open if _is_due(call, least)], _when_noticed(notice)
    sent = [call for call in memory.open if call.called and _reaches(call.severity, least)]
    reminded = [] if due or memory.history else sent[-1:]
    kept = tuple(call for call in memory.open if call.called or stands(call))
    memory = replace(memory, silenced=False, history=False, open=kept)
    alerts: list[Alert] = []
    if notice.forgotten:
        return memory, alerts
    for call in filter(stands, due):
        memory, more = _send(memory, call, notice, when, reason="silence_ended")
        alerts += more
    for call in filter(stands, reminded):
        memory, closings = _supersede(memory, [call], notice, when)
        facts = {"reason": "silence_ended", "repeats": call.opening.repeats or call.opening.incident}
        memory, more = _send(memory, replace(call, called=False), notice, when, **facts)
        alerts += closings + more
    if memory.stale and not memory.stale.called:
        alerts.append(memory.stale.opening)
        memory = replace(memory, stale=replace(memory.stale, called=True))
    return memory, alerts


def _on_stale(memory: Memory, notice: Notice) -> Decision:
    if notice.stale == (memory.stale is not None):
        return memory, []
    when = _when_noticed(notice)
    if (call := memory.stale) is None:
        facts = {"index": notice.detected_index, "time": notice.detected_time, "last_seen": notice.last_seen}
        more = {"labels": notice.labels, "severity": "critical", **when}
        opening = new_alert(_key("stale", None, notice), "stale", notice.series, **facts | more)
        call = Call(opening, called=not memory.silenced)
        return replace(memory, stale=call), [opening] if call.called else []
    closing = _closing(memory, call, "recovered", notice, reason=notice.reason or "resumed", **when)
    return replace(memory, stale=None), [closing] if call.called else []


def _without(memory: Memory, call: Call) -> Memory:
    return replace(memory, open=tuple(other for other in memory.open if other is not call))


def _closing(memory: Memory, call: Call, status: Status, occasion: object, **facts: Any) -> Alert:
    """`memory` holds the incidents that stay open."""
    ending = {"id": _key(status, call, occasion), "status": status, "still_abnormal": bool(memory.called)}
    return replace(call.opening, **{"reason": None} | ending | facts)


def _when(index: int, time: str | None) -> dict[str, Any]:
    return {"detected_index": index, "detected_time": time}


def _when_noticed(notice: Notice) -> dict[str, Any]:
    return _when(notice.detected_index, notice.detected_time)


def _key(status: Status, call: Call | None, occasion: object) -> str:
    """An id depends on the events alone, so a call repeated after a restart or an upgrade keeps it."""
    facts = msgspec.json.encode([status, call and call.opening.id, occasion])
    return hashlib.sha256(facts).hexdigest()[:ID_DIGITS]
