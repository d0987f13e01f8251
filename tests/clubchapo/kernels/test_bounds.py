"""Kernels check no bounds, so a read past an array's end gives answers that depend on what lies there."""

import os
import subprocess
import sys

# Each width has related channels with times, gaps and a fault. The widths lie around that of a group.
WORK = """
import numpy as np
import clubchapo
from clubchapo.detector.regression import GROUP

rng = np.random.default_rng(0)
for width in (1, 2, 3, GROUP - 1, GROUP, GROUP + 1):
    values = rng.normal(size=(1500, 1)) + 0.3 * rng.normal(size=(1500, width))
    values[900:1100, -1] += 9
    values[rng.random(values.shape) < 0.002] = np.nan
    columns = {f"c{column}": values[:, column] for column in range(width)}
    if width == 3:
        columns["state"] = rng.choice(["on", "off"], 1500)
    for regimes in (2, None):
        tracker = clubchapo.Tracker(regimes=regimes, min_segment=100, window=600)
        tracker.update(columns, 1e9 + 600 * np.arange(1500))
        tracker.flush()
        assert tracker.count == 1500
    assert clubchapo.segment(columns, min_segment=100).change_points
"""


def test_kernels_stay_within_their_arrays(tmp_path):
    checked = os.environ | {"NUMBA_BOUNDSCHECK": "1", "NUMBA_CACHE_DIR": str(tmp_path)}
    result = subprocess.run([sys.executable, "-c", WORK], env=checked, capture_output=True, text=True)
    assert result.returncode == 0, result.stderr
