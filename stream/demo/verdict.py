"""Sets what the service found beside what was planted."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

from stream.demo.simulation import Simulated

Event = Mapping[str, Any]


@dataclass(frozen=True)
class Outcome:
    """A planted change, a confirmed one, or the two together; or neither, for a series that stayed quiet.

    Attributes:
        found: The change point's index in its latest revision.
        delay: Observations from the planted change to its first confirmation.
    """

    series: str
    what: str
    planted: int | None = None
    found: int | None = None
    delay: int | None = None


def judge(fleet: Iterable[Simulated], events: Iterable[Event]) -> list[Outcome]:
    latest: dict[str, Event] = {}
    confirmed_at: dict[str, int] = {}
    for event in events:
        if event["type"] == "change_point":
            latest[event["id"]] = event
            if event["status"] in ("confirmed", "final"):
                confirmed_at.setdefault(event["id"], event["detected_index"])
    standing = [event for event in latest.values() if event["status"] in ("confirmed", "final")]
    outcomes = []
    for series in fleet:
        found = {e["index"]: confirmed_at[e["id"]] for e in standing if e["series"] == series.name}
        outcomes += _match(series, found) or [Outcome(series.name, "nothing changes")]
    return outcomes


def _match(series: Simulated, found: dict[int, int]) -> list[Outcome]:
    outcomes = []
    tolerance = series.settings.resolved().min_segment // 2  # any further off, and it is another change
    for planted, what in zip(series.changes, (series.fault, "back to normal"), strict=False):
        near = next((index for index in found if abs(index - planted) <= tolerance), None)
        delay = None if near is None else found.pop(near) - planted
        outcomes.append(Outcome(series.name, what, planted, near, delay))
    return outcomes + [Outcome(series.name, "false alarm", found=index) for index in found]
