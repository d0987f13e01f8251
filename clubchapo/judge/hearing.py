"""Takes the watch's news: puts each channel that departs into a case, and ends the cases that are over."""

from __future__ import annotations

import math

from clubchapo.judge import closing, describing, placing, remembering, visits
from clubchapo.judge.cases import FIRST_LOOK, RULES, SOON, UNFOLDING, Case, Docket, Member, members_where
from clubchapo.judge.looking import look
from clubchapo.watch import layers
from clubchapo.watch.departures import MISSING
from clubchapo.watch.records import COLUMNS, RETURNED, WORSE
from clubchapo.watch.signals import distinct, is_homeward, is_usual
from clubchapo.watch.tuning import DROP, LEVEL, STILL

MOST_OPEN = 32  # cases; further departures join the latest


def hear(docket: Docket) -> None:
    """Acts on the watch's news, and then looks at each case that is due."""
    monitor, count = docket.monitor, docket.window.stop
    for member in members_where(monitor.layers["news"]):
        if member.depth <= docket.channel(member)["depth"]:
            layer = docket.layer(member)
            news, layer["news"] = int(layer["news"]), 0
            if news & RETURNED:
                closing.come_back(docket, member)
            elif news and not visits.arrive(docket, [member.number]):
                _depart(docket, member, bool(news & WORSE))
    visits.arrive(docket, (monitor.channels["astray"] * monitor.channels["moded"]).nonzero()[0].tolist())
    visits.expel(docket)
    for case in list(docket.cases.values()):
        if math.isnan(case.since):  # the reruns opened it, or a visit has become it
            case.since, case.timed = _elapsed_at(docket, case.start), True
        overdue = docket.deadline(case) <= monitor.state["elapsed"]
        if case.number in docket.cases and (case.look <= count or overdue):
            case.timed &= not overdue
            look(docket, case)
    held = [number for case in docket.cases.values() if case.cluster is not None for number in case.signs]
    moded = [
        number for regime in docket.library.regimes.values() if regime.normal for number in regime.layers
    ]
    for flag, flagged in (("held", held), ("moded", moded)):
        (flags := monitor.channels[flag]).fill(False)
        for number in flagged:
            flags[number] = True


def due(docket: Docket) -> tuple[float, float]:
    """The count, and the clock's running time, at which some case or visit must next be looked at."""
    cases = docket.cases.values()
    count = min((visits.due(docket), *(case.look for case in cases)))
    return count, min(map(docket.deadline, cases), default=math.inf)


def _depart(docket: Docket, member: Member, worse: bool) -> None:
    """A channel has departed, or its departure has proved plain, or has become far `worse`."""
    layer, count = docket.layer(member), docket.window.stop
    if layer["chart"] == MISSING and docket.encoder.channels[member.number - COLUMNS].identifiers:
        layers.widen(docket.monitor, *member, layer["edges"])  # it is left out, not missing
        return
    if not layer["case"] and _is_homecoming(docket, member):
        layers.release(docket.monitor, *member, teach=False)
        return
    own, below, start = docket.case_of(member), docket.below(member), placing.onset(docket, member)
    marked = bool(worse or layer["plain"] or docket.channel(member)["score"] >= RULES["own"])
    if layer["plain"]:
        closing.cut(docket, start)
        if not docket.calling and member.number >= COLUMNS and layer["chart"] != MISSING:
            docket.proposal = start, (member.number - COLUMNS,)
    worse &= not (own and own.incident and count - own.noticed < UNFOLDING)
    if own and not (worse or _came_apart(docket, own, member, start)):
        own.plain |= bool(layer["plain"] and layer["chart"] != STILL)
        own.look = min(own.look, count + bool(own.incident))
    elif below and not own and not (marked and _is_worse(docket, member, below)):
        below.look = min(below.look, count + FIRST_LOOK * bool(below.incident))  # which says what is new
    else:
        case = _case_to_join(docket, member, marked, (own, below))
        case = case or docket.open(start, _elapsed_at(docket, start))
        if below and layer["shift"]:
            remembering.leave(docket, below, start)
        describing.enlist(docket, case, member, start)
        case.look = min(case.look, count + FIRST_LOOK * bool(case.incident))
        if own:
            look(docket, case)  # so that the series is never normal in between
            closing.end_if_over(docket, own, "superseded")


def _is_homecoming(docket: Docket, member: Member) -> bool:
    """Whether a departure is only the end of an excursion that passed unnoticed."""
    layer, level = docket.layer(member), layers.latest(docket.monitor, member.number)
    return bool(layer["shift"] and not layer["dropped"] and is_homeward(layer, layer["origin"], level))


def _came_apart(docket: Docket, case: Case, member: Member, start: int) -> bool:
    """Whether a departure that joined a case has proved to be a plain fault of its own.

    It has if it began when the case had stopped spreading, or suddenly, in a case that had no plain fault.
    """
    latest = case.joined[case.joined[1] < start - FIRST_LOOK]  # that joined it before this fault began
    graver = case.incident and not case.plain and docket.layer(member)["shift"]
    return bool(start - max(case.noticed, latest) > (SOON if graver else RULES["together"]))


def _is_worse(docket: Docket, member: Member, below: Case) -> bool:
    """Whether a channel that is already out has gone wrong in a new way, and is not just on its way back."""
    layer, home = docket.layer(member), docket.layer(Member(member.number, member.depth - 1))
    age = docket.window.stop - below.noticed
    if not layer["plain"] and not distinct(home, layers.latest(docket.monitor, member.number)):
        return False
    if layer["plain"] and age >= 2 * RULES["related"]:  # by now the first incident is the background
        return not is_usual(home, layers.latest(docket.monitor, member.number))
    if layer["chart"] == DROP:
        return bool(age >= RULES["together"])
    if (
        not layer["shift"] or layer["chart"] == STILL
    ):  # in a fault, valves and gauges come to rest at their ends
        return bool(layer["plain"] and age >= RULES["related"])
    # A fault that grew in stages has the last stage for its origin.
    normal = home["centre"][LEVEL] if distinct(home, home["origin"]) else home["origin"]
    was, now = layer["origin"] - normal, layer["origin"] + layer["shift"] - normal
    if below.incident and age < RULES["together"]:  # it is still unfolding
        return bool(abs(now) > RULES["own"] * abs(was))
    earlier = (docket.layer(Member(member.number, depth)) for depth in range(member.depth))
    overshot = was * now < 0 and all(layers.score_by(each, LEVEL, normal + now) > 1 for each in earlier)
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
            near = age <= UNFOLDING
        else:
            spreading = count - max(case.noticed, case.joined[1] * bool(case.spreads)) <= RULES["together"]
            near = spreading or (not marked and age <= RULES["related"])
        if near or len(cases) >= MOST_OPEN:
            return case
    return None


def _elapsed_at(docket: Docket, index: int) -> float:
    """How long the clock had run at a recent index. A wrong time counts for no more than a short pause."""
    state, time = docket.monitor.state, docket.window.time(index)
    ago = 0.0 if time is None or math.isnan(state["trusted"]) else float(state["trusted"] - time)
    return float(state["elapsed"] - min(max(ago, 0.0), 4 * (docket.window.stop - index) * state["mean_gap"]))
