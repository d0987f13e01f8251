"""The scheduled segmentation of a series with two regimes, as a source of records."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Final

from msgspec import Struct
from msgspec.structs import replace

from clubchapo.calibrated.regimes.clusters import Boundary
from clubchapo.calibrated.splits.thresholds import Thresholds
from clubchapo.calibrated.streaming.engine import CalibratedEngine
from clubchapo.events import Cause
from clubchapo.parameters import PARAMETERS as P
from clubchapo.record.ledger import SMALLEST_MOVE
from clubchapo.records import SEGMENTATION, Changed, Closed, Opened, Record

Explain = Callable[[Boundary], tuple[Cause, ...]]


class ReportedChange(Struct, frozen=True, array_like=True):
    """The change that stands reported, and the count at which it settles unless it has proved large."""

    change: Boundary
    due: float


def next_record(
    engine: CalibratedEngine, told: ReportedChange | None, count: int, sensitivity: int, explain: Explain
) -> tuple[ReportedChange | None, Record | None]:
    """What stands reported after the engine's latest blocks, and the news since `told` was."""
    new, left = engine.boundaries[-1], told.change if told else engine.boundaries[-2:][0]
    if new.regime in engine.normal:
        reason: Final = "retracted" if new.index < left.index else "recovered"
        return None, Closed(SEGMENTATION, new.index, reason) if told else None
    score = (
        max(new.score, left.score if told and new.regime == left.regime else 0) / engine.thresholds.confirm
    )
    others, changed = len(engine.recent.kinds) - 1, len(left.channels if told else new.channels) or 1
    large = score >= P.regime_margin * math.sqrt(max(others / changed, 1))  # among many, some always change
    nonstationary = (
        new.regime != left.regime and left.regime not in engine.normal and (engine.bar or not told)
    )
    if nonstationary or (told and count >= told.due and not large):
        engine.settle(left.regime)
        return None, Closed(
            SEGMENTATION, new.index if nonstationary else count - 1, "settled"
        ) if told else None
    if told and new.regime == left.regime:
        told = ReportedChange(
            replace(left, score=max(left.score, new.score)), math.inf if large else told.due
        )
        if new.score and abs(new.index - left.index) >= SMALLEST_MOVE and (cause := explain(new)):
            return ReportedChange(new, told.due), Changed(SEGMENTATION, cause, score, onset=new.index)
    elif (told or new.score >= Thresholds.at(sensitivity).confirm) and (cause := explain(new)):
        return ReportedChange(new, math.inf if large else float(count + P.settle)), Opened(
            SEGMENTATION, new.regime, new.index, cause, score
        )
    return told, None
