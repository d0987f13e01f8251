"""Series as people and dashboards see them. Everything here may be called from any thread."""

from __future__ import annotations

import heapq
from collections import Counter
from collections.abc import Iterable
from dataclasses import replace
from operator import attrgetter
from typing import TYPE_CHECKING, Any, get_args

import numpy as np

from clubchapo import ChangePoint, Signal, Status, format_time
from stream.processing.processor import Processor
from stream.processing.series import Series, State

if TYPE_CHECKING:
    from numpy.typing import NDArray

UNKNOWN = Status(0, False, None, None, 0.0, None, None, None, (), {}, 0, ())


def most_urgent(everyone: list[Series], count: int) -> list[Series]:
    """The first `count` series: abnormal ones first, and by name within a state."""
    chosen: list[Series] = []
    for state in get_args(State):
        if len(chosen) < count:
            alike = [series for series in everyone if series.state == state]
            chosen += heapq.nsmallest(count - len(chosen), alike, key=attrgetter("name"))
    return list(dict.fromkeys(chosen))  # a series may have changed state meanwhile


def list_series(processor: Processor, search: str, offset: int, limit: int) -> dict[str, Any]:
    everyone = processor.all_series()
    states = Counter(series.state for series in everyone)
    wanted = search.casefold()
    matching = [series for series in everyone if wanted in series.name.casefold()] if wanted else everyone
    with processor.lock:
        page = [
            _summary(one, status(processor, one)) for one in most_urgent(matching, offset + limit)[offset:]
        ]
    counts = {state: states[state] for state in ("abnormal", "warming", "quarantined")}
    return {"tracked": len(everyone), **counts, "matching": len(matching), "series": page}


def describe(processor: Processor, name: str, points: int) -> dict[str, Any] | None:
    """A series in full, with its window thinned to about `points` observations; None if it is unknown."""
    with processor.lock:
        series = processor.find(name)
        if series is None:
            return None
        present, tracker = status(processor, series), series.tracker
        changes, segments = ([], []) if series.fault else (tracker.changes(), tracker.segments())
        signal = tracker.recent() if points and not series.fault else None
        first_time = None if series.fault else _first_time(series, present)
    times = {0: first_time, present.count: present.last_time} | {
        change.index: change.time for change in changes
    }
    detail = _summary(series, present) | {
        "settings": None if series.fault else vars(tracker.settings),
        "missing": present.missing,
        "disorder": present.disorder,
        "segments": [
            part.to_dict()
            | {"start_time": _time(times.get(part.start)), "end_time": _time(times.get(part.end))}
            for part in segments
        ],
        "changes": [change.to_dict(name) for change in changes],
    }
    return detail if signal is None else detail | {"signal": _thinned(signal, points)}


def changes(processor: Processor, name: str | None) -> list[tuple[str, ChangePoint]]:
    """The standing change points of one series, or of all."""
    with processor.lock:
        chosen = processor.all_series() if name is None else [processor.find(name)]
        return [(s.name, change) for s in chosen if s and not s.fault for change in s.tracker.changes()]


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
        "partition": series.partition,
        "state": series.state,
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


def _service_notes(series: Series) -> Iterable[str]:
    if series.fault:
        yield f"quarantined until a reset control: {series.fault}"
    if series.outdated:
        yield f"keeps its stored settings until a reset control: {series.outdated}"
    if series.alias_of:
        yield f"only part of {series.alias_of!r}, which arrives on several partitions; give it a key"


def _first_time(series: Series, present: Status) -> float | None:
    """The time of observation 0, while the window still holds it."""
    if not 0 < present.count <= series.tracker.resolved.window:
        return None
    times = series.tracker.recent().times
    return None if times is None or np.isnan(times[0]) else float(times[0])


def _time(seconds: float | None) -> str | None:
    return None if seconds is None else format_time(seconds)


def _thinned(signal: Signal, points: int) -> dict[str, Any]:
    """Two points for each bucket of observations, at its ends. NaN becomes null in JSON."""
    count = len(signal.values)
    size = 1 if count <= points else -(-count // max(1, points // 2))
    starts = np.arange(0, count, size)
    rows = np.unique(np.concatenate([starts, np.minimum(starts + size, count) - 1]))
    channels = [
        {
            "name": name,
            "values": (column[rows] if name in signal.categories or size <= 2 else _extremes(column, size))[
                : len(rows)
            ].tolist(),
            "categories": signal.categories.get(name),
        }
        for name, column in zip(signal.channels, signal.values.T, strict=True)
    ]
    times = None if signal.times is None else signal.times[rows].tolist()
    return {"index": (signal.start + rows).tolist(), "time": times, "channels": channels}


def _extremes(column: NDArray[np.float64], size: int) -> NDArray[np.float64]:
    """Each bucket's least and greatest value, in the order they came, so that a spike stays visible."""
    buckets = np.pad(column, (0, -len(column) % size), constant_values=np.nan).reshape(-1, size)
    absent = np.isnan(buckets)
    low, high = np.where(absent, np.inf, buckets).argmin(1), np.where(absent, -np.inf, buckets).argmax(1)
    return np.take_along_axis(buckets, np.sort(np.column_stack([low, high])), 1).ravel()
