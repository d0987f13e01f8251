"""A source's rows, gathered by series so that they can be played more than once."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

from clubchapo import InputError
from stream.decode.readings import Part
from stream.files.batches import Batch, join
from stream.files.messages import as_part


@dataclass(frozen=True)
class Recording:
    """One series: its observations, and each control with the number of observations before it.

    Observations are told apart by their `row` in it, which is their index unless a `reset` came first.
    """

    name: str
    rows: Batch
    controls: list[tuple[int, Batch]]

    def __len__(self) -> int:
        return len(self.rows)

    def parts(self, size: int) -> Iterator[tuple[int, Part]]:
        """In order, each with the number of observations up to its end. None has more than `size`."""
        start = 0
        for stop, control in [*self.controls, (len(self), None)]:
            for row in range(start, stop, size):
                end = min(row + size, stop)
                yield end, as_part(self.name, self.rows[row:end])
            if control is not None:
                yield stop, as_part(self.name, control)
            start = stop

    def time(self, row: int) -> float | None:
        time = None if self.rows.times is None else float(self.rows.times[min(row, len(self) - 1)])
        return time if time == time else None

    def seconds(self, start: int, stop: int) -> float | None:
        """From one row to another, if both have times and those are in order."""
        first, last = self.time(start), self.time(stop)
        return None if first is None or last is None or last < first else last - first


def record(batches: Iterable[Batch]) -> list[Recording]:
    observed: list[Batch] = []
    controls: dict[str, list[tuple[int, Batch]]] = defaultdict(list)
    counts = Counter[str]()
    for batch in filter(len, batches):
        if batch.control is None:
            observed.append(batch)
            counts.update(batch.names())
        else:
            (name,) = batch.names()
            controls[name].append((counts[name], batch))
    if not observed:
        raise InputError("it has no observations")
    return [Recording(name, rows, controls[name]) for name, rows in join(observed).by_series()]
