"""About how much memory messages take while they are decoded and examined."""

from __future__ import annotations

from collections.abc import Iterator
from operator import itemgetter

from stream.decode.readings import Messages

MESSAGE_BYTES, GROWTH = 400, 16  # for each message, and for each of its bytes
LARGE = 2**16  # bytes, from which a message is worth a closer look
# What each of these characters begins or ends: a value, a line, a field, an object or an array.
MARKS = {b",": 100, b"\n": 100, b"=": 100, b"{": 300, b"[": 100}
COPIES = 4


def cost(value: bytes) -> int:
    if len(value) < LARGE:
        return MESSAGE_BYTES + GROWTH * len(value)
    if value[0] == 0:  # Avro has no marks, and its numbers can be single bytes
        return COPIES * GROWTH * len(value)
    return COPIES * len(value) + sum(size * value.count(mark) for mark, size in MARKS.items())


def batch_cost(messages: Messages) -> int:
    values = filter(None, map(itemgetter(0), messages))
    return MESSAGE_BYTES * len(messages) + GROWTH * sum(map(len, values))


def slices(messages: Messages, budget: int, start: int = 0) -> Iterator[tuple[int, int, int]]:
    """The start, stop and cost of consecutive slices, each within the budget or of a single message."""
    if (total := batch_cost(messages)) <= budget or len(messages) < 2:
        yield start, start + len(messages), total
        return
    length = max(len(messages) * budget // (total + total // 8), 1)  # few slices should need a second cut
    for at in range(0, len(messages), length):
        yield from slices(messages[at : at + length], budget, start + at)
