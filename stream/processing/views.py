"""Series as people and dashboards see them. Everything here may be called from any thread.

Only the series that are shown are woken, one at a time, so that the work does not grow with their number.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from clubchapo import ChangePoint, History, Incident, Signal, Status, format_time
from stream.common.labels import labels_field, read_name
from stream.processing.downsampling import Buckets, envelope
from stream.processing.processor import Processor
from stream.processing.series import Series
from stream.processing.timeline import Listed

if TYPE_CHECKING:
    from numpy.typing import NDArray

UNKNOWN = Status(0, False, None, None, 0.0, None, None, None, (), {}, 0, ())
Span = tuple[float | None, float | None]
COUNTS = ("tracked", "abnormal", "critical", "warming", "quarantined", "blind", "silenced", "stale")


def list_series(
    processor: Processor, search: str, offset: int, limit: int, only: str | None = None
) -> dict[str, Any]:
    census, selection = processor.census(), processor.select(search, offset, limit, only)
    page = []
    for series in selection.series:
        with processor.lock:
            if current := processor.find(series.name):
                page.append(_summary(current, status(processor, current)))
    return {
        **{name: getattr(census, name) for name in COUNTS},
        "matching": selection.matching,
        "series": page,
    }


def urgency(row: dict[str, Any]) -> tuple[int, str]:
    """The order of `list_series`."""
    return row["urgency"], row["name"]


def describe(processor: Processor, name: str, points: int) -> dict[str, Any] | None:
    """A series in full, with its window thinned to about `points` observations; None if it is unknown."""
    with processor.lock:
        series = processor.find(name)
        if series is None:
            return None
        present = status(processor, series)
        summary, tracker = _summary(series, present), None if series.fault else series.tracker
        changes, segments = (tracker.changes(), tracker.segments()) if tracker else ([], [])
        troubles, known = (tracker.incidents(), tracker.known()) if tracker else ([], [])
        signal = tracker.recent() if tracker and points else None
        settings, window = (vars(tracker.settings), tracker.resolved.window) if tracker else (None, None)
    detail = summary | {
        "settings": settings,
        "window": window,
        "missing": present.missing,
        "disorder": present.disorder,
        "copies": present.copies,
        "late": present.late,
        "counters": present.counters,
        "segments": [{"start_time": None, "end_time": None, **part.to_dict()} for part in segments],
        "changes": [change.to_dict(name) | labels_field(name) for change in changes],
        "incidents": [incident.to_dict(name) | labels_field(name) for incident in troubles],
        "known": [regime.to_dict(name) for regime in known],
    }
    return detail if signal is None else detail | {"signal": _thinned(signal, points)}


def history(
    processor: Processor,
    name: str,
    points: int,
    start: int,
    end: int | None,
    channels: Sequence[str],
    times: Span = (None, None),
) -> dict[str, Any] | None:
    """The kept past between two indices and two times, and a point more on each side to reach the edge."""
    with processor.lock:
        series = processor.find(name)
        if series is None:
            return None
        processor.settle(series)
        past = None if series.fault else series.tracker.history()
    if past is None or not len(past.index):
        return {"first": 0, "channel_count": 0, "index": [], "time": None, "channels": []}
    stop = len(past.index) if end is None else int(np.searchsorted(past.index, end)) + 1
    rows = slice(max(int(np.searchsorted(past.index, start)) - 1, 0), stop)
    if times != (None, None):
        rows = _between(past, rows, times)
    buckets = Buckets(past.index[rows], points)
    columns = {channel: at for at, channel in enumerate(past.channels)}
    return {
        "first": int(past.index[0]),
        "channel_count": len(columns),
        "index": past.index[rows][buckets.rows].tolist(),
        "time": None if past.times is None else past.times[rows][buckets.rows].tolist(),
        "channels": [
            _past_channel(past, columns[channel], rows, buckets)
            for channel in dict.fromkeys(channels or columns)
            if channel in columns
        ],
    }


def incidents(processor: Processor, limit: int) -> list[dict[str, Any]]:
    return [_incident(listed, processor.change_of(listed)) for listed in processor.incidents(limit)]


def recency(incident: dict[str, Any]) -> tuple[float, str]:
    """The order of `incidents`."""
    return -incident["order"], incident["id"]


def marks(
    processor: Processor,
    name: str | None,
    start: float | None = None,
    end: float | None = None,
    provisional: bool = True,
    limit: int = 1000,
) -> list[tuple[str, ChangePoint | Incident]] | None:
    """One series' change points and incidents, or None if it is unknown; or all series' newest in a range."""
    if name is None:
        reaching = processor.incidents(limit, start, end)
        if start is not None:  # an incident that reaches into the range brings its change point along
            start = min([start, *(one.when for one in reaching)])
        points = processor.changes(start, end, limit, provisional)
        return [*((one.series, one.item) for one in points), *((one.series, one.item) for one in reaching)]
    with processor.lock:
        series = processor.find(name)
        if series is None:
            return None
        processor.settle(series)
        tracker = series.tracker  # which is blank if the series is quarantined
        found: list[ChangePoint | Incident] = [*tracker.changes(), *tracker.incidents()]
        return [(name, mark) for mark in found]


def status(processor: Processor, series: Series) -> Status:
    with processor.lock:
        processor.settle(series)
        try:
            return UNKNOWN if series.fault else series.tracker.status()
        except Exception as error:  # the list and the metrics must still show every other series
            return replace(UNKNOWN, notes=(f"its status cannot be read: {error!r}",))


def _summary(series: Series, present: Status) -> dict[str, Any]:
    return {
        "name": series.name,
        "labels": read_name(series.name).labels,
        "partition": series.partition,
        "state": series.state,
        "severity": series.severity,
        "stale": series.stale,
        "silenced_until": _time(series.silenced_until),
        "planned_silences": [
            {"from": _time(start), "until": _time(until)} for start, until in series.planned
        ],
        "urgency": series.urgency,
        "regime": present.regime,
        "label": present.label,
        "count": present.count,
        "score": present.score,
        "last_time": _time(present.last_time),
        "last_seen": format_time(round(series.seen, 3)),
        "last_change_index": present.last_change_index,
        "last_change_time": _time(present.last_change_time),
        "channels": present.channels,
        "notes": [*_service_notes(series), *present.notes],
    }


def _incident(listed: Listed[Incident], change: ChangePoint | None) -> dict[str, Any]:
    """An incident in the form of its change point, which may be too old to be listed."""
    incident = listed.item
    return {
        "time": None,
        "end_time": None,
        **incident.to_dict(listed.series),
        **labels_field(listed.series),
        "type": "change_point",
        "status": change.status if change else "final",
        "from_regime": change and change.from_regime,
        "regime": change and change.regime,
        "label": "abnormal",
        "partition": listed.partition,
        "ongoing": incident.end is None,
        "end_index": incident.end,
        "order": listed.when,
    }


def _service_notes(series: Series) -> Iterable[str]:
    if series.fault:
        yield f"quarantined until a reset control: {series.fault}"
    if series.outdated:
        yield f"keeps its stored settings until a reset control: {series.outdated}"
    if series.part_of:
        yield f"split off from {series.part_of!r} by an earlier release, and fed only while abnormal"


def _time(seconds: float | None) -> str | None:
    return None if seconds is None else format_time(seconds)


def _thinned(signal: Signal, points: int) -> dict[str, Any]:
    index = signal.start + np.arange(len(signal.values))
    buckets = Buckets(index, points)
    return {
        "index": index[buckets.rows].tolist(),
        "time": None if signal.times is None else signal.times[buckets.rows].tolist(),
        "channels": [
            _channel(name, column, signal.categories.get(name), buckets)
            for name, column in zip(signal.channels, signal.values.T, strict=True)
        ],
    }


def _between(past: History, rows: slice, span: Span) -> slice:
    """Narrows the rows to those from the first to the last in a span of time, in whatever order they came."""
    low, high = -np.inf if span[0] is None else span[0], np.inf if span[1] is None else span[1]
    inside = [] if past.times is None else np.flatnonzero((low <= past.times) & (past.times <= high)).tolist()
    return slice(max(rows.start, inside[0] - 1), min(rows.stop, inside[-1] + 2)) if inside else slice(0, 0)


def _past_channel(past: History, at: int, rows: slice, buckets: Buckets) -> dict[str, Any]:
    name, column = past.channels[at], past.values[:, at]
    least, greatest = envelope(past.index, column)
    if name in past.categories:  # the extremes of codes say nothing of their shares
        column = np.where(np.isnan(least), column, np.nan)
        least = greatest = np.full_like(column, np.nan)
    return _channel(name, column[rows], past.categories.get(name), buckets) | {
        "least": buckets.least(least[rows]).tolist(),
        "greatest": buckets.greatest(greatest[rows]).tolist(),
        "low": buckets.least(past.low[rows, at]).tolist(),
        "high": buckets.greatest(past.high[rows, at]).tolist(),
        "rate": name in past.counters,
    }


def _channel(
    name: str, column: NDArray[np.float64], categories: tuple[str, ...] | None, buckets: Buckets
) -> dict[str, Any]:
    """NaN becomes null in JSON."""
    values = buckets.extremes(column) if categories is None else column[buckets.rows]
    return {"name": name, "values": values.tolist(), "categories": categories}
