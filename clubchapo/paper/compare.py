"""The distance from one stretch to each of several others, with both sums cut off.

With p and q words of a cube among L and R, the distance follows from Σ_B min(p/L, q/R). So only shared cubes
need counting, and a word that is not shared is dropped, since no longer word that starts with it can be.
"""

from __future__ import annotations

import numpy as np

from clubchapo.inputs.window import Floats
from clubchapo.kernels.jit import inner_kernel, kernel
from clubchapo.paper.cells import Integers, Labels, refine
from clubchapo.paper.words import EMPTY, Keys, cube_key, find_slot, lengthen, level_term, table_size, weight

P, Q, MET = range(3)  # a cube's tallies: in the first stretch, in another, and whether any other had it


@kernel
def distances(codes: Integers, bounds: Integers, depth: int) -> Floats:
    """d(codes[:bounds[0]], codes[bounds[k]:bounds[k + 1]]) for each k, with m and l up to `depth`."""
    cells = np.zeros(len(codes), np.uint32)
    totals, overlaps = np.zeros(len(bounds) - 1), np.zeros(len(bounds) - 1)
    keys = np.zeros(table_size(bounds[0]), np.uint64)
    tallies = np.zeros((3, len(keys)), np.uint32)
    for level in range(1, depth + 1):
        if refine(cells, codes, level):
            overlaps = _overlaps(cells, bounds, depth, keys, tallies)
        for k in range(len(overlaps)):
            totals[k] += weight(level) * level_term(overlaps[k], bounds[0], bounds[k + 1] - bounds[k], depth)
    return totals


@kernel
def _overlaps(cells: Labels, bounds: Integers, depth: int, keys: Keys, tallies: Labels) -> Floats:
    """Σ_m w_m Σ_B min(p/L, q/R) for each k. `keys` and `tallies` are scratch space, left as zeros."""
    starts, cubes = np.empty(len(cells), np.uint32), np.zeros(len(cells), np.uint32)
    for start in range(len(cells)):
        starts[start] = start
    overlaps, ends = np.zeros(len(bounds) - 1), np.empty(len(bounds) - 1, np.int64)
    for k in range(len(ends)):
        ends[k] = bounds[k + 1]
    live, filed = bounds[0], np.empty(bounds[0], np.uint32)
    for m in range(1, depth + 1):
        live = lengthen(keys, starts, cubes, live, cells[m - 1 : bounds[0]])
        for word in range(live):
            tallies[P, cubes[word]] += 1
            filed[word] = cubes[word]
        for k in range(len(overlaps)):
            first, stop = bounds[k], bounds[k + 1]
            left, right = bounds[0] - m + 1, stop - first - m + 1
            ends[k] = _keep_shared(keys, starts, cubes, first, ends[k], cells[m - 1 : stop])
            overlaps[k] += weight(m) * _overlap(cubes[first : ends[k]], tallies, left, right)
        live = _keep_met(keys, starts, cubes, filed[:live], tallies)
        if not live:
            break
    return overlaps


@inner_kernel
def _keep_shared(keys: Keys, starts: Labels, cubes: Labels, first: int, end: int, letters: Labels) -> int:
    """Lengthens words `first` to `end`, keeps those whose cube is in `keys`, and returns the new end."""
    while end > first and starts[end - 1] >= len(letters):
        end -= 1
    kept = np.uint64(first)
    for word in range(np.uint64(first), np.uint64(end)):
        start = starts[word]
        slot = find_slot(keys, cube_key(cubes[word], letters[start]))
        starts[kept], cubes[kept] = start, slot
        kept += np.uint64(keys[slot] != EMPTY)
    return int(np.int64(kept))


@inner_kernel
def _overlap(cubes: Labels, tallies: Labels, left: int, right: int) -> float:
    """Σ_B min(p/L, q/R), where q counts `cubes`. Marks each of them as met."""
    for cube in cubes:
        tallies[Q, cube] += 1
    total = 0
    for cube in cubes:
        total += min(tallies[P, cube] * right, tallies[Q, cube] * left)
        tallies[Q, cube], tallies[MET, cube] = 0, 1
    return total / (left * right) if total else 0.0


@inner_kernel
def _keep_met(keys: Keys, starts: Labels, cubes: Labels, filed: Labels, tallies: Labels) -> int:
    """Keeps the first stretch's words that another stretch has too, and empties the tables."""
    kept = np.uint64(0)
    for word in range(len(filed)):
        starts[kept], cubes[kept] = starts[word], filed[word]
        kept += tallies[MET, filed[word]]
    for cube in filed:
        keys[cube], tallies[P, cube], tallies[MET, cube] = EMPTY, 0, 0
    return int(np.int64(kept))
