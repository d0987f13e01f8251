"""How a case ends when its channels come back, and what is remembered of it."""

from __future__ import annotations

import numpy as np

from clubchapo.events import Ending
from clubchapo.judge import placing
from clubchapo.judge.cases import Case, Docket, Member
from clubchapo.judge.library import DAY, Regime, Visit
from clubchapo.watch import layers
from clubchapo.watch.records import HIGH, LOW
from clubchapo.watch.tuning import ROUTINE, VALUE
from clubchapo.window import Floats


def come_back(docket: Docket, member: Member) -> None:
    """A channel is back within a layer, and so has left all that lie above it."""
    layer, depths = docket.layer(member), range(member.depth, int(docket.channel(member)["depth"]) + 1)
    cases = [(case, m) for depth in depths if (case := docket.case_of(m := Member(member.number, depth)))]
    for case, above in cases:
        end, length = placing.ending(docket, case, above)
        case.end, case.length = max(case.end, end), max(case.length, length)
        learn_limits(docket, case, above)
    if cases:
        spare_routine(docket, cases[0][0], member)
    if layer["plain"] or layer["excused"]:
        cut(docket, docket.window.stop - int(layer["back"]))
    if cases and (below := docket.below(member)):
        below.entered = cases[0][0].end
    layers.release(docket.monitor, *member)
    docket.channel(member)["released"] = max((case.end for case, _ in cases), default=0)
    for case, _ in reversed(cases):
        end_if_over(docket, case)


def spare_routine(docket: Docket, case: Case, member: Member) -> None:
    """Days off the routine, such as the first weekend, are for its table to learn and not for its limits."""
    lasted, layer = docket.monitor.state["elapsed"] - case.since, docket.layer(member)
    if lasted > 7 * DAY:  # the table is out of date
        docket.monitor.forget_routine(member.number)
    if lasted > DAY:
        layer["onset"][:, ROUTINE] = layer["during"][:, ROUTINE] = -np.inf


def cut(docket: Docket, index: int) -> None:
    """The watch has accounted for a change, so the reruns need not find it."""
    if docket.calling and all(case.cluster is None for case in docket.cases.values()):
        docket.engine.cut(index)


def end_if_over(docket: Docket, case: Case, reason: Ending = "recovered") -> None:
    """Ends a case that nothing keeps open. One that has an `end` counts as a visit to its regime."""
    if case.number not in docket.cases or case.cluster is not None or docket.members(case):
        return
    del docket.cases[case.number]
    if case.entered == case.start:
        recognise(docket, case)
    if case.end and reason == "recovered":
        leave(docket, case, case.end)
    if case.incident:
        docket.ledger.close(case.incident, case.end or docket.window.stop - 1, reason)


def leave(docket: Docket, case: Case, index: int) -> None:
    """A visit to a regime has ended by itself."""
    first = case.entered == case.start
    regime = recognise(docket, case) if first else docket.library.regimes.get(case.regime or 0)
    if regime and case.entered is not None and index > case.entered:
        length = min(index - case.entered, case.length or index)
        regime.note(Visit(case.entered, docket.window.time(case.entered)), length)
    case.entered = None


def recognise(docket: Docket, case: Case) -> Regime | None:
    """The regime of a case. If the case has been called, this files it, and says what it is like."""
    if case.regime is None and case.incident and case.signs:
        regime = docket.library.match(case.signs)
        case.regime = regime.number
        first, like = case.entered in (case.start, None), regime.incident
        if first and docket.ledger.incidents[case.incident].like != like and (like or 0) < case.incident:
            docket.ledger.revise_incident(case.incident, like=like)
        regime.incident = case.incident
    return docket.library.regimes.get(case.regime or 0)


def adopt(docket: Docket, member: Member, extremes: Floats) -> Member:
    """Gives a departure a layer. If the channel has no room for one, the case below makes way."""
    if not layers.has_room(member.depth):
        below = docket.below(member)
        layers.collapse(docket.monitor, *member)
        member = Member(member.number, member.depth - 1)
        if below:
            end_if_over(docket, below, "superseded")
    layers.adopt(docket.monitor, *member, extremes)
    return member


def learn_limits(docket: Docket, case: Case, member: Member) -> None:
    """Keeps the limits that a channel has had in a regime, for its next visit."""
    regime, (number, depth) = docket.library.regimes.get(case.regime or 0), member
    if regime and number in regime.signs and depth < docket.channel(member)["depth"]:
        edges = np.fmax(docket.monitor.layers["edges"][depth + 1, number], -np.inf)
        if -edges[LOW, VALUE] <= regime.signs[number].level <= edges[HIGH, VALUE]:
            regime.limits[number] = edges.tolist()
