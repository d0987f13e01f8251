"""What an observation's time says of it: whether it is new, and how it arrived."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from clubchapo.inputs.window import Floats
from clubchapo.kernels.jit import inner_kernel

Clock = Any  # a record with the fields of CLOCK

NEW, COPY, LATE, PAUSE, NEW_PACE = range(5)  # the last two are new too

MEMORY = 256.0  # gaps that the shares below are averaged over
EVEN = 1.25  # two gaps within this factor of each other are even
# Arrivals with fewer even gaps than this are irregular; Poisson's have a ninth.
IRREGULAR, FEWEST_GAPS = 0.35, 16
# Shorter or more often equal times are a broker's stamps on a batch, and tell of its sender alone.
SHORTEST_GAP, MOSTLY_TIED = 0.005, 0.6
COARSE = 0.2  # where so many different observations share a time, equal ones are not copies
WITNESSES = 3  # times in a row that show a leap ahead to be true, or to be a mistake
LONG_PAUSE, OTHER_PACE, GAPS_AT_A_PACE = 20.0, 2.5, 8  # times the usual gap; and gaps that show a new one

CLOCK = np.dtype(
    [
        ("copies", "f8"),
        ("late", "f8"),
        ("disorder", "f8"),  # times that were not after the one before
        ("last", "f8"),  # the last time given, in order of arrival
        ("latest", "f8"),  # the latest time, NaN before the first
        ("trusted", "f8"),  # the same, but a leap ahead counts only once it has its witnesses
        ("elapsed", "f8"),  # seconds that the trusted time has run forward, which deadlines go by
        ("unproven", "f8"),  # witnesses that the latest leap still needs
        ("doubts", "f8"),  # times since that fell between the trusted and the latest
        ("gap", "f8"),  # before the latest
        ("gaps", "f8"),  # how many there have been
        ("mean_gap", "f8"),
        ("finest", "f8"),  # the shortest that was not nil
        ("even", "f8"),  # the share of gaps that were like the one before
        ("tied", "f8"),  # and that were nil
        ("pace", "f8"),  # the gap of a regular clock
        ("off_pace", "f8"),  # even gaps in a row that were not that
        ("behind", "f8"),  # late observations of late
    ]
)


def new_clock(kind: np.dtype[Any]) -> NDArray[Any]:
    """An array of one record, of a type that has a clock's fields, which has seen no time."""
    clocks = np.zeros(1, kind)
    clocks[["latest", "trusted", "last"]] = np.nan
    return clocks


@inner_kernel
def irregular(clock: Clock) -> bool:
    """Whether observations come when something happens, as payments do, and not by a clock."""
    telling = clock.mean_gap >= SHORTEST_GAP and clock.tied < MOSTLY_TIED
    return bool(clock.gaps >= FEWEST_GAPS and clock.even < IRREGULAR and telling)


@inner_kernel
def is_copy(values: Floats, times: Floats, oldest: int, row: int) -> bool:
    """Whether an earlier row, from `oldest` on, has the same time and values."""
    for other in range(row - 1, oldest - 1, -1):
        if times[other] == times[row]:
            same = True
            for column in range(values.shape[1]):
                a, b = values[row, column], values[other, column]
                same &= a == b or (a != a and b != b)
            if same:
                return True
    return False


@inner_kernel
def tick(clock: Clock, values: Floats, times: Floats, oldest: int, row: int, late_limit: float) -> int:
    """Takes in the time of a row, and says what kind of observation it is.

    When `late_limit` more observations have been late than on time, the clock is taken to have been set back.
    Far fewer will do if they are too far behind to catch up.
    """
    time = times[row]
    clock.disorder += time <= clock.last
    clock.last = time
    if clock.latest != clock.latest:
        clock.latest, clock.gap, clock.unproven = time, np.nan, WITNESSES
        return NEW
    if time <= clock.latest:
        coarse = clock.tied > COARSE and time == clock.latest
        if not coarse and is_copy(values, times, oldest, row):
            clock.copies += 1
            return COPY
    if time < clock.latest:
        if time < clock.trusted:
            hopeless = clock.trusted - time > 4 * late_limit * clock.mean_gap
            clock.behind = min(clock.behind + (16 if hopeless else 1), late_limit)
        else:
            clock.doubts += 1
        if clock.behind < late_limit if time < clock.trusted else clock.doubts < WITNESSES:
            clock.late += 1
            return LATE
        if clock.gaps <= WITNESSES:  # so few gaps are all of the mistake
            clock.gaps = clock.mean_gap = clock.pace = 0
        clock.elapsed += time - clock.trusted if time > clock.trusted else 0.0
        clock.latest, clock.trusted, clock.gap, clock.unproven = time, time, np.nan, 0
        return PAUSE
    clock.behind = max(0.0, clock.behind - 2 * (time > clock.latest))
    return _measure(clock, time)


@inner_kernel
def _measure(clock: Clock, time: float) -> int:
    gap, before = time - clock.latest, clock.gap
    even = gap <= EVEN * before and before <= EVEN * gap
    paused = gap > LONG_PAUSE * clock.mean_gap > 0
    leap = paused or gap > 0 == clock.mean_gap
    clock.unproven = clock.unproven - 1 if clock.unproven else (WITNESSES - 1) * leap
    if not clock.unproven:
        clock.elapsed += time - clock.trusted if time > clock.trusted else 0.0
        clock.trusted = time
    clock.latest, clock.gap, clock.doubts = time, gap, 0
    clock.gaps += 1
    weight = 1 / min(clock.gaps, MEMORY)
    clock.mean_gap += weight * ((LONG_PAUSE * clock.mean_gap if paused else gap) - clock.mean_gap)
    clock.even += weight * ((even and gap > 0) - clock.even)
    clock.tied += weight * ((gap == 0) - clock.tied)
    if gap > 0 and (gap < clock.finest or clock.finest == 0):
        clock.finest = gap
    if irregular(clock) or gap == 0:
        return NEW
    if clock.pace == 0 and even:
        clock.pace = gap
    other = clock.pace > 0 and not clock.pace / OTHER_PACE < gap < clock.pace * OTHER_PACE
    clock.off_pace = clock.off_pace + 1 if other and even else 0
    if clock.off_pace >= GAPS_AT_A_PACE:
        clock.pace, clock.mean_gap, clock.off_pace = gap, gap, 0
        return NEW_PACE
    return PAUSE if paused or clock.off_pace > 0 else NEW


@inner_kernel
def log_gap(clock: Clock) -> float:
    """The logarithm of the latest gap, which is the reading for the rate of arrivals."""
    return (
        math.log(max(clock.gap, clock.finest / 2)) if clock.gap == clock.gap and clock.finest > 0 else np.nan
    )
