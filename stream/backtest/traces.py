"""Channels as the tracker saw them, from the start of a recording to its end."""

from __future__ import annotations

from collections import defaultdict
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from stream.backtest.replay import play, unlogged
from stream.backtest.trial import Run
from stream.decode.options import Limits

Floats = NDArray[np.float64]

ARRIVALS = "arrivals"  # what a cause names when observations come at another rate
LOOKS = 200  # at the band, so that it is drawn as it stood at about the time


class Trace(NamedTuple):
    """A value for each of `rows`, and the least and greatest that was expected of it, or NaN.

    A text channel's values are positions in `categories`. A counter's are its rate, and those of arrivals
    are the gaps between observations.
    """

    rows: NDArray[np.int64]
    values: Floats
    band: tuple[Floats, Floats]
    categories: tuple[str, ...]
    kind: Literal["values", "rate", "gaps"]


@unlogged()
def traces(run: Run, limits: Limits, channels: list[str]) -> dict[str, Trace]:
    """A tracker keeps only its window whole, so the run is played again and read as it goes."""
    pieces, latest, reached = defaultdict(list), {}, 0
    size = min(run.window, len(run.recording) // LOOKS + 1)
    for _, tracker, origin in play(run.recording, run.settings, limits, size):
        past = tracker.history()
        rows = origin + past.index
        for column, name in enumerate(past.channels):
            if name in channels:
                piece = np.array([rows, *(each[:, column] for each in (past.values, past.low, past.high))])
                pieces[name].append(piece[:, rows >= reached])
                latest[name] = past
        reached = max(reached, origin + tracker.count)
    found = {}
    for name, parts in pieces.items():
        rows, values, low, high = np.hstack(parts)
        found[name] = Trace(
            rows.astype(np.int64),
            values,
            (low, high),
            latest[name].categories.get(name, ()),
            "rate" if name in latest[name].counters else "values",
        )
    if ARRIVALS in channels and ARRIVALS not in found and (times := run.recording.rows.times) is not None:
        gaps, unknown = np.diff(times, prepend=np.nan), np.full(len(times), np.nan)
        gaps[gaps <= 0] = np.nan
        found[ARRIVALS] = Trace(np.arange(len(times)), gaps, (unknown, unknown), (), "gaps")
    return found
