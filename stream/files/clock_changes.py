"""Local times in the hour that is repeated when the clocks go back."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator
from contextlib import suppress
from datetime import datetime, tzinfo

import numpy as np

from stream.files.batches import Batch

QUARTER_HOUR = 900  # clocks change on one


def in_order(batches: Iterable[Batch], zone: tzinfo) -> Iterator[Batch]:
    """Such a time has been read as the earlier. It becomes the later if that fits its series' pace."""
    paces: dict[str, tuple[float, float]] = {}  # each series' last time and last step
    for batch in batches:
        if (times := batch.times) is not None:
            quarters, places = np.unique(times // QUARTER_HOUR, return_inverse=True)
            shifts = np.array([_repeat(quarter * QUARTER_HOUR, zone) for quarter in quarters.tolist()])[
                places
            ]
            for name, chosen in batch.rows_by_series().items():
                (last, step), rows = paces.get(name, (math.nan, 0.0)), np.arange(len(times))[chosen]
                for row in rows if shifts[rows].any() else rows[-2:]:
                    if last + step - times[row] > shifts[row] / 2:
                        times[row] += shifts[row]
                    if not math.isnan(times[row]):
                        last, step = times[row], times[row] - last if times[row] > last else step
                paces[name] = last, step
        yield batch


def _repeat(time: float, zone: tzinfo) -> float:
    """The seconds after which the clocks show the same again, or 0."""
    with suppress(ValueError, OverflowError, OSError):
        return datetime.fromtimestamp(time, zone).replace(fold=1).timestamp() - time
    return 0.0
