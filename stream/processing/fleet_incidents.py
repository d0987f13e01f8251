"""The incidents of many series at once, for the fleet's view and its controls. No series is woken."""

from __future__ import annotations

from fnmatch import fnmatchcase
from itertools import islice
from typing import Any

from clubchapo import Incident, format_time
from stream.common.labels import fits, selector
from stream.processing.processor import Processor
from stream.processing.timeline import Listed


def troubles(processor: Processor, most_open: int, most_recent: int) -> list[dict[str, Any]]:
    found = (*processor.incidents(most_recent), *processor.open_incidents(most_open))
    listed = {(one.series, one.item.id): one for one in found if one.item.reason != "retracted"}
    return [row for one in listed.values() if (row := _trouble(processor, one))]


def matches(processor: Processor, pattern: str, limit: int) -> list[dict[str, Any]]:
    """The series whose names fit a pattern with wildcards, or that have the labels which it lists.

    One is `literal` unless it takes the pattern's brackets as a set of characters.
    """
    labelled = selector(pattern) or (lambda _: False)

    def literal(name: str) -> bool:
        return fits(name, pattern) or labelled(name)

    fitting = (one for one in processor.all_series() if literal(one.name) or fnmatchcase(one.name, pattern))
    rows = []
    for series in islice(fitting, limit):
        incidents = processor.incidents_of(series)
        row = {"series": series.name, "partition": series.partition, "state": series.state}
        ids = {
            "literal": literal(series.name),
            "open": [one.id for one in incidents if one.end is None],
            "latest": [one.id for one in incidents[-1:]],
        }
        rows.append(row | ids)
    return rows


def _trouble(processor: Processor, listed: Listed[Incident]) -> dict[str, Any] | None:
    """`from` and `until` are in epoch seconds. An incident with no times is placed where it was announced."""
    if (series := processor.find(listed.series)) is None:
        return None
    incident = listed.item
    return {
        "id": f"{listed.series}:{incident.id}",
        "series": listed.series,
        "partition": listed.partition,
        "state": series.state,
        "silenced": series.silenced_until is not None,
        "silenced_until": None if series.silenced_until is None else format_time(series.silenced_until),
        "index": incident.index,
        "time": None if incident.time is None else format_time(incident.time),
        "detected_index": incident.detected_index,
        "noticed": incident.detected_time,
        "end": incident.end,
        "from": listed.when,
        "until": None if incident.end is None else max(listed.when, incident.end_time or listed.when),
        "severity": incident.severity,
        "reason": incident.reason,
        "name": incident.name,
        "expected": incident.expected,
        "cause": [cause.to_dict() for cause in incident.cause[:1]],
    }
