"""The judge scores a signal in Python, and must agree with the watch's kernel."""

import numpy as np

from clubchapo.watch.layers import score_by
from clubchapo.watch.records import LAYER
from clubchapo.watch.signals import score
from clubchapo.watch.tuning import CHARTS


def test_python_scores_as_the_kernel_does():
    rng, layer = np.random.default_rng(0), np.zeros(1, LAYER)[0]
    for _ in range(20):
        layer["centre"] = rng.choice([-3.0, 0.0, 7.5, np.nan], CHARTS)
        layer["gain"] = rng.choice([0.0, 0.3, 2.0], (2, CHARTS))
        for chart in range(CHARTS):
            for value in (*rng.normal(0, 10, 3), np.nan, np.inf, -np.inf):
                expected = score(layer, chart, value)
                assert score_by(layer, chart, value) == score_by(layer.tobytes(), chart, value) == expected
