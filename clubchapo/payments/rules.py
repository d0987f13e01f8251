"""Judges each payment by the account's last ones. There is no state besides those, and a few tallies.

A rule's score is 1 at its limit. `found` has a row for the arrivals and then one for each column, with the
highest score for the latest payment, its rule, the usual figure and the present one, and which of the latest
payments are to blame, as bits.
"""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import NDArray

from clubchapo.calibrated.tables.channels import HUGE, select
from clubchapo.cleaning.clock import is_copy
from clubchapo.inputs.window import Floats
from clubchapo.kernels.jit import inlined_kernel, inner_kernel, kernel
from clubchapo.kernels.primitives import zeros
from clubchapo.parameters import PAYMENTS as P

SCORE, RULE, USUAL, NOW, BLAMED = FOUND = range(5)
AMOUNT, SHARE, PRESENCE, BURST, LIMIT = range(5)  # rules
TEXT, LOWEST, HIGHEST, THRESHOLD, FEWEST = RULES = range(5)  # of each column, as the settings have them
LAST, COPIES, DISORDER, FINEST, SHORTEST, LATEST_SCORE = TALLIES = range(6)
SUSPECT, COPY = 1, 2
RUN = 8  # the latest payments, among which a rare value is counted


@kernel
def judge(
    values: Floats,
    times: Floats,
    rules: Floats,
    excluded: NDArray[np.int64],
    tallies: Floats,
    found: Floats,
    scores: Floats,
    origin: int,
    size: int,
    start: int,
    stop: int,
) -> tuple[int, int]:
    """Takes payments until one is a SUSPECT or a COPY. Returns the count reached, and that or 0.

    `origin` is the index of row 0. The history is the `size` payments before, less the `excluded` indices.
    """
    rows, amounts = zeros(size, np.int64), zeros(size)
    for index in range(start, stop):
        row, oldest, count, k = index - origin, max(index - size, 0), 0, 0
        timed = len(times) > 0 and times[row] == times[row]
        if timed and _repeats(values, times, tallies, oldest - origin, row):
            return index + 1, COPY
        for earlier in range(oldest, index):
            while k < len(excluded) and excluded[k] < earlier:
                k += 1
            rows[count] = earlier - origin
            count += k == len(excluded) or excluded[k] != earlier
        for source in range(len(found)):
            found[source, SCORE] = 0.0
        if timed and index - oldest >= 2 * P.burst:
            _burst(times, row, rows[:count], tallies, rules[0, THRESHOLD], found[0])
        for column in range(values.shape[1]):
            if values[row, column] == values[row, column]:
                _judge_value(values, row, column, rows[:count], rules[column + 1], amounts, found[column + 1])
        tallies[LATEST_SCORE] = 0.0
        for source in range(len(found)):
            tallies[LATEST_SCORE] = max(tallies[LATEST_SCORE], found[source, SCORE])
        if len(scores):
            scores[index % len(scores)] = tallies[LATEST_SCORE]
        if tallies[LATEST_SCORE] >= 1:
            return index + 1, SUSPECT
    return stop, 0


@inlined_kernel
def _repeats(values: Floats, times: Floats, tallies: Floats, oldest: int, row: int) -> bool:
    """Whether a payment is a copy. Where times are mere dates, two equal payments on one are no copies."""
    gap, tallies[LAST] = times[row] - tallies[LAST], times[row]
    tallies[DISORDER] += gap <= 0
    tallies[FINEST] = min(tallies[FINEST], abs(gap)) if gap != 0 else tallies[FINEST]
    copied = gap <= 0 and times[row] % P.dated != 0 and is_copy(values, times, oldest, row)
    tallies[COPIES] += copied
    return bool(copied)


@inlined_kernel
def _note(found: Floats, score: float, rule: int, usual: float, now: float, blamed: int) -> None:
    if score > found[SCORE]:
        found[SCORE], found[RULE], found[USUAL], found[NOW], found[BLAMED] = score, rule, usual, now, blamed


@inner_kernel
def _judge_value(
    values: Floats,
    row: int,
    column: int,
    rows: NDArray[np.int64],
    rule: Floats,
    amounts: Floats,
    found: Floats,
) -> None:
    x = values[row, column]
    if x < rule[LOWEST] or x > rule[HIGHEST]:
        _note(found, np.inf, LIMIT, min(max(x, rule[LOWEST]), rule[HIGHEST]), x, 1)
    if len(rows) >= rule[FEWEST]:
        _rarity(values, row, column, rows, rule, found)
    count = before = 0
    for earlier in rows[: 0 if rule[TEXT] else len(rows)]:
        amounts[count] = min(values[earlier, column], HUGE)
        count += amounts[count] > 0
        before = count if earlier <= row - P.records else before
    if count < rule[FEWEST]:
        return
    largest, least = 0.0, x
    for k in range(before):
        largest = max(largest, amounts[k])
    for ago in range(1, P.records if before >= P.record_history else 0):
        least = min(least, values[row - ago, column] if values[row - ago, column] > 0 else 0.0)
    limit, usual = amount_limit(amounts, count)
    _note(found, x / (limit * rule[THRESHOLD]), AMOUNT, usual, x, 1)
    if before >= P.record_history and least > largest:
        _note(found, least / (P.beyond * largest * rule[THRESHOLD]), AMOUNT, usual, x, 2**P.records - 1)


@inner_kernel
def amount_limit(amounts: Floats, count: int) -> tuple[float, float]:
    """The most that is usual after those amounts, and their median m. It reorders them.

    That is u · (1 + tail · r), where u is the mean of their larger half and r is u / m − 1, drawn towards a
    prior. It is never under a little more than the largest.
    """
    median, total, largest = select(amounts, 0, count, count // 2), 0.0, 0.0
    for k in range(count // 2, count):
        total, largest = total + amounts[k], max(largest, amounts[k])
    upper = total / (count - count // 2)
    skew = (count * (upper / median - 1) + P.prior_weight * P.prior_skew) / (count + P.prior_weight)
    return max(upper * (1 + P.tail * min(skew, P.most_skew)), P.beyond * largest), median


@inner_kernel
def _rarity(
    values: Floats, row: int, column: int, rows: NDArray[np.int64], rule: Floats, found: Floats
) -> None:
    """A category, or a number's mere presence, that the account has not had, or that was rare and now is not.

    The chance of a new one is Witten and Bell's: about the share of payments that brought one.
    """
    x, kind, same, earlier, blamed, recent, distinct, known = values[row, column], SHARE, 0, 0, 1, 1, 0, 0
    kind = SHARE if rule[TEXT] else PRESENCE
    for other in rows:
        y = values[other, column]
        match = y == x if rule[TEXT] else y == y
        same, earlier = same + (match and other <= row - RUN), earlier + (other <= row - RUN)
        if rule[TEXT] and y == y:  # codes are given out in order, so 62 bits tell most of them apart
            distinct, known = distinct + (not known >> int(y) % 62 & 1), known | 1 << int(y) % 62
        if match and other > row - RUN:
            blamed, recent = blamed | 1 << row - other, recent + 1
    novelty = (max(distinct - 1, 0) + P.first_novelty) / (len(rows) + 1)
    if not same and recent == 1:
        _note(found, math.sqrt(P.novelty / novelty) / rule[THRESHOLD], kind, 0.0, 1 / RUN, 1)
    elif recent > 2 and novelty <= P.novelty and earlier >= P.record_history:
        share, chance = (same + 1) / (earlier + 1), 0.0
        for k in range(recent):
            chance += math.log(share * (RUN - k) / (k + 1))
        _note(
            found, chance / math.log(P.cluster) / rule[THRESHOLD], kind, same / earlier, recent / RUN, blamed
        )


@inlined_kernel
def _span(times: Floats, row: int, finest: float) -> float:
    """The time that a burst's payments took up to a row, plus the clock's finest step."""
    first = last = times[row]
    for ago in range(1, P.burst):
        first, last = min(first, times[row - ago]), max(last, times[row - ago])
        if times[row - ago] != times[row - ago]:
            return np.inf
    return float(last - first + finest)


@inner_kernel
def _burst(
    times: Floats, row: int, rows: NDArray[np.int64], tallies: Floats, threshold: float, found: Floats
) -> None:
    """Payments that come far closer together than any have before. That record fades."""
    usual = 0
    for other in rows:
        usual += row - 2 * P.burst < other <= row - P.burst
    if usual == P.burst:
        tallies[SHORTEST] = min(
            tallies[SHORTEST] * (1 + 1 / P.memory), _span(times, row - P.burst, tallies[FINEST])
        )
    span = _span(times, row, tallies[FINEST])
    if tallies[SHORTEST] < np.inf and span < tallies[SHORTEST]:
        score = math.log(tallies[SHORTEST] / span) / math.log(
            P.quicker * threshold * (1 + P.small_sample / len(rows))
        )
        _note(found, score, BURST, (P.burst - 1) / tallies[SHORTEST], (P.burst - 1) / span, 2**P.burst - 1)
