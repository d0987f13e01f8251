"""An alert, and what is remembered of a series between its alerts."""

from __future__ import annotations

from typing import Any, Literal

import msgspec
from msgspec.structs import replace

from clubchapo import Severity
from stream.alerts.events import SCHEMA

Status = Literal["abnormal", "stale", "recovered", "retracted"]


class Alert(msgspec.Struct, frozen=True, kw_only=True, omit_defaults=True):
    """One alert, and its body in the standard format.

    Attributes:
        incident: The id of the alert that opened the incident.
        severity: None if a release without severities opened the incident. It then counts as a warning.
        during: If the series was already abnormal when the incident opened, the first of its incidents.
        repeats: If the end of a silence alerted again for an incident, the first alert for it.
        change_id: The id that the incident has in the events.
        last_seen: When the series' last observation arrived, on the alerts about its being stale.
        still_abnormal: This alert closes an incident, but another that was alerted is still open.
        like, like_time, like_seconds, name, expected, labels: As in the incident's event.
        storm: What it says in place of all that, if it is a summary.
    """

    schema: int
    type: str
    id: str
    incident: str
    during: str | None = None
    repeats: str | None = None
    status: Status
    severity: Severity | None = None
    reason: str | None = None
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
    like: str | None = None
    like_time: str | None = None
    like_seconds: float | None = None
    name: str | None = None
    expected: str | None = None
    labels: dict[str, str] = {}
    storm: Summary | None = None

    @property
    def opens(self) -> bool:
        return self.status in ("abnormal", "stale")

    @property
    def key(self) -> str:
        """What Alertmanager and PagerDuty know it by. Only an alert that is new to them is sure to notify."""
        return self.incident + "-storm" * bool(self.storm) + "-critical" * (self.severity == "critical")

    @property
    def superseded(self) -> Alert | None:
        """For a rise to critical, the closing of the warning that those two still hold."""
        if self.reason != "escalated":
            return None
        ending = {"status": "recovered", "reason": "superseded", "still_abnormal": True}
        return replace(self, id=f"{self.id}-warning", severity="warning", **ending)


class Summary(msgspec.Struct, frozen=True):
    """A storm as it stands.

    Attributes:
        series, open: How many series it has reached, and how many of them it still holds.
        shared: What they have in common, in words.
        first: The alert for the incident that began first, and `odd`, those unlike all the others.
        named: A few of the series that it still holds, or of all once it is over.
        endings: How many of its incidents have closed, by their reasons.
        still_abnormal: How many series had some other incident open when theirs closed.
        critical: How many of the series that it still holds are critical.
        founder: The severity with which its first alert was last sent.
    """

    series: int
    open: int
    shared: tuple[str, ...]
    first: Alert
    named: tuple[str, ...]
    odd: tuple[Alert, ...]
    endings: dict[str, int]
    still_abnormal: int
    critical: int = 0
    founder: Severity | None = None


class OpenAlert(msgspec.Struct, frozen=True, omit_defaults=True):
    """An opening alert that awaits its closing one.

    Attributes:
        opening: Its body, which follows the incident's revisions.
        sent: False while it is held back, by a silence or for being too mild.
        severity: The incident's now, which may be above the one that was sent.
    """

    opening: Alert
    sent: bool = msgspec.field(default=True, name="called")
    severity: Severity | None = None


class AlertState(msgspec.Struct, frozen=True, omit_defaults=True):
    """What is remembered of one series. It empties once the series is normal.

    Attributes:
        open: The entries for its open incidents, oldest first.
        stale: The alert for its having stopped.
        history: Its silence is only that of a history being sent.
    """

    open: tuple[OpenAlert, ...] = ()
    stale: OpenAlert | None = None
    silenced: bool = False
    history: bool = False

    @property
    def sent(self) -> list[Alert]:
        """The alerts that were sent for its open incidents."""
        return [entry.opening for entry in self.open if entry.sent]

    @property
    def unanswered(self) -> list[Alert]:
        """The opening alerts that no closing alert has followed."""
        return self.sent + ([self.stale.opening] if self.stale and self.stale.sent else [])


EMPTY = AlertState()


def new_alert(key: str, status: Status, series: str, **facts: Any) -> Alert:
    """An alert that opens an incident and rests on no change, unless `facts` say otherwise."""
    defaults: dict[str, Any] = {"incident": key, "change_id": None, "cause": ()}
    return Alert(schema=SCHEMA, type="alert", id=key, status=status, series=series, **defaults | facts)
