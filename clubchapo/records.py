"""What the detector and the scheduled segmentation hand to the incident manager."""

from __future__ import annotations

from typing import Literal

from msgspec import Struct

from clubchapo.events import Cause

SEGMENTATION = -1  # the `source` of its records. The detector's have the number of their channel.
LIMIT = 2  # the `regime` of a channel that is past a hard limit

Learned = Literal["mode", "clock"]


class Opened(Struct, frozen=True):
    """A source has entered a regime other than its baseline, from that or from another.

    Attributes:
        regime: The source's own id for it.
        score: How far out it is, where 1 is at a limit.
        previous: The level just before the onset, where `cause` has the last normal one.
        learned: Why the regime is normal at other times, or for a shorter stay.
        sudden: Whether it began with a jump, and not by degrees.
    """

    source: int
    regime: int
    onset: int
    cause: tuple[Cause, ...]
    score: float
    critical: bool = False
    previous: float = 0.0
    learned: Learned | None = None
    sudden: bool = False


class Changed(Struct, frozen=True):
    """A source's excursion has worsened or moved. The segmentation may also give it a better `onset`."""

    source: int
    cause: tuple[Cause, ...]
    score: float
    critical: bool = False
    onset: int | None = None


class Closed(Struct, frozen=True):
    """A source is normal again from `end` on. `learned` says if the regime that it left now is normal too."""

    source: int
    end: int
    reason: Literal["recovered", "settled", "retracted"]
    learned: Learned | None = None


Record = Opened | Changed | Closed
