"""The repartition topic's records, and one partition's queue of the messages in them.

An envelope is a list of `Forwarded` from one sender, as MessagePack in an LZ4 block. It is cut into records
whose keys are FORMAT/SENDER/CHUNK/CHUNKS. A sender is an input partition.
"""

from __future__ import annotations

import re
import time
from collections import defaultdict, deque
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import takewhile

import lz4.block
import msgspec

from clubchapo import StateError
from stream.decode.sizes import batch_cost
from stream.kafka.adapter.batches import Message, RecordBatch
from stream.kafka.adapter.writing import FRAME_BYTES, Outgoing
from stream.kafka.checkpoints import Cursor

FORMAT = 1
KEY = re.compile(rb"%d/(\d{1,9})/(\d{1,9})/(\d{1,9})" % FORMAT)


class Forwarded(msgspec.Struct, array_like=True, gc=False):
    """An input message, and where it was.

    Attributes:
        stamp: The highest timestamp of its partition up to it, which orders it among other partitions'.
        names: The series that are to be taken from it, unless that is all of them.
    """

    partition: int
    offset: int
    stamp: int
    message: Message
    names: tuple[str, ...] | None = None


_decode = msgspec.msgpack.Decoder(list[Forwarded]).decode


def envelope(
    topic: str, sender: int, target: int, messages: list[Forwarded], limit: int
) -> Iterator[Outgoing]:
    data, size = lz4.block.compress(msgspec.msgpack.encode(messages)), limit // 2 - FRAME_BYTES
    starts = range(0, len(data), size)
    for chunk, start in enumerate(starts):
        key = f"{FORMAT}/{sender}/{chunk}/{len(starts)}".encode()
        yield Outgoing(topic, data[start : start + size], key, partition=target)


@dataclass
class _Envelope:
    """`messages` are those not yet taken, after the `taken` that have been."""

    offset: int
    arrived: float
    cost: int
    messages: list[Forwarded]
    taken: int


class Inbox:
    """Each sender's messages, in their order. `position` is the next offset to read."""

    def __init__(self, cursor: Cursor) -> None:
        self._topic_id, self.position, self._taken = cursor.topic_id, cursor.offset, dict(cursor.taken)
        self._queues: defaultdict[int, deque[_Envelope]] = defaultdict(deque)
        self._partial: dict[int, tuple[int, list[bytes]]] = {}
        self.cost = 0

    @property
    def cursor(self) -> Cursor:
        """Where to go on from, so that no message is taken twice or never."""
        firsts = [queue[0].offset for queue in self._queues.values() if queue]
        offset = min([self.position, *firsts, *(first for first, _ in self._partial.values())])
        return Cursor(
            self._topic_id, offset, {s: mark for s, mark in self._taken.items() if mark[0] >= offset}
        )

    def add(self, batch: RecordBatch) -> None:
        """Raises StateError for a record that cannot be read."""
        for offset, (value, key, _) in zip(batch.offsets, batch.messages, strict=True):
            if not (found := KEY.fullmatch(key or b"")) or value is None:
                raise StateError(f"the record at offset {offset} is corrupt, or from a newer release")
            sender, chunk, chunks = map(int, found.groups())
            if chunk == 0:
                self._partial[sender] = offset, []
            if sender in self._partial:  # or its envelope was taken before the cursor
                self._partial[sender][1].append(value)
                if chunk + 1 == chunks:
                    self._open(sender, *self._partial.pop(sender))
        self.position = batch.offset + 1

    def waiting(self) -> list[tuple[float, int]]:
        """When each envelope arrived, and its last stamp."""
        return [(one.arrived, one.messages[-1].stamp) for queue in self._queues.values() for one in queue]

    def before(self, stamp: float) -> dict[int, list[Forwarded]]:
        """Each sender's first messages, as far as they are earlier."""
        found = {}
        for sender, queue in self._queues.items():
            messages = (message for one in queue for message in one.messages)
            if earlier := list(takewhile(lambda message: message.stamp < stamp, messages)):
                found[sender] = earlier
        return found

    def take(self, sender: int, count: int) -> None:
        queue = self._queues[sender]
        while count:
            first = queue[0]
            taken = min(count, len(first.messages))
            del first.messages[:taken]
            first.taken, count = first.taken + taken, count - taken
            self._taken[sender] = first.offset, first.taken
            if not first.messages:
                self.cost -= queue.popleft().cost

    def _open(self, sender: int, offset: int, chunks: list[bytes]) -> None:
        last, taken = self._taken.get(sender, (-1, 0))
        if offset < last:
            return
        try:
            messages = _decode(lz4.block.decompress(b"".join(chunks)))
        except (ValueError, lz4.block.LZ4BlockError) as error:
            raise StateError(f"the record at offset {offset} is corrupt: {error}") from None
        taken = taken if offset == last else 0
        if messages := messages[taken:]:
            cost = batch_cost([one.message for one in messages])
            self._queues[sender].append(_Envelope(offset, time.monotonic(), cost, messages, taken))
            self.cost += cost
