"""Channels as the tracker saw them, from the start of a recording to its end."""

from __future__ import annotations

from collections import defaultdict
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from stream.backtest.replay import play
from stream.backtest.trial import Run
from stream.decode.options import Limits

Floats = NDArray[np.float64]


class Trace(NamedTuple):
    """A value for each of `rows`, and the least and greatest that was expected of it, or NaN.

    A text channel's values are positions in `categories`. A counter's are its `rate`.
    """

    rows: NDArray[np.int64]
    values: Floats
    band: tuple[Floats, Floats]
    categories: tuple[str, ...]
    rate: bool


def traces(run: Run, limits: Limits, channels: list[str]) -> dict[str, Trace]:
    """A tracker keeps only its window whole, so the run is played again and read a window at a time."""
    pieces, kinds, reached = defaultdict(list), {}, 0
    for _, tracker, origin in play(run.recording, run.settings, limits, run.settings.resolved().window):
        past = tracker.recent()
        rows = origin + past.start + np.arange(len(past.values))
        for column, name in enumerate(past.channels):
            if name in channels:
                nan = np.full(len(rows), np.nan)
                piece = np.array([rows, past.values[:, column], nan, nan])
                pieces[name].append(piece[:, rows >= reached])
                kinds[name] = past.categories.get(name, ()), False
        reached = max(reached, origin + tracker.count)
    found = {}
    for name, parts in pieces.items():
        rows, values, low, high = np.hstack(parts)
        found[name] = Trace(rows.astype(np.int64), values, (low, high), *kinds[name])
    return found
