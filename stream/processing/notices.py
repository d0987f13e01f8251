"""The events that come from the service and not from a tracker. Times are seconds since the epoch."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, Literal

from clubchapo import format_time

SCHEMA = 1

Ending = Literal["reset", "expired"]
Occasion = Ending | Literal["history"]


@dataclass(frozen=True)
class Silence:
    """Nobody is to be alerted for the series before `until`. None ends a silence."""

    until: float | None
    detected_index: int
    detected_time: float | None
    reason: Occasion | None = None

    def to_dict(self, series: str) -> dict[str, Any]:
        return _event("silence", series, self, until=None if self.until is None else format_time(self.until))


@dataclass(frozen=True)
class Stale:
    """The series has stopped, or is back. `last_seen` is its latest arrival, by the service's clock."""

    stale: bool
    last_seen: float
    detected_index: int
    detected_time: float | None
    reason: Ending | None = None

    def to_dict(self, series: str) -> dict[str, Any]:
        return _event(
            "stale", series, self, stale=self.stale, last_seen=format_time(round(self.last_seen, 3))
        )


Notice = Silence | Stale


def _event(kind: str, series: str, notice: Notice, **facts: object) -> dict[str, Any]:
    event = {
        "schema": SCHEMA,
        "type": kind,
        "series": series,
        **facts,
        "detected_index": notice.detected_index,
    }
    if notice.detected_time is not None:
        event["detected_time"] = format_time(notice.detected_time)
    if notice.reason is not None:
        event["reason"] = notice.reason
    return event
