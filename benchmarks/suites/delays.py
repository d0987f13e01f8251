"""How soon a step in level alerts, and is cleared, by its size."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial

import numpy as np

from benchmarks.jobs import Pool
from benchmarks.options import Options
from benchmarks.report import Table, count
from clubchapo import RegimeEvent, Tracker

SIZES = (1, 2, 3, 5, 10, 1000)
RUNS = 100
START, END, LENGTH = 3000, 4000, 5000


def run(options: Options, pool: Pool) -> Iterator[Table]:
    runs = options.sized(RUNS)
    medians = pool.start(partial(_medians, options.seed, runs)).result()
    yield Table(
        "Delay by the size of a step",
        ["Deviations", *map(count, SIZES)],
        [[name, *map(count, row)] for name, row in zip(("Alert", "All-clear"), medians, strict=True)],
        f"Observations until each is announced, the median of {runs} runs. The step lasts for "
        f"{END - START:,} observations, after {START:,} of normal noise.",
    )


def _medians(seed: int, runs: int) -> list[list[float]]:
    noises = np.random.default_rng(seed).normal(size=(runs, LENGTH))
    delays = [[_delays(noise, size) for noise in noises] for size in SIZES]
    return list(np.median(delays, axis=1).T.tolist())


def _delays(noise: np.ndarray, size: float) -> list[float]:
    values = noise.copy()
    values[START:END] += size
    labels = [event for event in Tracker().update(values) if isinstance(event, RegimeEvent)]
    return [
        min(
            (e.detected_index + 1 - at for e in labels if e.label == label and e.detected_index >= at),
            default=np.inf,
        )
        for label, at in (("abnormal", START), ("normal", END))
    ]
