"""Real, labelled feeds, judged by the alerts sent at the time, beside those of three other detectors."""

from __future__ import annotations

import time
from collections.abc import Iterator, Sequence
from functools import partial
from itertools import product
from statistics import mean, median
from typing import NamedTuple

from benchmarks import alerts, datasets, forest, neighbours
from benchmarks.alerts import Announced, Score
from benchmarks.datasets import TUNING_SETS, Feed
from benchmarks.detectors import BATCH
from benchmarks.jobs import Pool
from benchmarks.options import Options
from benchmarks.report import Table, count, figure, percent
from benchmarks.signals import Floats
from clubchapo import compile_kernels

ATTENDED_BATCH = 24
# The peers have no defaults for turning scores into alerts, so each gets the best of these on these feeds.
HOLDS = (12, 48, 144)
SIGMAS, RUNS = (3, 4, 5, 6, 8), (1, 3, 6)
SHINGLES, GRADES = (8, 4, 1), (0.01, 0.25, 0.5, 0.75, 1.0)
WINDOWS, DISTANCES = (8, 32), (4, 6, 8, 12, 16)
FIVE_SIGMA = 5, 3, 48


class Result(NamedTuple):
    """A detector's score on each set, and its CPU seconds for all of them if it was timed."""

    name: str
    settings: str
    scores: dict[str, Score]
    seconds: float | None = None

    @property
    def scored(self) -> list[Score]:
        """A set with no incident has no F1."""
        return [score for score in self.scores.values() if score.incidents]

    @property
    def f1(self) -> float:
        return mean(score.f1 for score in self.scored)

    @property
    def critical_inside(self) -> str:
        """The mean share of critical alerts that fell in an incident, over the sets that had any."""
        shares = [mean(score.critical) for score in self.scored if score.critical]
        return percent(mean(shares)) if shares else "none"


def run(options: Options, pool: Pool) -> Iterator[Table]:
    feeds = datasets.feeds(options)
    if options.wants("RCF"):
        forest.fetch()
    ours = [pool.start(partial(_tracker, feeds, attended)) for attended in (True, False)]
    rules = pool.start(partial(_sigma_rules, feeds))
    shingles = [shingle for shingle in SHINGLES if options.wants(f"RCF-{shingle}")]
    started = [pool.start(partial(_forest, feeds, shingle)) for shingle in shingles]
    windows = WINDOWS if options.wants("neighbours") else ()
    searches = [pool.start(partial(_neighbours, feeds, window)) for window in windows]
    forests, nearest = (
        sorted((job.result() for job in jobs), key=lambda result: -result.f1) for jobs in (started, searches)
    )
    results = [*(job.result() for job in ours), *rules.result(), *nearest, *forests]
    yield _overall(results, feeds)
    yield from _held_out(results, feeds)
    yield _by_set([results[0], results[2], results[3], *nearest[:1], *forests[:1]])
    yield _speed([result for result in results if result.seconds], forests[0] if forests else None, feeds)


def _tracker(feeds: list[Feed], attended: bool) -> Result:
    compile_kernels()
    track = partial(alerts.tracked, batch=ATTENDED_BATCH if attended else BATCH, attended=attended)
    track(feeds[0])  # untimed, as the forest's first rows are
    announced, seconds = zip(*map(track, feeds), strict=True)
    name = "`Tracker`" if attended else "`Tracker`, nobody accepts"
    settings = f"defaults, {track.keywords['batch']} observations a call"
    return Result(name, settings, _scores(feeds, list(announced)), sum(seconds))


def _sigma_rules(feeds: list[Feed]) -> list[Result]:
    deviations, results = [alerts.deviations(alerts.filled(feed.values)) for feed in feeds], {}
    for sigmas, length in product(SIGMAS, RUNS):
        flags = [alerts.in_a_row(some > sigmas, length) for some in deviations]
        for hold in HOLDS:
            results[sigmas, length, hold] = Result(
                "Best sigma rule",
                f"{sigmas} deviations, {length} in a row, held for {hold}",
                _scores(feeds, [alerts.held(some, hold) for some in flags]),
            )
    return [results[FIVE_SIGMA]._replace(name="5-sigma rule"), max(results.values(), key=lambda r: r.f1)]


def _forest(feeds: list[Feed], shingle: int) -> Result:
    grades, seconds = forest.grades([alerts.filled(feed.values) for feed in feeds], shingle)
    settings, scores = _best(feeds, grades, GRADES)
    return Result("Random Cut Forest", f"shingle {shingle}, grade {settings}", scores, seconds)


def _neighbours(feeds: list[Feed], window: int) -> Result:
    values = [alerts.filled(feed.values) for feed in feeds]
    neighbours.scores(values[0], window)  # untimed, since it compiles
    began = time.process_time()
    far = [neighbours.scores(some, window) for some in values]
    seconds = time.process_time() - began
    settings, scores = _best(feeds, far, DISTANCES)
    return Result("Nearest neighbour", f"window {window}, deviations {settings}", scores, seconds)


def _best(
    feeds: list[Feed], graded: list[Floats], thresholds: Sequence[float]
) -> tuple[str, dict[str, Score]]:
    """The threshold and the holding time that give a number for each row its best F1, and their scores."""
    results = (
        Result(
            "",
            f"from {least:g}, held for {hold}",
            _scores(feeds, [alerts.held(some >= least, hold) for some in graded]),
        )
        for least, hold in product(thresholds, HOLDS)
    )
    best = max(results, key=lambda result: result.f1)
    return best.settings, best.scores


def _scores(feeds: list[Feed], announced: list[Announced]) -> dict[str, Score]:
    sets: dict[str, list[tuple[Feed, Announced]]] = {}
    for feed, said in zip(feeds, announced, strict=True):
        sets.setdefault(feed.set, []).append((feed, said))
    return {name: alerts.score(*zip(*pairs, strict=True)) for name, pairs in sets.items()}


def _overall(results: list[Result], feeds: list[Feed]) -> Table:
    rows = [
        [
            result.name,
            result.settings,
            f"{result.f1:.2f}",
            count(median(score.delay for score in result.scored)),
            percent(mean(score.inside for score in result.scored)),
            percent(mean(score.outside for score in result.scored)),
            result.critical_inside,
        ]
        for result in results
    ]
    return Table(
        "Real feeds",
        [
            "Detector",
            "Settings",
            "F1 of alerts",
            "Delay",
            "Shown abnormal in incidents",
            "Outside them",
            "Critical alerts in incidents",
        ],
        rows,
        f"{len(feeds)} feeds. Means over the sets; the delay is the median of their medians, in "
        f"observations. An incident is {alerts.LASTING} or more labelled rows, and is caught by the first "
        f"alert within {alerts.SLACK} rows of it. Any other alert is needless. For `Tracker`, an operator "
        f"accepts an alarm that has stood for {alerts.PATIENCE} rows outside any incident. The sigma rules "
        f"measure from the last {alerts.HISTORY:,} values; the best is of "
        f"{len(SIGMAS) * len(RUNS) * len(HOLDS)} settings. The forest has {forest.TREES} trees, and for each "
        f"shingle the best of {len(GRADES) * len(HOLDS)} settings. The nearest neighbour takes each "
        "channel's Euclidean distance from its latest window to the nearest one in the last "
        f"{alerts.HISTORY:,} values, and applies the sigma rule to those distances; each window has the best "
        f"of {len(DISTANCES) * len(HOLDS)} settings. All are chosen by these same labels, and are given the "
        "last value in place of a gap. Only `Tracker` has severities.",
    )


def _held_out(results: list[Result], feeds: list[Feed]) -> Iterator[Table]:
    rest = [
        result._replace(scores={name: one for name, one in result.scores.items() if name not in TUNING_SETS})
        for result in results
    ]
    if rest[0].scored:
        table, count = _overall(rest, feeds), sum(feed.set not in TUNING_SETS for feed in feeds)
        note = f"The same, for the {count} feeds of {', '.join(rest[0].scores)}. The peers were tuned on all."
        yield Table("Real feeds that the detector was not tuned on", table.header, table.rows, note)


def _by_set(results: list[Result]) -> Table:
    def cell(score: Score) -> str:
        return f"{score.f1:.2f} ({len(score.delays)}, {score.needless})"

    return Table(
        "Real feeds, by set",
        ["Set", "Incidents", *(result.name for result in results)],
        [
            [name, count(score.incidents), *(cell(result.scores[name]) for result in results)]
            for name, score in results[0].scores.items()
        ],
        "F1 (incidents caught, needless alerts).",
    )


def _speed(results: list[Result], peer: Result | None, feeds: list[Feed]) -> Table:
    values, rows = sum(feed.values.size for feed in feeds), []
    for name, settings, _, seconds in results:
        ratio = peer.seconds / seconds if peer else None
        rows.append([name, settings, figure(values / seconds), figure(ratio, "×")])
    return Table(
        "Speed on the real feeds",
        ["Detector", "Settings", "Values per CPU second", "Times the most accurate forest's speed"],
        rows,
        f"{values:,} values. Each is timed after a rehearsal, and the forest without the JVM's compiler and "
        "garbage collector.",
    )
