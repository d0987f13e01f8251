"""The names of a partition's series, kept in order and by condition, so that lists need no pass over all."""

from __future__ import annotations

import heapq
from bisect import bisect_left, insort
from collections import defaultdict
from collections.abc import Iterable, Iterator
from itertools import chain, groupby, islice
from typing import NamedTuple

from stream.labels import selector
from stream.processing.series import Series, State

RUN_LENGTH = 512  # names in each sorted run, so that an insertion moves few


class Condition(NamedTuple):
    urgency: int
    state: State
    silenced: bool
    stale: bool
    split: bool
    outdated: bool

    @classmethod
    def of(cls, series: Series) -> Condition:
        marks = series.silenced_until is not None, series.stale, bool(series.alias_of), bool(series.outdated)
        return cls(series.urgency, series.state, *marks)

    def words(self) -> list[str]:
        """Each count of a census that it belongs to."""
        marks = [mark for mark in ("silenced", "stale", "split", "outdated") if getattr(self, mark)]
        words = ["tracked", self.state, *marks]
        return words + [
            f"{word}_silenced" for word in ("abnormal", "stale") if self.silenced and word in words
        ]


class Census(NamedTuple):
    """Numbers of series. `waiting` have observations that are not yet examined."""

    tracked: int = 0
    abnormal: int = 0
    blind: int = 0
    quarantined: int = 0
    watching: int = 0
    warming: int = 0
    silenced: int = 0
    stale: int = 0
    abnormal_silenced: int = 0
    stale_silenced: int = 0
    split: int = 0
    outdated: int = 0
    asleep: int = 0
    waiting: int = 0


class Selection(NamedTuple):
    matching: int
    series: list[Series]


class SortedNames:
    def __init__(self) -> None:
        self._runs: list[list[str]] = []
        self._lasts: list[str] = []
        self._count = 0

    def __len__(self) -> int:
        return self._count

    def __iter__(self) -> Iterator[str]:
        return chain.from_iterable(self._runs)

    def add(self, name: str) -> None:
        if not self._runs:
            self._runs, self._lasts = [[]], [name]
        at = min(bisect_left(self._lasts, name), len(self._runs) - 1)
        run = self._runs[at]
        insort(run, name)
        self._lasts[at] = run[-1]
        if len(run) >= 2 * RUN_LENGTH:
            self._runs[at : at + 1] = run[:RUN_LENGTH], run[RUN_LENGTH:]
            self._lasts.insert(at, run[RUN_LENGTH - 1])
        self._count += 1

    def remove(self, name: str) -> None:
        at = bisect_left(self._lasts, name)
        run = self._runs[at]
        del run[bisect_left(run, name)]
        if not run:
            del self._runs[at], self._lasts[at]
        self._count -= 1

    def containing(self, wanted: str) -> list[str]:
        """Those that hold some casefolded text. Most runs are ruled out whole."""
        runs = (run for run in self._runs if wanted in "".join(run).casefold())
        return [name for run in runs for name in run if wanted in name.casefold()]


class Roster:
    """A series is taken out before its condition changes, and put back afterwards."""

    def __init__(self) -> None:
        self.groups: defaultdict[Condition, SortedNames] = defaultdict(SortedNames)

    def add(self, series: Series) -> None:
        self.groups[Condition.of(series)].add(series.name)

    def remove(self, series: Series) -> None:
        self.groups[Condition.of(series)].remove(series.name)


def select(
    rosters: Iterable[Roster], search: str, offset: int, limit: int, only: str | None
) -> tuple[int, list[str]]:
    """How many have the text or the labels in `search`, and a page of them by urgency and then by name."""
    wanted, labelled = search.casefold(), selector(search)

    def found(names: SortedNames) -> SortedNames | list[str]:
        if labelled:
            return [name for name in names if labelled(name) or wanted in name.casefold()]
        return names.containing(wanted) if wanted else names

    groups: list[tuple[int, SortedNames | list[str]]] = [
        (condition.urgency, found(names))
        for roster in rosters
        for condition, names in roster.groups.items()
        if only is None or only in condition.words()
    ]
    groups.sort(key=lambda group: group[0])
    matching = sum(len(names) for _, names in groups)
    ordered = chain.from_iterable(
        heapq.merge(*(names for _, names in alike)) for _, alike in groupby(groups, lambda group: group[0])
    )
    return matching, list(islice(ordered, offset, offset + limit)) if offset < matching else []
