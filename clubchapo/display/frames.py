"""Segments and incidents as pandas tables."""

from __future__ import annotations

from collections.abc import Sequence
from importlib import import_module
from typing import Any

from clubchapo.events import Incident
from clubchapo.results import Segment

SEGMENTS = ("start", "end", "start_time", "end_time", "regime", "label", "score")
INCIDENTS = (
    *("id", "index", "detected_index", "end", "time", "detected_time", "end_time"),
    *("status", "reason", "like", "name", "score", "channels"),
)
FIRST_CAUSE = ("channel", "kind", "before", "after")
OPTIONAL_COUNTS = ("end", "like")


def to_frame(items: Sequence[Segment] | Sequence[Incident], fields: tuple[str, ...], timed: bool) -> Any:
    """A row for each item, which ends with its plainest cause and all of them. Times are in UTC."""
    try:
        pandas = import_module("pandas")
    except ImportError:
        raise ImportError("to_frame needs pandas: pip install pandas") from None
    columns: dict[str, Any] = {}
    for field in fields:
        cells = [getattr(item, field) for item in items]
        if not field.endswith("time"):
            columns[field] = (
                pandas.array(cells, "Int64") if field in OPTIONAL_COUNTS and fields is INCIDENTS else cells
            )
        elif timed:
            micros = pandas.array([None if cell is None else round(1e6 * cell) for cell in cells], "Int64")
            columns[field] = pandas.to_datetime(micros, unit="us", utc=True)
    for field in FIRST_CAUSE:
        columns[field] = [getattr(item.cause[0], field) if item.cause else None for item in items]
    return pandas.DataFrame(
        columns | {"cause": [[cause.to_dict() for cause in item.cause] for item in items]}
    )
