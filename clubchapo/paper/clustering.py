"""Groups segments around centres that are chosen farthest first."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from clubchapo.inputs.window import Floats


def cluster(distances_from: Callable[[int], Floats], regimes: int) -> list[int]:
    """Each segment's centre, as a segment's position. `distances_from(k)` runs from segment k to every one.

    Segment 0 is the first centre, and each next one is the segment farthest from its nearest centre. Ties go
    to the earlier segment and the earlier centre, so segments at distance 0 are never told apart.
    """
    nearest = distances_from(0)
    centres = np.zeros(len(nearest), np.int64)
    for _ in range(regimes - 1):
        farthest = int(nearest.argmax())
        if nearest[farthest] <= 0:
            break
        fresh = distances_from(farthest)
        centres[fresh < nearest] = farthest
        nearest = np.minimum(nearest, fresh)
    return [int(centre) for centre in centres]
