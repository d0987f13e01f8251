"""The distance between two series as they are, summed over every word length and every level.

Levels between two at which some values part give the same term, and so do all levels past the last of those.
Within a level, all word lengths are read off the suffix tree of the two series: along one edge the counts p
and q stand still, so its share of the sum has a closed form. Long repeats therefore cost no extra passes.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from clubchapo.inputs.window import Floats
from clubchapo.kernels.jit import inner_kernel, kernel
from clubchapo.paper.cells import Integers


def full_distance(
    values: Floats, categorical: Sequence[bool], split: int, max_word: int | None, max_level: int | None
) -> float:
    """d(values[:split], values[split:]). Cells are cut from the origin, and None is no cut-off."""
    channels = [_Axis(values[:, channel], text) for channel, text in enumerate(categorical)]
    beyond = math.inf if max_level is None else max_level + 1
    levels = sorted({1, *(int(level) for axis in channels for level in axis.partings if level < beyond)})
    shares = np.array([_word_shares(n, len(values), max_word) for n in (split, len(values) - split)])
    total = 0.0
    for level, following in zip(levels, [*levels[1:], beyond], strict=True):
        cells = np.zeros(len(values), np.int64)
        for axis in channels:
            cells = _pair_ranks(cells, axis.cells(level))
        # Two end marks that match nothing keep every shared word inside its series.
        text = np.concatenate([cells[:split] + 2, [0], cells[split:] + 2, [1]])
        order = _sort_suffixes(text)
        terms = _edge_terms(order, _shared_lengths(text, order), split, shares)
        total += (1 / level - 1 / following) * float(np.sort(terms).sum())  # sorted, so that d is symmetric
    return total


class _Axis:
    """One channel's distinct values. `partings[k]` is the first level that tells the k-th from the next."""

    def __init__(self, column: Floats, categorical: bool) -> None:
        distinct, self._ranks = np.unique(column, return_inverse=True)
        self.partings = np.ones(len(distinct) - 1, np.int64)
        if not categorical:
            _find_partings(distinct, self.partings)

    def cells(self, level: int) -> Integers:
        return np.cumulative_sum(self.partings <= level, dtype=np.int64, include_initial=True)[self._ranks]


def _word_shares(length: int, longest: int, max_word: int | None) -> Floats:
    """shares[k] = Σ_{m > k} w_m / (length − m + 1).. Summing tails keeps long words' terms precise."""
    m = np.arange(1.0, min(length, max_word or length) + 1)
    return np.cumsum(np.pad(1 / (m * (m + 1) * (length - m + 1)), (0, longest + 1 - len(m)))[::-1])[::-1]


def _pair_ranks(major: Integers, minor: Integers) -> Integers:
    return np.unique(major * (minor.max() + 1) + minor, return_inverse=True)[1]


def _sort_suffixes(text: Integers) -> Integers:
    """The starts of the suffixes in lexical order, found by ranking ever longer prefixes."""
    ranks, span = text, 1
    while ranks.max() < len(text) - 1:
        ranks = _pair_ranks(ranks, np.pad(ranks[span:], (0, span)))
        span *= 2
    return np.argsort(ranks)


@kernel
def _find_partings(distinct: Floats, partings: Integers) -> None:
    """The least l ≥ 1 with ⌊a · 2^l⌋ ≠ ⌊b · 2^l⌋, for neighbours a < b. NaN parts from all at once."""
    for k in range(len(partings)):
        a, b, level = distinct[k], distinct[k + 1], 0
        while np.floor(a) == np.floor(b):  # both are then below 2^53, so doubling is exact
            a, b, level = 2 * a, 2 * b, level + 1
        partings[k] = max(level, 1)


@kernel
def _shared_lengths(text: Integers, order: Integers) -> Integers:
    """For each suffix in `order`, how many letters it shares with the next (Kasai's algorithm)."""
    places, shared, length = np.empty_like(order), np.zeros_like(order), 0
    for place in range(len(order)):
        places[order[place]] = place
    for start in range(len(text)):
        if places[start] > 0:
            other = order[places[start] - 1]
            while text[start + length] == text[other + length]:
                length += 1
            shared[places[start] - 1] = length
        length = max(length - 1, 0)
    return shared


@kernel
def _edge_terms(order: Integers, shared: Integers, split: int, shares: Floats) -> Floats:
    """Σ w_m |p/(nx − m + 1) − q/(ny − m + 1)| for each edge of the suffix tree, over the m it spans."""
    nx, ny = split, len(order) - 2 - split
    terms, edges = np.zeros(2 * len(order)), 0
    path, top = np.zeros((len(order) + 1, 3), np.int64), 0  # the open nodes' depth, p and q
    for place in range(len(order)):
        p = int(order[place] <= split)
        depth, q = (nx if p else nx + 1 + ny) - order[place], 1 - p
        while True:
            terms[edges] = _edge(p, q, max(path[top, 0], shared[place]), depth, nx, ny, shares)
            edges += 1
            if path[top, 0] <= shared[place]:
                break
            depth, p, q = path[top, 0], p + path[top, 1], q + path[top, 2]
            top -= 1
        if path[top, 0] < shared[place]:
            top += 1
            path[top, 0], path[top, 1], path[top, 2] = shared[place], 0, 0
        path[top, 1] += p
        path[top, 2] += q
    return terms[:edges]


@inner_kernel
def _edge(p: int, q: int, above: int, depth: int, nx: int, ny: int, shares: Floats) -> float:
    """The sum for above < m ≤ depth. The difference changes sign at most once, after m = `turn`."""
    turn = depth if p == q else min(max((p * (ny + 1) - q * (nx + 1)) // (p - q), above), depth)
    total = 0.0
    for low, high in ((above, turn), (turn, depth)):
        total += abs(p * (shares[0, low] - shares[0, high]) - q * (shares[1, low] - shares[1, high]))
    return total
