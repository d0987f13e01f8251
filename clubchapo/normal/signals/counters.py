"""Running totals, which are watched by their rate, and channels that stop coming."""

from __future__ import annotations

import numpy as np

from clubchapo.counters import FEWEST_RISES, FEWEST_VALUES, RESTART
from clubchapo.jit import inlined_kernel, inner_kernel
from clubchapo.normal.channel import COUNTER, GAUGE, NAMED_COUNTER, UNDECIDED, Channel

RESIDUE = 1e-15  # of a total

ALWAYS = 0.8  # a channel that was in this share of the observations is expected
# It has stopped after this many, and this many times its longest absence.
SHORTEST_ABSENCE, ABSENCES = 12.0, 4.0
VALUES_TO_RETURN = 3.0


@inlined_kernel
def judge_nature(channel: Channel, total: float) -> bool:
    """Takes in a raw value, before `rate`. Says whether that turned the channel into a counter or back."""
    if channel.nature == GAUGE or channel.nature == NAMED_COUNTER:
        return False
    counter = channel.nature == COUNTER
    if total < 0 or (total < channel.total and total >= RESTART * channel.total):
        channel.nature = GAUGE
        return bool(counter)
    if total < channel.total and channel.rises < 2:  # it has not yet shown that it counts
        channel.nature = GAUGE
    elif total < channel.total and not counter:
        channel.rises = 0
    channel.rises += total > channel.total
    shown = channel.came >= FEWEST_VALUES and channel.rises >= FEWEST_RISES and not channel.alarms
    if channel.nature == UNDECIDED and shown:
        channel.nature = COUNTER
        return True
    return False


@inner_kernel
def rate(channel: Channel, total: float, time: float) -> float:
    """A counter's rise a second, or an observation where `time` is NaN. A restart gives NaN.

    One that has only ever risen by the same amount numbers the observations, whatever their pace.
    """
    rise, elapsed = total - channel.total, time - channel.total_time
    if elapsed == 0:
        return np.nan
    channel.total, channel.total_time = total, time
    if not rise >= 0:
        return np.nan
    if not channel.uneven and abs(rise - channel.rise) <= RESIDUE * total:
        return float(channel.rate)
    channel.uneven = channel.rise == channel.rise
    channel.rise, channel.rate = rise, rise / elapsed if elapsed > 0 else rise
    return float(channel.rate)


@inlined_kernel
def attend(channel: Channel, present: bool, min_segment: int) -> int:
    """Counts a value or its absence.

    Returns 1 if the channel has now stopped, −1 if it is back, and else 0.
    """
    if present:
        channel.came += 1
        channel.asked += 1 if channel.dead or not channel.absent else 1 + channel.absent
        if not channel.dead:
            channel.longest_absence = max(channel.longest_absence, channel.absent)
        channel.absent = 0
        if channel.dead:
            channel.dead -= 1
            return -int(channel.dead == 0)
        return 0
    channel.absent += channel.came > 0
    if channel.dead or channel.came < max(min_segment, ALWAYS * channel.asked):
        return 0
    if channel.absent < max(SHORTEST_ABSENCE, min_segment / 4, ABSENCES * channel.longest_absence):
        return 0
    channel.dead = VALUES_TO_RETURN
    return 1
