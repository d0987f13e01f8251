"""Summaries from the ranks of values, in cells fitted afresh to the stretch that is being examined."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from clubchapo.calibrated.tables.channels import HUGE, ROUNDING
from clubchapo.inputs.window import Floats
from clubchapo.kernels.jit import kernel, lane_kernel, summing_kernel
from clubchapo.kernels.primitives import zeros

EDGES = 15
CELLS = 2 * EDGES + 1  # between edges, and on each: repeated values get cells of their own
SAMPLE = 128  # values that the edges are fitted to
MOMENTS = 4  # Legendre polynomials of the rank, as in Neyman's smooth test: place, width, skew and tails
GOLDEN = 0.6180339887498949  # a sample spaced by it falls into step with no cycle
DRAWS = np.arange(SAMPLE) * GOLDEN % 1


@kernel
def fit_edges(values: Floats) -> Floats:
    """EDGES evenly spaced quantiles of a sample of the values that are present, or zeros if none is."""
    sample, ordered, edges = zeros(SAMPLE), zeros(SAMPLE), zeros(EDGES)
    for draw in range(SAMPLE):
        sample[draw], ordered[draw] = values[np.uint64(DRAWS[draw] * len(values))], np.nan
    count = 0
    for value in sample:
        if value == value:
            smaller = 0
            for draw in range(SAMPLE):
                smaller += sample[draw] < value
            ordered[smaller] = value
            count += 1
    for rank in range(1, count):
        if ordered[rank] != ordered[rank]:  # a tie with the one before
            ordered[rank] = ordered[rank - 1]
    for edge in range(EDGES if count else 0):
        edges[edge] = ordered[(edge + 1) * count // (EDGES + 1)]
    return edges


@lane_kernel
def put_cells(values: Floats, edges: Floats, tolerance: float, cells: NDArray[np.int64]) -> None:
    """Each value's cell, in order of size: the edges that it reaches plus those that it passes."""
    for t in range(len(values)):
        cell = 0
        for edge in range(EDGES):
            cell += values[t] >= edges[edge] - tolerance
            cell += values[t] > edges[edge] + tolerance
        cells[t] = cell if values[t] == values[t] else CELLS


@kernel
def to_cells(values: Floats, edges: Floats, tolerance: float) -> NDArray[np.int64]:
    """Each value's cell, or CELLS where it is missing."""
    cells = zeros(len(values), np.int64)
    put_cells(values, edges, tolerance, cells)
    return cells


@summing_kernel
def put_moments(
    cells: NDArray[np.int64], size: int, row: int, moments: int, summaries: Floats, noise: Floats
) -> None:
    """summaries[row + m, block] = the block's mean of the (m + 1)th Legendre polynomial of the mid-rank."""
    blocks = summaries.shape[1]
    counts, totals = zeros((blocks, CELLS + 1), np.int32), zeros(CELLS)
    total = below = 0.0
    for block in range(blocks):
        for t in range(block * size, (block + 1) * size):
            counts[block, np.uint64(cells[np.uint64(t)])] += 1
        for cell in range(CELLS):
            totals[cell] += counts[block, cell]
        total += size - counts[block, CELLS]
    scores = zeros((MOMENTS, CELLS))
    for cell in range(CELLS):
        u = (2 * below + totals[cell]) / max(total, 1.0) - 1
        below += totals[cell]
        scores[0, cell], scores[1, cell] = u, (3 * u**2.0 - 1) / 2
        scores[2, cell], scores[3, cell] = (
            (5 * u * u * u - 3 * u) / 2,
            (35 * (u * u) ** 2.0 - 30 * u**2.0 + 3) / 8,
        )
    for block in range(blocks):
        count = size - counts[block, CELLS]
        for moment in range(moments if count > 0 else 0):
            mean = square = 0.0
            for cell in range(CELLS):
                mean += counts[block, cell] * scores[moment, cell]
                square += counts[block, cell] * scores[moment, cell] ** 2.0
            summaries[row + moment, block] = mean / count
            variance = max(square / count - (mean / count) ** 2.0, 1e-12)
            noise[row + moment, block] = variance / max(count - 1, 1)


@kernel
def rank_summaries(values: Floats, channel: int, size: int, steady: bool) -> tuple[Floats, Floats]:
    """[summary, block] and its noise: the rank of the steps between values, then the values' MOMENTS.

    A channel that is not `steady` has no moments, and its steps are second differences, which a slope
    does not move.
    """
    blocks = len(values) // size
    column, steps = zeros(blocks * size), zeros(blocks * size)
    for t in range(len(column)):
        value = values[t, channel]
        column[t] = HUGE if value > HUGE else -HUGE if value < -HUGE else value
    for t in range(1, len(column)):
        step = column[t] - column[t - 1] if steady else column[t] - 2 * column[t - 1] + column[t - 2]
        steps[t] = abs(step)
    summaries, noise = zeros((1 + MOMENTS, blocks)), zeros((1 + MOMENTS, blocks))
    for block in range(blocks):
        steps[block * size] = steps[block * size + (not steady)] = np.nan  # no step reads another block
        for summary in range(1 + MOMENTS):
            summaries[summary, block] = np.nan
    edges = fit_edges(column)
    tolerance = ROUNDING * max(abs(edges[0]), abs(edges[-1]))
    put_moments(to_cells(steps, fit_edges(steps), tolerance), size, 0, 1, summaries, noise)
    if steady:
        put_moments(to_cells(column, edges, tolerance), size, 1, MOMENTS, summaries, noise)
    return summaries, noise
