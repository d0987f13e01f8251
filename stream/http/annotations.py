"""Incidents and change points as Grafana's Infinity data source wants them."""

from __future__ import annotations

import html
import math
from operator import itemgetter
from typing import Any

from clubchapo import ChangePoint, Incident
from stream.common.wording import causes_in_words, ending_in_words

MOST_ANNOTATIONS = 1000  # more lines than this hide a graph


def to_annotations(
    marks: list[tuple[str, ChangePoint | Incident]], start: float | None, end: float | None, provisional: bool
) -> list[dict[str, Any]]:
    """The newest between two times, oldest first. An incident takes the place of its change point.

    What has no time has no place on a graph.
    """
    low, high = -math.inf if start is None else start, math.inf if end is None else end
    changes = {(name, mark.id): mark for name, mark in marks if isinstance(mark, ChangePoint)}
    found: dict[tuple[str, int], dict[str, Any]] = {}
    for name, mark in sorted(marks, key=lambda pair: isinstance(pair[1], Incident)):
        if mark.time is None or mark.time > high:
            continue
        if isinstance(mark, ChangePoint):
            if low <= mark.time and (provisional or mark.status != "provisional"):
                found[name, mark.id] = _of_change(mark.time, name, mark)
        elif (
            mark.end is None or low <= max(mark.time, mark.end_time or mark.time)
        ) and mark.reason != "retracted":
            found[name, mark.id] = _of_incident(mark.time, name, mark, changes.get((name, mark.id)))
    return sorted(found.values(), key=itemgetter("time", "series"))[-MOST_ANNOTATIONS:]


def gap_annotation(time: float, words: str) -> dict[str, Any]:
    """Says on the graph itself that change points may be missing from it."""
    return {
        "time": round(time * 1000),
        "timeEnd": None,
        "title": "Some series are missing",
        "text": html.escape(words),
        "tags": "missing",
        "series": None,
        "id": "missing",
        "status": "missing",
        "regime": None,
        "label": "missing",
        "severity": None,
        "incident": None,
        "reason": None,
    }


def _of_change(time: float, series: str, change: ChangePoint) -> dict[str, Any]:
    annotation = _annotation(time, series, change, change.label, change.status, change.status)
    return annotation | {"regime": change.regime}


def _of_incident(time: float, series: str, incident: Incident, change: ChangePoint | None) -> dict[str, Any]:
    status = change.status if change else "final"  # its change point may be too old to be listed
    remark = f"{incident.severity}, {ending_in_words(incident.reason)}"
    return _annotation(time, series, incident, "abnormal", status, remark) | {
        "severity": incident.severity,
        "timeEnd": None if incident.end_time is None else round(incident.end_time * 1000),
        "regime": change.regime if change else None,
        "incident": incident.status,
        "reason": incident.reason,
    }


def _annotation(
    time: float, series: str, mark: ChangePoint | Incident, label: str, status: str, remark: str
) -> dict[str, Any]:
    # Grafana draws the title and text as HTML.
    causes = "; ".join(causes_in_words(mark.cause)) or "behaviour changed"
    return {
        "time": round(time * 1000),
        "timeEnd": None,
        "title": html.escape(f"{series}: {label}"),
        "text": html.escape(f"{causes} ({remark})"),
        "tags": f"{label},{status}",
        "series": series,
        "id": f"{series}:{mark.id}",
        "status": status,
        "label": label,
        "severity": None,
        "incident": None,
        "reason": None,
    }
