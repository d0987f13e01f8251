"""Short series: the Turing Change Point Dataset's, and generated ones with and without changes."""

# mypy: disable-error-code="import-not-found"

from __future__ import annotations

import json
import math
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from benchmarks import detectors
from benchmarks.datasets import NoDataError
from benchmarks.detectors import Alarm
from benchmarks.jobs import Pool
from benchmarks.measures import covering, standing
from benchmarks.options import Options
from benchmarks.report import Table, figure, percent
from benchmarks.signals import Floats, Process, Rng, Series, autoregressive, white
from benchmarks.trials import Entrant, enter

LENGTHS = (30, 100, 1000)
RUNS = 1000
RUPTURES_PENALTY = 3  # times log n, on standardised values: the modified BIC


def line(rng: Rng, n: int) -> Floats:
    """It rises by 1 to 1,000 deviations. The gentle ones are the likeliest to pass for a step."""
    return white(rng, n) + np.linspace(0, 10 ** rng.uniform(0, 3), n)


def steps(rng: Rng, means: list[float], lengths: list[int], outliers: float = 0.0) -> Series:
    values = white(rng, sum(lengths)) + np.repeat(means, lengths)
    values += (rng.random(len(values)) < outliers) * rng.choice([-30, -10, 10, 30], len(values))
    return Series(values, np.cumsum(lengths)[:-1].tolist())


def bend(rng: Rng, n: int, rises: tuple[float, float]) -> Series:
    return Series(white(rng, n) + np.repeat(rises, n // 2).cumsum() / (n // 2), [n // 2])


def seasonal(rng: Rng) -> Series:
    values, changes = steps(rng, [0, 3], [120, 72])
    return Series(values + 5 * np.sin(np.arange(192) * np.pi / 6), changes)


UNCHANGING: dict[str, Process] = {
    "Noise": white,
    "Steady trend": line,
    "Random walk": lambda rng, n: white(rng, n).cumsum(),
    "AR(0.9)": partial(autoregressive, memory=0.9),
    "Student's t₂ noise": lambda rng, n: rng.standard_t(2, n),
    "Random walk of t₄ steps": lambda rng, n: rng.standard_t(4, n).cumsum(),
}
CHANGING: dict[str, Callable[[Rng], Series]] = {
    "A step of 5 in 20 values": partial(steps, means=[0, 5], lengths=[10, 10]),
    "A step of 3 in 30": partial(steps, means=[0, 3], lengths=[15, 15]),
    "A step of 2 in 100": partial(steps, means=[0, 2], lengths=[30, 70]),
    "Four steps, 12 apart, in 500": partial(steps, means=[0, 5, 0, 6, 2], lengths=[200, 12, 12, 12, 264]),
    "Two steps of 3 in 300, 5% outliers": partial(steps, means=[0, 3, 0], lengths=[100] * 3, outliers=0.05),
    "A step of 3 under a season of ±5": seasonal,
    "Spread times 5 in 100": lambda rng: Series(white(rng, 100) * np.repeat([1, 5], 50), [50]),
    "Up by 10, then down, in 40": partial(bend, n=40, rises=(10, -10)),
    "Flat, then up by 10, in 1,000": partial(bend, n=1000, rises=(0, 10)),
}


def annotated(options: Options) -> list[list[Series]]:
    """Each series once for each annotator. classics.json maps a name to `values` and lists of `marks`."""
    if options.data is None or not (path := min(options.data.rglob("classics.json"), default=None)):
        raise NoDataError("name the folder that holds classics.json with --data")
    entries = json.loads(path.read_text()).values()
    return [
        [Series(np.array(entry["values"], float), marks) for marks in entry["marks"]] for entry in entries
    ]


def annotators_covering(data: list[list[Series]], alarms: list[list[Alarm]]) -> float:
    pairs = zip(data, alarms, strict=True)
    return float(np.mean([np.mean([covering(one, standing(some)) for one in all_]) for all_, some in pairs]))


def is_right(series: Series, alarms: list[Alarm]) -> bool:
    """Whether there are as many changes as planted, each within 5% of the length, or 2."""
    found, slack = sorted(standing(alarms)), max(2, len(series.values) // 20)
    return len(found) == len(series.changes) and bool(
        (np.abs(np.subtract(found, series.changes)) <= slack).all()
    )


def ruptures_means(values: Floats, search: str) -> list[Alarm]:
    import ruptures

    present = values[~np.isnan(values)]
    scaled = np.nan_to_num((values - present.mean()) / (present.std() or 1))
    fitted = getattr(ruptures, search)("l2", min_size=2, jump=1).fit(scaled)
    return [Alarm(int(row)) for row in fitted.predict(pen=RUPTURES_PENALTY * math.log(len(values)))[:-1]]


def nothing(_: Floats) -> list[Alarm]:
    return []


OURS = Entrant("`segment`", detectors.segment)
BINARY = Entrant(
    "ruptures, binary segmentation", partial(ruptures_means, search="Binseg"), True, rehearsal=100
)
PELT = Entrant("ruptures, PELT", partial(ruptures_means, search="Pelt"), True, rehearsal=100)


def run(options: Options, pool: Pool) -> Iterator[Table]:
    rng, runs = np.random.default_rng(options.seed), options.sized(RUNS)

    def right(data: list[Series]) -> float:
        alarms = enter([OURS], data, options, pool)[OURS.name].result().alarms
        return float(np.mean([is_right(*pair) for pair in zip(data, alarms, strict=True)]))

    yield Table(
        "Series with no change that `segment` splits",
        ["Series", *(f"{n:,} values" for n in LENGTHS)],
        [
            [name, *(percent(1 - right([Series(make(rng, n), []) for _ in range(runs)])) for n in LENGTHS)]
            for name, make in UNCHANGING.items()
        ],
        f"{runs:,} generated series each, with no settings.",
    )
    yield Table(
        "Short series with changes",
        ["Series", "Right"],
        [[name, percent(right([make(rng) for _ in range(runs)]))] for name, make in CHANGING.items()],
        f"{runs:,} generated series each, in unit noise. Right is the planted number of changes, each within "
        "5% of the length, or 2.",
    )
    data = annotated(options)
    trials = enter(
        [OURS, BINARY, PELT, Entrant("No change", nothing)], [one[0] for one in data], options, pool
    )
    outcomes = {name: trial.result() for name, trial in trials.items()}
    yield Table(
        "Classic series",
        ["Detector", "Covering", "CPU seconds"],
        [
            [name, f"{annotators_covering(data, outcome.alarms):.3f}", figure(sum(outcome.seconds))]
            for name, outcome in outcomes.items()
        ],
        f"{len(data)} series of the Turing Change Point Dataset, averaged over annotators. ruptures looks "
        f"for changes in the mean of standardised values, with a penalty of {RUPTURES_PENALTY} log n.",
    )
