"""The test for a sudden jump in a level that moves anyway, as on a cycle, a trend or a walk.

The means of two whole sides say little about such a level, so only the values beside the split count.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from clubchapo.calibrated.splits.lines import LARGEST_SCORE
from clubchapo.calibrated.tables.adjusted import present_values, running_median
from clubchapo.calibrated.tables.channels import HUGE, ROUNDING
from clubchapo.inputs.window import Floats

RUN = 3  # values: the fewest whose median ignores one that straddles the split
FEWEST_PLACES = 4 * RUN  # within the sides: fewer overlap too much to show what jumps are usual


class Jump(NamedTuple):
    """A z-score, and the levels just before and just after the split."""

    score: float
    before: float
    after: float


def jump_test(before: Floats, after: Floats) -> Jump:
    """The jump between two sides, over the root mean square of the jumps at every place within them.

    With a, b, c and d the medians of four runs in a row, the jump between b and c is c − b less the mean of
    b − a and d − c, which is what the slope accounts for.
    """
    sides = [present_values(side.clip(-HUGE, HUGE)) for side in (before, after)]
    if min(map(len, sides)) < 2 * RUN:
        return Jump(0.0, 0.0, 0.0)
    early, late = (running_median(side, RUN // 2)[RUN // 2 : -(RUN // 2)] for side in sides)
    usual = np.concatenate(
        [_jump(m[: -3 * RUN], m[RUN : -2 * RUN], m[2 * RUN : -RUN], m[3 * RUN :]) for m in (early, late)]
    )
    if len(usual) < FEWEST_PLACES:
        return Jump(0.0, 0.0, 0.0)
    noise = math.sqrt(usual @ usual / len(usual)) + 1e2 * ROUNDING * abs(early[-1]) + 1 / HUGE
    size = abs(float(_jump(early[-1 - RUN], early[-1], late[0], late[RUN])))
    return Jump(min(size / noise, LARGEST_SCORE), float(early[-1]), float(late[0]))


def _jump(a: Floats, b: Floats, c: Floats, d: Floats) -> Floats:
    return c - b - (b - a + d - c) / 2
