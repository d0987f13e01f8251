"""The quick way in for single observations of known series, and which of them make an event likely."""

from __future__ import annotations

from array import array
from collections.abc import Sequence
from typing import Any

from stream.processing.partition import WORTH_A_CALL, Partition
from stream.processing.series import SOLE_NUMBER, Cells, cells_of


def add_samples(partition: Partition, messages: Sequence[Any], start: int, now: float) -> int:
    """As `Partition.add`, from `start` on. Returns where the first message that needs checking is."""
    find, backlog, stop, written = partition.series.get, partition.backlog, len(messages), start
    for position in range(start, stop):
        sample, cells = messages[position], None
        if type(sample) is tuple and (series := find(sample[0])) is not None:
            _, time, content = sample
            if type(content) is float and series.plain is SOLE_NUMBER:
                waiting, (steps, low, high) = series.waiting, series.outlook
                if (
                    type(waiting) is array
                    and time is not None
                    and low <= content <= high
                    and (length := len(waiting) + 2) < WORTH_A_CALL
                    and length < 2 * steps
                ):  # the usual case of all that follows, which would cost twice as much
                    waiting.append(time)
                    waiting.append(content)
                    backlog.cells += 2
                    series.seen = now
                    continue
                cells = [time, content]
            elif type(content) is dict and series.plain is not None:
                cells = cells_of(time, content, series.plain)
        if cells is None or series is None:
            stop = position
            break
        if len(series.waiting or ()) + len(cells) >= WORTH_A_CALL:  # a tracker is about to run
            partition.journal.entries += messages[written : position + 1]
            written = position + 1
        partition.wait(series, cells, now)
        steps, low, high = series.outlook
        if (waiting := series.waiting) and (
            len(waiting) >= steps * len(cells)
            or (type(content) is float and not low <= content <= high and _is_telling(waiting, low, high))
        ):
            backlog.pressing[series] = None
    partition.journal.entries += messages[written:stop]
    partition.output.observations += stop - start
    return stop


def _is_telling(cells: Cells, low: float, high: float) -> bool:
    """Whether a sole channel's latest value, which is out of its usual range, is more than a stray one.

    A stray one does not lie far out, and follows a value in the middle half of that range.
    """
    before, width = cells[-3] if len(cells) > 2 else None, high - low
    calm = before is not None and low + width / 4 <= before <= high - width / 4
    return not (calm and low - width <= cells[-1] <= high + width)
