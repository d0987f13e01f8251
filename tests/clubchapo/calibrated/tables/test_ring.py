import numpy as np
import pytest

from clubchapo.calibrated.scale import Scale
from clubchapo.calibrated.tables.channels import CATEGORICAL, STEADY, WANDERING
from clubchapo.calibrated.tables.ring import Tables

KINDS = np.array([STEADY, WANDERING, CATEGORICAL], np.int8)
CAPACITY = 7


@pytest.mark.parametrize("min_segment", [6, 12, 200])
@pytest.mark.parametrize("blocks", [3, CAPACITY, 3 * CAPACITY + 2])
def test_tables_kept_round_the_ring_equal_a_recount(min_segment, blocks):
    scale, rng = Scale.of(min_segment), np.random.default_rng(blocks)
    values = rng.normal(size=(blocks * scale.block, 3))
    values[:, 2] = rng.integers(0, 20, len(values))
    values[rng.random(values.shape) < 0.1] = np.nan
    values[-scale.block :, 0] = np.nan  # nothing of the block that left may show through
    kept, fresh = Tables(scale, KINDS, CAPACITY), Tables(scale, KINDS, CAPACITY)
    for block in range(blocks):
        kept.count(block, values, block * scale.block)
    for block in range(max(0, blocks - CAPACITY), blocks):
        fresh.count(block, values, block * scale.block)
    for name in ("words", "lags", "summaries", "noise"):
        np.testing.assert_array_equal(getattr(kept, name), getattr(fresh, name))
    for cells, products in ((kept.words, kept.word_products), (kept.lags, kept.lag_products)):
        np.testing.assert_array_equal(products, np.einsum("cik,cjk->cij", cells, cells, dtype=int))
