"""The lengths that follow from `min_segment`."""

from __future__ import annotations

from functools import lru_cache
from typing import NamedTuple

BLOCKS_PER_SEGMENT = 4  # finer blocks were no more accurate, and cost more
SIDE = BLOCKS_PER_SEGMENT - 1  # the fewest whole blocks on each side of the one that holds a change
LOOKBACK = 64  # the blocks that a stream's tests see at once; their cost grows with the cube of it
SHORTEST_SPAN, LONGEST_SPAN = 3, 96  # of a word
LONGEST_LAG = 64
SMALLEST_TABLE = 5  # observations in a block: the words and lags of fewer are too coarse to test


class Scale(NamedTuple):
    """In observations: a block, the history that its words read, and its longest lag."""

    min_segment: int
    block: int
    history: int
    lags: int

    @staticmethod
    @lru_cache(maxsize=256)
    def of(min_segment: int) -> Scale:
        history = max(SHORTEST_SPAN + 1, min(LONGEST_SPAN, min_segment * SIDE // BLOCKS_PER_SEGMENT))
        return Scale(
            min_segment, max(2, min_segment // BLOCKS_PER_SEGMENT), history, min(LONGEST_LAG, history)
        )

    @property
    def history_blocks(self) -> int:
        """The blocks after an observation whose words still read it."""
        return -(-self.history // self.block)

    @property
    def lead(self) -> int:
        """What counting a block reads before it: its history, and one observation more for increments."""
        return self.history + 1

    @property
    def lookback(self) -> int:
        """The latest observations that a stream's tables are counted from, an unfinished block included."""
        return (LOOKBACK + 1) * self.block + self.lead
