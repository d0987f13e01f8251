"""The z-scores that evidence must reach, at each sensitivity."""

from __future__ import annotations

import math
from dataclasses import dataclass

# A stream is looked at again and again in several ways, so one look must err about once in a billion.
CONFIRM = {1: 8.5, 2: 7.0, 3: 6.0, 4: 5.3, 5: 4.6}
USUAL_BLOCKS = 100  # in a whole series with the default min_segment


@dataclass(frozen=True)
class Thresholds:
    """`confirm` is the score that confirms a change on a stream; the other thresholds follow from it."""

    confirm: float

    @classmethod
    def at(cls, sensitivity: int) -> Thresholds:
        return cls(CONFIRM[sensitivity])

    @property
    def suggest(self) -> float:
        """To announce a provisional change."""
        return self.confirm - 1.0

    @property
    def hold(self) -> float:
        """To keep a provisional change, or to confirm one that leads back to the normal regime."""
        return self.confirm - 2.0

    @property
    def keep(self) -> float:
        """To keep a confirmed change when more observations have come. Below it, two stretches are alike."""
        return self.confirm / 2

    @property
    def unlike(self) -> float:
        """To tell a segment from a remembered regime: a single look, but often at few observations."""
        return self.confirm - 1.0

    @property
    def plain(self) -> float:
        """Beyond chance: such a change is never retracted, and such a fault can be seen to fade."""
        return 1.5 * self.confirm

    @property
    def overwhelming(self) -> float:
        """To announce that one fault has given way to another, where both are just "abnormal"."""
        return 2 * self.confirm

    def whole(self, blocks: int) -> float:
        """For a whole series, looked at once. It rises with the length, faster than normal tails ask."""
        return math.sqrt((self.confirm - 1.3) ** 2 + 4 * math.log(max(1.0, blocks / USUAL_BLOCKS)))
