"""All that the detector knows, as NumPy records. Their bytes are its stored form.

Counts are of a channel's own readings, and indices of the series' observations.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from clubchapo import records
from clubchapo.cleaning.clock import CLOCK
from clubchapo.cleaning.values import CLEANER
from clubchapo.parameters import PARAMETERS, Parameters

Records = NDArray[Any]
# One record of each type below, and of `Parameters`.
Series = Any
Channel = Any
Regime = Any
Seasons = Any
View = Any
Tuned = Any

# Channel 0 has the gaps between observations, or the common level of peers. Column k is channel k + 1.
ARRIVALS = COMMON = 0
QUICK, MIDDLE, SLOW, SEASON, RELATION = range(5)
VIEWS, EXEMPLARS, REGIMES = 5, 48, 18  # of a channel, of a view, and of a channel
# A channel's first regimes. The views rest in all but the baseline. Others are found as they come.
BASELINE, STUCK, LIMIT, UNLIKE, MISSING = 0, 1, records.LIMIT, 3, 4
ALONE, DRIVER, DRIVEN = range(3)  # a channel's role
UNUSED, NEW, SETTLED, MODE, DAILY, ACCEPTED, FAULT = range(7)  # a regime's status
OPENED, CHANGED, RECOVERED, ABSORBED = range(1, 5)  # a report's news
LEVEL, SPREAD = range(2)  # what is wrong, in a regime after MISSING
READINGS, LEVELS, STEPS = 128, 32, 24  # how many of the latest are kept
TICK = 3  # readings between two looks at any view but the quick one
DAY_SLOTS, DAYS = 96, 8  # of the seasonal table
NEVER = 2**62  # a count
HIGHEST = 200.0  # no score is higher

TUNED = np.array([tuple(PARAMETERS)], [(name, "f8") for name in Parameters._fields])

# A view's exemplars lie in columns, so that they are searched in vector registers.
EXEMPLAR_COLUMNS = np.dtype(
    [
        ("level", "f8", EXEMPLARS),
        ("trend", "f8", EXEMPLARS),
        ("detail", "f8", EXEMPLARS),
        ("seen", "i8", EXEMPLARS),  # the count at which it was last met, or at which it will be trusted
        ("apart", "f4", EXEMPLARS),  # how far it lay from all others when it was made, in limits
        ("delay", "i2", EXEMPLARS),  # for which it was not to be trusted
        ("regime", "i1", EXEMPLARS),
        ("owed", "i1", EXEMPLARS),  # meetings that it needs besides, since it was an outlier
    ]
)

VIEW = np.dtype(
    [
        ("level", "f8"),  # the latest point
        ("trend", "f8"),
        ("detail", "f8"),
        ("leeway", "f8"),  # by which its level may differ from an exemplar's at no cost
        ("score", "f8"),
        ("outliers", "f8"),  # a fading count of the points that were past the limit
        ("largest", "f8"),  # the two largest distances in this block of looks
        ("second", "f8"),
        ("looks", "i8"),
        ("size", "i8"),
        ("recent", "i8"),  # the exemplar that was nearest last
        ("exemplars", EXEMPLAR_COLUMNS),
    ]
)

REGIME = np.dtype(
    [
        ("id", "i8"),  # which no other regime of the channel has had
        ("status", "i8"),
        ("parent", "i8"),  # the regime that it is part of, once it has SETTLED
        ("move", "f8"),  # the largest by which it has been entered
        ("large", "i8"),  # whether a visit has kept up a large size
        ("contextual", "i8"),  # whether a context view found it, so that its level does not identify it
        ("ticks", "i8"),
        ("mean", "f8"),
        ("spread", "f8"),  # the level's mean distance from that,
        ("swings", "f8"),  # how often it has crossed it,
        ("side", "f8"),  # and to which side it did so last
        ("noise", "f8"),  # the mean step between readings
        ("rough", "f8"),  # the mean roughness
        ("low", "f8"),  # the range of its level, which fades
        ("high", "f8"),
        ("floor", "f8"),  # the range of its readings, as expectiles
        ("ceiling", "f8"),
        ("unit", "f8", VIEWS),
        ("blocks", "f8", VIEWS),  # that the unit rests on
        ("limit", "f8", VIEWS),
        ("visits", "i8"),  # that have ended,
        ("lengths", "i8"),  # their sum,
        ("longest", "i8"),  # and the longest
        ("recent", "f8"),  # the same number and sum, but fading
        ("filled", "f8"),
        ("left", "i8"),  # the count at which the last one ended
        ("began", "f8"),  # the time at which it began; for a DAILY regime, at which one began on time
    ]
)

STAY = np.dtype(
    [
        ("start", "i8"),  # the count before its first reading
        ("noticed", "i8"),  # the count at which the regime was entered
        ("onset", "i8"),  # the index of its first reading,
        ("began", "f8"),  # and about its time, by the local clock
        ("opener", "i8"),  # the view that showed it
        ("witness", "i8"),  # the quickest view that plainly does
        ("previous", "f8"),  # the level just before it
        ("jump", "f8"),  # from there, if that alone keeps the channel out
        ("peak", "f8"),  # its highest score
        ("last_out", "f8"),  # the last level that was well out
        ("back", "i8"),  # readings in a row that have looked normal again
        ("sustained", "i8"),  # readings in a row for which its size has been large
        ("large", "i8"),
        ("critical", "i8"),
        ("anchor", "f8"),  # the level that it has been steady at,
        ("anchored", "i8"),  # since this count
    ]
)

REPORT = np.dtype(
    [
        ("news", "i8"),
        ("regime", "i8"),  # its id, or 0 if no excursion is reported
        ("status", "i8"),
        ("index", "i8"),  # of the onset, or of the end
        ("kind", "i8"),
        ("before", "f8"),
        ("after", "f8"),
        ("previous", "f8"),
        ("score", "f8"),
        ("critical", "i8"),
        ("sudden", "i8"),
        ("forecast", "i8"),  # whether the reader was told when a hard limit will be reached
        ("count", "i8"),  # at which it was made
    ]
)

SEASONS = np.dtype(
    [
        ("slot", "i8"),  # the quarter hour since the epoch
        ("slots", "i8"),  # how many have been seen
        ("sum", "f8"),  # of the levels in this one
        ("count", "f8"),
        ("error", "f8"),  # fading sums of each slot's distance from the week or day before,
        ("swing", "f8"),  # and from the mean
        ("low", "f8"),  # the level that is expected in this slot, or NaN
        ("high", "f8"),
        ("origin", "f8"),  # which the table's values are distances from
        ("table", "f4", DAYS * DAY_SLOTS),
    ]
)

CHANNEL = np.dtype(
    [
        ("reading", "f8"),  # of the latest observation, or NaN
        ("value", "f8"),  # the latest, cleaned. It is the reading too, unless the channel is DRIVEN.
        ("repeated", "i8"),  # whether it is the same as the one before
        ("role", "i8"),
        ("angle", "i8"),
        ("lowest", "f8"),  # the hard limits
        ("highest", "f8"),
        ("expected", "f8"),  # the value that the drivers lead to, or 0,
        ("scale", "f8"),  # and the deviation about it, or 1
        ("offset", "f8"),  # a peer's usual distance from the median,
        ("apart", "i8"),  # and a leaky count of its values that were too far from that
        ("count", "i8"),
        ("index", "i8"),  # of the latest reading
        ("pace", "f8"),  # observations for each reading
        ("fresh", "i8"),  # readings until the windows are free of a pause
        ("absent", "i8"),  # observations in a row without a value
        ("usual_absence", "f8"),  # how many of those are no fault
        ("moves", "i8"),  # readings that differed from the one before,
        ("quantum", "f8"),  # and the least such difference
        ("run", "i8"),  # readings in a row that did not
        ("usual_run", "f8", 2),  # how many of those are no fault: at any value but nil, and at nil
        ("largest_step", "f8"),  # that was kept up; it fades
        ("first_outlier", "i8"),  # the count at which the quick view's latest cluster of them began
        ("rough", "f8"),  # the usual size of the latest steps
        ("slow", "f8"),  # an average of the level,
        ("slower", "f8"),  # an average of that,
        ("slow_rough", "f8"),  # and one of the roughness,
        ("slow_ticks", "i8"),  # all over this many ticks
        ("residual", "f8"),  # of the regression on the other channels, or NaN
        ("score", "f8"),
        ("regime", "i8"),  # the present one, by its place in `regimes`
        ("source", "i8"),  # the one before
        ("parent", "i8"),  # the last normal one,
        ("before", "f8"),  # the level in that,
        ("worst", "f8"),  # and the largest critical move from there
        ("known", "i8"),  # as bits: the baseline, the present regime, and those that have settled in them
        ("made", "i8"),  # the last regime's id
        ("stay", STAY),
        ("report", REPORT),
        ("cleaner", CLEANER),
        ("readings", "f8", READINGS),  # in a ring, by count
        ("levels", "f8", LEVELS),  # their running median of five, likewise
        ("steps", "f8", STEPS),
        ("views", VIEW, VIEWS),
        ("regimes", REGIME, REGIMES),
        ("seasons", SEASONS),
    ]
)

SERIES = np.dtype(
    [
        ("warm_up", "i8"),
        ("late_limit", "f8"),  # observations that may be late before the clock is taken to have been set back
        ("threshold", "f8"),  # the least score from which an excursion is reported
        ("nonstationary", "f8"),  # a factor on that, which modest excursions raise, and which fades
        ("outliers", "f8"),  # how many make one
        ("crowd", "f8"),  # the logarithm of the number of columns
        ("paused", "i8"),  # whether the caller has asked that nothing be learned
        ("learning", "i8"),  # whether the channel in hand may learn, as one that is warming up always may
        ("due_count", "f8"),  # at which the caller wants to be told, news or not,
        ("due_elapsed", "f8"),  # or the seconds that the clock will then have run
        ("drivers", "i8"),  # how many channels are
        ("peers", "i8"),  # whether the columns are,
        ("members", "i8"),  # how many of them are present,
        ("turns", "i8"),  # and the values that they have had since the last reading of their common level
        ("median", "f8"),  # of their latest values,
        ("spread", "f8"),  # and the median absolute deviation
        ("offset", "f8"),  # the `Period` of the local clock
        ("holiday", "i8"),
        ("since", "f8"),
        ("until", "f8"),
        ("arrival", "i8"),  # what kind of observation the latest was
        ("boundary", "i8"),  # whether a channel has just entered or left a large regime
        ("score", "f8"),
        ("samples", "f8"),  # in the regression's covariance,
        ("fit_due", "f8"),  # and how many it takes for the next fit
        ("suspect", "i8"),  # the channel with the largest residual
        *CLOCK.descr,
    ]
)
