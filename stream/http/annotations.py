"""Change points as Grafana's Infinity data source wants them."""

from __future__ import annotations

import html
import math
from typing import Any

from clubchapo import Cause, ChangePoint

MOST_ANNOTATIONS = 1000  # more lines than this hide a graph


def to_annotations(
    changes: list[tuple[str, ChangePoint]], start: float | None, end: float | None, provisional: bool
) -> list[dict[str, Any]]:
    """The newest changes between two times, oldest first. One with no time has no place on a graph."""
    low, high = -math.inf if start is None else start, math.inf if end is None else end
    timed = [
        (change.time, name, change)
        for name, change in changes
        if change.time is not None and low <= change.time <= high
        if provisional or change.status != "provisional"
    ]
    timed.sort(key=lambda found: found[:2])
    return [_annotation(*found) for found in timed[-MOST_ANNOTATIONS:]]


def gap_annotation(time: float, words: str) -> dict[str, Any]:
    """Says on the graph itself that change points may be missing from it."""
    return {
        "time": round(time * 1000),
        "title": "Some series are missing",
        "text": html.escape(words),
        "tags": "missing",
        "series": None,
        "id": "missing",
        "status": "missing",
        "regime": None,
        "label": "missing",
    }


def _annotation(time: float, series: str, change: ChangePoint) -> dict[str, Any]:
    # Grafana draws the title and text as HTML.
    causes = "; ".join(map(_in_words, change.cause)) or "behaviour changed"
    return {
        "time": round(time * 1000),
        "title": html.escape(f"{series}: {change.label}"),
        "text": html.escape(f"{causes} ({change.status})"),
        "tags": f"{change.label},{change.status}",
        "series": series,
        "id": f"{series}:{change.id}",
        "status": change.status,
        "regime": change.regime,
        "label": change.label,
    }


def _in_words(cause: Cause) -> str:
    what: str = cause.kind
    if cause.other is not None:
        what = f"correlation with {cause.other}"
    elif cause.category is not None:
        what = f"share of {cause.category}"
    elif what == "missing":
        what = "share present"
    return f"{cause.channel} {what} {cause.before:g} → {cause.after:g}"
