import numpy as np
import pytest

from clubchapo.calibrated.splits import shapes
from clubchapo.calibrated.splits.shapes import CAUTION, RIDGE

COUNT, CHANGE = 23, 9


@pytest.fixture
def blocks():
    rng = np.random.default_rng(0)
    blocks = rng.normal(size=(COUNT, 60))
    blocks[CHANGE:] += 0.6 * rng.normal(size=60)
    blocks -= blocks.mean(axis=0)
    return blocks / np.linalg.norm(blocks, axis=1, keepdims=True)


def cosine(start, stop, half_waves):
    vector = np.zeros(COUNT)
    vector[start:stop] = np.cos(np.pi * half_waves * (np.arange(stop - start) + 0.5) / (stop - start))
    return vector / np.linalg.norm(vector)


def contrast(split):
    vector = (np.arange(COUNT) < split) - split / COUNT
    return vector / np.linalg.norm(vector)


def precision(gram, ridge, *given):
    """(gram + ridge)⁻¹, with the mean and the given contrasts left free."""
    inverse, free = np.linalg.inv(gram + ridge * np.eye(COUNT)), np.array([np.ones(COUNT), *given])
    return inverse - inverse @ free.T @ np.linalg.solve(free @ inverse @ free.T, free @ inverse)


def test_centred_products_are_those_of_centred_unit_blocks():
    cells = np.random.default_rng(0).integers(-127, 128, (9, 40), np.int32)
    slots = np.array([7, 8, 0, 2, 2, 3])
    own = cells[slots] - cells[slots].mean(axis=0)
    own /= np.sqrt((own**2).sum(axis=1, keepdims=True) + 1)
    assert shapes.centred(cells @ cells.T, slots) == pytest.approx(own @ own.T)


@pytest.mark.parametrize("split", [2, CHANGE, 16, COUNT - 2])
def test_the_score_weighs_the_step_against_slow_cosines(blocks, split):
    gram, step, sides = blocks @ blocks.T, contrast(split), ((0, split), (split, COUNT))
    ridge = RIDGE * sum(blocks[a:b].var(axis=0).sum() * (b - a) for a, b in sides) / (COUNT - 2)
    left, right = ([cosine(a, b, k) for k in range(1, max(2, (b - a) // shapes.SLOW))] for a, b in sides)
    cosines = np.array(left + right)
    inner = cosines @ precision(gram, ridge, step) @ cosines.T
    energies, count = 1 / np.diag(inner) - ridge, len(cosines)
    cross = (np.triu(inner / np.outer(np.diag(inner), np.diag(inner)), 1) ** 2).sum()
    welch = (energies[: len(left)].mean() * (COUNT - split) + energies[len(left) :].mean() * split) / COUNT
    ratio = (1 / (step @ precision(gram, ridge) @ step) - ridge) / max(energies.mean(), welch)
    directions = max(1, (count * (count - 1) / 2 + CAUTION) / (cross / energies.mean() ** 2 + CAUTION))
    expected = shapes.normal_score(ratio, float(directions), float(directions * count))
    assert shapes.shape_test(gram, split) == pytest.approx(expected)


@pytest.mark.parametrize(("ratio", "z"), [(2.348, 1.645), (3.368, 2.326)])
def test_normal_scores_match_the_tables_of_f(ratio, z):
    assert shapes.normal_score(ratio, 10.0, 20.0) == pytest.approx(z, abs=0.02)


@pytest.mark.parametrize(("first", "last"), [(3, 20), (12, 20), (5, 5)])
def test_the_best_split_leaves_the_largest_step(blocks, first, last):
    gram = blocks @ blocks.T
    expected = min(range(first, last + 1), key=lambda k: contrast(k) @ precision(gram, RIDGE) @ contrast(k))
    assert shapes.best_split(gram, first, last) == expected


def test_whitening_regresses_on_the_fast_cosines(blocks):
    fast = np.array([cosine(0, COUNT, k) for k in range(COUNT // 4, COUNT)]) @ blocks
    inner = fast @ fast.T
    inner += RIDGE * np.diag(inner).mean() * np.eye(len(inner))
    left = blocks @ (np.eye(60) - fast.T @ np.linalg.solve(inner, fast)) @ blocks.T
    expected = left / np.sqrt(np.outer(np.diag(left), np.diag(left)))
    assert shapes.whitened(blocks @ blocks.T, 4) == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize("mixed", [CHANGE - 1, CHANGE])
def test_the_straddler_is_the_block_that_mixes_both_sides(mixed):
    share = (np.arange(COUNT) >= CHANGE).astype(float)
    share[mixed] = 0.5
    blocks = np.column_stack([share, 1 - share]) - [share.mean(), 1 - share.mean()]
    assert shapes.straddler(blocks @ blocks.T, 0, CHANGE, COUNT) == mixed
