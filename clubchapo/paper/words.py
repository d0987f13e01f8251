"""Sorts words into cubes, one letter at a time.

A word is known by where it starts. Its cube is a slot in a hash table whose key is the cube of the word
one letter shorter together with the last letter's cell, so two words share a slot only if they are equal.
"""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from clubchapo.kernels.jit import inner_kernel
from clubchapo.paper.cells import Labels

Keys = NDArray[np.uint64]

EMPTY = np.uint64(0)
SLOTS_PER_WORD = 4  # in a table this sparse, a look-up seldom needs a second probe
GOLDEN = np.uint64(0x9E3779B97F4A7C15)  # 2^64 divided by the golden ratio, which scatters similar keys
HALF = np.uint64(32)
STEP = np.uint64(1)
ROUNDING = 1e-14  # what a sum of thirty terms can be off by; stretches that are alike must be at exactly 0


@inner_kernel
def weight(j: int) -> float:
    """w_j = 1 / (j (j + 1)), the weight of words of length j and of cells of level j."""
    return 1 / (j * (j + 1))


@inner_kernel
def level_term(overlap: float, nx: int, ny: int, depth: int) -> float:
    """Σ_m w_m Σ_B |p/L − q/R| for stretches of nx and ny, from `overlap` = Σ_m w_m Σ_B min(p/L, q/R).

    It uses |a − b| = a + b − 2 min(a, b), and that w_1 + … + w_k = k / (k + 1).
    """
    x, y = min(nx, depth), min(ny, depth)
    term = x / (x + 1) + y / (y + 1) - 2 * overlap
    return term if term > ROUNDING else 0.0


@inner_kernel
def table_size(words: int) -> int:
    size = 1
    while size < SLOTS_PER_WORD * words:
        size *= 2
    return size


@inner_kernel
def cube_key(cube: np.uint32, cell: np.uint32) -> np.uint64:
    """Never EMPTY, and different for each pair."""
    return (np.uint64(cube) << HALF | np.uint64(cell)) + STEP


@inner_kernel
def find_slot(keys: Keys, key: np.uint64) -> np.uint64:
    """The slot that holds `key`, or else the empty one where it belongs."""
    mask = np.uint64(len(keys) - 1)
    slot = (key * GOLDEN >> HALF) * np.uint64(len(keys)) >> HALF
    while min(keys[slot], keys[slot] ^ key) != EMPTY:  # one test, as the processor cannot guess either half
        slot = (slot + STEP) & mask
    return slot


@inner_kernel
def lengthen(keys: Keys, starts: Labels, cubes: Labels, live: int, letters: Labels) -> int:
    """Adds `letters[start]` to each of the first `live` words, and files its new cube in `keys`.

    `starts` ascend. Returns how many of the words had a further letter.
    """
    while live and starts[live - 1] >= len(letters):
        live -= 1
    for word in range(live):
        key = cube_key(cubes[word], letters[starts[word]])
        slot = find_slot(keys, key)
        keys[slot] = key
        cubes[word] = slot
    return live
