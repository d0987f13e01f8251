"""All that the watch knows, as flat records of doubles. Their bytes are its stored form.

Whatever has two sides is indexed by LOW or HIGH, and is negated on the low side, so that more is always
farther out.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from clubchapo.watch.clock import CLOCK
from clubchapo.watch.tuning import CHARTS

Records = NDArray[Any]
# One record of each type below.
State = Any
Channel = Any
Layer = Any

LOW, HIGH = 0, 1
SIGNS = np.array([[-1.0], [1.0]])  # by side
# The first channel is of several columns departing at once, and the second of the gaps between observations.
JOINT, ARRIVALS, COLUMNS = range(3)
NUMBERS, TEXT, GAPS, JUMPS = range(4)  # a channel's kind
RING, SHORT_RING = 32, 4  # readings that are kept of the running medians, and of the values
PERIODS = 16
CELLS = 32  # among which a text channel's categories are shared out
NEWER, OLDER = 0, 1
DEPARTED, PLAIN, WORSE, RETURNED = 1, 2, 4, 8  # a layer's news, as bits


def _doubles(**shapes: int | tuple[int, ...]) -> list[tuple[Any, ...]]:
    return [(name, "f8") if shape == 1 else (name, "f8", shape) for name, shape in shapes.items()]


STATE = np.dtype(
    _doubles(
        # From the settings and the channels.
        warm_up=1,
        patience=1,  # observations that may be late before the clock is taken to have been set back
        strictness=1,  # multiplies the distance of every limit that is not for plain faults
        outliers=1,  # how many make a departure
        crowd=1,  # the logarithm of the number of columns
        stride=1,  # observations between two records of the band
        # Between the kernel and its caller.
        due_index=1,  # stop here,
        due_elapsed=1,  # or when the clock has run this long
        news=1,  # whether some channel or layer has any
        ignored=1,  # whether the latest observation was a copy or late
        broken=1,  # PAUSE or NEW_PACE, if the clock has just shown one
        score=1,  # how far out the farthest signal is by the normal limits, where 1 is at its limit
        # Learned.
        slot=1,  # the half hour since the epoch
        related=1,  # observations in the covariance,
        fit_due=1,  # and how many it takes for the next fit
    )
    + CLOCK.descr
)

CHANNEL = np.dtype(
    _doubles(
        kind=1,
        depth=1,  # of the layer in force
        held=1,  # whether the reruns hold it to be abnormal, so that nothing is learned of it
        moded=1,  # whether it has more than one normal regime,
        astray=1,  # and for how many readings it may have been in another
        # Cleaning.
        nature=1,
        doubt=1,  # whether it has shown that it is of the other nature
        counted_until=1,  # the count at which it was no longer taken for a counter
        came=1,
        first=1,  # the index of its first value
        absent=1,  # observations in a row without it
        longest_absence=1,
        raw=1,  # the last raw value
        total=1,  # the last that was believed,
        total_at=1,  # and when that came
        dips=1,  # values in a row that were under `total`
        rises=1,
        falls=1,
        rise=1,  # the first, or infinity once they have differed
        shares=CELLS,
        # Signals.
        reading=1,  # the latest, or NaN if this observation has none
        count=1,
        fresh=1,  # readings since the last pause or change of layer
        values=SHORT_RING,
        threes=RING,  # the running medians of 3, 9 and 27
        nines=RING,
        lasting=RING,
        residuals=2,
        quantum=1,  # the least step that it has made
        noise=1,  # the size of its large steps
        code=1,  # the last spike that was far beyond that
        signed=1,  # whether it has been negative
        run=1,  # the equal readings that the latest has ended, if any
        inputs=CHARTS,
        outliers=1,
        score=1,  # the highest of the layer in force, but for the plain charts
        released=1,  # the index at which its last departure or visit ended
        calm_at=1,  # the last index at which that was low
        pending=(2, 2, CHARTS),  # [NEWER or OLDER bucket, side, chart]: extremes that wait to be learned
        filled=1,  # readings in the newer bucket
        # The routine.
        band=2,
        slot_range=2,
        slot_odd=1,  # whether it has been abnormal in this slot
        # The relations.
        role=1,
        mean=1,
    )
)

LAYER = np.dtype(
    _doubles(
        # What has been learned.
        extremes=(PERIODS, 2, CHARTS),
        period=(2, CHARTS),  # of the present one
        record=CHARTS,  # the highest of each chart, which fades
        accepted=(2, CHARTS),  # how far each chart is taken to go for good, whatever it learns
        periods=1,
        length=1,  # of a period
        progress=1,
        off_routine=1,  # whether the routine is of another regime than this
        noise=1,  # the channel's, while the layer is put away
        swings=1,  # of the level, from one side of its centre to the other
        side=1,  # on which it last was
        # What follows from that.
        edges=(2, CHARTS),  # how far each chart usually goes
        centre=CHARTS,
        gain=(2, CHARTS),  # one over each limit's distance from the centre, or nil if there is no limit
        restless=1,  # from 0 to 1: how much of its range lies in a level that moves
        jump_gain=1,  # one over the usual jump
        # The present.
        signals=CHARTS,
        scores=CHARTS,  # how far out each is, as a share of its limit's distance
        # The departure from it, if any.
        age=1,  # readings since it began, or nil
        back=1,  # those in a row that were back within the limits
        extent=1,  # the farthest that it had gone from `origin`, three readings ago
        lull=1,  # the age at which it had last been back for a while
        chart=1,  # that showed it
        origin=1,  # the level that was expected,
        shift=1,  # and how far it jumped from there, while it stays there
        plain=1,  # whether a plain chart has shown it
        dropped=1,  # whether the DROP chart has shown it
        worst=1,  # its highest score,
        kept=1,  # and the highest of the LASTING chart
        peak=1,  # the highest score since the judge last looked
        farthest=1,  # that the level has been outside the channel's range, as a share of that
        onset=(2, CHARTS),  # the signals' extremes as it began,
        during=(2, CHARTS),  # and since
        news=1,
        case=1,  # the judge's number for it
    )
)
