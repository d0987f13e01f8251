"""What each part of the calibrated method is worth: the scores with that part switched off."""

from __future__ import annotations

import math
import os
import tempfile
from collections.abc import Callable, Iterator
from functools import partial
from pkgutil import resolve_name
from typing import Any, NamedTuple

import numpy as np

import clubchapo
from benchmarks import datasets, detectors
from benchmarks.jobs import Pool
from benchmarks.measures import detection, mean_covering, paper_error
from benchmarks.options import Options
from benchmarks.report import Table
from benchmarks.signals import (
    FAINT_FAULTS,
    FAULTS,
    HEALTHY,
    Floats,
    Process,
    Rng,
    Series,
    paper_experiment,
    planted,
    sine,
    white,
)
from benchmarks.suites import classics
from clubchapo.calibrated.scale import SIDE
from clubchapo.calibrated.splits.evidence import LAGS, WORDS, Stretch
from clubchapo.calibrated.splits.jumps import Jump
from clubchapo.calibrated.tables.ranks import MOMENTS

MIN_SEGMENT, SMALL_SEGMENT = 200, 60
HEALTHY_LENGTH, SHORT_RUNS = 30_000, 30


def _always(answer: Any) -> Callable[..., Any]:
    return lambda *_, **__: answer


def _same(first: Any, *_: Any) -> Any:
    return first


def _no_ranks(values: Floats, channel: int, size: int, steady: bool) -> tuple[Floats, Floats]:
    shape = 1 + MOMENTS, len(values) // size
    return np.full(shape, np.nan), np.zeros(shape)


def _no_levels(summaries: Floats, *_: Any) -> tuple[Floats, Any]:
    return np.zeros(len(summaries)), np.full(len(summaries), SIDE)


def _without(family: int) -> Callable[..., tuple[float, int]]:
    weigh = Stretch._weigh_shapes
    return lambda self, channel, own, *span: (
        (0.0, span[0]) if own == family else weigh(self, channel, own, *span)
    )


NO_EVIDENCE = _always((0.0, SIDE))
# For each part, a name under clubchapo.calibrated and what replaces it to switch the part off.
SWITCHES: dict[str, dict[str, Any]] = {
    "Nothing": {},
    "Words": {"splits.evidence.Stretch._weigh_shapes": _without(WORDS)},
    "Lags": {"splits.evidence.Stretch._weigh_shapes": _without(LAGS)},
    "Ranks": {"splits.evidence.rank_summaries": _no_ranks},
    "Level test": {"splits.evidence.level_tests": _no_levels},
    "Bend test": {"splits.evidence.bend_test": NO_EVIDENCE},
    "Line test": {"regimes.samples.line_test": _always(0.0)},
    "Breaks": {"whole.find_breaks": _always([])},
    "Outliers": {"candidates.breaks.without_outliers": _same},
    "Season": {"candidates.breaks.without_season": _same},
    "Texture": {"candidates.breaks.TEXTURE": 0.0},
    "Effect size": {"candidates.breaks.VISIBLE": 1e-9},
    "Jump test": {"candidates.breaks.jump_test": _always(Jump(0.0, 0.0, 0.0))},
    "Large changes": {"splits.thresholds.AMPLE_BLOCK": math.inf},
    "Spread test": {"candidates.breaks.spread_test": _always(0.0)},
    "Best partitions": {"candidates.partition._Search._partition": lambda _: []},
    "Whitening": {"candidates.partition.whitened": _same},
    "Pruning": {"candidates.partition._prune": lambda stretch, changes, needed: changes},
    "Wander": {"tables.wander.EXCESS": math.inf},
    "Hysteresis": {"tables.wander.RELENT": 1.0},
    "Wander discount": {"splits.evidence.WANDERING_SUMMARIES": 1.0},
    "Moving level": {"splits.evidence.wanders": _always(False)},
    "Smooth curves": {"splits.evidence.SMOOTH": math.inf},
    "Bursts": {"splits.evidence.is_burst": _always(False)},
    "Jolts": {"splits.usable.JOLT": math.inf},
    "Sparse blocks": {"splits.usable.ENOUGH_COVER": 0.0},
    "Uneven gaps": {"splits.usable.EVEN_COVER": math.inf},
    "Level discount": {"splits.usable.MOVED": math.inf},
    "White noise": {"splits.evidence.WHITE": -math.inf},
    "Small blocks": {"splits.evidence.SMALLEST_TABLE": 0, "candidates.screen.SMALLEST_TABLE": 0},
    "Lingering words": {"splits.evidence.LINGERING": 0},
    "Reviews": {"streaming.engine.REVIEWS": (-1,)},
}


class Data(NamedTuple):
    tssb: list[Series]
    classics: list[list[Series]]
    short: list[Series]
    faults: list[Series]
    healthy: list[Floats]
    skab: list[Series]
    paper: list[Series]
    returning: list[Floats]


def _awkward(rng: Rng, n: int) -> list[Floats]:
    """Healthy feeds that wander, burst, are smooth or lose values."""
    rows = np.arange(n)
    return [
        white(rng, n).cumsum(),
        white(rng, n).cumsum() / 10 + white(rng, n),
        sine(rng, n, 1440),
        white(rng, n) + rows / 100,
        white(rng, n) + 30 * (rows % 2530 < rng.integers(5, 30, n // 2530 + 1)[rows // 2530]),
        np.sin(rows / 500),
        np.where(rng.random(n) < rows // 4000 % 3 / 5, np.nan, sine(rng, n, 23)),
    ]


def _data(options: Options) -> Data:
    rng, n = np.random.default_rng(options.seed), options.sized(HEALTHY_LENGTH)
    runs = range(options.sized(SHORT_RUNS))
    short = [make(rng) for make in classics.CHANGING.values() for _ in runs]
    for make in list(classics.UNCHANGING.values())[:3]:
        short += [Series(make(rng, length), []) for length in classics.LENGTHS for _ in runs]
    faults = [planted(rng, pair) for pair in (*FAULTS.values(), *FAINT_FAULTS.values()) for _ in range(2)]
    faults += [classics.bend(rng, 6000, rises) for rises in ((0, 60), (60, 0), (60, -60), (300, 600))]
    for ramp in (50, 100, 200, 300):
        level = np.interp(np.arange(5000), [3000 - ramp / 2, 3000 + ramp / 2], [0, 4])
        faults.append(Series(white(rng, 5000) + level, [3000]))
    paper = [paper_experiment(rng, 5000, 0.7) for _ in runs]
    far: tuple[Process, Process] = white, partial(white, mean=1000)
    returning = [planted(rng, pair).values[4000:] for pair in (*FAULTS.values(), far) for _ in range(2)]
    returning += [
        white(rng, 6000) + np.repeat([0, rise, 0, -rise, 0], 1200).cumsum() / 1200 for rise in (30, 300)
    ]
    returning += [classics.steps(rng, [0, 6, 12, 18, 0], [200] * 5).values for _ in range(4)]
    healthy = [process(rng, n) for process in HEALTHY.values()] + _awkward(rng, n)
    skab = [
        Series(run.values, (1 + np.flatnonzero(np.diff(run.faulty))).tolist())
        for run in datasets.skab(options)
    ]
    return Data(
        datasets.tssb(options), classics.annotated(options), short, faults, healthy, skab, paper, returning
    )


def _regimes_right(values: Floats) -> float:
    """The share of the two ways that find five segments, and know the last for the first regime."""
    tracker = clubchapo.Tracker(None, MIN_SEGMENT)
    tracker.update(values)
    answers = tracker.segments(), clubchapo.segment(values, None, MIN_SEGMENT).segments
    return float(np.mean([len(segments) == 5 and segments[-1].regime == 0 for segments in answers]))


def _scores(part: str, data: Data) -> list[float]:
    for path, value in SWITCHES[part].items():
        owner, name = f"clubchapo.calibrated.{path}".rsplit(".", 1)
        getattr(resolve_name(owner), name)  # a switch that names nothing is an error
        setattr(resolve_name(owner), name, value)
    ways = detectors.segment, partial(detectors.track, regimes=None)
    with tempfile.TemporaryDirectory() as os.environ["NUMBA_CACHE_DIR"]:  # altered kernels are not kept
        found = [[way(one.values, min_segment=MIN_SEGMENT) for one in data.faults] for way in ways]
        pump = [[way(one.values, min_segment=SMALL_SEGMENT) for one in data.skab] for way in ways]
        return [
            mean_covering(data.tssb, [detectors.segment(one.values) for one in data.tssb]),
            mean_covering(data.tssb, [detectors.track_unknown(one.values) for one in data.tssb]),
            classics.annotators_covering(
                data.classics, [detectors.segment(c[0].values) for c in data.classics]
            ),
            float(np.mean([mean_covering(data.skab, alarms) for alarms in pump])),
            float(np.mean([classics.is_right(one, detectors.segment(one.values)) for one in data.short])),
            float(np.mean([detection(data.faults, alarms, MIN_SEGMENT).found for alarms in found])),
            float(np.mean([_regimes_right(values) for values in data.returning])),
            sum(
                len(way(x, min_segment=n))
                for x in data.healthy
                for way in ways
                for n in (MIN_SEGMENT, SMALL_SEGMENT)
            ),
            float(
                np.mean(
                    [
                        paper_error(one, clubchapo.segment(one.values, 3, 300).change_points)
                        for one in data.paper
                    ]
                )
            ),
        ]


def run(options: Options, pool: Pool) -> Iterator[Table]:
    data = _data(options)
    started = {part: pool.start(partial(_scores, part, data)) for part in SWITCHES}
    yield Table(
        "Ablation",
        [
            "Switched off",
            "TSSB",
            "Streamed",
            "Classics",
            "SKAB",
            "Short",
            "Planted",
            "Regimes",
            "False",
            "Paper",
        ],
        [
            [part, *(f"{score:.3f}" if isinstance(score, float) else str(score) for score in job.result())]
            for part, job in started.items()
        ],
        f"Short: {len(data.short)} series. Planted: {sum(len(one.changes) for one in data.faults)} changes. "
        f"Regimes: {len(data.returning)} series. False: {sum(map(len, data.healthy)):,} healthy values. "
        "docs/concepts/method.md says what each column and part is.",
    )
