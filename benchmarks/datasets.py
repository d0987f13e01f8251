"""Reads the public data sets from wherever they lie under the folder that the user names."""

from __future__ import annotations

import csv
from itertools import groupby
from pathlib import Path
from typing import NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from benchmarks.options import Options
from benchmarks.signals import Floats, Series

Item = TypeVar("Item")

SKAB_LABELS = ("datetime", "anomaly", "changepoint")

TUNING_SETS = (
    "aiops",
    "cloud",
    "gecco",
    "pump",
    "services",
    "wells",
)  # the detector's numbers were chosen on these


class NoDataError(Exception):
    """A data set was not found. The suite that needs it is skipped."""


class Run(NamedTuple):
    """One of SKAB's experiments: the pump's sensors, and its authors' label for each row."""

    values: Floats
    faulty: NDArray[np.bool_]


class Feed(NamedTuple):
    """Values by row and channel, epoch seconds, its authors' labels, and the first row that is scored."""

    set: str
    values: Floats
    times: Floats
    incident: NDArray[np.bool_]
    start: int


def feeds(options: Options) -> list[Feed]:
    """A folder for each set, and in it an .npz file for each feed, with `Feed`'s other fields."""
    paths = sorted(_find(options, "the labelled feeds", "feeds").glob("*/*.npz"))
    found = []
    for name, some in groupby(paths, lambda path: path.parent.name):
        for path in _share(list(some), options):
            with np.load(path) as file:
                values = file["values"].astype(float).reshape(len(file["times"]), -1)
                found.append(Feed(name, values, file["times"], file["incident"] > 0, int(file["start"])))
    if not any(feed.incident[feed.start :].any() for feed in found):
        raise NoDataError(f"no feeds/SET/NAME.npz under {options.data} has an incident")
    return found


def tssb(options: Options) -> list[Series]:
    """Each line of desc.txt is a series' name, its period and its change points."""
    index = _find(options, "TSSB", "desc.txt")
    lines = _share(list(csv.reader(index.read_text().split())), options)
    return [Series(np.loadtxt(index.with_name(f"{line[0]}.txt")), list(map(int, line[2:]))) for line in lines]


def skab(options: Options) -> list[Run]:
    """The runs with a fault, which are the files with numbers for names."""
    paths = sorted(
        path for path in _find(options, "SKAB", "valve1").parent.glob("*/*.csv") if path.stem.isdigit()
    )
    runs = []
    for path in _share(paths, options):
        rows = list(csv.DictReader(path.read_text().splitlines(), delimiter=";"))
        sensors = [[float(cell) for name, cell in row.items() if name not in SKAB_LABELS] for row in rows]
        runs.append(Run(np.array(sensors), np.array([float(row["anomaly"]) > 0 for row in rows])))
    return runs


def payments(options: Options) -> list[tuple[Floats, Floats]]:
    """The amounts and times of each real account that has at least 60 payments."""
    with np.load(_find(options, "the real payments", "payments.npz")) as file:
        account, amounts, times = file["account"], file["amounts"], file["times"]
    kept = _share(np.flatnonzero(np.bincount(account) >= 60).tolist(), options)
    return [(amounts[account == one], times[account == one]) for one in kept]


def _find(options: Options, data_set: str, name: str) -> Path:
    if options.data is None:
        raise NoDataError(f"name the folder that holds {data_set} with --data")
    if options.data.name == name:
        return options.data
    if found := min(options.data.rglob(name), default=None):
        return found
    raise NoDataError(f"{data_set} not found in {options.data}: nothing there is named {name}")


def _share(items: list[Item], options: Options) -> list[Item]:
    return items[:: max(1, round(1 / options.scale))]
