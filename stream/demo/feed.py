"""The simulated sensors as an endless feed of JSON Lines."""

from __future__ import annotations

import time
from collections.abc import Iterator
from itertools import count

import msgspec
import numpy as np

from stream.demo.simulation import ROUND, SENSORS

PER_SECOND = 10
HISTORY = 1000  # sent at once, so that every series is past its warm-up and a fault is not long in coming


def endless_feed() -> Iterator[list[bytes]]:
    """An observation of each series at a time, at the pace of the clock."""
    random, start = np.random.default_rng(), time.time() - HISTORY / PER_SECOND
    for first in count(0, ROUND):
        rounds = {series.name: series.round(random) for series in SENSORS}
        for at in range(ROUND):
            moment = round(start + (first + at) / PER_SECOND, 3)
            time.sleep(max(moment - time.time(), 0))
            yield [
                msgspec.json.encode(
                    {
                        "series": name,
                        "time": moment,
                        **{key: cells[at].item() for key, cells in columns.items()},
                    }
                )
                for name, columns in rounds.items()
            ]
