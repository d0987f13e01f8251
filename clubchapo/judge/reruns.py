"""Takes the reruns' news. They place and explain what the watch raised, and find what it cannot see.

None of this may use the watch's state, which can be ahead of the reruns.
"""

from __future__ import annotations

import math

import numpy as np

from clubchapo.calibrated.regimes.clusters import Boundary
from clubchapo.calibrated.splits.evidence import SUMMARIES
from clubchapo.calibrated.tables.channels import HUGE
from clubchapo.engine import Finding
from clubchapo.events import Cause, Ending
from clubchapo.judge import closing, describing, looking
from clubchapo.judge.cases import Case, Docket, round_after
from clubchapo.judge.library import Sign
from clubchapo.watch.records import COLUMNS

LONG_STEADY = 2000  # observations, before a move of level or spread that the watch lets pass is a fault
MARKED = 2  # times the spread: such a move needs a third as long
MOST_IN_TURN = 3  # regimes that are not normal, before a feed that goes on to another is taken to be restless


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
    cause, signs, near = _causes(docket, new), _signs(docket, new), 2 * docket.settings.min_segment
    cases = [
        case
        for case in docket.cases.values()
        if abs(case.start - new.index) <= near or signs.keys() & case.signs.keys()
    ]
    ended = any(
        one.end is not None and one.end > new.index - near / 2 for one in docket.ledger.incidents.values()
    )
    level = cause[0].kind in ("level", "rate", "missing")
    for sign in signs.values():
        sign.kind = "level" if level else "shape"
    low, high = sorted((cause[0].before, cause[0].after))
    marked = cause[0].kind == "spread" and high >= MARKED * low
    steady = new.index - docket.engine.boundaries[-2:][0].index >= LONG_STEADY / (1 + MARKED * marked)
    if (level or cause[0].kind == "spread") and not (new.shape or cases or steady):
        docket.engine.merge()
        for column in new.channels:
            docket.engine.spare(column, (SUMMARIES,))
    elif (level and not new.shape and (cases or ended)) or not any(
        looking.matters(docket, *item) for item in signs.items()
    ):
        docket.engine.merge()
    elif called := [case for case in cases if case.incident]:
        called[-1].cluster = new.regime
        _place(docket, called[-1], new)
    else:
        _open(docket, new, cause, signs)


def _open(docket: Docket, new: Boundary, cause: tuple[Cause, ...], signs: dict[int, Sign]) -> None:
    case = docket.open(new.index, math.nan)
    case.cluster, case.signs, case.joined = new.regime, signs, (0, docket.window.stop)
    looking.call(docket, case, new.score, cause)
    case.look, case.timed = round_after(docket.window.stop - 1), False


def _move_on(docket: Docket, case: Case, new: Boundary) -> None:
    """The regime that kept a case open has ended. A feed that goes on to ever new ones is restless."""
    assert case.cluster is not None
    engine = docket.engine
    if new.regime not in engine.normal and not engine.bar and new.known - len(engine.normal) <= MOST_IN_TURN:
        if new.shape:
            _open(docket, new, _causes(docket, new), _signs(docket, new))
        case.cluster, case.end = (None, new.index) if new.shape else (new.regime, case.end)
        closing.end_if_over(docket, case, "superseded")
        return
    reason: Ending = (
        "retracted" if new.index < case.start else "recovered" if new.regime in engine.normal else "settled"
    )
    if reason == "settled":
        engine.accept(case.cluster, raise_bar=False)
        engine.accept(new.regime, raise_bar=True)
        for column in new.channels:
            engine.spare(column, (SUMMARIES,))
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


def _signs(docket: Docket, found: Boundary) -> dict[int, Sign]:
    window, signs = docket.window, {}
    start = max(window.oldest, found.index - docket.settings.min_segment)
    for column in found.channels:
        values = window.values(start, window.stop)[:, column].clip(-HUGE, HUGE)
        before, after = (side[side == side] for side in np.split(values, [found.index - start]))
        low, high = np.quantile(after, [0.2, 0.8]).tolist() if len(after) else (0.0, 0.0)
        signs[column + COLUMNS] = Sign(
            "shape", float(np.median(before)) if len(before) else low, low, high, 1.0
        )
    return signs
