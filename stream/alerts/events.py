"""The service's published events, as far as alerts use them."""

from __future__ import annotations

from typing import Any, Literal

import msgspec

from clubchapo import Severity

SCHEMA = 1


class UnreadableEventError(ValueError):
    """A message that is not one of the service's events."""


class IncidentEvent(msgspec.Struct, frozen=True, omit_defaults=True):
    """An `incident` event: an opening, a revision or a closing. Before 0.4.0 it had no `severity`."""

    series: str
    id: str | None
    status: Literal["open", "closed"]
    index: int
    detected_index: int
    revision: int = 1
    time: str | None = None
    detected_time: str | None = None
    revised_index: int | None = None
    revised_time: str | None = None
    end: int | None = None
    end_time: str | None = None
    reason: str | None = None
    score: float | None = None
    cause: tuple[dict[str, Any], ...] = ()
    like: str | None = None
    like_time: str | None = None
    like_seconds: float | None = None
    name: str | None = None
    expected: str | None = None
    severity: Severity | None = None
    labels: dict[str, str] = {}

    @property
    def kin(self) -> dict[str, Any]:
        """What it says of those like it."""
        return {
            field: getattr(self, field) for field in ("like", "like_time", "like_seconds", "name", "expected")
        }

    @property
    def when(self) -> tuple[int, str | None]:
        """The index and time of the observation at which this event was made."""
        if self.revised_index is None:
            return self.detected_index, self.detected_time
        return self.revised_index, self.revised_time


class Regime(msgspec.Struct, frozen=True):
    """A `regime` event. It causes no alert, but its label may show that the series never can."""

    series: str
    label: str


class Notice(msgspec.Struct, frozen=True, omit_defaults=True):
    """A `silence` or `stale` event. Hashed into ids: keep the fields' order."""

    type: str
    series: str
    detected_index: int
    detected_time: str | None = None
    until: str | None = None
    stale: bool = False
    last_seen: str | None = None
    reason: str | None = None
    labels: dict[str, str] = {}

    @property
    def forgotten(self) -> bool:
        """Whether the silence or the staleness ended only because the series is gone."""
        return self.reason in ("reset", "expired")


class _Heading(msgspec.Struct):
    schema: int
    type: str


Event = IncidentEvent | Regime | Notice

TYPES: dict[str, type[Event]] = {
    "incident": IncidentEvent,
    "regime": Regime,
    "silence": Notice,
    "stale": Notice,
}


def read_event(message: bytes) -> Event | None:
    """The event in a message, or None for a type of event that alerts have no use for."""
    try:
        heading = msgspec.json.decode(message, type=_Heading)
        known = TYPES.get(heading.type) if heading.schema == SCHEMA else None
        event = msgspec.json.decode(message, type=known) if known else None
    except (ValueError, msgspec.DecodeError, RecursionError) as error:
        raise UnreadableEventError(f"not a clubchapo event: {error}") from error
    if heading.schema != SCHEMA:
        raise UnreadableEventError(f"the event has schema {heading.schema}, and this release reads {SCHEMA}")
    return event
