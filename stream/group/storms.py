"""The group's open and recent incidents, in the storms that they make."""

from __future__ import annotations

from itertools import chain
from typing import Any

from clubchapo import format_time
from stream.group.queries import Troubles
from stream.group.scatter import Gathered, Group
from stream.processing.storms import Front, Onset, onset, storm_for

MOST_OPEN, MOST_RECENT = 10_000, 2000  # incidents, from each instance

Json = dict[str, Any]


class Storm(Front):
    def __init__(self, first: Onset, incident: Json) -> None:
        super().__init__(first)
        self.incidents = [incident]

    def to_dict(self) -> Json:
        standing = {incident["series"] for incident in self.incidents if incident["end"] is None}
        counted = [one for one in self.incidents if one["end"] is None] or self.incidents
        ends = [incident["until"] for incident in self.incidents]
        return {
            "id": self.incidents[0]["id"],
            "time": format_time(self.earliest),
            "end_time": None if standing else format_time(max(ends)),
            "series": len(self.onsets),
            "open": len(standing),
            "severity": "critical"
            if any(one.get("severity") == "critical" for one in counted)
            else "warning",
            "shared": self.shared_in_words() if len(self.onsets) > 1 else [],
            "incidents": self.incidents,
        }


async def storms(group: Group, alone: bool = False) -> tuple[list[Json], Gathered]:
    """The open ones, critical first, and then the others, each newest first. One incident is one too."""
    gathered = await group.ask_all(Troubles(MOST_OPEN, MOST_RECENT), alone)
    found: list[Storm] = []
    recent: list[Storm] = []
    for incident in sorted(chain.from_iterable(gathered.contents), key=lambda one: (one["from"], one["id"])):
        noticed, observations = incident.pop("noticed"), incident["detected_index"] - incident["index"]
        began = onset(incident["series"], incident["from"], noticed, observations, incident["cause"])
        recent = [storm for storm in recent if began.time - storm.latest <= max(storm.slack, began.slack)]
        if storm := storm_for(began, recent):
            storm.add(began)
            storm.incidents.append(incident)
        else:
            found.append(Storm(began, incident))
            recent.append(found[-1])
    return sorted((storm.to_dict() for storm in reversed(found)), key=_urgency), gathered


def _urgency(storm: Json) -> int:
    return ("critical", "warning").index(storm["severity"]) if storm["open"] else 2
