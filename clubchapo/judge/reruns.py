"""Takes the reruns' news. They place and explain what the watch raised, and find what it cannot see.

None of this may use the watch's state, which can be ahead of the reruns.
"""

from __future__ import annotations

import math

import numpy as np

from clubchapo.calibrated.regimes.clusters import Boundary
from clubchapo.calibrated.tables.channels import HUGE
from clubchapo.events import Cause, Ending
from clubchapo.findings import Finding
from clubchapo.judge import closing, describing, looking, remembering
from clubchapo.judge.cases import Case, Docket, round_after
from clubchapo.judge.library import Sign
from clubchapo.watch.records import COLUMNS

LEVELS = ("level", "rate", "missing")


def hear(docket: Docket) -> None:
    engine, ledger = docket.engine, docket.ledger
    present = engine.boundaries[-1]
    cases = [case for case in docket.cases.values() if case.cluster is not None]
    for case in cases:
        (_place if case.cluster == present.regime else _move_on)(docket, case, present)
    if not cases and present.regime not in engine.normal:
        _take_up(docket, present)
    hint = engine.provisional
    if hint and hint.regime not in engine.normal and not docket.cases and ledger.announced:
        ledger.suggest(
            Finding(hint.index, 1 - ledger.normal, hint.score, False), lambda: _causes(docket, hint)
        )
    else:
        ledger.suggest(None, tuple)


def _take_up(docket: Docket, new: Boundary) -> None:
    """The series has entered a regime that is not normal. The watch may have seen that, or a part of it."""
    cause, near = _causes(docket, new), 2 * docket.settings.min_segment
    signs = _signs(docket, new, cause)
    cases = _related(docket, new, signs)
    ended = any(
        one.end is not None and one.end > new.index - near / 2 for one in docket.ledger.incidents.values()
    )
    level = cause[0].kind in LEVELS
    if (
        _is_step(cases, signs)
        or (level and not new.shape and (cases or ended))
        or not any(looking.matters(docket, *item) for item in signs.items())
    ):
        docket.engine.merge()
    elif called := [case for case in cases if case.incident]:
        called[-1].cluster = new.regime
        _place(docket, called[-1], new)
        if regime := remembering.recognise(docket, called[-1]):
            regime.cluster = new.regime
    else:
        _open(docket, new, cause, signs)


def _related(docket: Docket, new: Boundary, signs: dict[int, Sign]) -> list[Case]:
    near = 2 * docket.settings.min_segment
    return [
        case
        for case in docket.cases.values()
        if abs(case.start - new.index) <= near or signs.keys() & case.signs.keys()
    ]


def _is_step(cases: list[Case], signs: dict[int, Sign]) -> bool:
    """Whether a change is a step that the watch is following. A step changes shapes too."""
    moved = any(not sign.low <= sign.origin <= sign.high for sign in signs.values())
    return moved and any(case.spreads and looking.is_sharp(case) for case in cases)


def _open(docket: Docket, new: Boundary, cause: tuple[Cause, ...], signs: dict[int, Sign]) -> None:
    case = docket.open(new.index, math.nan)
    case.cluster, case.signs, case.joined = new.regime, signs, (0, docket.window.stop)
    looking.call(docket, case, new.score, cause)
    if not looking.is_sharp(case):
        remembering.recognise(docket, case)
    case.look, case.timed = round_after(docket.window.stop - 1), False


def _move_on(docket: Docket, case: Case, new: Boundary) -> None:
    """The regime that kept a case open has ended. In a restless feed, a further new one settles it."""
    assert case.cluster is not None
    engine = docket.engine
    if new.regime not in engine.normal and not engine.bar:
        signs = _signs(docket, new, cause := _causes(docket, new))
        others = [other for other in _related(docket, new, signs) if other is not case]
        known = docket.library.regimes.get(case.regime or 0)
        if _is_step(others, signs) or (known and known.cluster == new.regime):  # a step began in it, or ended
            case.cluster = new.regime
            return
        remembering.leave(docket, case, new.index)
        _open(docket, new, cause, signs)
        case.cluster, case.end = None, new.index
        closing.end_if_over(docket, case, "superseded")
        return
    reason: Ending = (
        "retracted" if new.index < case.start else "recovered" if new.regime in engine.normal else "settled"
    )
    if reason == "settled":
        engine.accept(case.cluster, raise_bar=False)
        engine.accept(new.regime, raise_bar=True)
        for column in new.channels:
            engine.spare(column)
    case.cluster, case.end = None, max(case.end, new.index, case.start + 1)
    closing.end_if_over(docket, case, reason)


def _place(docket: Docket, case: Case, found: Boundary) -> None:
    """Moves an incident's change point to where the reruns put it, and gives it their cause."""
    assert case.incident
    told = docket.ledger.incidents[case.incident]
    if (
        found.score
        and found.index > docket.window.start
        and abs(found.index - case.start) <= 2 * docket.settings.min_segment
    ):
        cause = _causes(docket, found)
        stands = describing.is_told(cause[0], told.cause) and not docket.ledger.moved(told, found.index)
        docket.ledger.move(told.id, found.index, told.cause if stands else cause)


def _causes(docket: Docket, found: Boundary) -> tuple[Cause, ...]:
    window = docket.window
    earlier = [one.index for one in docket.engine.boundaries if one.index < found.index]
    return describing.explained(
        docket, max([window.oldest, *earlier]), found.index, window.stop, tuple(found.channels)
    )


def _signs(docket: Docket, found: Boundary, cause: tuple[Cause, ...]) -> dict[int, Sign]:
    window, signs = docket.window, {}
    start = max(window.oldest, found.index - docket.settings.min_segment)
    for column in found.channels:
        values = window.values(start, window.stop)[:, column].clip(-HUGE, HUGE)
        before, after = (side[side == side] for side in np.split(values, [found.index - start]))
        low, high = np.quantile(after, [0.2, 0.8]).tolist() if len(after) else (0.0, 0.0)
        origin = float(np.median(before)) if len(before) else low
        signs[column + COLUMNS] = Sign(
            "level" if cause[0].kind in LEVELS else "shape", origin, low, high, 1.0
        )
    return signs
