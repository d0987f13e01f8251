"""Finds the series that a control for a pattern or a storm would touch."""

from __future__ import annotations

from collections.abc import Mapping, Set
from itertools import chain
from typing import Any, NamedTuple

from msgspec.structs import replace

from stream.decode.readings import Control, Refusal, excerpt
from stream.group.queries import Matches
from stream.group.scatter import Gathered, Group
from stream.group.storms import storms
from stream.http.replies import HttpError

MOST_TARGETS = 10_000  # series; each is woken and stored


class Targets(NamedTuple):
    """How many series were meant, and a control with its partition for each that it can change."""

    matched: int
    controls: list[tuple[Control, int]]

    @property
    def incidents(self) -> list[str]:
        """The ids of those that the controls accept or answer."""
        return [
            f"{control.series}:{number}"
            for control, _ in self.controls
            for number in control.incidents or [control.incident]
            if number is not None
        ]


async def of_pattern(group: Group, control: Control, pattern: str, only: Set[str] | None) -> Targets:
    """An answer goes to these series' open incidents or, if they have none, to the latest of each."""
    gathered = _whole(await group.ask_all(Matches(pattern, MOST_TARGETS + 1)))
    rows = sorted(chain.from_iterable(gathered.contents), key=lambda row: row["series"])
    if not rows:
        raise HttpError(404, "unknown_series", f"no series matches {excerpt(pattern)}")
    if len(rows) > MOST_TARGETS:
        raise Refusal("too_large", f"{excerpt(pattern)} matches over {MOST_TARGETS:,} series; narrow it")
    rows = [row for row in rows if row.get("literal")] or rows  # `fan [2]` is a name before it is `fan 2`
    which = "open" if control.command == "accept" or any(row["open"] for row in rows) else "latest"
    return Targets(len(rows), [each for row in rows for each in _for(control, row, row[which], only)])


async def of_storm(group: Group, control: Control, identity: str, only: Set[str] | None) -> Targets:
    """A storm is known by any of its incidents. An `accept` is for those of them that are open."""
    found, gathered = await storms(group)
    _whole(gathered)
    storm = next((one for one in found if any(each["id"] == identity for each in one["incidents"])), None)
    if storm is None:
        raise HttpError(404, "unknown_storm", f"no storm has the incident {excerpt(identity)}")
    members: dict[str, tuple[Mapping[str, Any], list[int]]] = {}
    for one in storm["incidents"]:
        if one["end"] is None or control.command != "accept":
            members.setdefault(one["series"], (one, []))[1].append(int(one["id"].rpartition(":")[2]))
    controls = [each for row, numbers in members.values() for each in _for(control, row, numbers, only)]
    return Targets(storm["series"], controls)


def _for(
    control: Control, row: Mapping[str, Any], incidents: list[int], only: Set[str] | None
) -> list[tuple[Control, int]]:
    """The controls for one series. An accept or an answer is for its `incidents` that are among `only`."""
    control = replace(control, series=row["series"], incident=None)
    numbers = tuple(number for number in incidents if only is None or f"{control.series}:{number}" in only)
    controls = [control]
    if control.command == "answer":
        controls = [replace(control, incident=number) for number in numbers]
    elif control.command == "accept":
        controls = [replace(control, incidents=numbers)] if numbers else []
    return [(each, row["partition"]) for each in controls if _can_change(control, row["state"])]


def _can_change(control: Control, state: str) -> bool:
    if control.command == "accept":
        return state == "abnormal"
    return state != "quarantined" or control.command == "reset"


def _whole(gathered: Gathered) -> Gathered:
    """A control that quietly missed a part of the group would be worse than none."""
    if not gathered.complete:
        detail = f"nothing was done, since a part of the group is missing: {gathered.gaps()}"
        raise HttpError(503, "group_incomplete", detail, {"Retry-After": "2"})
    return gathered
