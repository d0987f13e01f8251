"""Makes what a case shows normal: as well as what was normal, as a part of it, or in its place."""

from __future__ import annotations

from copy import copy

import numpy as np

from clubchapo.events import Ending
from clubchapo.judge import closing, remembering, visits
from clubchapo.judge.cases import RULES, Case, Docket, Member
from clubchapo.watch import layers
from clubchapo.watch.records import COLUMNS
from clubchapo.watch.tuning import ROUTINE

SHAPES = ("spread", "still", "relation", "mix")


def accept(docket: Docket, case: Case) -> None:
    """Makes a case's present regime normal, and the case a visit to it. The limits before are kept."""
    library, members = docket.library, docket.members(case)
    regime = remembering.recognise(docket, case)
    if case.signs and (regime is None or case.entered != case.start):
        remembering.file(docket, case, regime := library.match(case.signs, case.found_in))
    shaped = [n - COLUMNS for n, sign in case.signs.items() if n >= COLUMNS and sign.kind in SHAPES]
    if regime and shaped and all(other.cluster is None for other in docket.cases.values()):
        regime.cluster = case.cluster = docket.engine.begin(case.start, shaped)  # or they would find it again
    numbers = visits.companions(docket, [member.number for member in members])
    for number in numbers:
        visits.leave(docket, number, None)
    for member in {member.number: member for member in members}.values():  # each by its highest layer
        _spare(docket, case, member, case.signs[member.number].kind == "level")
        if layers.take_up(docket.monitor, *member, for_good=case.signs[member.number].kind != "level"):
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
        if not members:  # the watch may see what the reruns found, when it comes again
            remembering.study(docket, case, regime)
            remembering.make_normal(docket, regime)
    _end(docket, case, "accept")
    if regime and not members:
        visits.widen(docket, regime)


def settle(docket: Docket, case: Case) -> None:
    """Widens its channels' limits to what a case reached, but not to any grave fault that it began with."""
    remembering.recognise(docket, case)
    for member in {member.number: member for member in reversed(docket.members(case))}.values():
        _spare(docket, case, member, summaries=True)
        modest = layers.bounds(docket.layer(member), RULES["hold"] + RULES["settle"])
        layers.widen(docket.monitor, *member, np.fmin(layers.reached(docket.monitor, *member), modest))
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


def _spare(docket: Docket, case: Case, member: Member, summaries: bool) -> None:
    """Keeps the routine, and perhaps the reruns' tests of `summaries`, from finding again what is normal."""
    if summaries and member.number >= COLUMNS:
        docket.engine.spare(member.number - COLUMNS)
    if docket.layer(member)["scores"][ROUTINE] >= RULES["hold"]:
        docket.monitor.forget_routine(member.number)
    closing.spare_records(docket, case, member)


def _end(docket: Docket, case: Case, reason: Ending) -> None:
    """Ends a case, and any other that has thereby lost its channels."""
    cluster, case.cluster, case.end = case.cluster, None, 0
    for other in list(docket.cases.values()):
        closing.end_if_over(docket, other, reason)
    if cluster is not None:
        docket.engine.accept(cluster, raise_bar=reason == "settled")
    if cluster is None or reason == "settled":  # else the reruns go on in its regime, and will see it end
        closing.cut(docket, docket.window.stop - 1)
