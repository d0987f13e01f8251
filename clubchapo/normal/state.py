"""What is kept about the series as a whole: its clock, and what passes between the test and the engine."""

from __future__ import annotations

from typing import Any

import numpy as np

from clubchapo.jit import inner_kernel
from clubchapo.normal.clock import CLOCK

State = Any  # one record of type STATE

# The notices that the sequential test stops for.
NOTHING, ALARM, FURTHER_ALARM, CLEAR, DUE, SUSPECT, UNSUSPECT = range(7)

STATE = np.dtype(
    [
        # These follow from the channels and settings, and are not stored.
        ("min_segment", "i8"),
        ("every", "i8"),
        ("patience", "i8"),
        ("block", "i8"),
        ("lags", "i8"),
        ("crowd", "f8"),  # the logarithm of the number of channels
        # What the engine asks for.
        ("teaching", "f8"),  # whether everything is learned, and nothing is an alarm
        ("suspecting", "f8"),
        ("due_index", "f8"),  # stop here, or at this time,
        ("due_time", "f8"),
        ("call_index", "f8"),  # and from here or this time on, while an alarm is plain
        ("call_time", "f8"),
        # The answer.
        ("notice", "f8"),
        ("culprit", "f8"),  # the chart that it is about, or the complement of a channel that has stopped
        # What is stored.
        ("alarms", "f8"),
        ("slot", "f8"),  # of the routine
        ("counted", "f8"),  # rows of the next block
        ("regressed", "f8"),  # rows in the covariance,
        ("fit_due", "f8"),  # and how many it takes for the next fit
        *CLOCK.descr,
    ]
)


@inner_kernel
def count_alarms(state: State, more: int, culprit: int) -> None:
    """Gives notice of the first alarm, of a channel that stops during another, and of the end of the last."""
    state.alarms += more
    if more > 0 and (state.alarms == more or culprit < 0) and state.notice != ALARM:
        state.notice, state.culprit = ALARM if state.alarms == more else FURTHER_ALARM, culprit
    elif more < 0 and state.alarms == 0:
        state.notice, state.culprit = CLEAR, culprit
