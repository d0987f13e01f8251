"""What each of the detector's views is worth, on the sets that its numbers were chosen on and on the rest."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial
from statistics import mean

from benchmarks import alerts, datasets
from benchmarks.datasets import TUNING_SETS, Feed
from benchmarks.detectors import BATCH
from benchmarks.jobs import Pool
from benchmarks.options import Options
from benchmarks.report import Table, percent
from clubchapo.detector.state import TUNED

UNREACHABLE = 1e9

# For each part, the parameter that switches it off.
SWITCHES = {
    "Nothing": None,
    **{f"The {view} view": f"{view}_limit" for view in ("quick", "middle", "slow", "season", "relation")},
    "The plain step": "step",
    "Settling": "settle",
}


def run(options: Options, pool: Pool) -> Iterator[Table]:
    feeds = datasets.feeds(options)
    jobs = {part: pool.start(partial(_scores, feeds, parameter)) for part, parameter in SWITCHES.items()}
    yield Table(
        "The detector without each part",
        ["Without", "F1, tuning sets", "F1, other sets", "Healthy time shown abnormal"],
        [[part, *job.result()] for part, job in jobs.items()],
        f"Nobody accepts. The tuning sets are {', '.join(TUNING_SETS)}.",
    )


def _scores(feeds: list[Feed], parameter: str | None) -> list[str]:
    """Each job is a process of its own, so it may change a parameter."""
    if parameter:
        TUNED[parameter] = UNREACHABLE
    scores = {}
    for name in sorted({feed.set for feed in feeds}):
        some = [feed for feed in feeds if feed.set == name]
        scores[name] = alerts.score(some, [alerts.tracked(feed, BATCH, attended=False)[0] for feed in some])
    halves = [
        [score.f1 for name, score in scores.items() if score.incidents and (name in TUNING_SETS) == tuned]
        for tuned in (True, False)
    ]
    outside = percent(mean(score.outside for score in scores.values()))
    return [*(f"{mean(half):.2f}" if half else "–" for half in halves), outside]
