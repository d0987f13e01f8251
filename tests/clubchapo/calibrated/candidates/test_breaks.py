from itertools import combinations, pairwise

import numpy as np
import pytest

from clubchapo.calibrated.candidates.breaks import partitions, trace


@pytest.mark.parametrize("breaks", range(5))
def test_a_partition_is_the_best_of_all_with_that_many_breaks(breaks):
    deviances = np.random.default_rng(0).random((9, 9))
    deviances[np.tril_indices(9)] = np.inf
    total, bounds = min(
        (sum(deviances[span] for span in pairwise([0, *inner, 8])), [0, *inner, 8])
        for inner in combinations(range(1, 8), breaks)
    )
    totals, starts = partitions(deviances)
    assert (totals[breaks], trace(starts[:breaks], 8)) == (pytest.approx(total), bounds)
