"""Which incidents are one storm. Alerts and the page both go by these rules."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from os.path import commonprefix
from typing import Any, NamedTuple, TypeVar

from stream.common.labels import read_name
from stream.decode.readings import SOLE_CHANNEL

# Incidents begin together if they are within this many observations, but no less or more than these seconds.
NEAR, LEAST_SLACK, MOST_SLACK = 6, 60.0, 1800.0
LONGEST_SPREAD = 10  # times that slack, from a storm's first incident to its last
ESTABLISHED = 10  # series, from which it is plain what a storm is about
MOST_STRANGERS = 3  # beside such a storm; a smaller one lets out one
PREFIX = re.compile(r"[^\W\d_]+")

Trait = tuple[str, ...]  # a label with its value, a metric, a prefix or a channel


class Onset(NamedTuple):
    """When an incident began, give or take `slack` seconds, and the channel that changed most."""

    series: str
    time: float
    slack: float
    channel: str | None

    @property
    def traits(self) -> frozenset[Trait]:
        metric, labels = read_name(self.series)
        found: set[Trait] = {("label", key, value) for key, value in labels.items()}
        if labels and metric:
            found.add(("metric", metric))
        elif prefix := PREFIX.match(metric):
            found.add(("prefix", prefix[0]))
        if self.channel not in (None, SOLE_CHANNEL):
            found.add(("channel", str(self.channel)))
        return frozenset(found)


def onset(
    series: str, began: float, noticed: float | None, observations: int, cause: Sequence[Mapping[str, Any]]
) -> Onset:
    """The series' pace is that of the `observations` between the two times."""
    pace = (noticed - began) / observations if noticed is not None and observations > 0 else 0.0
    channel = cause[0].get("channel") if cause else None
    slack = min(max(NEAR * pace, LEAST_SLACK), MOST_SLACK)
    return Onset(series, began, slack, channel if isinstance(channel, str) else None)


class Front:
    """The onsets of a storm, which may as yet be of one incident. `shared` is what they all have."""

    def __init__(self, first: Onset) -> None:
        self.earliest = self.latest = first.time
        self.slack, self.shared = first.slack, first.traits
        self.onsets = {first.series: first}

    def add(self, new: Onset) -> None:
        self.earliest, self.latest = min(self.earliest, new.time), max(self.latest, new.time)
        self.shared &= new.traits
        self.onsets.setdefault(new.series, new)

    def began_with(self, new: Onset) -> bool:
        """One series makes no storm, however many incidents it has."""
        slack = max(self.slack, new.slack)
        near = self.earliest - slack <= new.time <= self.latest + slack
        spread = max(self.latest, new.time) - min(self.earliest, new.time)
        alone = len(self.onsets) == 1 and new.series in self.onsets
        return near and spread <= LONGEST_SPREAD * slack and not alone

    def is_kin(self, traits: frozenset[Trait]) -> bool:
        """Whether they include most of what it shares. Half will do while that may be shared by chance."""
        common = len(self.shared & traits)
        return common > 0 and 2 * common >= len(self.shared) + (len(self.onsets) >= ESTABLISHED)

    def shared_in_words(self) -> list[str]:
        """Such as `dc=east`, `the prefix web-` and `the channel latency`."""
        words = []
        for kind, *what in sorted(self.shared, key=lambda trait: (trait[0] != "label", trait)):
            if kind == "prefix":
                what = [commonprefix(list(self.onsets)).rstrip("0123456789")]  # noqa: RUF071
            words.append("=".join(what) if kind == "label" else f"the {kind} {what[0]}")
        return words

    def odd(self) -> list[str]:
        """The few series that have nothing in common with any other, if the rest do."""
        traits = {series: each.traits for series, each in self.onsets.items()}
        counts = Counter(trait for own in traits.values() for trait in own)
        odd = [series for series, own in traits.items() if all(counts[trait] == 1 for trait in own)]
        return odd if len(odd) <= MOST_STRANGERS < len(traits) - len(odd) else []


Storm = TypeVar("Storm", bound=Front)


def storm_for(new: Onset, storms: Iterable[Storm]) -> Storm | None:
    """The storm that an incident joins, of some in the order of their founding. With None it founds one.

    It joins the largest that it began with, unless it is a stranger: that storm's series have something in
    common, and it is unlike them. An outage may well span series that are unlike each other, so only a few
    strangers stand alone, and no two of a kind.
    """
    near, traits = [storm for storm in storms if storm.began_with(new)], new.traits
    largest = max(near, key=lambda storm: (len(storm.onsets), storm.is_kin(traits)), default=None)
    if largest is None:
        return None
    room = len(near) <= (MOST_STRANGERS if len(largest.onsets) >= ESTABLISHED else 1)
    stranger = largest.shared and not any(storm.is_kin(traits) for storm in near)
    return None if stranger and room else largest
