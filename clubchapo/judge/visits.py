"""A case that lies within a normal regime is a visit to it, and calls nobody while it keeps to its limits."""

from __future__ import annotations

import numpy as np

from clubchapo.judge import closing, describing
from clubchapo.judge.cases import SOON, Case, Docket, Member
from clubchapo.judge.library import ALIKE, Regime, Sign
from clubchapo.watch import layers
from clubchapo.watch.signals import ago, score
from clubchapo.watch.tuning import JUMP, LEVEL, STEP


def go_home(docket: Docket, case: Case) -> None:
    """Ends the visits that a case's channels have left for the limits that they had before."""
    for member in docket.members(case):
        below, sign = docket.below(member), case.signs[member.number]
        if below and below.excused and sign.kind == "level":
            home = Member(member.number, member.depth - 1)
            now, was = (score(docket.layer(home), LEVEL, level) for level in (sign.level, sign.origin))
            if now < 1 < was:
                closing.come_back(docket, home)


def is_between(docket: Docket, case: Case, number: int, sign: Sign) -> bool:
    """Whether a channel lies among its normal levels, and so may be on its way from one to another."""
    known = [
        regime.signs[number]
        for regime in docket.library.regimes.values()
        if regime.is_normal_at(docket.window.time(case.start)) and number in regime.signs
    ]
    levels = [level for other in known for level in (other.origin, other.low, other.high)]
    slack = ALIKE * (max(levels) - min(levels)) if known else 0.0
    return bool(known) and min(levels) - slack <= sign.level <= max(levels) + slack


def excuse_for(docket: Docket, case: Case, members: list[Member]) -> Regime | None:
    """The normal regime within whose limits a case lies, other than one that its channels have just left.

    A mode is of all its channels at once, so that a level which is usual in another mode is no excuse.
    """
    time, left = docket.window.time(case.start), {below.regime for m in members if (below := docket.below(m))}
    for regime in reversed(docket.library.regimes.values()):
        open_to_it = regime.is_normal_at(time) and docket.window.stop - case.start <= regime.allowed
        if open_to_it and regime.number not in left and _fits_all(docket, regime, case, members):
            return regime
    return None


def _fits_all(docket: Docket, regime: Regime, case: Case, members: list[Member]) -> bool:
    """Whether those channels of a case keep to a regime, and so do a mode's other channels.

    A visit that is under way gets a second chance, by another account of each level.
    """
    signs = {number: case.signs[number] for number, _ in members}
    if any(number not in regime.signs or regime.signs[number].kind != signs[number].kind for number in signs):
        return False
    others = () if regime.normal == "accept" else regime.signs.keys() - case.signs.keys()
    levels = {number: (sign.level, _latest(docket, number, 3)) for number, sign in signs.items()}
    levels |= {number: (_latest(docket, number, 3), _latest(docket, number, 9)) for number in others}
    return all(
        _fits(docket, regime, number, level) or (case.excused and _fits(docket, regime, number, other))
        for number, (level, other) in levels.items()
    )


def _latest(docket: Docket, number: int, span: int) -> float:
    channel = docket.monitor.channels[number]
    return ago(channel["threes" if span == 3 else "nines"], int(channel["count"]), 0)


def _fits(docket: Docket, regime: Regime, number: int, level: float) -> bool:
    known, noise = regime.signs[number], docket.monitor.channels["noise"][number]
    slack = max(known.high - known.low, noise, ALIKE * abs(known.shift) / (1 + (number in regime.limits)))
    return bool(known.kind == "missing" or known.low - slack <= level <= known.high + slack)


def excuse(docket: Docket, case: Case, regime: Regime) -> None:
    """Makes a case a visit to a normal regime, whose limits it then keeps to. Any visit before it is over."""
    monitor = docket.monitor
    case.excused, case.regime = True, regime.number
    closing.cut(docket, case.start)
    for member in docket.members(case):
        docket.layer(member)["excused"] = True
        if (before := docket.below(member)) and before.excused:
            before.end, member = case.start, Member(member.number, member.depth - 1)
            closing.learn_limits(docket, before, member)
            layers.collapse(monitor, member.number, member.depth + 1)
            closing.end_if_over(docket, before)
        if member.number in regime.limits and member.depth == docket.channel(member)["depth"]:
            extremes = np.array(regime.limits[member.number])
            if layers.apart(docket.layer(member), extremes):
                closing.adopt(docket, member, extremes)
            elif regime.normal != "accept":  # it lies within the usual range, so only its jumps were news
                extremes[:, [JUMP, STEP]] = abs(regime.signs[member.number].shift)
                layers.widen(monitor, *member, extremes)
    case.look = min(case.look, case.start + regime.allowed + 1)
    closing.end_if_over(docket, case)


def check(docket: Docket, case: Case, members: list[Member]) -> None:
    """A visit is normal for about as long as those before it, and while it keeps to their levels."""
    regime, count = docket.library.regimes.get(case.regime or 0), docket.window.stop
    bare = [member for member in members if member.depth == docket.channel(member)["depth"]]  # with no limits
    if not (regime and regime.normal):
        doubt(docket, case)
    elif case.entered is None or any(_has_left(docket, member) for member in members):
        return
    elif not any(describing.is_out(docket, case, member) for member in members):
        if bare:  # if they go out again before the watch has let them go, that is a further visit
            case.look, case.entered = count + SOON, count
    elif count - case.entered > regime.allowed or not _fits_all(
        docket, regime, case, bare if regime.normal == "accept" else members
    ):
        doubt(docket, case)
    else:
        case.look = min(case.look, case.entered + regime.allowed + 1)


def _has_left(docket: Docket, member: Member) -> bool:
    """Whether a channel has departed from its visit's own limits, and been called for that."""
    above = Member(member.number, member.depth + 1)
    case = docket.case_of(above) if above.depth <= docket.channel(member)["depth"] else None
    return bool(case and case.incident)


def doubt(docket: Docket, case: Case) -> None:
    """Takes an excuse back, so that the case is decided again."""
    case.excused, case.regime, case.look = False, None, docket.window.stop
    for member in docket.members(case):
        docket.layer(member)["excused"] = False
