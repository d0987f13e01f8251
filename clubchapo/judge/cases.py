"""A case is a departure of some channels, called or not. The docket holds those that are not over."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np
from msgspec import Struct
from numpy.typing import NDArray

from clubchapo.calibrated.streaming.engine import CalibratedEngine
from clubchapo.events import Cause
from clubchapo.inputs.encoder import Encoder
from clubchapo.inputs.window import Floats
from clubchapo.judge.library import Library, Sign
from clubchapo.record.ledger import Ledger
from clubchapo.settings import Length, seconds
from clubchapo.watch.monitor import Monitor
from clubchapo.watch.records import ARRIVALS, COLUMNS, Channel, Layer
from clubchapo.watch.tuning import TUNING

RULES = TUNING[0]
SOON = 3  # observations until a case that is in doubt is looked at again
FIRST_LOOK, LONGEST_UNSEEN = 12, 512  # and until any other is, at least and at most
UNFOLDING = 2 * FIRST_LOOK  # observations after a call, in which worse is part of the same fault
FIRST_ROUND, LONGEST_ROUND = 32, 1024


def round_after(count: int) -> int:
    """The next count at which the watch stops without news: as the count doubles, and later evenly."""
    return min(max(FIRST_ROUND, 1 << count.bit_length()), (count // LONGEST_ROUND + 1) * LONGEST_ROUND)


class Member(NamedTuple):
    """A channel of a case, by its number, and the depth of the layer that it departed from."""

    number: int
    depth: int


def members_where(flags: NDArray[Any]) -> list[Member]:
    """Those whose [depth, number] is set. NumPy searches one dimension much faster than two."""
    width = flags.shape[1]
    return [Member(at % width, at // width) for at in flags.ravel().nonzero()[0].tolist()]


class Case(Struct, array_like=True, eq=False):
    """Its channels are those whose layers bear its `number`. Counts are of observations.

    Attributes:
        start: The index at which it began, and `since`, how long the clock had then run.
        noticed: The count at which it was seen or called.
        joined: The counts at which its last two channels joined it.
        look: The count at which it is next looked at.
        timed: Whether it is also looked at when `min_excursion` or `accept_after` has passed by the clock.
        incident: Its id, once it has been called.
        regime: The known regime that it began in, and `overstayed`, whether that was normal until it lasted.
        entered: Where its stay in its present regime began, or None while another case lies above it.
        cluster: The regime of the reruns that keeps it open, whatever its channels' levels do.
        spreads: Each channel's standard deviation before it.
        signs: How each was out at the last look.
        plain: Whether any of them has moved plainly, or stopped.
        end: Where the last of them came back, so far, and `length`, for how many observations it was out.
    """

    number: int
    start: int
    since: float
    noticed: int
    joined: tuple[int, int]
    look: float
    timed: bool = True
    incident: int | None = None
    regime: int | None = None
    overstayed: bool = False
    entered: int | None = None
    cluster: int | None = None
    spreads: dict[int, float] = {}
    signs: dict[int, Sign] = {}
    plain: bool = False
    end: int = 0
    length: int = 0

    @property
    def found_in(self) -> int | None:
        """The reruns' cluster, if they alone have seen it."""
        return None if self.spreads else self.cluster


class Docket:
    """The parts of a series that the judge works on.

    Attributes:
        calling: Whether there are incidents at all, which takes two regimes.
        proposal: Where the latest marked departure began, and in which columns.
    """

    __slots__ = (
        "calling",
        "cases",
        "encoder",
        "engine",
        "ledger",
        "library",
        "monitor",
        "proposal",
        "settings",
        "window",
    )

    def __init__(self, ledger: Ledger, encoder: Encoder, scores: Floats, blank: bool) -> None:
        self.ledger, self.encoder = ledger, encoder
        self.window, self.settings = ledger.window, ledger.settings
        self.calling = self.settings.regimes == 2
        self.monitor, self.library = Monitor(self.settings, scores, blank), Library()
        self.engine = CalibratedEngine(self.settings, self.window, RULES["notable"] if self.calling else None)
        self.cases: dict[int, Case] = {}
        self.proposal: tuple[int, tuple[int, ...]] = (0, ())

    def open(self, start: int, since: float) -> Case:
        count = self.window.stop
        case = Case(max(self.cases, default=0) + 1, start, since, count, (0, 0), count, entered=start)
        self.cases[case.number] = case
        return case

    def members(self, case: Case) -> list[Member]:
        return members_where(self.monitor.layers["case"] == case.number)

    def channel(self, member: Member) -> Channel:
        return self.monitor.channels[member.number]

    def layer(self, member: Member) -> Layer:
        """It is a view, which is out of date once any channel's depth has changed."""
        return self.monitor.layers[member.depth, member.number]

    def top(self, number: int) -> Member:
        """A channel, by the layer in force."""
        return Member(number, int(self.monitor.channels["depth"][number]))

    def case_of(self, member: Member) -> Case | None:
        return self.cases.get(int(self.layer(member)["case"]))

    def below(self, member: Member) -> Case | None:
        """The case that a channel was already in when it departed."""
        return self.case_of(Member(member.number, member.depth - 1)) if member.depth else None

    def is_fault(self, case: Case) -> bool:
        regime = self.library.regimes.get(case.regime or 0)
        return bool(regime and regime.is_fault)

    def told(self, case: Case) -> tuple[Cause, ...]:
        return self.ledger.incidents[case.incident].cause if case.incident else ()

    def name(self, number: int) -> str:
        return "arrivals" if number == ARRIVALS else self.encoder.channels[number - COLUMNS].name

    def readings(self, number: int, start: int) -> Floats:
        """A channel's readings from an index in the window on. The arrivals' are the logarithms of gaps."""
        window = self.window
        if number != ARRIVALS:
            return window.values(start, window.stop)[:, number - COLUMNS]
        first = max(start - 1, window.oldest)
        times, least = window.times(first, window.stop), self.monitor.state["finest"] / 2
        gaps = np.full(window.stop - first, np.nan) if times is None else np.diff(times, prepend=np.nan)
        logarithms: Floats = np.log(np.maximum(np.where(gaps < 0, np.nan, gaps), least or 1.0))
        return logarithms[start - first :]

    def lasted(self, case: Case, length: Length) -> bool | None:
        """None for a duration, if the observations have no times."""
        if isinstance(length, int):
            return self.window.stop - case.start >= length
        state = self.monitor.state
        return None if math.isnan(state["last"]) else bool(state["elapsed"] >= case.since + seconds(length))

    def deadline(self, case: Case) -> float:
        """How long the clock will have run when a setting calls for a look at a case."""
        length = self.settings.accept_after if case.incident else self.settings.min_excursion
        timed = isinstance(length, str) and case.timed
        return case.since + seconds(str(length)) if timed else math.inf
