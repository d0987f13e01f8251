"""The stored form of the streaming engine: decisions and raw samples, never tables."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from clubchapo.calibrated.regimes.memory import SAMPLE_BLOCKS, Sample
from clubchapo.calibrated.splits.evidence import FAMILIES
from clubchapo.calibrated.streaming.regimes import Boundary
from clubchapo.calibrated.tables.channels import CATEGORICAL, STEADY, WANDERING
from clubchapo.checks import array, number, require, whole

if TYPE_CHECKING:
    from clubchapo.calibrated.streaming.engine import CalibratedEngine


def state_of(engine: CalibratedEngine) -> dict[str, Any]:
    return {
        "blocks": engine.recent.blocks,
        "kinds": engine.recent.kinds.tolist(),
        "boundaries": [vars(boundary) for boundary in engine.boundaries],
        "provisional": engine.provisional and vars(engine.provisional),
        "normal": engine.regimes.normal,
        "samples": [vars(sample) for sample in engine.regimes.memory.samples],
        "limits": engine.limits,
        "triggers": engine.screen.triggers,
        "held": engine.screen.held,
        "score": engine.score,
        "warm": engine.warm,
        "routine_until": engine.routine_until,
    }


def restore(engine: CalibratedEngine, state: dict[str, Any]) -> None:
    """Kernels check no bounds, so everything that they will index by is checked here."""
    recent, window = engine.recent, engine.window
    scale = recent.scale
    unread = window.stop - window.oldest - min(window.stop, scale.lookback - scale.block)
    earliest = (window.stop - unread) // scale.block if window.oldest else 0
    recent.blocks = whole(state["blocks"], earliest, window.stop // scale.block)
    kinds = [whole(kind, STEADY, max(WANDERING, CATEGORICAL)) for kind in state["kinds"]]
    require(
        [kind == CATEGORICAL for kind in kinds] == window.categorical[: len(kinds)], "the channels' kinds"
    )
    recent.kinds, channels = np.array(kinds, np.int8), len(kinds)

    def boundary(fields: dict[str, Any]) -> Boundary:
        return Boundary(
            index=whole(fields["index"], 0, recent.blocks * scale.block),
            score=number(fields["score"]),
            channels=[whole(channel, 0, channels - 1) for channel in fields["channels"]],
            regime=whole(fields["regime"]),
            known=whole(fields["known"]),
            unlike=number(fields["unlike"]),
            reviews=None if fields["reviews"] is None else whole(fields["reviews"]),
        )

    def sample(fields: dict[str, Any]) -> Sample:
        blocks = whole(fields["blocks"], 2, SAMPLE_BLOCKS)
        values = array(fields["values"], scale.lead + blocks * scale.block, range(1, channels + 1))
        return Sample(whole(fields["regime"]), blocks, whole(fields["stop"]), values)

    engine.boundaries = [boundary(fields) for fields in state["boundaries"]]
    indices = [found.index for found in engine.boundaries]
    require(engine.boundaries[0].reviews is None and indices == sorted(set(indices)), "the boundaries")
    require(all(found.channels for found in engine.boundaries[1:]), "the boundaries' channels")
    engine.provisional = None if state["provisional"] is None else boundary(state["provisional"])
    engine.regimes.normal = whole(state["normal"])
    engine.regimes.memory.samples = [sample(fields) for fields in state["samples"]]
    if state["limits"] is not None:
        engine.limits = array(state["limits"], 2, range(1, channels + 1), range(1, 64))
    engine.screen.triggers = array(state["triggers"], range(channels + 1), len(FAMILIES))
    engine.screen.held = [
        (whole(c, 0, channels - 1), whole(f, 0, len(FAMILIES) - 1)) for c, f in state["held"]
    ]
    engine.score, engine.warm = number(state["score"]), bool(state["warm"])
    engine.routine_until = whole(state["routine_until"])
