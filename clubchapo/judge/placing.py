"""Where a channel's departure began and ended. A move of level lies where its cumulative sum turns."""

from __future__ import annotations

import math

import numpy as np

from clubchapo.inputs.window import Floats
from clubchapo.judge.cases import Case, Docket, Member
from clubchapo.watch.departures import MISSING
from clubchapo.watch.records import TEXT, Channel
from clubchapo.watch.tuning import JUMP, LEVEL, MISFIT, ROUGH, SLOW, STILL, TUNING, VALUE

SPANS = TUNING["span"][0]
LEAST_PART, NOISE_PART = 0.12, 0.25  # of a shift, and of the channel's large steps


def pace(docket: Docket, number: int) -> float:
    """The observations for each of a channel's readings."""
    channel = docket.monitor.channels[number]
    return max(
        1.0, float((docket.window.stop - channel["first"]) / channel["came"] if channel["came"] else 0)
    )


def onset(docket: Docket, member: Member) -> int:
    window, channel, layer = docket.window, docket.channel(member), docket.layer(member)
    chart, slow = int(layer["chart"]), pace(docket, member.number)
    calm = min(channel["calm_at"], window.stop - 1)
    if chart in (MISSING, STILL):
        run = channel["absent"] if chart == MISSING else (channel["inputs"][STILL] + 1) * slow
        return max(window.start, window.stop - int(run))
    if channel["kind"] == TEXT or (ROUGH <= chart <= MISFIT and not layer["shift"]):
        return max(window.start, int(calm - SPANS[chart] * slow / 4))
    earliest = max(window.start, min(channel["released"], window.stop - 1))
    start = int(max(earliest, calm - 2 * max(SPANS[chart], SPANS[JUMP]) * slow))
    shift = layer["shift"] or layer["signals"][chart if chart <= SLOW else LEVEL] - layer["origin"]
    values, origin = docket.readings(member.number, start), layer["origin"]
    shares = (_part(channel, shift), 0.5)
    if chart == VALUE and not layer["shift"]:  # outliers lie among usual values
        shares = (LEAST_PART, LEAST_PART)
    ramp, step = (_turn(_votes(values, origin, shift, share)) for share in shares)
    lead = _votes(values[ramp:step], origin, shift, 0.0)  # a ramp rises to the step, and is more than noise
    rises = lead[-3:].sum() > LEAST_PART * len(lead[-3:])
    return start + (
        ramp if rises and lead.sum() * abs(shift) > channel["noise"] * math.sqrt(len(lead)) else step
    )


def jump(docket: Docket, number: int, earliest: int, origin: float, level: float) -> int | None:
    """Where a channel has lately gone from one level to another, if it went most of the way at once."""
    window, slow = docket.window, pace(docket, number)
    start = max(earliest, window.start, window.stop - int(2 * SPANS[SLOW] * slow))
    votes = _votes(docket.readings(number, start), origin, level - origin, 0.5)
    row, span = _turn(votes) if len(votes) else 0, int(SPANS[LEVEL] * slow / 2)
    rise = votes[row : row + span].sum() - votes[max(row - span, 0) : row].sum()
    return start + row if 2 * rise * slow > span else None


def _turn(votes: Floats) -> int:
    """The row from which the votes add up to most."""
    return len(votes) - 1 - int(votes[::-1].cumsum().argmax())


def ending(docket: Docket, case: Case, member: Member) -> tuple[int, int]:
    """The first observation after a departure that is over, and for how many it was out."""
    window, sign, slow = docket.window, case.signs.get(member.number), pace(docket, member.number)
    back = int(window.stop - docket.layer(member)["back"] * slow)
    if sign is None or sign.kind not in ("level", "missing", "still"):
        end = back - int(SPANS[ROUGH] * slow / 2)
        return end, end - case.start
    start = max(window.start, case.entered or case.start, back - int(2 * SPANS[SLOW] * slow))
    values = docket.readings(member.number, start)[: max(back - start, 1)]  # a cycle may take it there again
    if sign.kind == "level":
        votes = _votes(values, sign.origin, sign.shift, _part(docket.channel(member), sign.shift))
    else:
        votes = (values != values if sign.kind == "missing" else values == sign.low) - 0.5
    rows = int(votes.cumsum().argmax()) + 1
    return start + rows, start - (case.entered or case.start) + int(np.count_nonzero(votes[:rows] >= 0))


def _part(channel: Channel, shift: float) -> float:
    """How far a reading must have come to be part of a shift. A ramp begins as it leaves the noise."""
    return min(max(NOISE_PART * float(channel["noise"]) / (abs(shift) + 1e-300), LEAST_PART), 0.5)


def _votes(values: Floats, origin: float, shift: float, share: float) -> Floats:
    """How much farther than `share` of the shift each value has come. A spike is one vote, and a gap none."""
    with np.errstate(all="ignore"):
        votes: Floats = ((values - origin) / shift).clip(-0.5, 1.5) - share
    votes[votes != votes] = 0
    return votes
