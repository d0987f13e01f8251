"""Forgets what a detector knows of some channels, and learns that again from the window."""

from __future__ import annotations

import numpy as np

from clubchapo.cleaning.values import COUNTER, GAUGE, NAMED_COUNTER, UNDECIDED
from clubchapo.detector.detector import Column, Detector
from clubchapo.detector.state import OPENED, RECOVERED, Channel
from clubchapo.inputs.window import Window

DECIDED = {COUNTER: NAMED_COUNTER, UNDECIDED: GAUGE}


def relearn(
    detector: Detector, window: Window, columns: list[Column], numbers: list[int], start: int, teaching: bool
) -> None:
    """A new detector takes those channels from `start` on, and with `teaching`, takes all of that for normal.

    A channel that is in doubt becomes a counter, or ceases to be one.
    """
    together = bool(detector.series["drivers"])
    for group in [numbers] if together and numbers else [[number] for number in numbers]:
        taken = list(range(len(columns))) if together else [max(group[0] - 1, 0)]
        natures = [_nature(channel) for channel in detector.channels]
        copy, past = Detector(detector.settings), window.columns(taken)
        copy.add_channels([columns[column] for column in taken])
        copy.channels["cleaner"]["nature"][1:] = [DECIDED.get(natures[k + 1], natures[k + 1]) for k in taken]
        copy.series["crowd"], copy.channels["made"] = (
            detector.series["crowd"],
            detector.channels["made"].max(),
        )
        copy.replay(past, max(start, window.oldest), window.stop, teaching)
        for number in group:
            place = number if together else min(number, 1)
            _take_over(detector.channels, number, copy.channels[place], natures[number], window.stop)
            if number and together:
                detector.models[number - 1] = copy.models[place - 1]
            if number and start <= window.oldest:
                window.own_readings()
                kept = window.oldest, window.stop
                window.values(*kept)[:, number - 1] = past.values(*kept)[:, place - 1]
                detector.bands[:, number - 1] = copy.bands[:, place - 1]
        detector.forget_relations()


def _nature(channel: Channel) -> int:
    nature = int(channel["cleaner"]["nature"])
    return nature if not channel["cleaner"]["doubt"] else GAUGE if nature == COUNTER else COUNTER


def _take_over(channels: np.ndarray, number: int, new: Channel, nature: int, count: int) -> None:
    old, channels[number] = channels[number].copy(), new
    report, cleaner = channels[number]["report"], channels[number]["cleaner"]
    cleaner["nature"] = nature
    report["news"] = OPENED if report["regime"] else RECOVERED if old["report"]["regime"] else 0
    report["index"] = report["index"] if report["regime"] else count - 1
    if old["cleaner"]["doubt"]:
        cleaner["came"], cleaner["rises"] = old["cleaner"]["came"], old["cleaner"]["rises"]
        cleaner["counted_until"] = count if nature == GAUGE else 0
