"""An alert, and what is remembered of a series between its alerts."""

from __future__ import annotations

from typing import Any, Literal

import msgspec

from stream.alerts.events import SCHEMA, Event

Status = Literal["abnormal", "stale", "recovered", "retracted"]
Reason = Literal["change", "accept", "mark_normal", "reset", "resumed", "superseded", "silence_ended"]


class Alert(msgspec.Struct, frozen=True, kw_only=True, omit_defaults=True):
    """One call, and its body in the standard format.

    Attributes:
        incident: The id of the call that opened the incident.
        during: If the series was already abnormal when the incident opened, the first of its incidents.
        last_seen: When the series' last observation arrived, on the calls about its being stale.
        still_abnormal: The series is no longer stale, but has another incident open.
    """

    schema: int
    type: str
    id: str
    incident: str
    during: str | None = None
    status: Status
    reason: Reason | None = None
    series: str
    change_id: str | None
    index: int
    time: str | None = None
    detected_index: int
    detected_time: str | None = None
    last_seen: str | None = None
    still_abnormal: bool = False
    score: float | None = None
    cause: tuple[dict[str, Any], ...]

    @property
    def opens(self) -> bool:
        return self.id == self.incident


class Incident(msgspec.Struct, frozen=True, omit_defaults=True):
    """A stretch of trouble, from the call that opens it.

    Attributes:
        opening: That call. Its change follows the revisions.
        regime: The regime that the change led to.
        called: False where a silence held the call back.
        withdrawn: A rerun took the change back, at observation `withdrawn_at` if that is known.
    """

    opening: Alert
    regime: int = 0
    called: bool = True
    withdrawn: bool = False
    withdrawn_at: int | None = None


class Memory(msgspec.Struct, frozen=True, omit_defaults=True):
    """What is remembered of one series. It empties once the series is normal and its changes are final.

    Attributes:
        changes: Confirmed changes that can still be revised.
        open: The incidents since the series turned abnormal, oldest first.
        recovered: Ended incidents whose change can still be retracted.
        stale: The incident of the series' having stopped.
    """

    changes: tuple[Event, ...] = ()
    open: tuple[Incident, ...] = ()
    recovered: tuple[Incident, ...] = ()
    stale: Incident | None = None
    silenced: bool = False

    @property
    def unanswered(self) -> list[Alert]:
        """The opening calls that no closing call has followed."""
        return [incident.opening for incident in (*self.open, self.stale) if incident and incident.called]

    def change(self, change_id: str | None) -> Event | None:
        return next((change for change in self.changes if change.id == change_id), None)


EMPTY = Memory()


def new_alert(key: str, status: Status, series: str, **facts: Any) -> Alert:
    """An alert that opens an incident and rests on no change, unless `facts` say otherwise."""
    defaults: dict[str, Any] = {"incident": key, "change_id": None, "cause": ()}
    return Alert(schema=SCHEMA, type="alert", id=key, status=status, series=series, **defaults | facts)
