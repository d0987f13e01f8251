"""Names for the results of a query that have no metric's name, so that two queries never share a series."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from functools import cache

import numpy as np

from stream.decode.readings import DEFAULT_SERIES
from stream.files.batches import Batch

Given = Callable[[float], dict[str, float]]  # what the query gives at a time, by each result's name
Latest = Callable[[str], tuple[float, float] | None]  # the time and value of a stored series' last reading


def named_by_query(batches: Iterable[Batch], metric: str, given: Given, latest: Latest) -> Iterator[Batch]:
    """Puts `metric` before the labels of each such result.

    Earlier releases named it by its labels alone. A series of that name goes on if it is this query's, which
    it is if its last reading is what the query gives for that time.
    """
    values_at = cache(given)

    @cache
    def renamed(name: str) -> str:
        labels = "" if name == DEFAULT_SERIES else name
        if labels[:1] not in ("", "{") or not metric:
            return name
        if (last := latest(name)) and math.isclose(values_at(last[0]).get(labels, math.nan), last[1]):
            return name
        return metric + labels

    for batch in batches:
        yield replace(batch, series=np.array([*map(renamed, batch.names())], object)) if len(batch) else batch
