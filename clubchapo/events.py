"""What a tracker announces."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any, Literal

from clubchapo.times import format_time

SCHEMA = 1

Standing = Literal["provisional", "confirmed", "final", "retracted"]
Ending = Literal["recovered", "settled", "accept", "mark_normal", "reset", "retracted", "superseded"]
Why = Literal["accept", "answer", "mode", "clock"]
Kind = Literal["level", "spread", "dependence", "correlation", "mix", "rate", "missing", "stuck", "limit"]
Severity = Literal["warning", "critical"]


@dataclass(frozen=True)
class Cause:
    """One thing that differs across a change.

    `before` and `after` are the median (`level`), the standard deviation (`spread`), the
    autocorrelation at `lag` (`dependence`), the correlation with `other` (`correlation`), the
    share of `category` (`mix`), a counter's or the arrivals' rate a second (`rate`) or the share of values
    that are present (`missing`). For `stuck` they are the level before, and the value that is repeated. For
    `limit` they are the hard limit and the value that is past it.

    Attributes:
        given: The drivers, or `its peers`, if `before` is what is usual given them.
        turn: The signed degrees from `before` to `after`, if they are angles.
        limit: The hard limit that the channel is past, or is drifting towards.
        observations_to_limit, seconds_to_limit: How long it will take to get there, at its present pace.
        payments: With the payments profile, the latest to cause it: their `index`, `time` and `values`.
    """

    channel: str
    kind: Kind
    before: float
    after: float
    lag: int | None = None
    other: str | None = None
    category: str | None = None
    given: str | None = None
    turn: float | None = None
    limit: float | None = None
    observations_to_limit: int | None = None
    seconds_to_limit: float | None = None
    payments: tuple[dict[str, Any], ...] | None = field(default=None, hash=False)

    def to_dict(self) -> dict[str, Any]:
        return _present(vars(self) | {"payments": self.payments and list(self.payments)})


@dataclass(frozen=True)
class ChangePoint:
    """One revision of a change point. Times are seconds since the epoch, or None if none were given."""

    id: int
    revision: int
    status: Standing
    index: int
    time: float | None
    detected_index: int
    detected_time: float | None
    from_regime: int
    regime: int
    label: str
    score: float
    cause: tuple[Cause, ...]

    def to_dict(self, series: str | None = None) -> dict[str, Any]:
        """The event as JSON values; with `series`, as the service publishes it."""
        return _present(
            {
                "schema": SCHEMA,
                "type": "change_point",
                "series": series,
                "id": identifier(series, self.id),
                "revision": self.revision,
                "status": self.status,
                **_position(self),
                "from_regime": self.from_regime,
                "regime": self.regime,
                "label": self.label,
                "score": self.score,
                "cause": [cause.to_dict() for cause in self.cause],
            }
        )


@dataclass(frozen=True)
class RegimeEvent:
    """The series' present regime, which began at `index` with the change `change_id`, if any.

    `reason` is `accept` where the label is normal again only because the behaviour was accepted.
    """

    regime: int
    label: str
    change_id: int | None
    index: int
    time: float | None
    detected_index: int
    detected_time: float | None
    reason: str | None = None

    def to_dict(self, series: str | None = None) -> dict[str, Any]:
        """The event as JSON values; with `series`, as the service publishes it."""
        head = {
            "schema": SCHEMA,
            "type": "regime",
            "series": series,
            "regime": self.regime,
            "label": self.label,
        }
        change_id = None if self.change_id is None else identifier(series, self.change_id)
        return {
            **_present(head),
            "change_id": change_id,
            **_present({**_position(self), "reason": self.reason}),
        }


@dataclass(frozen=True)
class Incident:
    """One revision of a stretch in which some channels are abnormal. Its `id` is its change point's.

    Attributes:
        index: Where it began, and `detected_index`, where it was alerted.
        channels: Those that have shown it.
        cause: What is wrong now, or once it is closed, what was wrong last.
        revised_index: The observation at which this revision was made.
        end: The first observation after it, or None while it is open.
        reason: Why it closed.
        like: The id of an earlier incident in the same cluster.
        name: What an operator has named it, or one like it.
        known: The id of its regime among those that the tracker knows.
        expected: Why that regime is normal, if it is: `accept`, `answer`, `mode` or `clock`.
        like_time, like_seconds: When the earlier incident began, and how long it lasted.
        severity: How bad it is. It can rise to `critical`, and does not fall.
    """

    id: int
    revision: int
    index: int
    time: float | None
    detected_index: int
    detected_time: float | None
    channels: tuple[str, ...]
    score: float
    cause: tuple[Cause, ...]
    revised_index: int
    revised_time: float | None
    end: int | None = None
    end_time: float | None = None
    reason: Ending | None = None
    like: int | None = None
    name: str | None = None
    known: int | None = None
    expected: Why | None = None
    like_time: float | None = None
    like_seconds: float | None = None
    severity: Severity = "warning"

    @property
    def status(self) -> Literal["open", "closed"]:
        return "open" if self.end is None else "closed"

    def to_dict(self, series: str | None = None) -> dict[str, Any]:
        """The incident as JSON values; with `series`, as the service publishes it."""
        head = {
            "schema": SCHEMA,
            "type": "incident",
            "series": series,
            "id": identifier(series, self.id),
            "revision": self.revision,
            "status": self.status,
            "severity": self.severity,
            **_position(self),
            "revised_index": self.revised_index,
            "revised_time": _written(self.revised_time),
            "end_time": _written(self.end_time),
        }
        return {
            **_present(head),
            "end": self.end,
            "reason": self.reason,
            "channels": list(self.channels),
            "score": self.score,
            "cause": [cause.to_dict() for cause in self.cause],
            "like": None if self.like is None else identifier(series, self.like),
            "name": self.name,
            "known": self.known,
            "expected": self.expected,
            **_present({"like_time": _written(self.like_time), "like_seconds": self.like_seconds}),
        }


Event = ChangePoint | RegimeEvent
News = Event | Incident


def identifier(series: str | None, number: int) -> str:
    return str(number) if series is None else f"{series}:{number}"


def _written(seconds: float | None) -> str | None:
    return None if seconds is None else format_time(seconds)


def _position(event: News) -> dict[str, Any]:
    return {
        "index": event.index,
        "time": _written(event.time),
        "detected_index": event.detected_index,
        "detected_time": _written(event.detected_time),
    }


def _present(fields: dict[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in fields.items() if value is not None}
