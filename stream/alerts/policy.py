"""Decides which events deserve a call, from the events alone. Provisional changes never do."""

from __future__ import annotations

import hashlib
from typing import Any

import msgspec
from msgspec.structs import replace

from stream.alerts.events import Event, Notice
from stream.alerts.memory import Alert, Incident, Memory, Reason, Status, new_alert

CHANGES_KEPT = 32  # more than a default window holds; older ones only lose their cause in a call
MOST_OPEN = 32  # incidents of one series; it bounds the memory of a series that never recovers
ID_DIGITS = 32  # 128 bits of SHA-256

Decision = tuple[Memory, list[Alert]]


def decide(memory: Memory, event: Event | Notice) -> Decision:
    """What to remember after an event, and the calls that it causes, in order."""
    if isinstance(event, Notice):
        return _on_stale(memory, event) if event.type == "stale" else _on_silence(memory, event)
    if event.type == "change_point":
        return _on_change(memory, event)
    if event.label != "abnormal":
        return _end(memory, event)
    if memory.open:
        return memory, []
    return _open(memory, _alert("abnormal", None, event, memory.change(event.change_id)), event.regime)


def _on_change(memory: Memory, change: Event) -> Decision:
    if change.status == "provisional" or change.label not in ("normal", "abnormal"):
        return memory, []
    news = _is_new_incident(memory, change)
    changes = tuple(known for known in memory.changes if known.id != change.id)
    heir = _heir(memory, change)
    incidents = tuple(
        _follow(incident, change) if incident is heir or incident.opening.change_id == change.id else incident
        for incident in memory.open
    )
    if change.status == "confirmed":
        memory = replace(memory, changes=(*changes, change)[-CHANGES_KEPT:], open=incidents)
        if news and heir is None:
            opening = replace(_alert("abnormal", None, change, change), change_id=change.id)
            return _open(memory, opening, change.regime)
        return memory, []
    ended = next((past for past in memory.recovered if past.opening.change_id == change.id), None)
    recovered = tuple(past for past in memory.recovered if past is not ended)
    memory = replace(memory, changes=changes, open=incidents, recovered=recovered)
    # While a later incident is open, a retraction of an earlier one could be taken for its end.
    if ended and change.status == "retracted" and not any(incident.called for incident in incidents):
        return memory, [_retraction(ended, change)]
    return memory, []


def _is_new_incident(memory: Memory, change: Event) -> bool:
    """Whether a change is a fresh fault in a series that is abnormal already, so no regime event follows."""
    if change.status != "confirmed" or change.label != "abnormal" or memory.change(change.id):
        return False
    if not memory.open:  # then only if the webhook was set up after the series turned abnormal
        return not memory.changes and change.revision == 1 and change.from_regime == change.regime
    # One that a rerun finds behind another is history. One detected further on is from before a reset.
    earlier = (known for known in memory.changes if known.detected_index <= change.detected_index)
    return all(known.index < change.index for known in earlier)


def _heir(memory: Memory, change: Event) -> Incident | None:
    """The withdrawn incident that a change takes over: one fault, placed anew, is not called twice."""
    taken = any(incident.opening.change_id == change.id for incident in memory.open)
    if change.status != "confirmed" or change.label != "abnormal" or taken:
        return None
    bereft = (incident for incident in memory.open if incident.withdrawn)
    return next((each for each in bereft if each.withdrawn_at in (None, change.detected_index)), None)


def _follow(incident: Incident, change: Event) -> Incident:
    """An open incident after a revision, which may move its change or withdraw it."""
    if change.status == "retracted" or change.label != "abnormal":
        return replace(incident, withdrawn=True, withdrawn_at=change.detected_index)
    opening = replace(incident.opening, change_id=change.id, index=change.index, time=change.time)
    return Incident(replace(opening, score=change.score, cause=change.cause), change.regime, incident.called)


def _open(memory: Memory, opening: Alert, regime: int) -> Decision:
    """Adds an incident. Of those that a silence holds back, only the latest is worth keeping."""
    called, alerts = [incident for incident in memory.open if incident.called], []
    if called:
        opening = replace(opening, during=called[0].opening.id)
    if not memory.silenced:
        if len(called) >= MOST_OPEN:
            alerts.append(_closing(called.pop(1), opening, "superseded"))
        alerts.append(opening)
    return replace(memory, open=(*called, Incident(opening, regime, not memory.silenced))), alerts


def _end(memory: Memory, event: Event) -> Decision:
    """Closes every incident that was called, the first of them last."""
    called = [incident for incident in reversed(memory.open) if incident.called]
    alerts = [_ending(memory, incident, event) for incident in called]
    revisable = [
        incident
        for incident, alert in zip(called, alerts, strict=True)
        if alert.reason == "change" and memory.change(incident.opening.change_id)
    ]
    recovered = {past.opening.change_id: past for past in (*memory.recovered, *revisable)}
    return replace(memory, open=(), recovered=tuple(recovered.values())[-CHANGES_KEPT:]), alerts


def _ending(memory: Memory, incident: Incident, event: Event) -> Alert:
    """A retraction if the normal regime now covers the incident's start, and otherwise a recovery."""
    if event.reason == "accept":
        return _alert("recovered", incident, event, None, "accept")
    if incident.withdrawn and event.regime != incident.regime and event.index <= incident.opening.index:
        return _retraction(incident, event)
    if event.change_id is None and incident.opening.change_id is not None:
        return _alert("recovered", incident, event, None, "reset")
    if event.regime == incident.regime:
        return _alert("recovered", incident, event, None, "mark_normal")
    return _alert("recovered", incident, event, memory.change(event.change_id), "change")


def _on_silence(memory: Memory, notice: Notice) -> Decision:
    """When a silence ends, whatever is still wrong is called, even if it was called before it."""
    if notice.until is not None or not memory.silenced:
        return replace(memory, silenced=notice.until is not None), []
    memory = replace(memory, silenced=False)
    alerts: list[Alert] = []
    if memory.open:
        latest = max(reversed(memory.open), key=lambda incident: not incident.withdrawn)
        if notice.forgotten or notice.detected_index < latest.opening.detected_index:
            memory = replace(memory, open=tuple(incident for incident in memory.open if incident.called))
        else:
            key = _key("abnormal", memory.open[-1], notice)
            again = replace(latest.opening, id=key, incident=key, reason="silence_ended", **_when(notice))
            memory, alerts = _open(memory, again, latest.regime)
    if memory.stale and not memory.stale.called and not notice.forgotten:
        alerts.append(memory.stale.opening)
        memory = replace(memory, stale=replace(memory.stale, called=True))
    return memory, alerts


def _on_stale(memory: Memory, notice: Notice) -> Decision:
    if notice.stale == (memory.stale is not None):
        return memory, []
    if memory.stale is None:
        facts = {"index": notice.detected_index, "time": notice.detected_time, "last_seen": notice.last_seen}
        opening = new_alert(_key("stale", None, notice), "stale", notice.series, **facts | _when(notice))
        called = not memory.silenced
        return replace(memory, stale=Incident(opening, called=called)), [opening] if called else []
    closing = _closing(memory.stale, notice, "reset" if notice.forgotten else "resumed")
    closing = replace(closing, still_abnormal=any(incident.called for incident in memory.open))
    return replace(memory, stale=None), [closing] if memory.stale.called else []


def _closing(incident: Incident, occasion: Notice | Alert, reason: Reason) -> Alert:
    """The recovery of an incident that no change ended."""
    key = _key("recovered", incident, occasion.id if isinstance(occasion, Alert) else occasion)
    facts = {"id": key, "status": "recovered", "reason": reason, "score": None, "cause": ()}
    return replace(incident.opening, **facts | _when(occasion))


def _retraction(incident: Incident, event: Event) -> Alert:
    alert, opening = _alert("retracted", incident, event, None), incident.opening
    return replace(alert, change_id=opening.change_id, index=opening.index, time=opening.time)


def _alert(
    status: Status,
    incident: Incident | None,
    event: Event,
    change: Event | None,
    reason: Reason | None = None,
) -> Alert:
    key = _key(status, incident, replace(event, revision=None, from_regime=None))
    facts = {"reason": reason, "change_id": event.change_id, "index": event.index, "time": event.time}
    if incident:
        facts |= {"incident": incident.opening.id, "during": incident.opening.during}
    evidence = {"score": change.score, "cause": change.cause} if change else {}
    return new_alert(key, status, event.series, **facts, **evidence, **_when(event))


def _when(occasion: Event | Notice | Alert) -> dict[str, Any]:
    return {"detected_index": occasion.detected_index, "detected_time": occasion.detected_time}


def _key(status: Status, incident: Incident | None, occasion: object) -> str:
    """An id depends on the events alone, so a call repeated after a restart or an upgrade keeps it."""
    facts = msgspec.json.encode([status, incident and incident.opening.id, occasion])
    return hashlib.sha256(facts).hexdigest()[:ID_DIGITS]
