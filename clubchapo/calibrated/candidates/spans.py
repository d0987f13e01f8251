"""Lists the changes in a whole series' tables, in overlapping spans of blocks."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from clubchapo.calibrated.candidates.partition import find_changes
from clubchapo.calibrated.scale import SIDE, Scale
from clubchapo.calibrated.splits.evidence import Evidence, Stretch
from clubchapo.calibrated.tables.channels import Kinds
from clubchapo.calibrated.tables.ring import Tables, count_all_shapes, count_summaries
from clubchapo.calibrated.tables.wander import judge_kinds
from clubchapo.inputs.window import Floats

SPAN = 128  # blocks examined at once; the work grows with the cube of it
SETTLED = 96  # changes later in a span than this are looked for again in the next


def search_spans(
    values: Floats, kinds: Kinds, scale: Scale, needed: dict[int, float], progress: Callable[[int], object]
) -> tuple[list[Evidence], Kinds]:
    """The blocks that hold changes, and how each channel was mostly read.

    `needed` is the score that each family must reach. `progress` is told how many rows are done.
    """
    total, size = len(values) // scale.block, scale.block
    tables = Tables.blank(scale, kinds.copy(), min(total, SPAN))
    changes: list[Evidence] = []
    readings = []
    start = counted = 0
    while True:
        stop = min(total, start + SPAN)
        slots = tables.slots(start, stop)
        count_summaries(tables, values, 0, counted, stop)
        judge_kinds(tables, values, 0, start, stop)
        count_all_shapes(tables, values, 0, counted := stop)
        readings.append(tables.kinds.copy())
        found = find_changes(Stretch(tables, slots, values[start * size : stop * size]), needed)
        settled = [
            c for c in found if (stop == total or c.block < SETTLED) and (not start or c.block >= SIDE)
        ]
        changes += [change._replace(block=start + change.block) for change in settled]
        if stop == total:
            return changes, np.sort(readings, axis=0)[len(readings) // 2]
        start = max(start + SPAN // 2, changes[-1].block + 1 if changes else 0)
        progress(start * size)
