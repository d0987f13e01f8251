"""What the engine has still to do, and what it knows of the open incident."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from clubchapo.checks import number, require, whole
from clubchapo.normal.incidents.teaching import Incident
from clubchapo.settings import Length, seconds
from clubchapo.window import Window

FIRST_EQUIPPED = 32


class Call(NamedTuple):
    """A departure from `start` that a chart has shown, to be called at an index or time if it lasts."""

    start: int
    culprit: int
    due_index: float
    due_time: float


class Review(NamedTuple):
    """A further look at a change point, which is `sharp` if it was plain from its first few values."""

    due: int
    change: int
    channels: list[int]
    sharp: bool


@dataclass(slots=True)
class Agenda:
    """Counts are of observations.

    Attributes:
        equip: When the monitor is next looked over.
        accept: The count and the time at which the open incident is accepted, if it is steady.
        clear: When it is cleared if no chart is in alarm by then, and the index at which it will have ended.
        opener: The chart that showed its latest change, and `channels`, those that had a part in that.
        incidents: The last few that ended by themselves.
    """

    equip: int = FIRST_EQUIPPED
    call: Call | None = None
    accept: tuple[float, float] | None = None
    clear: tuple[int, int] | None = None
    opener: int | None = None
    channels: list[int] = field(default_factory=list)
    reviews: list[Review] = field(default_factory=list)
    incidents: list[Incident] = field(default_factory=list)

    def close(self) -> None:
        """The open incident is over."""
        self.call = self.accept = self.clear = self.opener = None
        self.channels = []

    def state(self) -> list[Any]:
        return [
            self.equip,
            self.call,
            self.accept,
            self.clear,
            self.opener,
            self.channels,
            self.reviews,
            self.incidents,
        ]

    @classmethod
    def restore(cls, state: list[Any], channels: int, charts: int) -> Agenda:
        equip, call, accept, clear, opener, involved, reviews, incidents = state

        def culprit(value: Any) -> int:
            require(value != ~0, "the culprits")
            return whole(value, -channels, charts - 1)

        def listed(values: Any) -> list[int]:
            return [whole(value, 0, channels - 1) for value in values]

        return cls(
            whole(equip),
            call and Call(whole(call[0]), culprit(call[1]), float(call[2]), float(call[3])),
            accept and (float(accept[0]), float(accept[1])),
            clear and (whole(clear[0]), whole(clear[1])),
            opener and culprit(opener),
            listed(involved),
            [
                Review(whole(due), whole(change), listed(own), bool(sharp))
                for due, change, own, sharp in reviews
            ],
            [
                Incident(whole(a), whole(b), whole(channel, 0, channels - 1), number(shift))
                for a, b, channel, shift in incidents
            ],
        )


def after(length: Length | None, index: int, window: Window, otherwise: float) -> tuple[float, float]:
    """The count and the time at which a length has passed since an index; `otherwise` if that is unknown."""
    if isinstance(length, int):
        return index + length, math.inf
    time = window.time(index) or window.time(window.stop - 1)
    return (otherwise, math.inf) if length is None or time is None else (math.inf, time + seconds(length))
