"""A file to try the commands on: two weeks of a pump that is busy by day, with two labelled incidents."""

from __future__ import annotations

import re
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from clubchapo import format_time

STEP, DAY = 300, 86_400
DAYS, ROWS_A_DAY, ROWS_AN_HOUR = 14, DAY // STEP, 3600 // STEP
SEED = 0
DATE = re.compile(rb"\d{4}-\d\d-\d\d")


def pump_csv(now: float) -> str:
    """The readings end at the last midnight, in UTC. Only their dates depend on `now`.

    On the tenth day a blocked filter cuts the flow for three hours. On the thirteenth a bearing runs hot
    for five hours at night, at a temperature that would be usual by day.
    """
    random, rows = np.random.default_rng(SEED), np.arange(DAYS * ROWS_A_DAY)
    times = (now // DAY - DAYS) * DAY + STEP * rows
    load = (1 - np.cos(2 * np.pi * (rows / ROWS_A_DAY - 2 / 24))) / 2  # least at 02:00, most at 14:00
    blocked, hot = _during(day=9, hour=10, hours=3), _during(day=12, hour=0, hours=5)
    flow = random.normal(24 + 12 * load - 9 * blocked, 0.6)
    temperature = random.normal(48 + 10 * load + 7 * hot, 0.5)
    lines = (
        f"{format_time(time)},{litres:.1f},{degrees:.1f},{incident:d}\n"
        for time, litres, degrees, incident in zip(
            times.tolist(), flow, temperature, (blocked | hot).tolist(), strict=True
        )
    )
    return "time,flow,temperature,incident\n" + "".join(lines)


def is_example(path: Path) -> bool:
    """Whether a file is what `pump_csv` gave on some day."""
    example = pump_csv(DAYS * DAY).encode()
    return path.stat().st_size == len(example) and DATE.sub(b"", path.read_bytes()) == DATE.sub(b"", example)


def _during(day: int, hour: int, hours: int) -> NDArray[np.bool_]:
    since = np.arange(DAYS * ROWS_A_DAY) - day * ROWS_A_DAY - hour * ROWS_AN_HOUR
    return (since >= 0) & (since < hours * ROWS_AN_HOUR)
