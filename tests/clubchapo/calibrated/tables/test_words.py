import numpy as np
import pytest

from clubchapo.calibrated.tables import words
from clubchapo.calibrated.tables.words import BITS, BUCKETS, FOLDS, KINDS, TABLES, word_plan


def slow_word(values, t, table):
    word = 0
    for kind, (power, *lags) in zip(KINDS, table, strict=True):
        a, b, c, d = (values[t - lag : t - lag + 2**power].sum() for lag in lags)
        gaps = {words.PLAIN: a - b, words.SIGNED: a - b - (c - d), words.ABSOLUTE: abs(a - b) - abs(c - d)}
        word = 2 * word + (gaps[kind] > words.TIE)
    return word


@pytest.mark.parametrize(("history", "size"), [(4, 2), (9, 3), (96, 19)])
def test_words_are_their_planned_comparisons(history, size):
    values = np.random.default_rng(size).integers(0, 9, history + size) / 8  # sums are exact, ties common
    plan = word_plan(history)
    expected = [[slow_word(values, history + t, table) for t in range(size)] for table in plan]
    assert words.spell_words(values, size, plan)[:, :size].tolist() == expected


def test_category_words_tell_pairs_apart():
    codes = np.random.default_rng(0).integers(0, 5, 80).astype(float)
    for table, spelt in enumerate(words.spell_categories(codes, 60, word_plan(20))):
        pairs = [(codes[t], codes[t - 1 - table % BITS]) for t in range(20, 80)]
        assert len(set(spelt)) == len(set(pairs)) == len(set(zip(spelt, pairs, strict=True)))


@pytest.mark.parametrize(("size", "letters"), [(2, 256), (50, 256), (400, 3)])
def test_folding_adds_the_signed_roots_of_shares(size, letters):
    spelt = np.random.default_rng(size).integers(0, letters, (TABLES, size + 5), np.int32)
    counts = np.concatenate([np.bincount(row[:size], minlength=1 << BITS) for row in spelt])
    roots = np.floor(64 * np.sqrt(counts / size) + 0.5) * np.where(FOLDS % 2, -1, 1)
    folded = np.ones(BUCKETS, np.int8)
    words.fold_words(spelt, size, FOLDS, folded)
    assert folded.tolist() == np.bincount(FOLDS // 2, roots).clip(-127, 127).tolist()
