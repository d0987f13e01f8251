"""Makes what a case shows normal: as well as what was normal, as a part of it, or in its place."""

from __future__ import annotations

from copy import copy

from clubchapo.calibrated.splits.evidence import FAMILIES, SUMMARIES
from clubchapo.events import Ending
from clubchapo.judge import closing, remembering, visits
from clubchapo.judge.cases import RULES, Case, Docket, Member
from clubchapo.watch import layers
from clubchapo.watch.records import COLUMNS
from clubchapo.watch.tuning import ROUTINE


def accept(docket: Docket, case: Case) -> None:
    """Makes a case's present regime normal, and the case a visit to it. The limits before are kept."""
    library, members = docket.library, docket.members(case)
    regime = remembering.recognise(docket, case)
    if case.signs and (regime is None or case.entered != case.start):
        remembering.file(docket, case, regime := library.match(case.signs, case.cluster))
    numbers = visits.companions(docket, [member.number for member in members])
    for number in numbers:
        visits.leave(docket, number, None)
    for member in members:
        _spare(docket, case, member, FAMILIES)
        if layers.take_up(docket.monitor, *member):
            docket.monitor.forget_routine(member.number)
    if regime:
        for number in numbers:
            regime.layers[number] = layers.packed(docket.monitor, number)
            library.away[number] = regime.number
            if number in case.signs:
                regime.signs.setdefault(number, copy(case.signs[number]))
        regime.normal, regime.refused = regime.normal if regime.is_answered else "accept", False
        regime.entered = docket.window.stop - 1 if numbers else None
        remembering.restate(docket, regime, closing=case.incident)
    _end(docket, case, "accept")


def settle(docket: Docket, case: Case) -> None:
    """Widens the limits of a case's channels to all that it reached."""
    remembering.recognise(docket, case)
    for member in docket.members(case):
        _spare(docket, case, member, (SUMMARIES,))
        layers.widen(docket.monitor, *member, layers.reached(docket.monitor, *member))
    _end(docket, case, "settled")


def promote(docket: Docket, case: Case) -> None:
    """Makes the present behaviour of a case's channels their only normal one, and drops the case."""
    for member in docket.members(case):
        layers.take_up(docket.monitor, *docket.top(member.number))
        docket.monitor.forget_routine(member.number)
    del docket.cases[case.number]
    for other in list(docket.cases.values()):
        if not other.incident:
            closing.end_if_over(docket, other)


def mark_normal(docket: Docket) -> None:
    """Makes the present regime the only normal one."""
    for case in list(docket.cases.values()):
        if case.number in docket.cases:
            promote(docket, case)
    library = docket.library
    library.away, library.home = {}, {}
    for regime in library.regimes.values():
        regime.normal, regime.visits, regime.layers, regime.entered = None, [], {}, None
    docket.engine.mark_normal()
    docket.ledger.mark_normal()


def _spare(docket: Docket, case: Case, member: Member, families: tuple[int, ...]) -> None:
    """Keeps the reruns and the routine from finding again what is now normal."""
    if member.number >= COLUMNS:
        level = case.signs[member.number].kind == "level"
        docket.engine.spare(member.number - COLUMNS, (SUMMARIES,) if level else families)
    if docket.layer(member)["scores"][ROUTINE] >= RULES["hold"]:
        docket.monitor.forget_routine(member.number)
    closing.spare_routine(docket, case, member)


def _end(docket: Docket, case: Case, reason: Ending) -> None:
    """Ends a case, and any other that has thereby lost its channels."""
    if case.cluster is not None:
        docket.engine.accept(case.cluster, raise_bar=reason == "settled")
    case.cluster, case.end = None, 0
    for other in list(docket.cases.values()):
        closing.end_if_over(docket, other, reason)
    closing.cut(docket, docket.window.stop - 1)
