"""Says what changed at a change point."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from clubchapo.calibrated.algebra import lagged_product, products
from clubchapo.calibrated.splits.jumps import jump_test
from clubchapo.calibrated.tables.adjusted import present_values
from clubchapo.calibrated.tables.channels import select
from clubchapo.events import Cause
from clubchapo.inputs.encoder import Encoder
from clubchapo.inputs.window import Floats, Window
from clubchapo.kernels.jit import kernel
from clubchapo.kernels.primitives import zeros
from clubchapo.results import Signal

MOST_CAUSES = 3
PLAIN = 6.0  # in units of noise
# A channel this autocorrelated differs across any point, so it is no cause unless it jumps or was seen to be.
WANDERING = 0.9
QUARTERS = 4  # a side's level is judged from this many parts, whose differences show any wander
MOST_OBSERVATIONS = 1000  # on each side: more would cost time and tell an operator nothing new
LONGEST_LAG = 48
TAPER = 1 - np.arange(1, LONGEST_LAG + 1) / (LONGEST_LAG + 1)  # Bartlett's weights for the lags
RUNNER_UP = 0.5  # a further cause is listed if it is at least this strong beside the first
FARTHEST = 6.0  # values are clipped this many typical deviations out, so that a spike decides nothing
# The best of many lags stands out by chance, and a new frequency also disturbs the other measures less
# than they disturb it. So dependence must be this much stronger than level or spread to be named first.
DEPENDENCE_DISCOUNT = 0.6

Weighed = tuple[float, Cause]


def columns_named(encoder: Encoder, start: int, rows: Floats) -> Signal:
    """Rows of a window, column for column. The encoder may have read further, and know of more channels."""
    channels = encoder.channels[: rows.shape[1]]
    latest = {channel.name: channel for channel in channels}
    if len(latest) < len(channels):  # one has been replaced by a channel of the other kind
        rows = np.where([latest[channel.name] is channel for channel in channels], rows, np.nan)
    categories = {
        name: c.categories(encoder.max_categories) for name, c in latest.items() if c.codes is not None
    }
    return Signal(start, tuple(channel.name for channel in channels), rows, None, categories)


def explained(
    encoder: Encoder, window: Window, start: int, index: int, stop: int, seen_in: tuple[int, ...]
) -> tuple[Cause, ...]:
    """`explain`, for two segments in a window."""
    return explain(columns_named(encoder, start, window.values(start, stop)), start, index, stop, seen_in)


def explain(
    signal: Signal, start: int, index: int, stop: int, seen_in: tuple[int, ...] = ()
) -> tuple[Cause, ...]:
    """What differs most between the segments `start` to `index` and `index` to `stop`, strongest first.

    Each difference is weighed in units of its own noise, which counts serial dependence. If the change
    was `seen_in` some columns, the first cause is in one of them, and others must be plain to be listed.
    There is a cause whenever each side has a row, and any of them a value.
    """
    at = index - signal.start
    before = signal.values[max(start - signal.start, at - MOST_OBSERVATIONS) : at]
    after = signal.values[at : min(stop - signal.start, at + MOST_OBSERVATIONS)]
    weighed: list[Weighed] = []
    sparse: list[Weighed] = []
    sides: dict[str, tuple[_Side, _Side]] = {}
    for column, name in enumerate(signal.channels if len(before) and len(after) else ()):
        pair = before[:, column].copy(), after[:, column].copy()
        if min(len(present_values(side)) for side in pair) < 2:
            (weighed if column in seen_in else sparse).extend(
                _sparse(name, *pair, signal.categories.get(name))
            )
        elif name in signal.categories:
            weighed.append(mix(name, *pair, signal.categories[name]))
        else:
            sides[name] = _Side(pair[0]), _Side(pair[1])
            weighed += _numeric(name, *sides[name], not seen_in or column in seen_in)
    if len(sides) > 1:
        weighed.append(_correlation(sides))
    seen = {signal.channels[column] for column in seen_in} or set(signal.channels)
    weighed = sorted(weighed or sparse, key=lambda item: -item[0])
    leading = [item for item in weighed if {item[1].channel, item[1].other} & seen] or weighed
    if not leading:
        return explain(signal, start, index, stop) if seen_in else ()
    strongest, first = leading[0]
    others = [
        cause
        for strength, cause in weighed
        if cause is not first
        and strength >= max(RUNNER_UP * strongest, 0 if cause.channel in seen else PLAIN)
    ]
    return (first, *others)[:MOST_CAUSES]


class _Side:
    """One channel on one side of a change. `scores` are its values standardised, 0 where missing."""

    def __init__(self, values: Floats) -> None:
        self.values = values
        self.count, self.median, self.mean, self.spread, self.scores = standard_scores(values)
        self.echoes = autocorrelation(self.scores, self.count)
        # How many times the variance of a mean, and of a second moment, exceeds that of independent values.
        self.mean_noise = max(1.0, 1 + 2 * float(TAPER @ self.echoes)) / self.count
        if (part := len(values) // QUARTERS) > 0:
            means = self.scores[: QUARTERS * part].reshape(QUARTERS, part).mean(axis=1)
            self.mean_noise = max(self.mean_noise, float(means @ means) / QUARTERS / 2)
        self.moment_noise = (1 + 2 * float(TAPER @ self.echoes**2)) / self.count


@kernel
def standard_scores(values: Floats) -> tuple[int, float, float, float, Floats]:
    """The count and median of the values present, then their mean, deviation and scores after clipping.

    They are clipped FARTHEST units from the median. The unit is the distance that nine in ten lie within, or
    if that is 0, the largest. The work is done in halves, so that no difference overflows.
    """
    gaps, scores = present_values(values), zeros(len(values))
    count, largest, shift, squares = len(gaps), 0.0, 0.0, 0.0
    median = select(gaps, 0, count, (count - 1) // 2) / 2 + select(gaps, 0, count, count // 2) / 2
    for k in range(count):
        gaps[k] = abs(gaps[k] / 2 - median / 2)
        largest = max(largest, gaps[k])
    unit = select(gaps, 0, count, count * 9 // 10) or largest or 1.0
    for t in range(len(values)):
        if values[t] == values[t]:
            scores[t] = min(max((values[t] / 2 - median / 2) / unit, -FARTHEST), FARTHEST)
            shift += scores[t] / count
    for t in range(len(values)):
        scores[t] -= shift if values[t] == values[t] else 0.0
        squares += scores[t] ** 2.0
    deviation = math.sqrt(squares / count)
    for t in range(len(values) if deviation else 0):
        scores[t] /= deviation
    return count, median, median + 2 * (unit * shift), 2 * (unit * deviation), scores


@kernel
def autocorrelation(scores: Floats, count: int) -> Floats:
    """r[k - 1] = Σ_t scores[t] · scores[t + k] / count, for k from 1 to LONGEST_LAG."""
    echoes = zeros(LONGEST_LAG)
    for lag in range(1, min(LONGEST_LAG, len(scores) // 3) + 1):
        echoes[lag - 1] = lagged_product(scores, lag) / count
    return echoes


def _numeric(name: str, a: _Side, b: _Side, suspect: bool) -> list[Weighed]:
    """The channel's largest difference, if it has one that means anything.

    A side that wanders spreads further the longer it is, so it is cut to the length of the other. A jump in
    such a level shows best in the values beside the change.
    """
    score, before, after = jump_test(a.values, b.values)
    jump = score, Cause(name, "level", rounded(before), rounded(after))
    wanders = max(a.echoes[0], b.echoes[0]) >= WANDERING
    found = [jump] if score >= PLAIN or (score and wanders and suspect) else []
    if suspect or not wanders:
        if a.count > b.count and a.echoes[0] >= WANDERING:
            a = _Side(a.values[np.flatnonzero(~np.isnan(a.values))[-b.count] :])
        elif b.count > a.count and b.echoes[0] >= WANDERING:
            b = _Side(b.values[: np.flatnonzero(~np.isnan(b.values))[a.count]])
        found += _differences(name, a, b)
    return [max(found, key=lambda item: item[0])] if found else []


def _differences(name: str, a: _Side, b: _Side) -> Iterator[Weighed]:
    noise = math.hypot(a.spread * math.sqrt(a.mean_noise), b.spread * math.sqrt(b.mean_noise))
    shift = abs(a.mean - b.mean)
    level = shift / noise if noise else math.inf if shift else 0.0
    middle = (a.median, b.median) if a.median != b.median else (a.mean, b.mean)
    yield level, Cause(name, "level", rounded(middle[0]), rounded(middle[1]))
    # Persistent or periodic values make a second moment noisy, but not as noisy as normal theory says.
    noise = math.sqrt(math.sqrt((a.moment_noise + b.moment_noise) * (1 / a.count + 1 / b.count)))
    ratio = min(a.spread, b.spread) / max(a.spread, b.spread) if a.spread or b.spread else 1.0
    yield -math.log(max(ratio, 0.01)) / noise, Cause(name, "spread", rounded(a.spread), rounded(b.spread))
    if a.spread and b.spread:
        lags = max(1, min(LONGEST_LAG, min(len(a.scores), len(b.scores)) // 3))
        gaps = np.abs(a.echoes - b.echoes)[:lags]
        lag = int(gaps.argmax())
        cause = Cause(
            name, "dependence", round(float(a.echoes[lag]), 3), round(float(b.echoes[lag]), 3), lag + 1
        )
        yield DEPENDENCE_DISCOUNT * float(gaps[lag]) / noise, cause


def _correlation(sides: dict[str, tuple[_Side, _Side]]) -> Weighed:
    """The pair of channels whose correlation moved most."""
    names = list(sides)
    matrices, noise = [], np.zeros((len(names), len(names)))
    for group in zip(*sides.values(), strict=True):
        scores = np.column_stack([side.scores / math.sqrt(side.count) for side in group])
        matrices.append(np.clip(products(scores, scores), -1, 1))
        spread = np.sqrt([side.moment_noise for side in group])
        noise += np.outer(spread, spread)
    strength = np.triu(np.abs(matrices[0] - matrices[1]) / np.sqrt(noise), 1)
    strength[np.tril_indices(len(names))] = -1
    first, second = np.unravel_index(strength.argmax(), strength.shape)
    before, after = (round(float(matrix[first, second]), 3) for matrix in matrices)
    cause = Cause(names[first], "correlation", before, after, other=names[second])
    return DEPENDENCE_DISCOUNT * float(strength[first, second]), cause


def mix(name: str, before: Floats, after: Floats, categories: tuple[str, ...]) -> Weighed:
    """The category whose share moved most."""
    counts = [
        np.bincount(side[~np.isnan(side)].astype(int), minlength=len(categories)) for side in (before, after)
    ]
    totals = [max(int(count.sum()), 1) for count in counts]
    a, b = (count / total for count, total in zip(counts, totals, strict=True))
    gaps = 2 * np.abs(np.arcsin(np.sqrt(a)) - np.arcsin(np.sqrt(b)))
    code = int(gaps.argmax())
    cause = Cause(name, "mix", round(float(a[code]), 3), round(float(b[code]), 3), category=categories[code])
    return float(gaps[code]) / math.sqrt(1 / totals[0] + 1 / totals[1]), cause


def _sparse(name: str, before: Floats, after: Floats, categories: tuple[str, ...] | None) -> list[Weighed]:
    """What can be said of a channel with under two values on one side: mostly, that it stopped or started."""
    a, b = present_values(before), present_values(after)
    shares = len(a) / len(before), len(b) / len(after)
    if len(a) and len(b) and 2 * min(shares) > max(shares):
        if categories is not None:
            return [mix(name, a, b, categories)]
        return [(0.0, Cause(name, "level", rounded(_Side(a).median), rounded(_Side(b).median)))]
    gap = 2 * abs(math.asin(math.sqrt(shares[0])) - math.asin(math.sqrt(shares[1])))
    cause = Cause(name, "missing", round(shares[0], 3), round(shares[1], 3))
    return [(gap / math.sqrt(1 / len(before) + 1 / len(after)), cause)] if gap else []


def rounded(value: float) -> float:
    """Twelve significant digits: enough for a small step on a large offset, without binary residue."""
    return float(f"{value:.12g}") if math.isfinite(value) else math.copysign(np.finfo(float).max, value)
