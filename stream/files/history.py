"""Silences series while their history is sent, so that it alerts nobody."""

from __future__ import annotations

from collections.abc import Iterable, Iterator

import numpy as np

from clubchapo import LATEST, InputError
from stream.decode.readings import Control
from stream.files.batches import Batch

MARGIN = 0.001  # a silence covers what is detected before its end, and the last observation must be covered


def last_time(batches: Iterable[Batch]) -> float:
    times = [float(np.nanmax(b.times)) for b in batches if b.times is not None and np.isfinite(b.times).any()]
    if not times:
        raise InputError("--history silences a series up to its last time, and the rows have no times")
    return max(times)


def silenced(batches: Iterable[Batch], end: float | None) -> Iterator[Batch | list[Control]]:
    """The batches, each after the silences that it needs.

    Args:
        end: The history's last time. If it is not known ahead, each batch prolongs the silence.
    """
    ends: dict[str, float] = {}
    for batch in batches:
        if len(batch) and batch.control is None:
            until = min((last_time([batch]) if end is None else end) + MARGIN, LATEST)
            due = [name for name in dict.fromkeys(batch.names()) if name not in ends or ends[name] < until]
            ends |= dict.fromkeys(due, until)
            yield [Control(name, "silence", until, history=True) for name in due]
        elif batch.control and batch.control.command == "reset":
            ends.pop(batch.names()[0], None)
        yield batch
