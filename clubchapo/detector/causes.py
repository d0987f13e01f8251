"""A channel's report as a cause, in the channel's own units."""

from __future__ import annotations

import math
from typing import NamedTuple

from clubchapo.cleaning.values import COUNTER, NAMED_COUNTER
from clubchapo.detector.state import ALONE, DRIVEN, LIMIT, MISSING, SPREAD, STUCK, UNLIKE, Channel
from clubchapo.events import Cause, Kind
from clubchapo.parameters import COMPRESSION, PARAMETERS
from clubchapo.record.causes import rounded


class ChannelReport(NamedTuple):
    """The fields of `REPORT`."""

    news: int
    regime: int
    status: int
    onset: int
    kind: int
    before: float
    after: float
    previous: float
    score: float
    critical: int
    sudden: int
    forecast: int
    made_at: int


def cause_of(channel: Channel, name: str, told: ChannelReport, arrivals: bool) -> Cause:
    before, after = told.before, told.after
    kind: Kind = "rate" if channel["cleaner"]["nature"] in (COUNTER, NAMED_COUNTER) else "level"
    if told.regime == MISSING:
        return Cause(name, "missing", 1.0, 0.0)
    if told.regime == LIMIT:
        return Cause(name, "limit", rounded(before), rounded(after), limit=rounded(before))
    if told.regime == STUCK:
        kind = "stuck"
        before, after = (
            (channel["expected"], channel["value"]) if channel["role"] == DRIVEN else (before, after)
        )
    elif told.kind == SPREAD:
        kind, before, after = "spread", before * channel["scale"], after * channel["scale"]
    elif arrivals and channel["role"] == ALONE:  # its readings are the logarithms of gaps
        kind, (before, after) = "rate", (float(f"{math.exp(-gap):.4g}") for gap in (before, after))
    elif channel["role"] == DRIVEN and told.regime != UNLIKE:
        typical = abs(channel["reading"] - after) <= abs(after - before) / 2
        before, after = in_units(channel, before), channel["value"] if typical else in_units(channel, after)
    return Cause(name, kind, rounded(before), rounded(after))


def in_units(channel: Channel, reading: float) -> float:
    """The value that a reading stands for now."""
    if channel["role"] != DRIVEN:
        return reading
    if reading == -PARAMETERS.spike:
        return 0.0
    return float(channel["expected"] + channel["scale"] * COMPRESSION * math.sinh(reading / COMPRESSION))
