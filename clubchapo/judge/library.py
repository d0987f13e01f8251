"""The regimes that a series has been in, remembered far past its window."""

from __future__ import annotations

import math
from copy import copy
from itertools import pairwise
from typing import Literal

from msgspec import Struct

Kind = Literal["level", "spread", "still", "relation", "mix", "missing", "shape"]
Why = Literal["accept", "mode", "clock"]

MOST_REGIMES = 16
ALIKE = 0.3  # of the larger departure, by which two levels may differ
AGREEMENT = 0.6  # of two departures' weight must lie in channels that agree
RECURRENCES = 8  # visits that ended by themselves make a mode,
RECENT = 12_000  # if they came within this many observations
CYCLES, EVEN = 4, 1.3  # so do this many, if the gaps between them are within this factor
DAY, PUNCTUAL = 86_400.0, 1800.0  # so do two in a week, at the same time of day to within this many seconds
OVERSTAY, GRACE = 1.5, 6  # a mode is normal for this many times its usual longest visit, and so much more


class Sign(Struct, array_like=True):
    """How one channel has departed: in what, from which level, to which range, and how much that counts."""

    kind: Kind
    origin: float
    low: float
    high: float
    weight: float

    @property
    def level(self) -> float:
        return self.low / 2 + self.high / 2

    @property
    def shift(self) -> float:
        return self.level - self.origin

    def resembles(self, other: Sign) -> bool:
        """Levels are alike if they lie close together, beside how far they have moved."""
        if self.kind != other.kind or self.kind != "level":
            return self.kind == other.kind
        gap = abs(self.level - other.level) - min(self.high - self.low, other.high - other.low) / 2
        return gap <= ALIKE * max(abs(self.shift), abs(other.shift))


class Visit(Struct, array_like=True):
    start: int
    time: float | None


class Regime(Struct, array_like=True, eq=False):
    """A way in which the series has departed from what it usually does.

    Attributes:
        signs: How each of its channels departs.
        incident: The id of its latest incident.
        visits: The latest that ended by themselves, and `longest`, the lengths of the two longest of all.
        normal: Why it calls nobody, if it does not.
        limits: How far each channel's signals go in it, as [side, chart].
    """

    number: int
    signs: dict[int, Sign]
    incident: int | None = None
    visits: list[Visit] = []
    longest: list[int] = []
    normal: Why | None = None
    limits: dict[int, list[list[float]]] = {}

    @property
    def allowed(self) -> float:
        """The observations for which a visit is normal."""
        return math.inf if self.normal == "accept" else OVERSTAY * min(self.longest, default=0) + GRACE

    def is_normal_at(self, time: float | None) -> bool:
        """Whether it is normal for a visit to begin at that time."""
        if self.normal != "clock":
            return self.normal is not None
        return sum(_punctual(visit.time, time, math.inf) for visit in self.visits) >= 2

    def note(self, visit: Visit, length: int) -> None:
        """Counts a visit that ended by itself, which may make it a mode."""
        was, earlier = self.normal, self.visits[1 - RECURRENCES :]
        self.visits, self.longest = [*earlier, visit], sorted([*self.longest, length])[-2:]
        if was in (None, "clock"):
            gaps = [later.start - one.start for one, later in pairwise(self.visits)]
            regular = len(last := gaps[1 - CYCLES :]) == CYCLES - 1 and max(last) <= EVEN * min(last)
            if len(self.visits) == RECURRENCES and sum(gaps) <= RECENT:
                self.normal = "mode"
            elif earlier and _punctual(earlier[-1].time, visit.time, 7 * DAY):
                self.normal = "clock"
            elif was is None and regular and sum(last) <= RECENT:
                self.normal = "mode"

    def blend(self, signs: dict[int, Sign]) -> None:
        """Moves its levels towards those of a further visit."""
        share = 1 / (2 + len(self.visits))
        for number, sign in signs.items():
            if (known := self.signs.setdefault(number, copy(sign))).resembles(sign):
                known.low += share * (sign.low - known.low)
                known.high += share * (sign.high - known.high)


class Library:
    """At most MOST_REGIMES, the longest unseen first."""

    __slots__ = ("regimes",)

    def __init__(self) -> None:
        self.regimes: dict[int, Regime] = {}

    def nearest(self, signs: dict[int, Sign]) -> Regime | None:
        """The regime that is most like a departure, if any is like it."""
        best = max(reversed(self.regimes.values()), key=lambda one: agreement(signs, one.signs), default=None)
        return best if best and agreement(signs, best.signs) >= AGREEMENT else None

    def match(self, signs: dict[int, Sign]) -> Regime:
        """The nearest regime, or else a new one. The longest unseen that is not normal makes room."""
        if regime := self.nearest(signs):
            regime.blend(signs)
            del self.regimes[regime.number]
        else:
            copies = {number: copy(sign) for number, sign in signs.items()}
            regime = Regime(max(self.regimes, default=0) + 1, copies)
        if len(self.regimes) == MOST_REGIMES:
            del self.regimes[min(self.regimes.values(), key=lambda old: old.normal is not None).number]
        self.regimes[regime.number] = regime
        return regime


def agreement(signs: dict[int, Sign], others: dict[int, Sign]) -> float:
    """The share of two departures' weight that lies in channels whose signs resemble each other."""
    shared = sorted(n for n in signs.keys() & others.keys() if signs[n].resembles(others[n]))
    total = sum(sign.weight for sign in (*signs.values(), *others.values()))
    return sum(signs[n].weight + others[n].weight for n in shared) / total if total else 0.0


def _punctual(earlier: float | None, time: float | None, within: float) -> bool:
    if earlier is None or time is None or not DAY - PUNCTUAL <= time - earlier <= within + PUNCTUAL:
        return False
    return (time - earlier + PUNCTUAL) % DAY <= 2 * PUNCTUAL
