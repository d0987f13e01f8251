"""Levels that have been accepted as normal too.

A channel is read less the offset of the accepted level that it is nearest to, so that its charts stay as
narrow as they were, and a level between two accepted ones is still abnormal.
"""

from __future__ import annotations

from clubchapo.jit import inner_kernel
from clubchapo.normal.channel import MOST_MODES, Channel
from clubchapo.normal.charts.chart import HIGH, LOW, Chart
from clubchapo.normal.charts.limits import half_range

SMOOTHING = 0.15
# Half-ranges of the middle scale: levels closer than this are told apart only by a jump between them.
APART = 2.0
MIDDLE = 2
PLAIN_JUMP = 1.5  # times the limit


@inner_kernel
def choose_mode(channel: Channel, value: float, level: Chart, jump: Chart) -> None:
    """Sets the offset, given the channel's VALUE and JUMP charts."""
    modes, apart = int(channel.modes), True
    for one in range(modes):
        for other in range(one):
            apart &= abs(channel.offsets[one] - channel.offsets[other]) > APART * half_range(level, MIDDLE)
    shift = value - (level.mean if apart or channel.baseline != channel.baseline else channel.baseline)
    move = shift - channel.smooth
    sudden = abs(move) > min(jump.clip[LOW], jump.clip[HIGH])
    channel.smooth += move if sudden else SMOOTHING * move
    for mode in range(modes):
        if abs(channel.smooth - channel.offsets[mode]) < abs(channel.smooth - channel.offset):
            channel.offset = channel.offsets[mode]


def add_mode(channel: Channel, shift: float, level: Chart, jump: Chart) -> None:
    """Accepts a level `shift` from the one in force, if it can be told from it.

    The oldest but the first gives way.
    """
    plain = jump["alarm"] and abs(shift) > PLAIN_JUMP * jump["clip"].max()
    if plain or abs(shift) > APART * half_range(level, MIDDLE):
        offsets = channel["offsets"][: int(channel["modes"])].tolist()
        offsets = [offsets[0], *offsets[1:][2 - MOST_MODES :], channel["offset"] + shift]
        channel["modes"], channel["offsets"][: len(offsets)] = len(offsets), offsets
