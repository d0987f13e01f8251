"""What the streaming engine knows, and its stored form: decisions and raw samples, never tables."""

from __future__ import annotations

from typing import Annotated

import numpy as np
from msgspec import Meta, Struct

from clubchapo.calibrated.candidates.screen import Screen
from clubchapo.calibrated.regimes.clusters import Boundary, Clusters
from clubchapo.calibrated.regimes.samples import SAMPLE_BLOCKS, Sample
from clubchapo.calibrated.splits.evidence import FAMILIES, SLOPE
from clubchapo.calibrated.streaming.recent import RecentBlocks
from clubchapo.calibrated.tables.channels import CATEGORICAL, STEADY
from clubchapo.inputs.checks import Count, Finite, flat, floats, require

FIRST = Boundary(0, 0.0)


class StoredSample(Struct):
    regime: Count
    blocks: Annotated[int, Meta(ge=2, le=SAMPLE_BLOCKS)]
    stop: Count
    values: bytearray


class Decisions(Struct):
    """The stored form of a `EngineState`."""

    blocks: Count
    kinds: list[Annotated[int, Meta(ge=STEADY, le=CATEGORICAL)]]
    boundaries: Annotated[list[Boundary], Meta(min_length=1)]
    provisional: Boundary | None
    samples: list[StoredSample]
    triggers: bytearray
    held: list[tuple[Count, Annotated[int, Meta(ge=0, le=SLOPE)]]]
    score: Finite
    normal: Annotated[list[Count], Meta(min_length=1)]
    bar: tuple[Finite, Count]


class EngineState:
    """All that later answers depend on, besides the window.

    Attributes:
        boundaries: The start of the last segment that began before the window, and of all later ones.
        provisional: A further change that is not yet confirmed.
        score: The latest evidence for a new change.
        normal: The regimes that alert nobody.
        bar: The score of a notable change, as it stood after `bar_set` blocks.
    """

    def __init__(self, recent: RecentBlocks, clusters: Clusters) -> None:
        self.recent, self.clusters, self.screen = recent, clusters, Screen()
        self.boundaries = [FIRST]
        self.provisional: Boundary | None = None
        self.score, self.normal, self.bar, self.bar_set = 0.0, [0], 0.0, 0

    def state(self) -> Decisions:
        return Decisions(
            self.recent.blocks,
            self.recent.kinds.tolist(),
            self.boundaries,
            self.provisional,
            [
                StoredSample(one.regime, one.blocks, one.stop, flat(one.values))
                for one in self.clusters.samples
            ],
            flat(self.screen.triggers),
            self.screen.held,
            self.score,
            self.normal,
            (self.bar, self.bar_set),
        )

    def restore(self, stored: Decisions) -> None:
        """Kernels check no bounds, so everything that they will index by is checked here."""
        recent, channels = self.recent, len(stored.kinds)
        window, scale = recent.window, recent.scale
        earliest = (window.oldest + scale.lookback) // scale.block - 1 if window.oldest else 0
        self.bar, self.bar_set = stored.bar
        require(max(earliest, self.bar_set) <= stored.blocks <= window.stop // scale.block, "the blocks")
        require([kind == CATEGORICAL for kind in stored.kinds] == window.categorical[:channels], "the kinds")
        recent.blocks, recent.kinds = stored.blocks, np.array(stored.kinds, np.int8)
        self.boundaries, self.provisional = stored.boundaries, stored.provisional
        self.score, self.normal, before = stored.score, stored.normal, -1
        for found in (*self.boundaries, self.provisional) if self.provisional else self.boundaries:
            reviewable = found.reviews is None or (before >= 0 and bool(found.channels))
            inside = before < found.index <= window.stop and max(found.channels, default=-1) < channels
            require(reviewable and inside, "the boundaries")
            before = found.index
        for one in stored.samples:
            values = floats(one.values, scale.lead + one.blocks * scale.block, -1)
            require(0 < values.shape[1] <= channels, "the samples")
            self.clusters.samples.append(Sample(one.regime, one.blocks, one.stop, values))
        self.screen.triggers, self.screen.held = floats(stored.triggers, -1, len(FAMILIES)), stored.held
        require(len(self.screen.triggers) <= channels > max(stored.held, default=(-1,))[0], "the tests")
