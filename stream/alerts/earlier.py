"""Reads the events of a release that published no incident events, as the incidents that they imply.

Such events may still be waiting in the log at an upgrade, and their calls keep the ids which that release
gave them. The present service tells of an incident before the regime event that follows from it, so nothing
here acts on its events, but for one safeguard: a series that is announced as normal keeps no call open.
"""

from __future__ import annotations

from msgspec.structs import replace

from stream.alerts.events import Change, Incident
from stream.alerts.memory import Memory


def untold(memory: Memory, event: Change) -> tuple[Memory, list[Incident]]:
    """What to remember after the event, and what it says that no incident event has said."""
    if event.type == "change_point":
        return _on_change(memory, event)
    if event.label != "abnormal":
        reason = _why_it_ended(memory, event) if memory.open else None
        ids = dict.fromkeys(call.opening.change_id for call in reversed(memory.open))
        ending = {"status": "closed", "end": event.index, "end_time": event.time, "reason": reason}
        return replace(memory, regime=None), [replace(_opening(event, each), **ending) for each in ids]
    if memory.open:
        return memory, []
    opening = _opening(event, event.change_id)
    if (change := memory.change) and change.id == event.change_id:
        opening = replace(opening, score=change.score, cause=change.cause)
    return replace(memory, change=None, regime=event.regime), [opening]


def outgrown(memory: Memory) -> Memory:
    """The memory of a series whose service has been seen to publish incident events."""
    return replace(memory, change=None, regime=None)


def occasion(event: Change) -> Change:
    """What those releases hashed into the id of a call."""
    return replace(event, revision=None, from_regime=None)


def _on_change(memory: Memory, change: Change) -> tuple[Memory, list[Incident]]:
    if change.status != "confirmed" or change.label != "abnormal":
        outdated = memory.change is not None and memory.change.id == change.id
        return replace(memory, change=None) if outdated else memory, []
    if not memory.open:
        return replace(memory, change=change), []
    # A new fault in a series that was abnormal already had no regime event.
    fresh = change.revision == 1 and change.from_regime == change.regime
    revised = any(call.opening.change_id == change.id for call in memory.open)
    return memory, [_opening(change, change.id)] if memory.regime is not None and (fresh or revised) else []


def _why_it_ended(memory: Memory, event: Change) -> str:
    first = memory.open[0].opening
    if event.reason is not None:
        return event.reason
    if event.change_id is None and (memory.regime is None or event.detected_index < first.detected_index):
        return "reset"
    if event.regime == memory.regime:
        return "mark_normal"
    return "retracted" if event.index <= first.index else "recovered"


def _opening(event: Change, number: str | None) -> Incident:
    times = {"time": event.time, "detected_time": event.detected_time}
    opening = Incident(event.series, number, "open", event.index, event.detected_index)
    return replace(opening, **times, score=event.score, cause=event.cause)
