"""Observations read from a file, as columns."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from stream.decode.readings import Control
from stream.files.times import Seconds

Column = NDArray[Any]


@dataclass(frozen=True)
class Batch:
    """Consecutive rows, or one control.

    Attributes:
        places: Each row's line or record number.
        series: One name for all rows, or each row's.
        values: By channel: floats with NaN for what is missing, or categories with None.
        labels: The text in the column of labels, if one was named.
        control: Its series is the batch's, whatever it says itself.
    """

    places: NDArray[np.int64]
    series: str | Column
    times: Seconds | None
    values: dict[str, Column]
    control: Control | None = None
    labels: Column | None = None

    def __len__(self) -> int:
        return len(self.places)

    def __getitem__(self, rows: slice | Column) -> Batch:
        return Batch(
            self.places[rows],
            self.series if isinstance(self.series, str) else self.series[rows],
            None if self.times is None else self.times[rows],
            {name: column[rows] for name, column in self.values.items()},
            self.control,
            None if self.labels is None else self.labels[rows],
        )

    def names(self) -> list[str]:
        """Each row's series."""
        return [self.series] * len(self) if isinstance(self.series, str) else self.series.tolist()

    def rows_by_series(self) -> dict[str, slice | Column]:
        if isinstance(self.series, str):
            return {self.series: slice(None)}
        names = self.names()
        numbers = {name: number for number, name in enumerate(dict.fromkeys(names))}
        codes = np.array([numbers[name] for name in names], dtype=np.int64)
        groups = np.split(np.argsort(codes, kind="stable"), np.cumsum(np.bincount(codes))[:-1])
        return dict(zip(numbers, groups, strict=False))

    def by_series(self) -> Iterator[tuple[str, Batch]]:
        """Each series' rows, less the channels in which it has no value: they may be another series'."""
        for name, rows in self.rows_by_series().items():
            part = self[rows]
            filled = {channel: cells for channel, cells in part.values.items() if present(cells).any()}
            yield name, replace(part, series=name, values=filled or part.values)


def present(column: Column) -> NDArray[np.bool_]:
    found: NDArray[np.bool_] = column != np.array(None) if column.dtype == object else np.isfinite(column)
    return found


def join(batches: Sequence[Batch]) -> Batch:
    """One batch of all the rows. A channel that a batch lacks is missing there."""
    # The last batch has every channel, in the file's order.
    kinds = {name: column.dtype for batch in reversed(batches) for name, column in batch.values.items()}
    values = {name: _joined(batches, [b.values.get(name) for b in batches], kinds[name]) for name in kinds}
    times = [batch.times for batch in batches]
    labels = [batch.labels for batch in batches if batch.labels is not None]
    series: str | Column = batches[0].series
    if not all(isinstance(batch.series, str) and batch.series == series for batch in batches):
        series = np.concatenate([np.array(batch.names(), dtype=object) for batch in batches])
    return Batch(
        np.concatenate([batch.places for batch in batches]),
        series,
        None if all(part is None for part in times) else _joined(batches, times, np.dtype(float)),
        values,
        labels=np.concatenate(labels) if labels else None,
    )


def _joined(batches: Sequence[Batch], parts: list[Column | None], kind: np.dtype[Any]) -> Column:
    pairs = zip(batches, parts, strict=True)
    return np.concatenate([np.full(len(b), None, kind) if part is None else part for b, part in pairs])
