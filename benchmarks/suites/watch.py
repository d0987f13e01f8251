"""What each of the watch's charts and rules is worth on the real feeds: the scores with it switched off."""

from __future__ import annotations

import math
from collections.abc import Iterator
from functools import partial
from statistics import mean

import numpy as np

from benchmarks import calls, datasets
from benchmarks.datasets import Feed
from benchmarks.detectors import BATCH
from benchmarks.jobs import Pool
from benchmarks.options import Options
from benchmarks.report import Table, percent
from clubchapo import Tracker
from clubchapo.watch import tuning

FAULT, BEFORE, APART = 80, 600, 2500  # rows: a planted fault, the stretch that sizes it, and between two
STEP = 2.0  # times that stretch's range

CHARTS = ("VALUE", "LEVEL", "LASTING", "SLOW", "ROUGH", "MISFIT", "JUMP", "ROUTINE", "STEP", "DROP", "STILL")

# For each part, fields of TUNING and the values that switch it off. A pair is a field and a chart.
SWITCHES: dict[str, dict[str | tuple[str, int], float]] = {
    "Nothing": {},
    **{f"{name.capitalize()} chart": {("limit", getattr(tuning, name)): math.inf} for name in CHARTS},
    "Joint jumps": {"joint": math.inf},
    "Wider limits when young": {("youth", chart): 0 for chart in range(tuning.CHARTS)} | {"infancy": 0},
    "Wider limits for wanderers": {"wander": 0},
    "Wider limits for many channels": {"crowd": 0, "routine_crowd": 0},
    "Leaning to bad periods": {"lean": 0},
    "One side teaching the other": {"sides": 0},
    "Learning nothing from far faults": {"beyond": math.inf},
    "Steps must be sudden": {"sudden": -math.inf},
    "Worse faults": {"worse": math.inf},
    "Longer waits for faint faults": {"faint_wait": 16},
    "Joining a recent case": {"together": 0, "related": 0},
    "Settling": {"settle": -1, "probation": math.inf},
    "The reruns' bar": {"notable": 1e-9},
}


def run(options: Options, pool: Pool) -> Iterator[Table]:
    feeds = datasets.feeds(options)
    jobs = {part: pool.start(partial(_scores, feeds, part, options.seed)) for part in SWITCHES}
    sets = sorted({feed.set for feed in feeds})
    yield Table(
        "The watch without each part",
        [
            "Without",
            "F1, first half",
            "F1, second half",
            "Healthy time shown abnormal",
            "Planted faults called",
        ],
        [[part, *job.result()] for part, job in jobs.items()],
        f"Nobody accepts. The first half of the sets is {', '.join(sets[::2])}, and the second is the rest. "
        f"Every {APART:,} rows, a copy of the tracker is given a fault of {FAULT} rows in one channel: a "
        f"step of {STEP:g} times its recent range, a fall to nil, or a value that sticks.",
    )


def _scores(feeds: list[Feed], part: str, seed: int) -> list[str]:
    """Each job is a process of its own, so it may change the tuning."""
    for field, value in SWITCHES[part].items():
        name, *chart = (field,) if isinstance(field, str) else field
        tuning.TUNING[name][0, *chart] = value
    scores = []
    for name in sorted({feed.set for feed in feeds}):
        some = [feed for feed in feeds if feed.set == name]
        scores.append(calls.score(some, [calls.tracked(feed, BATCH, attended=False)[0] for feed in some]))
    halves = [[score.f1 for score in scores[half::2] if score.incidents] for half in range(2)]
    random = np.random.default_rng(seed)
    called = [answer for feed in feeds for answer in _planted(feed, random)]
    return [
        *(f"{mean(half):.3f}" if half else "–" for half in halves),
        percent(mean(score.outside for score in scores)),
        percent(mean(called)) if called else "–",
    ]


def _planted(feed: Feed, random: np.random.Generator) -> Iterator[bool]:
    """Whether each fault opens an incident, or joins one, under its channel's name."""
    tracker = Tracker()
    for at in range(APART, len(feed.values) - FAULT, APART)[:4]:
        tracker.update(feed.values[tracker.count : at], feed.times[tracker.count : at])
        before, rows = feed.values[at - BEFORE : at], feed.values[at : at + FAULT].copy()
        lively = np.flatnonzero((np.abs(np.diff(before, axis=0)) > 0).mean(axis=0) > 0.9)
        if not len(lively):
            continue
        column, kind = random.choice(lively), random.integers(3)
        low, high = np.nanmin(before[:, column]), np.nanmax(before[:, column])
        falls = kind == 1 and low > high / 4 > 0
        rows[:, column] = (
            0 if falls else rows[0, column] if kind == 2 else rows[:, column] + STEP * (high - low)
        )
        copy = Tracker.from_bytes(tracker.to_bytes())
        copy.update(rows, feed.times[at : at + FAULT])
        channel = copy.status().channels[column]
        yield any(one.revised_index >= at and channel in one.channels for one in copy.incidents())
