"""Lists the breaks in one channel's level or slope, by optimal partitioning under the trend models.

It works on observations rather than blocks, so it serves short series and steps close together.
"""

from __future__ import annotations

import math
from itertools import pairwise

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from clubchapo.calibrated.splits.jumps import jump_test
from clubchapo.calibrated.splits.lines import Line, effect_size, line_test, spread_test
from clubchapo.calibrated.splits.trends import DEVIANCE, Break, allowed, best_break, fit, place_break
from clubchapo.calibrated.tables.adjusted import (
    LONGEST_OUTLIER,
    binned,
    filled,
    in_noise_units,
    without_outliers,
    without_season,
)
from clubchapo.inputs.window import Floats

MOST_BINS = 1024  # a longer series is averaged down to this many
FEWEST_BINS = LONGEST_OUTLIER + 1  # in a segment
PENALTY, PENALTY_GROWTH = 14.0, 0.6  # the deviance that a break must save: this, and this times log length
# The slope heuristic of Birgé and Massart: what the breaks between these two counts still save is taken as
# the series' texture, and a real one must save that many times as much.
FEW, MANY, TEXTURE = 12, 20, 2.0
# The rows tried: an even grid, and the largest differences between neighbouring means of each width.
GRID, PEAKS, WIDTHS = 32, 20, (1, 5, 20)
VISIBLE = 1 / 3  # the effect size of a step of 1.15 standard deviations
PLAIN_LINES = 6.0  # the z-score at which two lines differ
PLAIN_JUMP = 8.0  # times the usual jump: more than the largest step of a real walk tends to be
# A break in spread alone needs this rank-sum z-score, between sides that are less autocorrelated than this.
PLAIN_SPREAD, UNCORRELATED = 4.0, 0.3

Rows = NDArray[np.int64]


def find_breaks(values: Floats, min_segment: int, shortest: int, strictness: float) -> list[Break]:
    """The breaks, ascending. A segment under `min_segment` must be flat, and none is under `shortest`.

    `strictness` multiplies the penalty.
    """
    size = max(-(-len(values) // MOST_BINS), shortest // (2 * LONGEST_OUTLIER))
    least, flat_under, skip = max(FEWEST_BINS, shortest // size), min_segment // size, int(size > 1)
    bins = binned(values, size)
    if np.count_nonzero(~np.isnan(bins)) < 2 * least:
        return []
    bins = in_noise_units(without_outliers(without_season(bins)))
    rows = _rows_to_try(bins)
    fits = _fits(bins, rows, least, skip)
    penalty = strictness * (PENALTY + PENALTY_GROWTH * math.log(len(bins)))
    totals, starts = partitions(allowed(fits, rows - rows[:, None], flat_under))
    count = np.argmin(totals + max(penalty, TEXTURE * _texture(fits)) * np.arange(len(totals)))
    bounds = _visible(bins, rows[trace(starts[:count], len(rows) - 1)].tolist(), flat_under, long=size > 1)
    # Only some rows were tried, so a second break may have been making up for one that was out of place.
    while (gains := _move(bins, bounds, least, flat_under, skip)) and min(gains) < penalty:
        del bounds[1 + gains.index(min(gains))]
    breaks: list[Break] = []
    for row, stop, gain in zip(bounds[1:], bounds[2:], gains, strict=False):
        start = breaks[-1].row if breaks else 0
        breaks.append(Break(start + place_break(values[start : stop * size], row * size - start, size), gain))
    return breaks


def partitions(deviances: Floats) -> tuple[Floats, list[Rows]]:
    """The least Σ deviances for 0 to MANY breaks; starts[breaks − 1][stop] is the last segment's start."""
    totals, starts = [deviances[0]], []
    for _ in range(MANY):
        extended = totals[-1][:, None] + deviances
        starts.append(extended.argmin(axis=0))
        totals.append(extended.min(axis=0))
    return np.array(totals)[:, -1], starts


def trace(starts: list[Rows], stop: int) -> list[int]:
    """The bounds of the best partition that has a break for each of `starts`."""
    bounds = [stop]
    for start in reversed(starts):
        bounds.append(int(start[bounds[-1]]))
    return [0, *reversed(bounds)]


def _texture(fits: Floats) -> float:
    totals, _ = partitions(fits[..., DEVIANCE])
    return float(totals[: FEW + 1].min() - totals.min()) / (MANY - FEW)


def _rows_to_try(bins: Floats) -> Rows:
    count = len(bins)
    if count <= GRID + PEAKS * len(WIDTHS):
        return np.arange(count + 1)
    sums = np.concatenate(([0.0], filled(bins).cumsum()))
    rows = [np.arange(GRID + 1) * count // GRID]
    for width in WIDTHS:
        steps = np.abs(sums[2 * width :] - 2 * sums[width:-width] + sums[: -2 * width])
        half = width // 2
        (peaks,) = np.nonzero(steps >= sliding_window_view(np.pad(steps, half), 2 * half + 1).max(axis=1))
        rows.append(width + peaks[np.argsort(-steps[peaks], kind="stable")[:PEAKS]])
    return np.unique(np.concatenate(rows))


def _fits(bins: Floats, rows: Rows, least: int, skip: int) -> Floats:
    """[start, stop] among `rows`. With `skip`, the bin that holds a break belongs to neither side."""
    table = np.full((len(rows), len(rows), 4), np.inf)
    for k, row in enumerate(rows.tolist()):
        first, start = rows.searchsorted(row + least), row + skip * (row > 0)
        table[k, first:] = fit(bins[start:], rows[first:] - start, len(bins))
    return table


def _move(bins: Floats, bounds: list[int], least: int, flat_under: int, skip: int) -> list[float]:
    """Moves each break, there and back, to the best row between its neighbours. Returns their gains."""
    gains = [0.0] * (len(bounds) - 2)
    for k in [*range(1, len(bounds) - 1), *range(len(bounds) - 3, 0, -1)]:
        start = bounds[k - 1] + skip * (k > 1)
        part = bins[start : bounds[k + 1]]
        row, gains[k - 1] = best_break(
            part, bounds[k - 1] + least - start, len(part) - least, flat_under, skip
        )
        bounds[k] = start + row
    return gains


def _visible(bins: Floats, bounds: list[int], flat_under: int, long: bool) -> list[int]:
    """Drops, faintest first, the breaks that hardly move the level. A short segment must be the plainer.

    The others are changes of spread or shape. In a `long` series the tables judge those better, so the two
    sides' lines must plainly differ. A short one has too few blocks for that, so a plain spread counts here.
    A plain jump always counts, however far the level moves within the two sides.
    """

    def plainness(before: Floats, after: Floats) -> float:
        return max(by_lines(before, after), jump_test(before, after).score / PLAIN_JUMP)

    def by_lines(before: Floats, after: Floats) -> float:
        a, b = Line.through(before), Line.through(after)
        size = effect_size(a, b) * min(1.0, min(len(before), len(after)) / max(flat_under, 1)) / VISIBLE
        if long:
            return min(size, line_test(before, after) / PLAIN_LINES)
        if size < 1 and max(a.autocorrelation, b.autocorrelation) < UNCORRELATED:
            return max(size, spread_test(before, after) / PLAIN_SPREAD)
        return size

    while sizes := [plainness(bins[a:b], bins[b:c]) for (a, b), (_, c) in pairwise(pairwise(bounds))]:
        if min(sizes) >= 1:
            break
        del bounds[1 + sizes.index(min(sizes))]
    return bounds
