"""What an operator can say of a channel's regimes, and what can be asked of them. They go by their ids."""

from __future__ import annotations

import math
from typing import Literal, NamedTuple

import numpy as np

from clubchapo.detector import regimes
from clubchapo.detector.detector import LEARNED, Detector
from clubchapo.detector.state import (
    ACCEPTED,
    ARRIVALS,
    BASELINE,
    FAULT,
    LIMIT,
    MISSING,
    NEW,
    SETTLED,
    STUCK,
    TUNED,
    Regime,
)
from clubchapo.detector.windows import DEVIATION
from clubchapo.events import Kind
from clubchapo.kernels.jit import Entry
from clubchapo.parameters import PARAMETERS as P
from clubchapo.records import Learned

PLANT = Entry(regimes.plant)
FIXED = {"stuck": STUCK, "missing": MISSING}


class Visits(NamedTuple):
    """Lengths are in observations. `present` is the onset of a visit that goes on."""

    total: int
    length: int | None
    allowed: int | None
    learned: Learned | None
    present: int | None
    level: float


def find(detector: Detector, number: int, id: int) -> Regime | None:
    """The record of a regime, unless it has been forgotten."""
    records = detector.channels["regimes"][number]
    return next((records[place] for place in np.flatnonzero(records["id"] == id)), None)


def mark(detector: Detector, number: int, id: int, said: Literal["normal", "fault", "named"]) -> None:
    """A regime that has been answered never settles or becomes a mode. A name alone unlearns nothing."""
    regime, channel = find(detector, number, id), detector.channels[number]
    if regime is None or id == LIMIT or (said == "named" and regime["status"] != NEW):
        return
    if regime["status"] == SETTLED:
        channel["known"] &= ~(1 << int(np.flatnonzero(channel["regimes"]["id"] == id)[0]))
    regime["status"] = ACCEPTED if said == "normal" else FAULT
    if channel["report"]["regime"] == id:
        channel["report"]["status"] = regime["status"]


def unlearn(detector: Detector) -> None:
    """Makes each baseline the only normal regime."""
    status = detector.channels["regimes"]["status"]
    status[(status > SETTLED) & (status <= ACCEPTED)] = NEW


def plant(
    detector: Detector, number: int, kind: Kind, before: float, after: float, reach: float = 0.0
) -> int:
    """Remembers a regime by a cause's figures alone, with levels up to `reach` either way. Returns its id."""
    if kind in FIXED:
        return FIXED[kind]
    channel, level = detector.channels[number], after
    rough = float(channel["regimes"][BASELINE]["rough"])
    if kind == "spread":
        before = level = float(channel["regimes"][BASELINE]["mean"])
        rough, reach = after / DEVIATION, 2 * after
    elif number == ARRIVALS and kind == "rate":
        before, level = (-math.log(max(rate, 1e-300)) for rate in (before, after))
    place = PLANT.call(
        TUNED, detector.channels, number, *map(float, (before, level - reach, level + reach, rough))
    )
    return int(channel["regimes"][place]["id"])


def visits(detector: Detector, number: int, id: int) -> Visits | None:
    if (regime := find(detector, number, id)) is None:
        return None
    channel, count, learned = (
        detector.channels[number],
        int(regime["visits"]),
        LEARNED.get(int(regime["status"])),
    )
    pace, present = float(channel["pace"]), channel["regimes"][channel["regime"]]["id"] == id
    return Visits(
        count + bool(present),
        round(pace * regime["lengths"] / count) if regime["lengths"] else None,
        int(pace * max(P.overstay * regime["longest"], P.wait / 2)) if learned else None,
        learned,
        int(channel["stay"]["onset"]) if present else None,
        float(regime["mean"]),
    )
