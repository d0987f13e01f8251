import numpy as np
import pytest

from clubchapo.calibrated.scale import Scale
from clubchapo.calibrated.tables.channels import CATEGORICAL, STEADY, WANDERING
from clubchapo.calibrated.tables.ring import Tables, count_all_shapes, count_summaries, reread

KINDS = np.array([STEADY, WANDERING, CATEGORICAL, STEADY], np.int8)
CAPACITY = 7


def feed(scale, blocks):
    rng = np.random.default_rng(blocks)
    values = rng.normal(size=(blocks * scale.block, len(KINDS)))
    values[:, 2] = rng.integers(0, 20, len(values))
    values[-5 * scale.block : -scale.block, 3] = 1
    values[rng.random(values.shape) < 0.1] = np.nan
    values[-scale.block :, 0] = np.nan  # nothing of the block that left may show through
    return values


def assert_equals_a_recount(kept, values, blocks):
    """The recount takes each block alone, so it cannot copy one flat block from another."""
    held = range(max(0, blocks - CAPACITY), blocks)
    for block in held:
        alone = Tables.blank(kept.scale, kept.kinds, 1)
        count_summaries(alone, values, 0, block, block + 1)
        count_all_shapes(alone, values, 0, block + 1)
        for name in ("words", "lags", "summaries", "noise"):
            np.testing.assert_array_equal(
                getattr(kept, name)[:, block % CAPACITY], getattr(alone, name)[:, 0]
            )
    for cells, products in ((kept.words, kept.word_products), (kept.lags, kept.lag_products)):
        own = cells[:, : len(held)]
        expected = np.einsum("cik,cjk->cij", own, own, dtype=int)
        np.testing.assert_array_equal(products[:, : len(held), : len(held)], expected)


@pytest.mark.parametrize("min_segment", [6, 12, 200])
@pytest.mark.parametrize("blocks", [3, CAPACITY, 3 * CAPACITY + 2])
@pytest.mark.parametrize("stride", [1, 4, 2 * CAPACITY])
def test_tables_kept_round_the_ring_equal_a_recount_however_seldom_shapes_are_counted(
    min_segment, blocks, stride
):
    scale = Scale.of(min_segment)
    values, kept = feed(scale, blocks), Tables.blank(scale, KINDS, CAPACITY)
    for stop in range(1, blocks + 1):
        count_summaries(kept, values, 0, stop - 1, stop)
        if stop % stride == 0 or stop == blocks:
            count_all_shapes(kept, values, 0, stop)
    assert_equals_a_recount(kept, values, blocks)


@pytest.mark.parametrize(("channel", "kind"), [(1, STEADY), (3, WANDERING)])
def test_a_channel_that_is_reread_alone_leaves_the_tables_as_a_recount_would(channel, kind):
    scale, blocks = Scale.of(60), 12
    values, kept = feed(scale, blocks), Tables.blank(scale, KINDS.copy(), CAPACITY)
    count_summaries(kept, values, 0, 0, blocks)
    count_all_shapes(kept, values, 0, blocks)
    reread(kept, channel, kind, values, 0, blocks)
    assert kept.kinds[channel] == kind
    assert np.flatnonzero(kept.shaped < blocks).tolist() == [channel]
    count_all_shapes(kept, values, 0, blocks)
    assert_equals_a_recount(kept, values, blocks)
