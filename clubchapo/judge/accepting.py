"""Makes what a case shows normal: as well as what was normal, or in its place."""

from __future__ import annotations

from copy import copy

from clubchapo.calibrated.splits.evidence import FAMILIES, SUMMARIES
from clubchapo.events import Ending
from clubchapo.judge import closing, describing, visits
from clubchapo.judge.cases import RULES, Case, Docket
from clubchapo.watch import layers
from clubchapo.watch.departures import MISSING
from clubchapo.watch.records import COLUMNS
from clubchapo.watch.tuning import ROUTINE


def accept(docket: Docket, case: Case, reason: Ending) -> None:
    """A level that lies apart becomes a normal regime of its own. Whatever else is out widens the limits."""
    monitor, incident, apart = docket.monitor, case.incident, {}
    closing.recognise(docket, case)
    for member in docket.members(case):
        if member.depth > docket.channel(member)["depth"]:
            continue
        extremes, layer = layers.reached(monitor, *member), docket.layer(member)
        if reason != "settled" and layer["chart"] != MISSING and layers.apart(layer, extremes):
            apart[member.number] = describing.sign_of(docket, case, member)
        if member.number >= COLUMNS:
            level = case.signs[member.number].kind == "level"
            docket.engine.spare(
                member.number - COLUMNS, (SUMMARIES,) if level or reason == "settled" else FAMILIES
            )
        if member.number in apart or layer["scores"][ROUTINE] >= RULES["hold"]:
            monitor.forget_routine(member.number)
        if member.number in apart:
            depth = closing.adopt(docket, member, extremes).depth
            monitor.layers["off_routine"][depth + 1, member.number] = False
        else:
            closing.spare_routine(docket, case, member)
            layers.widen(monitor, *member, extremes)
    if case.cluster is not None:
        docket.engine.accept(case.cluster, raise_bar=reason == "settled")
    case.incident, case.cluster, case.signs, case.end = None, None, apart, 0
    if apart:
        regime = docket.library.match(apart)
        regime.signs = {number: copy(sign) for number, sign in apart.items()}
        regime.normal, regime.limits = "accept", {}
        visits.excuse(docket, case, regime)
    for other in list(docket.cases.values()):
        closing.end_if_over(docket, other, reason)
    if incident:
        docket.ledger.close(incident, docket.window.stop - 1, reason)
    closing.cut(docket, docket.window.stop - 1)


def promote(docket: Docket, case: Case) -> None:
    """Makes the present behaviour of a case's channels their only normal one, and drops the case."""
    monitor = docket.monitor
    for member in docket.members(case):
        top = member._replace(depth=int(docket.channel(member)["depth"]))
        layer = docket.layer(top)
        if layer["age"]:
            moved = layer["chart"] != MISSING and layers.has_room(top.depth)
            (layers.adopt if moved else layers.widen)(monitor, *top, layers.reached(monitor, *top))
        layers.promote(monitor, member.number)
        monitor.forget_routine(member.number)
    del docket.cases[case.number]
    for other in list(docket.cases.values()):
        if not other.incident:
            closing.end_if_over(docket, other)


def mark_normal(docket: Docket) -> None:
    """Makes the present regime the only normal one."""
    for case in list(docket.cases.values()):
        if case.number in docket.cases:
            promote(docket, case)
    for regime in docket.library.regimes.values():
        regime.normal, regime.visits = None, []
    docket.engine.mark_normal()
    docket.ledger.mark_normal()
