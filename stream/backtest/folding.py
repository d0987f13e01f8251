"""An axis of time on which long pauses, such as nights and weekends, take little room."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from stream.backtest.traces import Floats

PAUSE = 20  # usual gaps between observations; a longer pause is drawn as this long
WASTED = 0.2  # of the width; pauses that waste less are left as they are, and the axis stays even
TICKS = 8


class Folding:
    """For the times of some series. `resumptions` are the times at which a folded pause ends."""

    def __init__(self, series: Sequence[Floats]) -> None:
        self._times = np.unique(np.concatenate(series))
        gaps = np.diff(self._times)
        longest = PAUSE * np.median([np.median(np.diff(np.unique(times))) for times in series])
        kept = np.minimum(gaps, longest)
        if kept.sum() > (1 - WASTED) * gaps.sum():
            kept = gaps
        self._places = self._times[0] + np.cumsum(np.append(0, kept))
        self.resumptions: Floats = self._times[1:][kept < gaps]

    def place(self, times: Floats) -> Floats:
        places: Floats = np.interp(times, self._times, self._places)
        return places

    def ticks(self) -> Floats:
        """Times that are about evenly spaced on the axis. Where a pause ends near one, it is that."""
        even, step = np.linspace(self._places[0], self._places[-1], TICKS, endpoint=False, retstep=True)
        starts = self.place(np.append(self._times[0], self.resumptions))
        nearest = starts[np.abs(starts - even[:, None]).argmin(axis=1)]
        places = np.where(np.abs(nearest - even) < step / 4, nearest, even)
        times: Floats = self._times[np.searchsorted(self._places, places)]
        return np.unique(times)
