"""The names of a partition's series, kept in order and by condition, so that lists need no pass over all."""

from __future__ import annotations

import heapq
from collections import defaultdict
from collections.abc import Collection, Iterable
from itertools import chain, groupby, islice
from typing import NamedTuple

from sortedcontainers import SortedList

from stream.common.labels import selector
from stream.processing.series import Series, State


class Condition(NamedTuple):
    urgency: int
    state: State
    critical: bool
    silenced: bool
    stale: bool
    split: bool
    outdated: bool

    @classmethod
    def of(cls, series: Series) -> Condition:
        marks = series.silenced_until is not None, series.stale, bool(series.part_of), bool(series.outdated)
        return cls(series.urgency, series.state, series.severity == "critical", *marks)

    def words(self) -> list[str]:
        """Each count of a census that it belongs to."""
        marks = [mark for mark in self._fields[2:] if getattr(self, mark)]
        words = ["tracked", self.state, *marks]
        return words + [
            f"{word}_silenced"
            for word in ("abnormal", "critical", "stale")
            if self.silenced and word in words
        ]


class Census(NamedTuple):
    """Numbers of series. `waiting` have observations that are not yet examined."""

    tracked: int = 0
    abnormal: int = 0
    critical: int = 0
    blind: int = 0
    quarantined: int = 0
    watching: int = 0
    warming: int = 0
    silenced: int = 0
    stale: int = 0
    abnormal_silenced: int = 0
    critical_silenced: int = 0
    stale_silenced: int = 0
    split: int = 0
    outdated: int = 0
    asleep: int = 0
    waiting: int = 0


class Selection(NamedTuple):
    matching: int
    series: list[Series]


class SeriesIndex:
    """A series is taken out before its condition changes, and put back afterwards."""

    def __init__(self) -> None:
        self.groups: defaultdict[Condition, SortedList[str]] = defaultdict(SortedList)

    def add(self, series: Series) -> None:
        self.groups[Condition.of(series)].add(series.name)

    def remove(self, series: Series) -> None:
        self.groups[Condition.of(series)].remove(series.name)


def select(
    indexes: Iterable[SeriesIndex], search: str, offset: int, limit: int, only: str | None
) -> tuple[int, list[str]]:
    """How many have the text or the labels in `search`, and a page of them by urgency and then by name."""
    wanted, labelled = search.casefold(), selector(search)

    def found(names: Collection[str]) -> Collection[str]:
        if not wanted:
            return names
        return [name for name in names if wanted in name.casefold() or (labelled and labelled(name))]

    groups = [
        (condition.urgency, found(names))
        for index in indexes
        for condition, names in index.groups.items()
        if only is None or only in condition.words()
    ]
    groups.sort(key=lambda group: group[0])
    matching = sum(len(names) for _, names in groups)
    ordered = chain.from_iterable(
        heapq.merge(*(names for _, names in alike)) for _, alike in groupby(groups, lambda group: group[0])
    )
    return matching, list(islice(ordered, offset, offset + limit)) if offset < matching else []
