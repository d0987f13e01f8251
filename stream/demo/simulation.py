"""The simulated series. Each has one fault, which comes and goes once in a round of observations."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from clubchapo import Settings

ROUND = 4000
PAYMENTS, PAYMENTS_A_DAY = 360, 3
PAYMENT_TYPES, USUAL_MIX, USUAL_AMOUNT = ("chip", "online", "cash"), (0.7, 0.2, 0.1), 30
HOUR, DAY = 3600, 86_400
FAN_MEMORY = 0.85  # the autocorrelation of a fan with a loose bearing

Faulty = NDArray[np.bool_]
Columns = dict[str, NDArray[Any]]
Times = NDArray[np.float64]


def _each_second(random: Generator, faulty: Faulty, now: float) -> Times:
    return now // 1 - len(faulty) + np.arange(len(faulty), dtype=np.float64)


@dataclass(frozen=True)
class Simulated:
    """A series that is faulty from `changes[0]` up to `changes[1]`, or else to the end of the round."""

    name: str
    draw: Callable[[Generator, Faulty], Columns]
    changes: tuple[int, ...] = ()
    fault: str = ""
    rows: int = ROUND
    clock: Callable[[Generator, Faulty, float], Times] = _each_second
    settings: Settings = field(default_factory=Settings)

    @property
    def faulty(self) -> Faulty:
        rows: Faulty = np.searchsorted(self.changes, np.arange(self.rows), side="right") % 2 == 1
        return rows

    def round(self, random: Generator) -> Columns:
        return self.draw(random, self.faulty)

    def times(self, random: Generator, now: float) -> Times:
        """Of a round that is over by `now`."""
        return self.clock(random, self.faulty, now)


def _pump(random: Generator, faulty: Faulty) -> Columns:
    flow = random.normal(32.0 - 1.5 * faulty, 0.5)
    return {"flow": flow.round(2), "pressure": random.normal(0.38, 0.02, len(faulty)).round(3)}


def _fan(random: Generator, faulty: Faulty) -> Columns:
    """Only the dependence changes: the values have the same distribution throughout."""
    vibration = random.normal(size=len(faulty))
    for at in np.flatnonzero(faulty):
        vibration[at] = FAN_MEMORY * vibration[at - 1] + np.sqrt(1 - FAN_MEMORY**2) * vibration[at]
    return {"vibration": (4 + 0.5 * vibration).round(3)}


def _oven(random: Generator, faulty: Faulty) -> Columns:
    return {"temperature": random.normal(180, 0.6 + 1.4 * faulty).round(2)}


def _payments(random: Generator, stolen: Faulty) -> Columns:
    usual = random.choice(PAYMENT_TYPES, len(stolen), p=USUAL_MIX)
    amount = random.gamma(4, USUAL_AMOUNT / 4, len(stolen)) + stolen * random.uniform(200, 400, len(stolen))
    return {"amount": amount.round(2), "type": np.where(stolen, "online", usual)}


def _honest_payments(random: Generator, faulty: Faulty) -> Columns:
    return _payments(random, np.zeros_like(faulty))


def _shared_with_a_thief(random: Generator, faulty: Faulty) -> Columns:
    """The owner goes on paying as usual. Every third payment is the thief's."""
    return _payments(random, faulty & (np.cumsum(faulty) % 3 == 1))


def _by_day(random: Generator, hurried: Faulty, now: float) -> Times:
    """A few a day in waking hours, up to the last midnight. A hurried one follows another within a minute."""
    count = np.count_nonzero(~hurried)
    days = now // DAY - 1 - random.integers(count // PAYMENTS_A_DAY, size=count)
    usual = np.sort(DAY * days + HOUR * random.triangular(7, 13, 23, count))
    delays = hurried * np.cumsum(hurried * random.uniform(20, 60, len(hurried)))
    times: Times = np.sort(usual[np.cumsum(~hurried) - 1] + delays).round()
    return times


def _unhurried(random: Generator, faulty: Faulty, now: float) -> Times:
    return _by_day(random, np.zeros_like(faulty), now)


_card = partial(Simulated, rows=PAYMENTS, settings=Settings(min_segment=20))

SENSORS = (
    Simulated("pump-1", _pump, (1200, 2300), "flow drops"),
    Simulated("pump-2", _pump),
    Simulated("fan-3", _fan, (1700, 2900), "dependence alone"),
    Simulated("oven-4", _oven, (3100,), "temperature swings"),
)
FLEET = (
    *SENSORS,
    _card("card-4711", _shared_with_a_thief, (330,), "a few large sums", clock=_unhurried),
    _card("card-2306", _honest_payments, (240, 252), "12 payments in minutes", clock=_by_day),
    _card("card-0815", _honest_payments, clock=_unhurried),
)
