"""False alarms on healthy feeds, detections on planted faults, and the speed of a stream."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial

import numpy as np

from benchmarks import detectors
from benchmarks.jobs import Pool
from benchmarks.measures import detection, per_million
from benchmarks.options import Options
from benchmarks.report import Table, count, figure, percent
from benchmarks.signals import FAULTS, HEALTHY, Series, healthy, planted
from benchmarks.trials import Entrant, Outcome, enter
from clubchapo import Settings

DEFAULTS = Settings()
HEALTHY_LENGTH = 20_000  # ClaSS needs about a minute for seven of these
REPEATS = 21  # of the quick ones, for which a series takes a hundredth of a second
ENTRANTS = [
    Entrant("`Tracker`", detectors.track, repeats=REPEATS),
    Entrant("ClaSS", partial(detectors.class_stream, window=DEFAULTS.window), peer=True),
    Entrant("ADWIN", detectors.adwin, peer=True, repeats=REPEATS),
    Entrant("ruptures (whole series)", detectors.ruptures_kernel, peer=True),
]
VARIANTS = [
    Entrant("`Tracker`, one observation a call", partial(detectors.track, batch=1), repeats=REPEATS),
    Entrant(
        "`Tracker`, one float a call, as ADWIN gets", partial(detectors.track, batch=None), repeats=REPEATS
    ),
    Entrant("`Tracker`, `paper`", partial(detectors.track, method="paper")),
]


def run(options: Options, pool: Pool) -> Iterator[Table]:
    rng = np.random.default_rng(options.seed)
    quiet = healthy(rng, max(options.sized(HEALTHY_LENGTH), DEFAULTS.min_segment * 5))
    faulty = [planted(rng, processes) for processes in list(FAULTS.values())[: options.sized(len(FAULTS))]]
    on_quiet, on_faulty = (
        enter(ENTRANTS + VARIANTS, quiet, options, pool),
        enter(ENTRANTS, faulty, options, pool),
    )
    outcomes = {name: trial.result() for name, trial in on_quiet.items()}
    rows = []
    for name, trial in on_faulty.items():
        found, delay, error = detection(faulty, trial.result().alarms, DEFAULTS.min_segment)
        alarms = outcomes[name].alarms
        counts = [count(sum(map(len, alarms))), figure(per_million(quiet, alarms))]
        rows.append([name, *counts, percent(found), count(delay), count(error)])
    yield Table(
        "Healthy feeds and planted faults",
        ["Detector", "False alarms", "Per million", "Changes found", "Median delay", "Median error"],
        rows,
        f"Healthy: {len(quiet[0].values):,} observations each of {', '.join(HEALTHY)}. Planted: four changes "
        f"each in {', '.join(list(FAULTS)[: len(faulty)])}. A change is found if an alarm is placed within "
        f"{DEFAULTS.min_segment} of it. Ours are confirmed changes; delay and error are in observations.",
    )
    yield _speed(quiet, outcomes)


def _speed(data: list[Series], outcomes: dict[str, Outcome]) -> Table:
    total = sum(len(series.values) for series in data)
    rates = {name: total / sum(outcome.seconds) for name, outcome in outcomes.items()}
    peers = [peer for peer in ("ADWIN", "ClaSS") if peer in rates]
    return Table(
        "Speed of one stream",
        ["Detector", "Observations per CPU second", *(f"Times {peer}'s speed" for peer in peers)],
        [
            [name, figure(rate), *(figure(rate / rates[peer], "×") for peer in peers)]
            for name, rate in rates.items()
        ],
        f"The same healthy feeds, reruns included. `Tracker` gets {detectors.BATCH} observations a call "
        f"unless stated. It and ClaSS have a window of {DEFAULTS.window:,}.",
    )
