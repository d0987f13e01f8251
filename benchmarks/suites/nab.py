"""The Numenta Anomaly Benchmark's standard score, on those of its feeds that are at hand."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

from benchmarks import alerts, datasets
from benchmarks.datasets import Feed, NoDataError
from benchmarks.detectors import BATCH
from benchmarks.jobs import Pool
from benchmarks.options import Options
from benchmarks.report import Table

FALSE_POSITIVE, FALSE_NEGATIVE = 0.11, 1.0  # the standard profile's costs, where the earliest catch earns 1
PUBLISHED = {"ARTime": 74.9, "Random Cut Forest": 51.7}
SETTINGS: dict[str, dict[str, Any]] = {"`Tracker`": {}, "`Tracker(min_excursion=1)`": {"min_excursion": 1}}


def run(options: Options, pool: Pool) -> Iterator[Table]:
    feeds = [feed for feed in datasets.feeds(options) if feed.set == "cloud"]
    if not any(feed.incident[feed.start :].any() for feed in feeds):
        raise NoDataError(f"feeds/cloud under {options.data} needs some of NAB's feeds, with their windows")
    jobs = {name: pool.start(partial(_tracker, feeds, settings)) for name, settings in SETTINGS.items()}
    rows = [[name, f"{len(feeds)} feeds, run here", f"{job.result():.1f}"] for name, job in jobs.items()]
    rows += [[name, "All 58, as published", f"{score:.1f}"] for name, score in PUBLISHED.items()]
    yield Table(
        "NAB",
        ["Detector", "Feeds", "Standard score"],
        rows,
        "Each alert is a detection, and nobody accepts. Saying nothing scores 0, and a perfect detector "
        "100. The published scores are for other feeds too, and for a threshold that was fitted to them.",
    )


def _tracker(feeds: list[Feed], settings: dict[str, Any]) -> float:
    return standard_score(feeds, [alerts.tracked(feed, BATCH, False, **settings)[0].calls for feed in feeds])


def standard_score(feeds: list[Feed], detections: list[list[int]]) -> float:
    """The first detection in a window earns more the earlier it is. One outside costs less just after one."""
    earned, windows = 0.0, 0
    for feed, found in zip(feeds, detections, strict=True):
        edges = np.flatnonzero(np.diff(feed.incident, prepend=False, append=False)).reshape(-1, 2).tolist()
        found = [row for row in found if row >= feed.start]
        for start, stop in (window for window in edges if window[1] > feed.start):
            first = min((row for row in found if start <= row < stop), default=None)
            earned += -FALSE_NEGATIVE if first is None else _fall((first - stop) / (stop - start)) / _fall(-1)
            windows += 1
        for row in (row for row in found if not feed.incident[row]):
            past = [(row - stop + 1) / max(stop - start - 1, 1) for start, stop in edges if stop <= row]
            earned += FALSE_POSITIVE * (_fall(past[-1]) if past else -1)
    return 100 * (earned + FALSE_NEGATIVE * windows) / ((1 + FALSE_NEGATIVE) * windows)


def _fall(position: float) -> float:
    """NAB's scaled sigmoid, of a position in windows' lengths after a window's end."""
    return -1.0 if position > 3 else float(2 / (1 + np.exp(5 * position)) - 1)
