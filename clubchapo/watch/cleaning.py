"""What a raw value reads as: a gauge as it is, a counter as its rate, and a category as its surprise."""

from __future__ import annotations

import math

import numpy as np

from clubchapo.calibrated.tables.channels import HUGE
from clubchapo.kernels.jit import inlined_kernel, inner_kernel
from clubchapo.watch.records import CELLS, Channel
from clubchapo.watch.tuning import VALUE

UNDECIDED, GAUGE, COUNTER, NAMED_COUNTER = range(4)
FEWEST_VALUES, FEWEST_RISES = 24, 8  # with no fall, before a channel is taken for a counter
RESTART = 0.5  # a counter that falls under this share of its total has started again
GLITCH = 3  # readings under a counter's total that are passed over, in case it comes back
IDLE = 20  # a channel that rises in fewer than one reading of so many is no counter, unless it is named one
RESIDUE = 1e-15  # of a total
SHARE_MEMORY = 4096.0  # readings


@inlined_kernel
def read(channel: Channel, raw: float, at: float, calm: bool) -> float:
    """The reading, or NaN if the value is no evidence. `at` is its time, or else its index.

    If a `calm` channel proves to be of the other nature, that is set in `doubt` and left to the caller.
    """
    raw = min(max(raw, -HUGE), HUGE)
    if channel.nature == GAUGE:
        return raw
    channel.rises += raw > channel.raw
    channel.falls += raw < channel.raw
    channel.raw = raw
    if channel.nature != UNDECIDED:
        reading = _rate(channel, raw, at)
        channel.doubt = channel.nature == COUNTER and calm and IDLE * channel.rises < channel.came
        return reading
    if channel.falls > GLITCH or raw < 0 > channel.total:
        channel.nature = GAUGE
    channel.total = raw
    shown = channel.rises >= max(FEWEST_RISES * (1 + IDLE * channel.falls), 2 * channel.came / IDLE)
    channel.doubt = shown and channel.came >= FEWEST_VALUES and calm
    return raw


@inner_kernel
def _rate(channel: Channel, total: float, at: float) -> float:
    """A counter's rise for each unit of `at`.

    A fall is a glitch if the total soon comes back, and a restart if it is to under half. Any other is
    evidence like a rise, and shows a gauge. A total that always rises by the same amount numbers the
    observations, whatever their pace.
    """
    rise, elapsed = total - channel.total, at - channel.total_at
    channel.dips = channel.dips + 1 if rise < 0 else 0
    if elapsed == 0 or 0 < channel.dips < GLITCH:
        return np.nan
    restarted = 0 <= total < RESTART * channel.total
    channel.total, channel.total_at = total, at
    if restarted or not elapsed > 0 or rise != rise:
        return np.nan
    if rise < 0:
        channel.rises = 0
    channel.rise = rise if channel.rise != channel.rise else channel.rise
    if abs(rise - channel.rise) > RESIDUE * total:
        channel.rise = np.inf
    elif channel.count:
        return float(channel.inputs[VALUE])
    return float(min(max(rise / elapsed, -HUGE), HUGE))


@inner_kernel
def surprise(channel: Channel, code: float, calm: bool) -> float:
    """−log of the share that a category has had. Shares are learned while the channel is `calm`."""
    cell, known = int(code) % CELLS, min(channel.came, SHARE_MEMORY)
    result = -math.log(channel.shares[cell] + 1 / (known + CELLS))
    if calm:
        for other in range(CELLS):
            channel.shares[other] += ((other == cell) - channel.shares[other]) / known
    return result
