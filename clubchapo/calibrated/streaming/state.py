"""What the streaming engine knows, and its stored form: decisions and raw samples, never tables."""

from __future__ import annotations

from typing import Any

import numpy as np

from clubchapo.calibrated.candidates.screen import Screen
from clubchapo.calibrated.regimes.clusters import Boundary, Clusters
from clubchapo.calibrated.regimes.samples import SAMPLE_BLOCKS, Sample
from clubchapo.calibrated.splits.evidence import FAMILIES, SLOPE
from clubchapo.calibrated.streaming.recent import RecentBlocks
from clubchapo.calibrated.tables.channels import CATEGORICAL, STEADY, WANDERING
from clubchapo.inputs.checks import array, number, require, whole


class State:
    """All that later answers depend on, besides the window.

    Attributes:
        boundaries: The start of the last segment that began before the window, and of all later ones.
        provisional: A further change that is not yet confirmed.
        score: The latest evidence for a new change.
        normal: The regimes that call nobody.
        bar: The score of a notable change, as it stood after `bar_set` blocks.
    """

    def __init__(self, recent: RecentBlocks, clusters: Clusters) -> None:
        self.recent, self.clusters, self.screen = recent, clusters, Screen()
        self.boundaries = [Boundary(0, 0.0)]
        self.provisional: Boundary | None = None
        self.score, self.normal, self.bar, self.bar_set = 0.0, [0], 0.0, 0


def write_state(engine: State) -> dict[str, Any]:
    return {
        "blocks": engine.recent.blocks,
        "kinds": engine.recent.kinds.tolist(),
        "boundaries": [vars(boundary) for boundary in engine.boundaries],
        "provisional": engine.provisional and vars(engine.provisional),
        "samples": [vars(sample) for sample in engine.clusters.samples],
        "triggers": engine.screen.triggers,
        "held": engine.screen.held,
        "score": engine.score,
        "normal": engine.normal,
        "bar": [engine.bar, engine.bar_set],
    }


def read_state(engine: State, state: dict[str, Any]) -> None:
    """Kernels check no bounds, so everything that they will index by is checked here.

    Formats 1 and 2 have no bar.
    """
    recent, window = engine.recent, engine.recent.window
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
            index=whole(fields["index"], 0, window.stop),
            score=number(fields["score"]),
            channels=[whole(channel, 0, channels - 1) for channel in fields["channels"]],
            regime=whole(fields["regime"]),
            known=whole(fields["known"]),
            unlike=number(fields["unlike"]),
            reviews=None if fields["reviews"] is None else whole(fields["reviews"]),
            shape=bool(fields.get("shape")),
        )

    def sample(fields: dict[str, Any]) -> Sample:
        blocks = whole(fields["blocks"], 2, SAMPLE_BLOCKS)
        values = array(fields["values"], scale.lead + blocks * scale.block, range(1, channels + 1))
        return Sample(whole(fields["regime"]), blocks, whole(fields["stop"]), values)

    engine.boundaries = [boundary(fields) for fields in state["boundaries"]]
    indices = [found.index for found in engine.boundaries]
    require(engine.boundaries[0].reviews is None and indices == sorted(set(indices)), "the boundaries")
    require(
        all(found.channels or found.reviews is None for found in engine.boundaries),
        "the boundaries' channels",
    )
    engine.provisional = None if state["provisional"] is None else boundary(state["provisional"])
    engine.clusters.samples = [sample(fields) for fields in state["samples"]]
    engine.screen.triggers = array(state["triggers"], range(channels + 1), len(FAMILIES))
    engine.screen.held = [(whole(c, 0, channels - 1), whole(f, 0, SLOPE)) for c, f in state["held"]]
    engine.score, (bar, bar_set) = number(state["score"]), state.get("bar", (0.0, 0))
    engine.bar, engine.bar_set = number(bar), whole(bar_set, 0, recent.blocks)
    engine.normal = [whole(regime) for regime in (state["normal"] if "bar" in state else [0])]
    require(bool(engine.normal), "the normal regimes")
