"""The distance between the two sides of every split of a stretch, in linear time.

For words of length m and a split at t, a cube has p words among the L = t − m + 1 on the left and q among the
R = n − t − m + 1 on the right. While p and q stand still, p/L falls and q/R rises, so min(p/L, q/R) is q/R up
to one t and p/L after it. Summed over cubes that is P(t)/L + Q(t)/R, for two integer sequences P and Q that
are built as difference arrays.
"""

from __future__ import annotations

import numpy as np

from clubchapo.inputs.window import Floats
from clubchapo.kernels.jit import inner_kernel, kernel
from clubchapo.paper.cells import Integers, Labels, refine
from clubchapo.paper.words import EMPTY, Keys, lengthen, level_term, table_size, weight

# A cube's tally is p, q, the split from which they hold, and whether it was only SEEN or MET on both sides.
# Splits are counted from the first one.
LEFT, RIGHT, SINCE, STATE = range(4)
SEEN, MET = 1, 2

Sides = tuple[int, int]  # L and R at the first split


@kernel
def sweep(codes: Integers, first: int, last: int, depth: int) -> Floats:
    """d(codes[:t], codes[t:]) for t from `first` to `last` inclusive, with m and l up to `depth`."""
    cells = np.zeros(len(codes), np.uint32)
    totals, overlaps = np.zeros(last - first + 1), np.zeros(last - first + 1)
    keys = np.zeros(table_size(len(codes)), np.uint64)
    tallies = np.zeros((len(keys), 4), np.uint32)
    for level in range(1, depth + 1):
        if refine(cells, codes, level):
            overlaps = _overlaps(cells, first, last, depth, keys, tallies)
        for t in range(len(totals)):
            totals[t] += weight(level) * level_term(overlaps[t], first + t, len(codes) - first - t, depth)
    return totals


@kernel
def _overlaps(cells: Labels, first: int, last: int, depth: int, keys: Keys, tallies: Labels) -> Floats:
    """Σ_m w_m Σ_B min(p/L, q/R) for each split. `keys` and `tallies` are scratch space, left as zeros."""
    n = live = len(cells)
    starts, cubes, distinct = np.empty(n, np.uint32), np.zeros(n, np.uint32), np.empty(n, np.uint32)
    for start in range(n):
        starts[start] = start
    overlaps, steps = np.zeros(last - first + 1), np.zeros((last - first + 2, 2))
    for m in range(1, depth + 1):
        live = lengthen(keys, starts, cubes, live, cells[m - 1 :])
        sides = first - m + 1, n - first - m + 1
        occupied = distinct[: _tally(starts[:live], cubes, tallies, distinct, first, m)]
        _slide(starts[:live], cubes, tallies, steps, sides, first, m)
        for cube in occupied:
            _settle(tallies, cube, len(overlaps), steps, sides)
        _add_overlaps(overlaps, steps, sides, weight(m))
        live = _keep_shared(starts[:live], cubes, tallies)
        for cube in occupied:
            keys[cube] = EMPTY
            tallies[cube, LEFT] = tallies[cube, RIGHT] = tallies[cube, SINCE] = tallies[cube, STATE] = 0
        if not live:
            break
    return overlaps


@inner_kernel
def _tally(starts: Labels, cubes: Labels, tallies: Labels, distinct: Labels, first: int, m: int) -> int:
    """Counts p and q at the first split, lists each cube once in `distinct`, and returns their number."""
    count = np.uint64(0)
    for word in range(len(starts)):
        cube = distinct[count] = cubes[word]
        count += np.uint64(tallies[cube, STATE] == 0)
        tallies[cube, STATE] = SEEN
        tallies[cube, LEFT] += starts[word] + m <= first
        tallies[cube, RIGHT] += starts[word] >= first
    return int(np.int64(count))


@inner_kernel
def _slide(
    starts: Labels, cubes: Labels, tallies: Labels, steps: Floats, sides: Sides, first: int, m: int
) -> None:
    """Moves the split to the end. A word leaves the right at start + 1 and enters the left at start + m."""
    entering, count, one = np.uint64(0), np.uint64(len(starts)), np.uint64(1)
    last = first + len(steps) - 2
    while entering < count and starts[entering] + m <= first:
        entering += one
    for leaving in range(entering, count):
        t = min(starts[leaving] + 1, last + 1)
        while entering < leaving and starts[entering] + m <= min(t, last):
            _settle(tallies, cubes[entering], starts[entering] + m - first, steps, sides)
            tallies[cubes[entering], LEFT] += 1
            entering += one
        if t > last:
            return
        if t > first:
            _settle(tallies, cubes[leaving], t - first, steps, sides)
            tallies[cubes[leaving], RIGHT] -= 1
    while entering < count and starts[entering] + m <= last:
        _settle(tallies, cubes[entering], starts[entering] + m - first, steps, sides)
        tallies[cubes[entering], LEFT] += 1
        entering += one


@inner_kernel
def _settle(tallies: Labels, cube: np.uint32, until: int, steps: Floats, sides: Sides) -> None:
    """Adds a cube's min(p/L, q/R) to `steps`, for the splits before `until` in which p and q stood still."""
    p, q, since = tallies[cube, LEFT], tallies[cube, RIGHT], tallies[cube, SINCE]
    tallies[cube, SINCE] = until
    if min(p, q) > 0:
        tallies[cube, STATE] = MET
        crossing = (p * sides[RIGHT] - q * sides[LEFT]) / (p + q)  # the split at which p/L = q/R
        turn = np.uint32(min(max(int(crossing + 1), since), until))
        steps[since, RIGHT] += q
        steps[turn, RIGHT] -= q
        steps[turn, LEFT] += p
        steps[np.uint32(until), LEFT] -= p


@inner_kernel
def _add_overlaps(overlaps: Floats, steps: Floats, sides: Sides, share: float) -> None:
    """Adds `share` · (P/L + Q/R) for each split, and empties `steps`."""
    p = q = 0.0
    left, right = float(sides[LEFT]), float(sides[RIGHT])
    for t in range(len(overlaps)):
        p, q = p + steps[t, LEFT], q + steps[t, RIGHT]
        steps[t, LEFT] = steps[t, RIGHT] = 0
        overlaps[t] += share * ((p * right + q * left) / max(1.0, left * right))
        left, right = left + 1, right - 1


@inner_kernel
def _keep_shared(starts: Labels, cubes: Labels, tallies: Labels) -> int:
    """Keeps the words whose cube lay on both sides of some split, and returns their number."""
    kept = np.uint64(0)
    for word in range(len(starts)):
        starts[kept], cubes[kept] = starts[word], cubes[word]
        kept += np.uint64(tallies[cubes[word], STATE] == MET)
    return int(np.int64(kept))
