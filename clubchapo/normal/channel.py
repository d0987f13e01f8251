"""What is kept about each channel besides its charts, and the kinds of signal that it gives."""

from __future__ import annotations

from typing import Any

import numpy as np

Channel = Any  # one record of type CHANNEL

# A numeric channel's signals, in the order of its charts:
VALUE = 0  # the value
STEP = 1  # the size of its step from the one before
JUMP = 2  # its distance from the level of late
ROUTINE = 3  # how far it is outside its range at this time of day and week
CROSS = 4  # its distance from what the other channels predict
WORDS, LAGS, PAIRS = 5, 6, 7  # how far each block's tables are from the normal ones
SIGNALS = 8
# A text channel has one for each of CELLS shares, then one for how often it repeats, and then WORDS.
SHARE, REPEAT, CELLS = 8, 9, 16
# The series as a whole is channel 0. Its VALUE and ROUTINE are of the gaps between arrivals. After those
# comes a JOINT chart for each of JOINT_KINDS, which shows several channels departing at once.
SERIES, JOINT, FIRST_JOINT = 0, 10, ROUTINE + 1
JOINT_KINDS = (STEP, JUMP, ROUTINE, CROSS)

# Its part in the regression: none, after its meaning has changed or otherwise; counted; used; and predicted
# well.
STALE, APART, COUNTED, PREDICTOR, PREDICTED = range(-1, 4)
UNDECIDED, GAUGE, COUNTER, NAMED_COUNTER = range(4)
MOST_MODES = 4

CHANNEL = np.dtype(
    [
        # These follow from the channels and settings, and are not stored.
        ("chart", "i4"),  # its first
        ("charts", "i4"),
        ("text", "?"),
        ("ruled", "?"),  # `min_change` or `direction` applies
        # Missing values.
        ("came", "f8"),
        ("asked", "f8"),  # observations since it first came
        ("absent", "f8"),  # of the latest, in a row
        ("longest_absence", "f8"),
        ("dead", "f8"),  # 0, or the values that it still takes to count as back
        # Counters.
        ("nature", "f8"),
        ("total", "f8"),  # the last raw value,
        ("total_time", "f8"),
        ("rise", "f8"),  # what it rose by,
        ("rate", "f8"),  # and how fast
        ("rises", "f8"),
        ("uneven", "f8"),  # whether they have ever differed
        # Accepted levels.
        ("offsets", "f8", MOST_MODES),
        ("modes", "f8"),
        ("offset", "f8"),  # the one in force
        ("smooth", "f8"),  # the level that chooses it
        # The signals.
        ("value", "f8"),  # the latest, less the offset; NaN if it is no evidence
        ("previous", "f8"),
        ("before_spike", "f8"),  # the value before that, if the step between them was large
        ("repeats", "f8"),  # of it, in a row
        ("most_repeats", "f8"),
        ("stuck", "f8"),
        ("moves", "f8"),
        ("baseline", "f8"),
        ("alarms", "f8"),  # its charts that are in alarm
        ("alarm_time", "f8"),  # since when
        ("fault", "f8"),  # its level meanwhile
        ("peak", "f8"),  # its largest departure meanwhile,
        ("length", "f8"),  # and for how many values
        ("last_peak", "f8"),  # of the brief alarm before
        ("habit", "f8"),  # a size and length of departure that it has come back from again and again
        ("habit_length", "f8"),
        ("spiky", "f8"),
        # The routine.
        ("band", "f8", 2),  # expected in this slot
        ("slot_range", "f8", 2),  # seen in it
        ("slot_alarm", "f8"),
        ("slots", "f8"),  # how many have had a band
        ("relearning", "f8"),  # whether its table is of values that meant something else
        # The regression.
        ("centre", "f8"),
        ("reach", "f8"),  # of the deviations from it, once there are weights
        ("regressed", "f8"),
        # The tables.
        ("blocks", "f8"),
    ],
    align=True,
)
