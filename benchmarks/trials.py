"""Runs detectors over the same series, with their time and memory."""

from __future__ import annotations

import time
from collections.abc import Callable
from concurrent.futures import Future
from dataclasses import dataclass
from functools import partial
from statistics import median

import numpy as np

from benchmarks.detectors import Alarm
from benchmarks.jobs import Pool, resident_bytes
from benchmarks.options import Options
from benchmarks.signals import FAULTS, Floats, Series, joined

Detector = Callable[[Floats], list[Alarm]]


@dataclass(frozen=True)
class Entrant:
    """A detector in a comparison.

    Attributes:
        peer: Whether it runs in the peers' environment. Its name then starts with one of `PEERS`.
        repeats: Its time is the median of this many runs.
        rehearsal: How many values it is first given untimed, so that it loads and compiles what it needs.
    """

    name: str
    detector: Detector
    peer: bool = False
    repeats: int = 1
    rehearsal: int = 3000


@dataclass(frozen=True)
class Outcome:
    """The alarms and the CPU seconds for each series, and the peak memory of the whole process."""

    alarms: list[list[Alarm]]
    seconds: list[float]
    peak_bytes: int


def enter(
    entrants: list[Entrant], data: list[Series], options: Options, pool: Pool
) -> dict[str, Future[Outcome]]:
    """Starts each entrant that can run, by name."""
    inputs = [series.values for series in data]
    return {
        entrant.name: pool.start(
            partial(_trial, entrant, inputs), options.peer_python if entrant.peer else None
        )
        for entrant in entrants
        if not entrant.peer or (options.peer_python and options.wants(entrant.name))
    }


def _trial(entrant: Entrant, inputs: list[Floats]) -> Outcome:
    rng = np.random.default_rng(0)
    entrant.detector(joined([part(rng, entrant.rehearsal // 2) for part in FAULTS["frequency"]]).values)
    alarms, seconds = [], []
    for values in inputs:
        times = []
        for _ in range(entrant.repeats):
            start = time.process_time()
            found = entrant.detector(values)
            times.append(time.process_time() - start)
        alarms.append(found)
        seconds.append(median(times))
    return Outcome(alarms, seconds, resident_bytes(peak=True))
