"""After one named showing of each of a plant's faults, how often a later stretch of one gets its name."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial

import numpy as np

from benchmarks import datasets
from benchmarks.datasets import Feed, NoDataError
from benchmarks.jobs import Pool
from benchmarks.options import Options
from benchmarks.report import Table, percent
from benchmarks.signals import Floats
from clubchapo import Tracker

SHOWN, GAP = 250, 200  # rows of a fault at each showing, and healthy rows after it
PROMPT = 50
TOGETHER = 7  # faults that one tracker is shown, so that they fit its library
LATER = (275, 550)  # rows into a fault, from which its later stretches are taken


def run(options: Options, pool: Pool) -> Iterator[Table]:
    plant = [feed for feed in datasets.feeds(options) if feed.set == "plant"]
    faults = [feed for feed in plant if feed.incident.sum() >= LATER[-1] + SHOWN]
    healthy = [feed.values for feed in plant if not feed.incident.any()]
    if len(faults) < 2 or not healthy:
        raise NoDataError(f"feeds/plant under {options.data} needs a healthy run and two faults")
    order = np.random.default_rng(options.seed).permutation(len(faults))
    groups = [[faults[at] for at in part] for part in np.array_split(order, -(-len(order) // TOGETHER))]
    jobs = [pool.start(partial(_trial, healthy[0], group)) for group in groups]
    called, right, wrong, nearest = np.array([row for job in jobs for row in job.result()]).T
    rows = [
        [label, str(some.sum()), *(percent(column[some].mean()) for column in (right, wrong, nearest))]
        for label, some in (("All", np.ones_like(called)), ("Alerted both times", called))
        if some.any()
    ]
    yield Table(
        "Names of faults that return",
        [
            "Later stretches",
            "Count",
            "`Tracker`, right name",
            "`Tracker`, wrong name",
            "Nearest mean, right name",
        ],
        rows,
        f"{len(faults)} faults of `plant`, in groups of up to {TOGETHER}. After the healthy run, a tracker "
        f"is shown the first {SHOWN} rows of each fault, and its incidents get the fault's name. It is then "
        f"shown {len(LATER)} later stretches of each, with {GAP} healthy rows between any two. A stretch has "
        "the name of its first named incident, if any. The baseline is told where each stretch lies, and "
        "always gives the name of the showing whose mean is nearest, in healthy standard deviations.",
    )


def _trial(healthy: Floats, faults: list[Feed]) -> list[tuple[bool, ...]]:
    """For each later stretch: whether it and its showing were alerted, and whether each name was right."""
    tracker, means, named, results = Tracker(), [], set[int](), []
    tracker.update(healthy)

    def show(feed: Feed, first: int, name: str | None = None) -> tuple[Floats, list[int]]:
        """The stretch's mean, and its incidents. A `name` is given to each within PROMPT rows."""
        rows, start = feed.values[feed.incident][first : first + SHOWN], tracker.count
        for part in np.array_split(rows, SHOWN // PROMPT):
            tracker.update(part)
            ids = [one.id for one in tracker.incidents() if one.detected_index >= start]
            for incident in ids if name else ():
                tracker.answer(incident, name)
        return rows.mean(axis=0) / healthy.std(axis=0), ids

    def name_of(ids: list[int]) -> str | None:
        return next((one.name for one in tracker.incidents() if one.id in ids and one.name), None)

    for number, feed in enumerate(faults):
        mean, ids = show(feed, 0, str(number))
        means.append(mean)
        named |= {number} if ids else set()
        tracker.update(healthy[-GAP:])
    for first in LATER:
        for number, feed in enumerate(faults):
            mean, ids = show(feed, first)
            name, nearest = name_of(ids), int(np.linalg.norm(np.subtract(means, mean), axis=1).argmin())
            told = name == str(number), name not in (None, str(number)), nearest == number
            results.append((bool(ids) and number in named, *told))
            tracker.update(healthy[-GAP:])
    return results
