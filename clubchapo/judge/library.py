"""The regimes that a series has been in, remembered far past its window."""

from __future__ import annotations

import math
from copy import copy
from itertools import pairwise
from typing import Literal

from msgspec import Struct

from clubchapo.events import Why

Kind = Literal["level", "spread", "still", "relation", "mix", "missing", "shape"]

MOST_REGIMES, VISITS_KEPT = 16, 24
ALIKE = 0.3  # of the larger departure, by which two levels may differ
AGREEMENT = 0.6  # of two departures' weight must lie in channels that agree; half will do for a known fault
RECURRENCES = 8  # visits that ended by themselves make a mode,
RECENT = 10_000  # if they came within this many observations
EVEN, DUTY = 1.3, 0.1  # so do half as many, if their gaps are within this factor and they fill this share
DAY, PUNCTUAL = 86_400.0, 1800.0  # so do two in a week, at the same time of day to within this many seconds
OVERSTAY, GRACE = (
    1.5,
    24,
)  # a mode is normal for this many times its second longest visit, or at least so long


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

    @property
    def width(self) -> float:
        return self.high - self.low

    def resembles(self, other: Sign) -> bool:
        """Levels are alike if they lie close together, beside how far they have moved and beside their size.

        Spreads are alike within a factor of two.
        """
        if self.kind != other.kind or self.kind != "level":
            narrow, wide = sorted((self.width, other.width))
            return self.kind == other.kind and (self.kind != "spread" or wide <= 2 * narrow)
        gap = abs(self.level - other.level) - min(self.width, other.width) / 2
        moved, size = max(abs(self.shift), abs(other.shift)), max(abs(self.level), abs(other.level))
        return gap <= min(ALIKE * moved, size / 2)


Signs = dict[int, Sign]


class Visit(Struct, array_like=True):
    start: int
    time: float | None
    length: int


class Regime(Struct, array_like=True, eq=False):
    """A way in which the series has departed from what it usually does.

    Attributes:
        signs: How each of its channels departs, and `cluster`, the reruns' number for it if they found it.
        late: How they stood when its latest incident had lasted, since a fault often begins otherwise.
        visits: The latest of the `count` that ended by themselves.
        longest: The lengths of the two longest of all. One that was normal counts twice.
        normal: Why it calls nobody, if it does not; and `refused`, whether someone has said that it must.
        reached: How far each channel's signals have gone in it, as [side, chart].
        layers: Once it is normal, the limits that each channel keeps to in it.
        entered: Where the present visit began, while those limits are in force.
        sketch: Some readings of its plainest channel, from just before a visit to just after.
    """

    number: int
    signs: Signs
    cluster: int | None = None
    name: str | None = None
    visits: list[Visit] = []
    count: int = 0
    longest: list[int] = []
    normal: Why | None = None
    refused: bool = False
    reached: dict[int, list[list[float]]] = {}
    layers: dict[int, bytes] = {}
    entered: int | None = None
    sketch: list[float] = []
    late: Signs = {}

    @property
    def allowed(self) -> float:
        """The observations for which a visit is normal."""
        if self.normal in ("mode", "clock"):
            return max(
                (OVERSTAY + RECURRENCES / 2 / max(self.count, RECURRENCES)) * min(self.longest, default=0),
                GRACE,
            )
        return math.inf if self.normal else 0

    @property
    def is_answered(self) -> bool:
        """Whether someone has said that it is normal."""
        return self.normal in ("accept", "answer")

    @property
    def is_fault(self) -> bool:
        """Whether someone knows it for one, so that the limits must not learn from it."""
        return not self.normal and bool(self.name or self.refused)

    @property
    def is_joint(self) -> bool:
        """Whether its channels have shown that they come and go together."""
        return self.count > 1

    def is_normal_at(self, time: float | None) -> bool:
        """Whether it is normal for a visit to begin at that time."""
        if self.normal != "clock":
            return self.normal is not None
        return sum(_punctual(visit.time, time, math.inf) for visit in self.visits) >= 2

    def note(self, visit: Visit) -> None:
        """Counts a visit that ended by itself, unless it goes on from the last. That may make it a mode."""
        if self.visits and visit.start <= (last := self.visits[-1]).start + last.length:
            last.length = max(last.length, visit.start + visit.length - last.start)
            return
        self.visits, self.count = [*self.visits[1 - VISITS_KEPT :], visit], self.count + 1
        self.longest = sorted([*self.longest, *[visit.length] * (1 + (visit.length <= self.allowed))])[-2:]
        if self.normal in (None, "clock") and not self.refused:
            self.normal = _habit(self.visits[-RECURRENCES:], self.normal)

    def blend(self, signs: Signs) -> None:
        """Moves its levels towards those of a further visit. A normal regime stays where it is."""
        share = 1 / (2 + len(self.visits))
        for number, sign in signs.items() if not self.normal else ():
            if (known := self.signs.setdefault(number, copy(sign))).resembles(sign):
                known.low += share * (sign.low - known.low)
                known.high += share * (sign.high - known.high)

    def likeness(self, signs: Signs) -> float:
        """How much a departure is like it, where 1 is enough. A known fault is also known by its end."""
        first = agreement(signs, self.signs)
        return 2 * max(first, agreement(signs, self.late)) if self.is_fault else first / AGREEMENT

    def covers(self, signs: Signs) -> bool:
        """Whether a departure is like it in every channel, and if that is known, has all of its channels."""
        alike = all(
            number in self.signs and sign.resembles(self.signs[number]) for number, sign in signs.items()
        )
        return alike and (len(signs) == len(self.signs) or not self.is_joint)


class Library(Struct, array_like=True, eq=False):
    """At most MOST_REGIMES, the longest unseen first.

    Attributes:
        away: The normal regime whose limits each channel now keeps to, if those are not its first ones.
        home: The first limits of those channels.
    """

    regimes: dict[int, Regime] = {}
    away: dict[int, int] = {}
    home: dict[int, bytes] = {}
    made: int = 0

    def channels_in(self, regime: Regime) -> list[int]:
        return [number for number, place in self.away.items() if place == regime.number]

    def nearest(self, signs: Signs, cluster: int | None = None) -> Regime | None:
        """The regime that is most like a departure, if any is like it.

        What the reruns found is in the cluster that they gave it. A fault is not like the regime that it is a
        departure from, nor like a normal one that it only partly resembles.
        """
        if cluster is not None:
            return next((regime for regime in self.regimes.values() if regime.cluster == cluster), None)
        others = [
            regime
            for regime in reversed(self.regimes.values())
            if regime.entered is None and (not regime.normal or regime.covers(signs))
        ]
        best = max(others, key=lambda regime: regime.likeness(signs), default=None)
        return best if best and (best.normal or best.likeness(signs) >= 1) else None

    def match(self, signs: Signs, cluster: int | None = None, reserved: int | None = None) -> Regime:
        """The nearest regime, or else a new one, under the `reserved` number if that is still free."""
        if regime := self.nearest(signs, cluster):
            regime.blend(signs)
            del self.regimes[regime.number]
        else:
            free = reserved if reserved and reserved not in self.regimes else self.reserve()
            regime = Regime(free, {number: copy(sign) for number, sign in signs.items()}, cluster)
        if len(self.regimes) == MOST_REGIMES:
            self._forget(min(self.regimes.values(), key=_worth))
        self.regimes[regime.number] = regime
        return regime

    def reserve(self) -> int:
        """A number that no regime has had."""
        self.made += 1
        return self.made

    def _forget(self, regime: Regime) -> None:
        """Any channel that is in it keeps its limits for good."""
        for number in self.channels_in(regime):
            del self.away[number], self.home[number]
        del self.regimes[regime.number]


def agreement(signs: Signs, others: Signs) -> float:
    """The share of two departures' weight that lies in channels whose signs resemble each other."""
    shared = sorted(n for n in signs.keys() & others.keys() if signs[n].resembles(others[n]))
    total = sum(sign.weight for sign in (*signs.values(), *others.values()))
    return sum(signs[n].weight + others[n].weight for n in shared) / total if total else 0.0


def _worth(regime: Regime) -> tuple[bool, ...]:
    """The least is forgotten first."""
    return regime.entered is not None, bool(regime.normal or regime.name or regime.refused), regime.is_joint


def _habit(visits: list[Visit], was: Why | None) -> Why | None:
    """Why a regime's latest visits make it normal, if they do."""
    gaps = [later.start - one.start for one, later in pairwise(visits)]
    if len(visits) == RECURRENCES and sum(gaps) <= RECENT:
        return "mode"
    if was or (gaps and _punctual(visits[-2].time, visits[-1].time, 7 * DAY)):
        return "clock"
    last = gaps[1 - RECURRENCES // 2 :]
    even = 2 * len(visits) >= RECURRENCES and max(last) <= min(EVEN * min(last), visits[-1].length / DUTY)
    return "mode" if even else None


def _punctual(earlier: float | None, time: float | None, within: float) -> bool:
    if earlier is None or time is None or not DAY - PUNCTUAL <= time - earlier <= within + PUNCTUAL:
        return False
    return (time - earlier + PUNCTUAL) % DAY <= 2 * PUNCTUAL
