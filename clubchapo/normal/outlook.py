"""A guess at which coming observations could cause an event, so that a busy service can take those first."""

from __future__ import annotations

import numpy as np

from clubchapo.jit import inner_kernel
from clubchapo.normal.channel import COUNTER, JUMP, VALUE
from clubchapo.normal.charts.chart import HIGH, LOW, SCALES, SHORTEST_WAIT, Records, excess

NEAR = 0.75  # of a limit
USUAL = 1.35  # times the distance that half of the buckets reach: about three deviations of normal noise


@inner_kernel
def outlook(states: Records, channels: Records, charts: Records, count: int) -> tuple[int, float, float]:
    """As `Tracker.outlook`, after `count` observations."""
    state, normal = states[0], charts[0]
    steps = min(state.due_index, state.call_index) - count
    if state.suspecting:
        steps = min(steps, state.every - count % state.every)
    for chart in normal:
        if chart.alarm:
            steps = min(steps, 1 if chart.back > SHORTEST_WAIT - 2 else SHORTEST_WAIT - 1 - chart.back)
        elif chart.learned and not chart.blocked:
            for scale in range(1, SCALES):
                if max(excess(chart, LOW, scale), excess(chart, HIGH, scale)) > NEAR:
                    steps = 1
    low, high, channel = -np.inf, np.inf, channels[len(channels) - 1]
    if len(channels) == 2 and not (channel.text or channel.nature >= COUNTER or state.alarms):
        level, jump = normal[channel.chart + VALUE], normal[channel.chart + JUMP]
        if level.seen >= level.warm_up:
            reach = USUAL * level.common
            low, high = level.mean - reach, level.mean + reach
            if jump.learned and channel.baseline == channel.baseline:
                reach = USUAL * jump.common
                low, high = max(low, channel.baseline - reach), min(high, channel.baseline + reach)
    return int(max(steps, 1)), low + channel.offset, high + channel.offset
