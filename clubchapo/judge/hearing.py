"""Takes the watch's news: puts each channel that departs into a case, and ends the cases that are over."""

from __future__ import annotations

import math

import numpy as np

from clubchapo.judge import closing, describing, placing, visits
from clubchapo.judge.cases import FIRST_LOOK, RULES, Case, Docket, Member
from clubchapo.judge.looking import look
from clubchapo.watch import layers
from clubchapo.watch.departures import MISSING
from clubchapo.watch.records import COLUMNS, RETURNED, WORSE
from clubchapo.watch.signals import score
from clubchapo.watch.tuning import DROP, LEVEL, STILL

MOST_OPEN = 32  # cases; further departures join the latest


def hear(docket: Docket) -> None:
    """Acts on the watch's news, and then looks at each case that is due."""
    monitor, count = docket.monitor, docket.window.stop
    depths, numbers = np.nonzero(monitor.layers["news"])
    for member in map(Member, numbers.tolist(), depths.tolist()):
        if member.depth <= docket.channel(member)["depth"]:
            layer = docket.layer(member)
            news, layer["news"] = int(layer["news"]), 0
            if news & RETURNED:
                closing.come_back(docket, member)
            elif news:
                _depart(docket, member, bool(news & WORSE))
    for case in list(docket.cases.values()):
        if math.isnan(case.since):  # the reruns opened it
            case.since, case.timed = _elapsed_at(docket, case.start), True
        overdue = docket.deadline(case) <= monitor.state["elapsed"]
        if case.number in docket.cases and (case.look <= count or overdue):
            case.timed &= not overdue
            look(docket, case)
    held = [number for case in docket.cases.values() if case.cluster is not None for number in case.signs]
    monitor.channels["held"] = False
    monitor.channels["held"][held] = True


def due(docket: Docket) -> tuple[float, float]:
    """The count, and the clock's running time, at which some case must next be looked at."""
    cases = docket.cases.values()
    count = min((case.look for case in cases), default=math.inf)
    return count, min(map(docket.deadline, cases), default=math.inf)


def _depart(docket: Docket, member: Member, worse: bool) -> None:
    """A channel has departed, or its departure has proved plain, or has become far `worse`."""
    layer, count = docket.layer(member), docket.window.stop
    if layer["chart"] == MISSING and docket.encoder.channels[member.number - COLUMNS].identifiers:
        layers.widen(docket.monitor, *member, layer["edges"])  # it is left out, not missing
        return
    own, below, start = docket.case_of(member), docket.below(member), placing.onset(docket, member)
    marked = bool(worse or layer["plain"] or docket.channel(member)["score"] >= RULES["own"])
    if layer["plain"]:
        closing.cut(docket, start)
        if not docket.calling and member.number >= COLUMNS and layer["chart"] != MISSING:
            docket.proposal = start, (member.number - COLUMNS,)
    if own and not ((worse and len(own.spreads) < 3) or _came_apart(own, start)):
        own.look = min(own.look, count + bool(own.incident))
    elif below and not own and not _is_new(docket, member, below, marked):
        _move_on(docket, member, below, start)
    else:
        case = _case_to_join(docket, member, marked, (own, below))
        case = case or docket.open(start, _elapsed_at(docket, start))
        if below and layer["shift"] and not below.excused:
            closing.leave(docket, below, start)
        layer["case"], layer["excused"], case.joined = case.number, False, (case.joined[1], count)
        case.signs[member.number] = describing.sign_of(docket, case, member)
        case.spreads.setdefault(
            member.number, describing.spread_before(docket, member.number, min(start, case.start))
        )
        case.look = min(case.look, count + FIRST_LOOK * bool(case.incident))
        if case.excused:
            visits.doubt(docket, case)
        if own:
            look(docket, case)  # so that the series is never normal in between
            closing.end_if_over(docket, own, "superseded")


def _move_on(docket: Docket, member: Member, case: Case, start: int) -> None:
    """A channel that is out has changed, but not for the worse. Its case says so at the next look."""
    if docket.layer(member)["shift"] and start > (case.entered or 0) + FIRST_LOOK:
        closing.leave(docket, case, start)
        closing.cut(docket, start)
        case.regime, case.entered = None, start
    case.look = min(case.look, docket.window.stop + FIRST_LOOK)


def _came_apart(case: Case, start: int) -> bool:
    """Whether a departure that joined a case while it was faint has become a fault of its own."""
    latest = case.joined[case.joined[1] < start - FIRST_LOOK]  # that joined it before this fault began
    spreading = len(case.spreads) > 2 and start - latest <= RULES["chain"]
    first = case.joined[1] <= case.noticed or (not case.joined[0] and case.cluster is None)
    return bool(start - case.noticed > (RULES["together"] if first else 2 * FIRST_LOOK) and not spreading)


def _is_new(docket: Docket, member: Member, below: Case, marked: bool) -> bool:
    """Whether a departure from a case's own limits is a case of its own. A mode is still learning those."""
    if below.excused:
        regime = docket.library.regimes.get(below.regime or 0)
        return marked or bool(docket.layer(member)["shift"]) or regime is None or regime.normal == "accept"
    return marked and _is_worse(docket, member, below)


def _is_worse(docket: Docket, member: Member, below: Case) -> bool:
    """Whether a channel that is already out has gone wrong in a new way, and is not just on its way back."""
    layer, home = docket.layer(member), docket.layer(Member(member.number, member.depth - 1))
    age = docket.window.stop - below.noticed
    if layer["chart"] == STILL:  # in a fault, valves and gauges come to rest at their ends
        return bool(age > RULES["related"])
    if not layer["shift"] or layer["chart"] == DROP:
        plain = layer["plain"] and age >= RULES["together"]
        return bool(plain or (layer["chart"] <= LEVEL and age >= RULES["related"]))
    was, now = layer["origin"] - home["origin"], layer["origin"] + layer["shift"] - home["origin"]
    if below.incident and age < RULES["together"]:  # it is still unfolding
        return bool(abs(now) > RULES["own"] * abs(was))
    earlier = (docket.layer(Member(member.number, depth)) for depth in range(member.depth))
    overshot = was * now < 0 and all(score(each, LEVEL, home["origin"] + now) > 1 for each in earlier)
    return bool(abs(now) > abs(was) or overshot)


def _case_to_join(
    docket: Docket, member: Member, marked: bool, barred: tuple[Case | None, ...]
) -> Case | None:
    """The latest case that has just begun or is still spreading. A faint departure joins older ones too."""
    count, cases = docket.window.stop, [case for case in docket.cases.values() if case not in barred]
    number, jumped = member.number, bool(docket.layer(member)["shift"])
    if marked or jumped:  # neither is part of a change of shape
        cases = [case for case in cases if case.spreads or len(cases) >= MOST_OPEN]
    for case in cases:
        if not marked and case.cluster is not None and number in case.signs:  # the reruns have seen it too
            return case
    for case in reversed(cases):
        age = count - case.noticed
        if case.incident is None:
            near = age <= 2 * FIRST_LOOK
        elif len(case.spreads) > 1 and count - case.joined[1] <= RULES["chain"]:
            near = True
        elif marked:
            near = age <= (RULES["together"] if number in case.signs else RULES["fresh"])
        else:
            near = age <= RULES["related"]
        if near or len(cases) >= MOST_OPEN:
            return case
    return None


def _elapsed_at(docket: Docket, index: int) -> float:
    """How long the clock had run at a recent index. A wrong time counts for no more than a short pause."""
    state, time = docket.monitor.state, docket.window.time(index)
    ago = 0.0 if time is None else float(np.nan_to_num(state["trusted"] - time))
    return float(state["elapsed"] - min(max(ago, 0.0), 4 * (docket.window.stop - index) * state["mean_gap"]))
