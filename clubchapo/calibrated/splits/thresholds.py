"""The z-scores that evidence must reach, at each sensitivity."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cache

# A stream is looked at again and again in several ways, so one look must err about once in a hundred million.
CONFIRM = {1: 8.0, 2: 6.6, 3: 5.6, 4: 5.0, 5: 4.4}
USUAL_BLOCKS = 100  # in a whole series with the default min_segment
# A difference in shape scores more the more observations show it, and no real recording is quite steady, so
# a long one has significant differences everywhere. Unless a min_segment asks for them, those too faint to
# show in blocks of this size, which a series of 8,000 values has, are left out.
AMPLE_BLOCK = 80


@dataclass(frozen=True)
class Thresholds:
    """`confirm` is the score that confirms a change on a stream; the other thresholds follow from it."""

    confirm: float

    @staticmethod
    @cache
    def at(sensitivity: int) -> Thresholds:
        return Thresholds(CONFIRM[sensitivity])

    @property
    def suggest(self) -> float:
        """To announce a provisional change."""
        return self.confirm - 0.6

    @property
    def hold(self) -> float:
        """To keep a provisional change."""
        return self.confirm - 1.6

    @property
    def keep(self) -> float:
        """To keep a confirmed change when more observations have come. Below it, two stretches are alike."""
        return self.confirm / 2

    @property
    def unlike(self) -> float:
        """To tell a segment from a remembered regime: a single look, but often at few observations."""
        return self.confirm - 0.6

    @property
    def plain(self) -> float:
        """Beyond chance: such a change is never retracted."""
        return 1.5 * self.confirm

    @property
    def overwhelming(self) -> float:
        """To announce that one fault has given way to another, where both are just "abnormal"."""
        return 2 * self.confirm

    @property
    def strictness(self) -> float:
        """The factor on a penalty, which is on the scale of a squared z-score."""
        return (self.confirm / CONFIRM[3]) ** 2

    def whole(self, blocks: int) -> float:
        """For a whole series, looked at once. It rises with the length, faster than normal tails ask."""
        return math.sqrt((self.confirm - 1.3) ** 2 + 4 * math.log(max(1.0, blocks / USUAL_BLOCKS)))

    def large(self, blocks: int, size: int) -> float:
        """As `whole`, for a change of shape that would be significant if blocks of `size` were AMPLE_BLOCK.

        It does not suit the summaries, whose allowance for wander already keeps their scores from growing.
        """
        return self.whole(blocks) * math.sqrt(max(1.0, size / AMPLE_BLOCK))
