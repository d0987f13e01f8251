"""What each of the settings that tell a tracker what its user knows costs."""

from __future__ import annotations

import time
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

from benchmarks.detectors import BATCH
from benchmarks.jobs import Pool
from benchmarks.options import Options
from benchmarks.report import Table, figure
from clubchapo import Tracker

OBSERVATIONS, CHANNELS, REPEATS = 100_000, 5, 3
SETTINGS: dict[str, Any] = {
    "limits": (0, 1000),
    "timezone": "Europe/Berlin",
    "holidays": "DE-BY",
    "angles": "*",
    "drivers": "0",
    "peers": True,
}


def run(options: Options, pool: Pool) -> Iterator[Table]:
    count = options.sized(OBSERVATIONS)
    yield Table(
        "The cost of each setting",
        ["Setting", "Values a second", "Time against a tracker without it"],
        pool.start(partial(_rows, count, options.seed)).result(),
        f"{count:,} healthy observations of {CHANNELS} channels that share a daily pattern, {BATCH} a call. "
        f"Each is the best of {REPEATS} runs, by processor time.",
    )


def _rows(count: int, seed: int) -> list[list[str]]:
    times = 1_767_571_200 + 300.0 * np.arange(count)
    values = 50 + 20 * np.sin(times / 86_400 * 2 * np.pi)[:, None]
    values = values + np.random.default_rng(seed).normal(size=(count, CHANNELS))

    def seconds(**settings: Any) -> float:
        tracker, began = Tracker(**settings), time.process_time()
        for at in range(0, count, BATCH):
            tracker.update(values[at : at + BATCH], times[at : at + BATCH])
        return time.process_time() - began

    plain = min(seconds() for _ in range(REPEATS))
    taken = {name: min(seconds(**{name: value}) for _ in range(REPEATS)) for name, value in SETTINGS.items()}
    return [
        [f"`{name}`", figure(values.size / each), figure(each / plain, "×")] for name, each in taken.items()
    ]
