from itertools import combinations, pairwise

import numpy as np

from clubchapo.calibrated.candidates.partition import best_partitions, partition_gaps
from clubchapo.calibrated.splits.shapes import straddler

COUNT, SHORTEST = 15, 3


def test_partitions_are_the_best_of_all_that_are_allowed():
    blocks = np.random.default_rng(0).normal(size=(COUNT, 4))
    gram = blocks @ blocks.T
    gaps = partition_gaps(gram, best_partitions(gram, SHORTEST))
    assert len(gaps) == COUNT // SHORTEST
    for changes in range(1, len(gaps)):
        every = ((0, *splits, COUNT) for splits in combinations(range(COUNT), changes))
        allowed = (bounds for bounds in every if np.diff(bounds).min() >= SHORTEST)
        best = max(
            allowed, key=lambda bounds: sum(gram[a:b, a:b].sum() / (b - a) for a, b in pairwise(bounds))
        )
        assert gaps[changes, :changes].tolist() == [straddler(gram, *best[k : k + 3]) for k in range(changes)]
