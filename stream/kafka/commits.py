"""What goes into each of the service's transactions, and when the next is due."""

from __future__ import annotations

import time
from collections import deque
from collections.abc import Callable, Iterator, Mapping
from typing import Any

from kafka import TopicPartition

from stream.kafka import checkpoints
from stream.kafka.batches import Batch
from stream.kafka.context import Context
from stream.kafka.dead_letters import dead_letter
from stream.kafka.errors import UnavailableError
from stream.kafka.topics import Topic
from stream.kafka.transactions import Transactions
from stream.kafka.writing import Outgoing
from stream.processing.output import Output, Reject
from stream.state.records import CHUNK_BYTES

LONGEST_PAUSE = 1  # seconds; commits that sat out a failure say nothing of the next
KEY_BYTES = 2**16  # of a state record's limit, left for its batch and its key, which holds a name


class Commits:
    """Writes events, dead letters, state and offsets in one transaction. `limits` are `size_limits`."""

    def __init__(self, context: Context, limits: Mapping[str, int]) -> None:
        self.advanced: set[int] = set()  # partitions that have moved since the last commit
        self._context, self._options, self._limits = context, context.options, limits
        self._processor, self._places = context.holdings.processor, context.holdings.places
        self._dead_letters: list[Outgoing] = []
        state_limit = limits[self._options.state]
        self._chunk_bytes = min(max(state_limit - KEY_BYTES, state_limit // 2), CHUNK_BYTES)
        self._ended_at = time.monotonic()
        self._durations = deque([0.0], maxlen=2)  # one slow commit is no reason to hold up the next
        self._transactions = self._connect()

    def reject(self, batch: Batch, reject: Reject) -> None:
        topic, message = self._options.dead_letters, batch.messages[reject.position]
        origin = (self._options.input_topic, reject.partition, batch.offsets[reject.position])
        letter = dead_letter(topic, message, origin, reject.reason, reject.detail, self._limits[topic])
        self._dead_letters.append(letter)

    def seconds_to_next(self) -> float:
        """An event goes out at once, unless commits would then take more than half of the time."""
        pause = self._options.commit_interval
        if self._processor.announcing:
            pause = min(pause, *self._durations, LONGEST_PAUSE)
        return self._ended_at + pause - time.monotonic()

    def commit(self, source: Topic, generation: Any, delayed: Callable[[UnavailableError], None]) -> None:
        began, behind = time.monotonic(), int(self._processor.busy)
        output = self._take()
        if not behind:
            self.advanced.update(n for n, place in self._places.items() if place.group_offset != place.offset)
        if self.advanced:
            marks = {number: self._places[number].offset or 0 for number in sorted(self.advanced)}
            noted = {number: max(mark - behind, 0) for number, mark in marks.items()}
            for number in marks:
                self._places[number].serial += 1
            offsets = {
                TopicPartition(source.name, n): checkpoints.group_offset(
                    offset, self._processor.next_id(n), self._places[n].serial
                )
                for n, offset in noted.items()
            }
            messages = list(self._messages(output, source, marks))
            try:
                written = self._transactions.commit(messages, offsets, generation, delayed)
            except Exception:
                self._context.metrics.commit_failures.inc()
                raise
            for number, offset in zip(marks, written[-len(marks) :], strict=True):
                place = self._places[number]
                place.state_end = offset + 1
                place.group_offset = None if place.offset is None else noted[number]
            self.advanced, self._dead_letters = set(), []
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
        self._take()
        self._context.holdings.drop(self.advanced)

    def _connect(self) -> Transactions:
        options, identity = self._options, self._context.transactional_id
        return Transactions(options.connection, identity, options.session_timeout, self._limits)

    def _take(self) -> Output:
        output = self._processor.take(self._chunk_bytes)
        self.advanced.update(record.partition for record in output.records)
        self.advanced.update(event.partition for event in output.events)
        return output

    def _messages(self, output: Output, source: Topic, marks: dict[int, int]) -> Iterator[Outgoing]:
        """Everything that a transaction writes, ending with each partition's checkpoint."""
        options = self._options
        for event in output.events:
            yield Outgoing(options.output_topic, event.to_json(), event.series.encode())
        yield from self._dead_letters
        for record in output.records:
            yield Outgoing(options.state, record.value, record.key, partition=record.partition)
        for number, mark in marks.items():
            checkpoint = checkpoints.encode(options.group, source, mark, self._places[number].serial)
            yield Outgoing(options.state, checkpoint, checkpoints.KEY, partition=number)
