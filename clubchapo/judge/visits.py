"""Visits to normal regimes. A channel that arrives in one takes up its limits, and is watched by those.

So a visit is no case and calls nobody, while a fault within it is a departure like any other.
"""

from __future__ import annotations

import math
from collections.abc import Iterable
from functools import partial

from clubchapo.judge import closing, describing, placing, remembering
from clubchapo.judge.cases import FIRST_LOOK, SOON, UNFOLDING, Case, Docket, Member
from clubchapo.judge.library import ALIKE, Regime, Sign, Visit
from clubchapo.watch import layers
from clubchapo.watch.routine import LONGEST_GAP
from clubchapo.watch.signals import distinct
from clubchapo.watch.tuning import LEVEL

Moves = dict[int, Regime | None]  # where each channel goes; None is its first limits


class Survey:
    """How well the channels' latest levels fit each normal regime. It holds until any channel moves."""

    def __init__(self, docket: Docket) -> None:
        self._docket = docket
        self.levels, self.present, self.usual = layers.latest_levels(docket.monitor)
        self._gains: dict[tuple[Regime | None, int | None], float] = {}

    def distance(self, number: int, place: Regime | None) -> float:
        """How far out a channel would be by the limits that it has in a regime which it is not in."""
        packed = place.layers[number] if place else self._docket.library.home[number]
        return layers.score_by(packed, LEVEL, self.levels[number])

    def gain(self, number: int, place: Regime | None) -> float:
        """How much better the channels would fit if one went there, with those that go along."""
        key = place, None if place and place.is_joint else number
        if key not in self._gains:
            self._gains[key] = sum(
                math.log1p(self.present[other]) - math.log1p(self.distance(other, there))
                for other, there in _moves(self._docket, number, place).items()
            )
        return self._gains[key]


def arrive(docket: Docket, numbers: Iterable[int]) -> bool:
    """Moves each channel that has left its usual range to the normal regime that fits best, if it is better.

    Returns whether any moved.
    """
    library, survey, moved = docket.library, None, False
    for number in numbers:
        away = library.away.get(number)
        places: list[Regime | None] = [None] if away else []
        places += [
            one
            for one in library.regimes.values()
            if one.normal and number in one.layers and one.number != away
        ]
        if places and _arrive(docket, survey := survey or Survey(docket), number, places):
            survey, moved = None, True
    return moved


def _arrive(docket: Docket, survey: Survey, number: int, places: list[Regime | None]) -> bool:
    level, bar = survey.levels[number], 0.0 if survey.usual[number] else min(survey.present[number], 1.0)
    better = [
        one for one in places if bar and survey.distance(number, one) < bar and survey.gain(number, one) > 0
    ]
    if not better:
        return False
    if (case := docket.case_of(Member(number, 0))) and case.overstayed:
        better = [place for place in better if not (place and place.number == case.regime)]
    count, origin = docket.window.stop, docket.layer(docket.top(number))["centre"][LEVEL]
    earliest = int(max(count - UNFOLDING, docket.monitor.channels["released"][number]))
    index = placing.jump(docket, number, earliest, origin, level) or count - SOON
    if better := [
        place for place in better if place is None or place.is_normal_at(docket.window.time(index))
    ]:
        _move(docket, _moves(docket, number, max(better, key=partial(survey.gain, number))), index)
    return bool(better)


def widen(docket: Docket, regime: Regime) -> None:
    """Gives calm channels the wider limits of a regime that has no level of its own to arrive at."""
    levels = any(sign.kind == "level" for sign in regime.signs.values())
    for number in [] if levels else list(regime.layers):
        if number not in docket.library.away and not docket.layer(Member(number, 0))["age"]:
            _move(docket, {number: regime}, docket.window.stop - 1)


def is_between(docket: Docket, case: Case, number: int, sign: Sign) -> bool:
    """Whether a channel lies among its normal levels, and so may be on its way from one to another."""
    known = [
        regime.signs[number]
        for regime in docket.library.regimes.values()
        if regime.is_normal_at(docket.window.time(case.start))
        and number in regime.layers.keys() & regime.signs
    ]
    levels = [level for other in known for level in (other.origin, other.low, other.high)]
    slack = ALIKE * (max(levels) - min(levels)) if known else 0.0
    return bool(known) and min(levels) - slack <= sign.level <= max(levels) + slack


def due(docket: Docket) -> float:
    """The count at which some visit will have lasted too long, or is next looked at if it has."""
    count, regimes = docket.window.stop, docket.library.regimes.values()
    ends = (one.entered + one.allowed + 1 for one in regimes if one.entered is not None)
    return min(
        (end if end > count else count + FIRST_LOOK - count % FIRST_LOOK for end in ends), default=math.inf
    )


def expel(docket: Docket) -> None:
    """Makes a case of each visit that is no longer normal. One with a fault in it waits for that to end."""
    for regime in list(docket.library.regimes.values()):
        start, numbers = regime.entered, docket.library.channels_in(regime) if regime.layers else []
        if start is None or docket.window.stop - start < regime.allowed:
            continue
        if docket.monitor.layers["age"][0, numbers].any():
            continue
        regime.entered = None
        _move(docket, dict.fromkeys(numbers), start)
        moved = [
            number for number in numbers if number in regime.signs and regime.signs[number].kind == "level"
        ]
        if apart := [
            n for n in moved if distinct(docket.layer(Member(n, 0)), layers.latest(docket.monitor, n))
        ]:
            case = docket.open(start, math.nan)
            case.regime, case.overstayed = regime.number, True
            for member in map(docket.top, apart):
                origin, level = (
                    docket.layer(member)["centre"][LEVEL],
                    layers.latest(docket.monitor, member.number),
                )
                layers.hold(docket.monitor, member.number, origin, level)
                describing.enlist(docket, case, member, start)


def leave(docket: Docket, number: int, index: int | None) -> None:
    """Puts away the limits that a channel keeps to. With an index, that may end a visit there."""
    library, packed = docket.library, layers.packed(docket.monitor, number)
    if (regime := _present(docket, number)) is None:
        library.home[number] = packed
        return
    regime.layers[number] = packed
    del library.away[number]
    if regime.entered is not None and not library.channels_in(regime):
        if index is not None:
            visit = Visit(regime.entered, docket.window.time(regime.entered), max(index - regime.entered, 1))
            remembering.note(docket, regime, visit)
        regime.entered = None


def companions(docket: Docket, numbers: list[int]) -> list[int]:
    """Those channels, and the others that come and go with them in their present regimes."""
    away, regimes = docket.library.away, docket.library.regimes
    joint = {place for place in map(away.get, numbers) if place and regimes[place].is_joint}
    return sorted({*numbers, *(other for other, place in away.items() if place in joint)})


def _present(docket: Docket, number: int) -> Regime | None:
    return docket.library.regimes.get(docket.library.away.get(number, 0))


def _moves(docket: Docket, number: int, place: Regime | None) -> Moves:
    """A mode is of all its channels at once, so that a level which is usual in another mode is no excuse."""
    coming = list(place.layers) if place and place.is_joint else [number]
    moves = {other: place if other in coming else None for other in companions(docket, coming)}
    return {other: place for other, place in moves.items() if place is not _present(docket, other)}


def _move(docket: Docket, moves: Moves, index: int) -> None:
    """Swaps those channels' limits. A case of theirs ended at that index."""
    library, monitor = docket.library, docket.monitor
    cases = [case for case in docket.cases.values() if moves.keys() & case.spreads.keys()]
    for case in reversed(cases):
        if all(member.number in moves for member in docket.members(case)):
            case.end = max(case.end, index, case.start + 1)
            remembering.leave(docket, case, case.end)
            closing.overrule(docket, case)
    places = filter(None, (*moves.values(), *(_present(docket, number) for number in moves)))
    jumped = any(sign.kind == "level" for place in places for sign in place.signs.values())
    for number, place in moves.items():
        if any(_upsets_routine(docket, regime) for regime in (place, _present(docket, number)) if regime):
            monitor.forget_routine(number)
        leave(docket, number, index)
        layers.swap(monitor, number, place.layers[number] if place else library.home.pop(number))
        monitor.channels["released"][number] = index
        if place:
            library.away[number] = place.number
            place.entered = index if place.entered is None else place.entered
    for case in reversed(cases):
        closing.end_if_over(docket, case)
    if jumped:
        closing.cut(docket, index)


def _upsets_routine(docket: Docket, regime: Regime) -> bool:
    """Whether its visits are long enough to fill the routine's table, and yet do not keep to the clock."""
    return bool(
        regime.normal != "clock" and regime.allowed * float(docket.monitor.state["mean_gap"]) > LONGEST_GAP
    )
