"""Finds the series that a control for a pattern or a storm would touch."""

from __future__ import annotations

from collections.abc import Mapping
from itertools import chain
from typing import Any, NamedTuple

from msgspec.structs import replace

from stream.decode.readings import Control, Refusal, excerpt
from stream.group.asking import Gathered, Group
from stream.group.questions import Matches
from stream.group.storms import storms
from stream.http.replies import HttpError

MOST_TARGETS = 10_000  # series; each is woken and stored


class Targets(NamedTuple):
    """How many series were meant, and a control with its partition for each that it can change."""

    matched: int
    controls: list[tuple[Control, int]]


async def of_pattern(group: Group, control: Control, pattern: str) -> Targets:
    """An answer goes to these series' open incidents or, if they have none, to the latest of each."""
    gathered = _whole(await group.ask_all(Matches(pattern, MOST_TARGETS + 1)))
    rows = sorted(chain.from_iterable(gathered.contents), key=lambda row: row["series"])
    if not rows:
        raise HttpError(404, "unknown_series", f"no series matches {excerpt(pattern)}")
    if len(rows) > MOST_TARGETS:
        raise Refusal("too_large", f"{excerpt(pattern)} matches over {MOST_TARGETS:,} series; narrow it")
    which = "open" if any(row["open"] for row in rows) else "latest"
    able = [row for row in rows if _can_change(control, row["state"])]
    if control.command == "answer":
        return Targets(len(rows), [_for(control, row, number) for row in able for number in row[which]])
    return Targets(len(rows), [_for(control, row) for row in able])


async def of_storm(group: Group, control: Control, identity: str) -> Targets:
    """A storm is known by any of its incidents. An `accept` is for the series whose part in it is open."""
    found, gathered = await storms(group)
    _whole(gathered)
    storm = next((one for one in found if any(each["id"] == identity for each in one["incidents"])), None)
    if storm is None:
        raise HttpError(404, "unknown_storm", f"no storm has the incident {excerpt(identity)}")
    able = [one for one in storm["incidents"] if _can_change(control, one["state"])]
    if control.command == "answer":
        return Targets(
            storm["series"], [_for(control, one, int(one["id"].rpartition(":")[2])) for one in able]
        )
    wanted = {one["series"]: one for one in able if one["end"] is None or control.command != "accept"}
    return Targets(storm["series"], [_for(control, one) for one in wanted.values()])


def _for(control: Control, row: Mapping[str, Any], incident: int | None = None) -> tuple[Control, int]:
    return replace(control, series=row["series"], incident=incident), row["partition"]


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
