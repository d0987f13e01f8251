"""What goes into each of the service's transactions, and when the next is due."""

from __future__ import annotations

import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import suppress
from typing import Any

from kafka import TopicPartition
from msgspec.structs import replace

from stream.kafka import checkpoints
from stream.kafka.adapter.transactions import Transactions
from stream.kafka.adapter.writing import Outgoing
from stream.kafka.context import Context
from stream.kafka.errors import UnavailableError
from stream.kafka.topics import Topic
from stream.processing.output import Output
from stream.state.records import CHUNK_BYTES

LONGEST_PAUSE = 1  # seconds; commits that sat out a failure say nothing of the next
AWAITED_PAUSE = 0.1
GATHERING, LONGEST_GATHERING = 0.5, 0.5  # a share of the time behind, and seconds
KEY_BYTES = 2**16  # of a state record's limit, left for its batch and its key, which holds a name


class Commits:
    """Writes events, outboxes, state and offsets in one transaction. `limits` are `size_limits`."""

    def __init__(self, context: Context, limits: Mapping[str, int]) -> None:
        self._context, self._options, self._limits = context, context.options, limits
        self._processor, self._places = context.owned.store, context.owned.places
        state_limit = limits[self._options.state]
        self._chunk_bytes = min(max(state_limit - KEY_BYTES, state_limit // 2), CHUNK_BYTES)
        self._ended_at, self._was_behind = time.monotonic(), False
        self._durations = deque([0.0], maxlen=2)  # one slow commit is no reason to hold up the next
        self._transactions = self._connect()

    def seconds_to_next(self, awaited: bool) -> float:
        """An event goes out at once, unless commits would then take more than half of the time.

        So does progress that is `awaited` by other partitions, after a short pause, and the end of a backlog.
        Events that have already waited long behind one are gathered for a little longer.
        """
        pause, behind = self._options.commit_interval, self._processor.behind
        self._was_behind |= behind > 0
        prompt = self._processor.announcing or (self._was_behind and not behind)
        if prompt or awaited:
            least = min(GATHERING * behind, LONGEST_GATHERING) if prompt else AWAITED_PAUSE
            pause = min(pause, max(min(self._durations), least), LONGEST_PAUSE)
        return self._ended_at + pause - time.monotonic()

    def commit(self, source: Topic, generation: Any, delayed: Callable[[UnavailableError], None]) -> None:
        """With scores, nothing is left to examine later, or a restore could not tell what had been scored."""
        if self._options.scores_topic:
            self._processor.finish()
        self._was_behind = self._processor.behind > 0
        began, output = time.monotonic(), self._take()
        if changed := self._changed():
            offsets = {}
            for number, (offset, progress) in changed.items():
                (place := self._places[number]).serial += 1
                note = checkpoints.group_offset(
                    offset, self._processor.next_id(number), place.serial, progress
                )
                offsets[TopicPartition(source.name, number)] = note
            messages = list(self._messages(output, source, changed))
            try:
                written = self._transactions.commit(messages, offsets, generation, delayed)
            except Exception:
                self._context.metrics.commit_failures.inc()
                raise
            for number, offset in zip(changed, written[-len(changed) :], strict=True):
                place = self._places[number]
                place.state_end, place.stored, place.outbox = offset + 1, changed[number], []
                place.forwarded_at = min(place.forwarded_at, time.monotonic())
                place.changed = False
            self._durations.append(time.monotonic() - began)
            self._context.metrics.committed(output, self._durations[-1])
            self._context.events.extend(output.events)
        else:
            self._context.metrics.committed(output, None)
        self._ended_at = time.monotonic()

    def reconnect(self) -> None:
        """For topics that have grown, since a producer goes by the partitions that it knows."""
        self._transactions.close()
        self._transactions = self._connect()

    def close(self) -> None:
        """Give up what has not been committed, and the state in memory that it had changed."""
        self._transactions.close()
        with suppress(OSError, MemoryError):  # the failure of some partition's work, which is given up here
            self._take()
        failed = self._processor.failed()
        self._context.owned.drop(failed | {number for number, place in self._places.items() if place.changed})

    def _connect(self) -> Transactions:
        options, identity = self._options, f"{self._options.group}-{self._context.instance}"
        return Transactions(options.connection, identity, options.session_timeout, self._limits)

    def _take(self) -> Output:
        output = self._processor.take(self._chunk_bytes)
        for number in {record.partition for record in output.records} | {
            event.partition for event in output.events
        }:
            self._places[number].changed = True
        return output

    def _changed(self) -> dict[int, tuple[int, checkpoints.RoutingProgress]]:
        """The group's offset and the progress of each partition that has news.

        Both stay one behind until all that they cover has been examined.
        """
        busy, changed = self._processor.busy, {}
        for number, place in sorted(self._places.items()):
            offset = max((place.offset or 0) - (busy or not place.settled), 0)
            now = offset, replace(place.progress, received=max(place.cursor.offset - busy, 0))
            if place.changed or now[1] != place.stored[1] or now[0] > place.stored[0]:
                changed[number], place.changed = now, True
        return changed

    def _messages(self, output: Output, source: Topic, numbers: Iterable[int]) -> Iterator[Outgoing]:
        """Everything that a transaction writes, ending with each partition's checkpoint."""
        options, places = self._options, {number: self._places[number] for number in numbers}
        for event in output.events:
            yield Outgoing(options.output_topic, event.to_json(), event.series.encode())
        for scores in output.scores:
            for message in scores.messages():
                yield Outgoing(str(options.scores_topic), message, scores.series.encode())
        for place in places.values():
            yield from place.outbox
        for record in output.records:
            yield Outgoing(options.state, record.value, record.key, partition=record.partition)
        for number, place in places.items():
            checkpoint = checkpoints.encode(options, source, place.offset or 0, place.serial, place.cursor)
            yield Outgoing(options.state, checkpoint, checkpoints.KEY, partition=number)
