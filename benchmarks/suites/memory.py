"""Memory for each series in a fleet, and over a very long stream."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from benchmarks.detectors import feed
from benchmarks.jobs import Pool, resident_bytes
from benchmarks.options import Options
from benchmarks.report import Table, count, size
from clubchapo import Settings, Tracker, compile_kernels

FILLED = Settings().window * 5 // 4  # past the window, so that its buffers have their final size
FIRST_TIME, STEP = 1.77e9, 300.0  # a window then spans weeks, so what is kept of routines is counted too
STREAM_LENGTH = 50_000_000
CHUNK, FAULT_LENGTH = 50_000, 2000
MILESTONES = (0.02, 0.1, 0.5, 1.0)


class Fleet(NamedTuple):
    series: int
    channels: int
    timed: bool


class Cost(NamedTuple):
    """Bytes for each series."""

    resident: float
    stored: float


FLEETS = (Fleet(1000, 1, timed=False), Fleet(1000, 1, timed=True), Fleet(200, 8, timed=True))


def run(options: Options, pool: Pool) -> Iterator[Table]:
    fleets = [fleet._replace(series=options.sized(fleet.series)) for fleet in FLEETS]
    started = {fleet: pool.start(partial(_cost, fleet, options.seed)) for fleet in fleets}
    stream = pool.start(partial(_stream, options.sized(STREAM_LENGTH // CHUNK), options.seed))
    costs = {fleet: cost.result() for fleet, cost in started.items()}
    yield Table(
        "Memory for a series with a full window",
        ["Series", "Channels", "Times kept", "Resident, each", "Stored, each"],
        [
            [count(series), count(channels), "yes" if timed else "no", *map(size, cost)]
            for (series, channels, timed), cost in costs.items()
        ],
        "Default settings; times are five minutes apart. Resident is the growth of the process divided by "
        "the number of series; stored is the length of `to_bytes()`.",
    )
    yield Table(
        "Memory over a long stream",
        ["Observations", "Events so far", "Process resident", "Stored"],
        stream.result(),
        f"One `Tracker`, with a fault of {FAULT_LENGTH:,} observations in every {CHUNK:,}.",
    )


def _cost(fleet: Fleet, seed: int) -> Cost:
    compile_kernels()
    rng, times = np.random.default_rng(seed), FIRST_TIME + STEP * np.arange(FILLED) if fleet.timed else None
    before = resident_bytes()
    trackers = [Tracker() for _ in range(fleet.series)]
    for tracker in trackers:
        tracker.update(rng.normal(size=(FILLED, fleet.channels)), times)
    return Cost((resident_bytes() - before) / fleet.series, len(trackers[0].to_bytes()))


def _stream(chunks: int, seed: int) -> list[list[str]]:
    compile_kernels()
    rng, tracker, events, rows = np.random.default_rng(seed), Tracker(), 0, []
    for chunk in range(1, chunks + 1):
        values = rng.normal(size=CHUNK)
        values[CHUNK // 2 : CHUNK // 2 + FAULT_LENGTH] += 3
        events += sum(1 for _ in feed(tracker, values))
        if chunk in (round(share * chunks) for share in MILESTONES):
            sizes = size(resident_bytes()), size(len(tracker.to_bytes()))
            rows.append([count(tracker.count), count(events), *sizes])
    return rows
