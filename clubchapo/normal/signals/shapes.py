"""The normal cluster's tables of words, lags and pairs, and how far each new block is from them.

These see what no average of values does: changes of shape, frequency, dependence and correlation. A channel's
tables are the centroid of its healthy blocks, and a moving average of the latest ones.
"""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import NDArray

from clubchapo.calibrated.scale import LONGEST_LAG
from clubchapo.calibrated.tables.channels import read_filled, standardise
from clubchapo.calibrated.tables.lags import LAG_SCALE, count_lags
from clubchapo.calibrated.tables.words import BUCKETS, FOLDS, fold_words, spell_categories, spell_words
from clubchapo.jit import inlined_kernel, inner_kernel, inner_summing_kernel, kernel, zeros
from clubchapo.normal.channel import JUMP, STEP, VALUE, WORDS, Channel
from clubchapo.normal.charts.chart import Records, note_streak
from clubchapo.normal.state import State
from clubchapo.window import Floats

Counts = NDArray[np.int8]
Tables = NDArray[np.float32]  # [column, CENTROID or LATEST, cell]

CENTROID, LATEST = 0, 1
MOST_PAIRS = 16  # a channel is paired with this many of the next, so all pairs are watched up to 33 channels
FIRST_LAGS = (
    0,
    0,
    0,
    0,
    0,
    0,
    1,
    1,
)  # are counted again, since most changes of dependence show in them alone
LAG_CELLS = LONGEST_LAG + len(FIRST_LAGS)
EDGES = (0, BUCKETS, BUCKETS + LAG_CELLS, BUCKETS + LAG_CELLS + MOST_PAIRS)  # of WORDS, LAGS and PAIRS
CELLS = EDGES[-1]
SHORTEST_SEGMENT = 40  # the blocks of a shorter min_segment hold too few words
ENOUGH = 0.9  # of a block and its history must be present
COARSE = 0.5  # the words of a channel that repeats more of its values follow its rounding
STUCK = 0.25  # of its usual step
LATEST_RATE = 0.4
MEMORY = 400.0  # blocks
FEWEST_BLOCKS = 4  # before the centroid means anything


@kernel
def block_signals(
    state: State,
    channels: Records,
    charts: Records,
    recent: Floats,
    tables: Tables,
    plan: Records,
    out: Floats,
) -> None:
    """Adds a row to `recent`, the next block after its history.

    When that is full, gives WORDS, LAGS and PAIRS.
    """
    lead, columns = len(recent) - state.block, recent.shape[1]
    for column in range(columns):
        channel = channels[column + 1]
        plain = channel.alarms > 0 and not channel.text and _is_plain(channel, charts)
        recent[lead + int(state.counted), column] = np.nan if plain else channel.value
    state.counted += 1
    if state.counted < state.block:
        return
    state.counted = 0
    counts, scores, counted = zeros((columns, CELLS), np.int8), zeros((columns, state.block)), zeros(columns)
    for column in range(columns):
        text = channels[column + 1].text
        counted[column] = count_tables(recent, column, text, state.lags, plan, counts[column], scores[column])
    for column in range(columns):
        if counted[column]:
            count_pairs(scores, counted, column, tables[column, CENTROID], counts[column])
        _compare(channels[column + 1], charts, counts[column], tables[column], counted[column] > 0, out)
    for row in range(lead):
        for column in range(columns):
            recent[row, column] = recent[row + state.block, column]


@inlined_kernel
def _is_plain(channel: Channel, charts: Records) -> bool:
    """Whether it is far out of range or stuck. Words would go on reading that for a while after its end."""
    level, steps, jump = (
        charts[channel.chart + VALUE],
        charts[channel.chart + STEP],
        charts[channel.chart + JUMP],
    )
    stuck = steps.alarm > 0 and steps.fault < STUCK * steps.mean
    return bool(stuck or (level.alarm > 0 and level.depth == 0) or (jump.alarm > 0 and jump.depth == 0))


@kernel
def count_tables(
    recent: Floats, column: int, text: bool, lags: int, plan: Records, out: Counts, scores: Floats
) -> bool:
    """Counts the words and lags of the last block, unless too many values are missing or the same.

    `scores` get its values, clipped, centred and scaled to unit length.
    """
    block, repeats = len(scores), 0
    filled, present = read_filled(recent, column, 0, len(recent), not text)
    for row in range(1, len(filled)):
        repeats += filled[row] == filled[row - 1]
    if present < ENOUGH or (repeats > COARSE * len(filled) and not text):
        return False
    if text:
        words = spell_categories(filled, block, plan)
    else:
        scaled = standardise(filled, block, False)
        words = spell_words(scaled, block, plan)
        count_lags(scaled, block, lags, out[BUCKETS:])
        for cell in range(len(FIRST_LAGS)):
            out[BUCKETS + LONGEST_LAG + cell] = out[BUCKETS + FIRST_LAGS[cell]]
        _put_scores(scaled[len(scaled) - block :], scores)
    fold_words(words, block, FOLDS, out[:BUCKETS])
    return True


@inner_summing_kernel
def _put_scores(scaled: Floats, scores: Floats) -> None:
    mean = squares = 0.0
    for row in range(len(scores)):
        scores[row] = min(max(scaled[row], -0.25), 1.25)
        mean += scores[row] / len(scores)
    for row in range(len(scores)):
        squares += (scores[row] - mean) ** 2.0
    for row in range(len(scores)):
        scores[row] = (scores[row] - mean) / math.sqrt(squares + 1e-12)


@inner_summing_kernel
def count_pairs(scores: Floats, counted: Floats, column: int, centroid: Tables, out: Counts) -> None:
    """A column's correlation with each of the next, round the end. With one not counted, it is as usual."""
    for step in range(min(MOST_PAIRS, len(scores) // 2)):
        other, total = (column + step + 1) % len(scores), 0.0
        for row in range(scores.shape[1]):
            total += scores[column, row] * scores[other, row]
        cell = EDGES[2] + step
        out[cell] = math.floor((LAG_SCALE * total if counted[other] else centroid[cell]) + 0.5)


@inner_kernel
def _compare(
    channel: Channel, charts: Records, counts: Counts, tables: Tables, counted: bool, out: Floats
) -> None:
    channel.blocks += counted and not channel.alarms
    weight = 0.0 if channel.alarms else 1 / min(max(channel.blocks, 1.0), MEMORY)
    for part in range(1 if channel.text else len(EDGES) - 1):
        number = channel.chart + (channel.charts - 1 if channel.text else WORDS + part)
        chart, cells = charts[number], slice(EDGES[part], EDGES[part + 1])
        if not counted:  # a shape that cannot be seen holds no alarm up
            out[number] = chart.mean if chart.alarm and not channel.absent else np.nan
            note_streak(chart, chart.mean)
            continue
        distance = departure(counts[cells], tables[CENTROID, cells], tables[LATEST, cells], weight)
        if channel.blocks > FEWEST_BLOCKS and (distance or chart.seen):
            out[number] = distance
            note_streak(chart, distance)


@inner_summing_kernel
def departure(counts: Counts, centroid: Tables, latest: Tables, weight: float) -> float:
    """(counts − centroid) · (latest − centroid). Then moves both towards `counts`, the centroid by `weight`.

    Noise in different blocks is unrelated, so the product is about nil until they depart in the same way.
    """
    total = np.float32(0)
    slow, quick = np.float32(weight), np.float32(max(weight, LATEST_RATE))
    for cell in range(len(counts)):
        count = np.float32(counts[cell])
        total += (count - centroid[cell]) * (latest[cell] - centroid[cell])
        centroid[cell] += slow * (count - centroid[cell])
        latest[cell] += quick * (count - latest[cell]) + np.float32(1e-12)  # which keeps it from underflow
    return float(total) if abs(total) > 1e-6 else 0.0
