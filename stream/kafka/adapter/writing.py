"""Messages to topics, in batches that fit each topic's limit."""

from __future__ import annotations

import time
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from kafka import errors

from stream.kafka.adapter import clients
from stream.kafka.errors import BrokerError, UnavailableError

USUAL_LIMIT = 2**20  # of a batch: the brokers' default, and the most that a producer sends at once
FRAME_BYTES = 128  # what a batch of one message adds to its `size`, at most
BATCH_BYTES = USUAL_LIMIT // 2
LINGER_MS = 1000  # `write` ends it; until then the sender does not compete with it for the interpreter
TOO_LARGE = (errors.MessageSizeTooLargeError, errors.RecordListTooLargeError)


class Outgoing(NamedTuple):
    """With no `partition`, the key decides."""

    topic: str
    value: bytes | None
    key: bytes | None
    headers: list[tuple[str, bytes]] | None = None
    partition: int | None = None

    @property
    def size(self) -> int:
        headers = sum(len(name) + len(text) for name, text in self.headers or ())
        return len(self.value or b"") + len(self.key or b"") + headers


def write(
    producer: Any, messages: Sequence[Outgoing], limits: Mapping[str, int], seconds: float
) -> list[int]:
    """Send these and return their offsets. A batch over a limit that is not known is split, and sent again.

    Raises:
        BrokerError: A message was refused, or was not acknowledged in time.
    """
    deadline, accumulator = time.monotonic() + seconds, producer._accumulator
    receipts: list[Any] = []
    try:
        for message in messages:
            accumulator.config["batch_size"] = min(limits.get(message.topic, BATCH_BYTES), BATCH_BYTES)
            receipts.append(producer.send(*message))
        # The producer's own flush() raises when a batch is split, and says nothing of one that fails.
        accumulator.begin_flush()
        try:
            producer._sender.wakeup()
            offsets = []
            for message, receipt in zip(messages, receipts, strict=True):  # noqa: B007
                offsets.append((receipt.value or receipt.get(max(deadline - time.monotonic(), 0))).offset)
            return offsets
        finally:
            accumulator._flushes_in_progress.decrement()
    except errors.KafkaError as error:
        # A refusal also fails the messages round it, with its own error or a vague one.
        failures = [(sent, receipt.exception) for sent, receipt in zip(messages, receipts, strict=False)]
        refusals = [pair for pair in (*failures, (message, error)) if isinstance(pair[1], clients.LASTING)]
        if refusals:
            raise _refusal(*max(refusals, key=lambda pair: _excess(pair[0], limits))) from error
        if isinstance(error, errors.KafkaTimeoutError):
            raise UnavailableError(
                f"writing to topic {message.topic} took more than {seconds:g} s"
            ) from error
        raise UnavailableError(f"could not write to topic {message.topic}: {error}") from error


def _excess(message: Outgoing, limits: Mapping[str, int]) -> int:
    return message.size - limits.get(message.topic, 0)


def _refusal(message: Outgoing, error: Exception) -> BrokerError:
    if isinstance(error, TOO_LARGE):
        return BrokerError(
            f"topic {message.topic} refused a message of {message.size:,} bytes ({type(error).__name__}); "
            "raise its max.message.bytes"
        )
    return BrokerError(f"could not write to topic {message.topic}: {error}")
