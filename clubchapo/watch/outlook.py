"""A guess at which coming observations could cause an event, so that a busy service can take those first."""

from __future__ import annotations

import numpy as np

from clubchapo.kernels.jit import inner_kernel
from clubchapo.watch.cleaning import COUNTER
from clubchapo.watch.departures import wait
from clubchapo.watch.records import ARRIVALS, COLUMNS, HIGH, LOW, NUMBERS, Records
from clubchapo.watch.tuning import JUMP, LEVEL, VALUE

NEAR = 0.5  # of a limit: a running median can go the rest of the way in one reading


@inner_kernel
def outlook(tunings: Records, channels: Records, layers: Records) -> tuple[float, float, float]:
    """As `Tracker.outlook`, for the watch's news alone."""
    tuning, steps = tunings[0], np.inf
    for number in range(ARRIVALS, len(channels)):
        channel = channels[number]
        for depth in range(int(channel.depth) + 1):
            layer = layers[depth, number]
            if layer.age:
                steps = min(steps, wait(tuning, layer) - layer.back)
            elif channel.score > NEAR:
                steps = 1.0
    low, high, channel = -np.inf, np.inf, channels[len(channels) - 1]
    if len(channels) == COLUMNS + 1 and channel.kind == NUMBERS and channel.nature < COUNTER:
        layer, level = layers[int(channel.depth), COLUMNS], channel.inputs[LEVEL]
        if layer.gain[HIGH, VALUE] and not layer.age:
            low = max(-layer.edges[LOW, VALUE], level - 1 / layer.gain[LOW, JUMP])
            high = min(layer.edges[HIGH, VALUE], level + 1 / layer.gain[HIGH, JUMP])
    return steps, low, high
