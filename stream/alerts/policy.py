"""Makes one call when an incident opens and one when it closes, and likewise when a series stops."""

from __future__ import annotations

import hashlib
from typing import Any

import msgspec
from msgspec.structs import replace

from stream.alerts import earlier
from stream.alerts.events import Event, Incident, Notice
from stream.alerts.memory import Alert, Call, Memory, Status, new_alert

ID_DIGITS = 32  # 128 bits of SHA-256

Decision = tuple[Memory, list[Alert]]


def decide(memory: Memory, event: Event) -> Decision:
    """What to remember after an event, and the calls that it causes, in order."""
    if isinstance(event, Incident):
        return _on_incident(earlier.outgrown(memory), event, [event.id, event.status, *event.when])
    if isinstance(event, Notice):
        return _on_stale(memory, event) if event.type == "stale" else _on_silence(memory, event)
    memory, incidents = earlier.untold(memory, event)
    alerts: list[Alert] = []
    for incident in incidents:
        memory, more = _on_incident(memory, incident, earlier.occasion(event))
        alerts += more
    return memory, alerts


def _on_incident(memory: Memory, incident: Incident, occasion: object) -> Decision:
    own = [call for call in memory.open if call.opening.change_id == incident.id]
    if incident.status == "closed":
        return _close(memory, own, incident, occasion)
    facts = incident.kin | {"index": incident.index, "time": incident.time}
    facts |= {"score": incident.score, "cause": incident.cause}
    if own:
        revised = (replace(c, opening=replace(c.opening, **facts)) if c in own else c for c in memory.open)
        return replace(memory, open=tuple(revised)), []
    if memory.called and incident.revision > 1 and incident.when[0] > incident.detected_index:
        return memory, []  # it opened before the webhook was set up or upgraded, and a call already stands
    # A call keeps the labels that it opened with, since Alertmanager knows an alert by them.
    facts |= {"change_id": incident.id, "labels": incident.labels, **_when(*incident.when)}
    return _open(memory, new_alert(_key("abnormal", None, occasion), "abnormal", incident.series, **facts))


def _open(memory: Memory, opening: Alert) -> Decision:
    opening = replace(opening, during=next((alert.id for alert in memory.called), None))
    call = Call(opening, called=not memory.silenced)
    return replace(memory, open=(*memory.open, call)), [opening] if call.called else []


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


def _on_silence(memory: Memory, notice: Notice) -> Decision:
    """When a silence ends, each incident that it held back is called, or else the latest is called again."""
    if notice.until is not None or not memory.silenced:
        history = notice.reason == "history" and (memory.history or not memory.silenced)
        return replace(memory, silenced=notice.until is not None, history=history), []
    held, when = [call for call in memory.open if not call.called], _when_noticed(notice)
    reminded = () if memory.history else memory.open[-1:]
    memory = replace(
        memory, silenced=False, history=False, open=tuple(call for call in memory.open if call.called)
    )
    alerts: list[Alert] = []
    if notice.forgotten:
        return memory, alerts
    for call in held or reminded:
        opening = call.opening
        if opening.detected_index > notice.detected_index:  # the series has been reset since
            continue
        if opening.repeats:  # so that silence after silence does not pile up calls
            memory = _without(memory, call)
            alerts.append(_closing(memory, call, "recovered", notice, reason="superseded", **when))
        key, repeats = (
            _key("abnormal", call, notice),
            (opening.repeats or opening.id) if call.called else None,
        )
        again = replace(opening, id=key, incident=key, reason="silence_ended", repeats=repeats, **when)
        memory, opened = _open(memory, again)
        alerts += opened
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
        opening = new_alert(
            _key("stale", None, notice), "stale", notice.series, labels=notice.labels, **facts | when
        )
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
