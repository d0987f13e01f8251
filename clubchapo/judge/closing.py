"""How a case ends when its channels come back."""

from __future__ import annotations

import numpy as np

from clubchapo.events import Ending
from clubchapo.inputs.window import Floats
from clubchapo.judge import placing, remembering
from clubchapo.judge.cases import Case, Docket, Member
from clubchapo.judge.library import DAY
from clubchapo.watch import layers
from clubchapo.watch.tuning import ROUTINE, STEP


def come_back(docket: Docket, member: Member) -> None:
    """A channel is back within a layer, and so has left all that lie above it."""
    layer, depths = docket.layer(member), range(member.depth, int(docket.channel(member)["depth"]) + 1)
    cases = [(case, m) for depth in depths if (case := docket.case_of(m := Member(member.number, depth)))]
    for case, above in cases:
        end, length = placing.ending(docket, case, above)
        case.end, case.length = max(case.end, end), max(case.length, length)
    if cases:
        spare_records(docket, cases[0][0], member)
    if layer["plain"]:
        cut(docket, docket.window.stop - int(layer["back"]))
    if cases and (below := docket.below(member)):
        below.entered = cases[0][0].end
    layers.release(docket.monitor, *member, teach=all(_teaches(docket, case, member) for case, _ in cases))
    docket.channel(member)["released"] = max((case.end for case, _ in cases), default=0)
    for case, _ in reversed(cases):
        _hand_down(docket, case)
        end_if_over(docket, case)


def _teaches(docket: Docket, case: Case, member: Member) -> bool:
    """A known fault is not learned, nor is a spread that may only be in a lull while its case goes on."""
    lull = case.signs[member.number].kind == "spread" and len(docket.members(case)) > 1
    return not (lull or docket.is_fault(case))


def _hand_down(docket: Docket, case: Case) -> None:
    """If the only channels left in a case were in earlier incidents already, they go back to those."""
    members = docket.members(case)
    if len(case.spreads) > 2 * len(members) and all(
        (below := docket.below(member)) and below.incident for member in members
    ):
        for member in members:
            if member.depth < docket.channel(member)["depth"]:
                layers.collapse(docket.monitor, member.number, member.depth + 1)
            docket.layer(member)["case"] = 0


def spare_records(docket: Docket, case: Case, member: Member) -> None:
    """The routine's and the step's limits rest on their records, which one departure would raise for long.

    So an incident teaches each of them only if that chart showed it, and its limit may have been too narrow.
    Days off the routine, such as the first weekend, are for its table to learn and not for its limits.
    """
    layer, lasted = docket.layer(member), docket.monitor.state["elapsed"] - case.since
    if lasted > DAY or (case.incident and layer["chart"] != ROUTINE):
        layer["onset"][:, ROUTINE] = layer["during"][:, ROUTINE] = -np.inf
    if case.incident and not layer["plain"]:
        layer["onset"][:, STEP] = layer["during"][:, STEP] = -np.inf


def cut(docket: Docket, index: int) -> None:
    """The watch has accounted for a change, so the reruns need not find it."""
    if docket.calling and all(case.cluster is None for case in docket.cases.values()):
        docket.engine.cut(index)


def overrule(docket: Docket, case: Case) -> None:
    """Leaves a case to the watch, so that the reruns no longer keep it open."""
    if case.cluster is not None:
        case.cluster = None
        docket.engine.merge()


def end_if_over(docket: Docket, case: Case, reason: Ending = "recovered") -> None:
    """Ends a case that nothing keeps open. One that has an `end` counts as a visit to its regime."""
    if case.number not in docket.cases or case.cluster is not None or docket.members(case):
        return
    del docket.cases[case.number]
    if case.entered == case.start:
        remembering.recognise(docket, case)
    if case.end and reason == "recovered":
        remembering.leave(docket, case, case.end)
    if case.incident:
        docket.ledger.close(case.incident, case.end or docket.window.stop - 1, reason)


def adopt(docket: Docket, member: Member, extremes: Floats) -> Member:
    """Gives a departure a layer. If the channel has no room for one, the case below makes way."""
    if not layers.has_room(member.depth):
        below = docket.below(member)
        member = Member(member.number, member.depth - 1)
        layers.drop(docket.monitor, *member)
        if below:
            end_if_over(docket, below, "superseded")
    layers.adopt(docket.monitor, *member, extremes)
    return member
