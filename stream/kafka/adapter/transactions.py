"""Writing messages and a group's offsets, all or nothing."""

from __future__ import annotations

import time
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from typing import Any, NoReturn

from kafka import OffsetAndMetadata, TopicPartition, errors

from stream.kafka.adapter import clients
from stream.kafka.adapter.writing import LINGER_MS, Outgoing, write
from stream.kafka.errors import ReplacedError, UnavailableError
from stream.kafka.options import Connection

__all__ = ["Outgoing", "Transactions"]

BACKOFF_MS = 50
RETRY_MS = 5  # a transaction often has to wait a moment for the one before it to be marked
ABORT_SECONDS = 1
SLOWEST_BYTES_PER_SECOND = 4 * 2**20  # a large transaction is given time for a link this slow,
SLOWEST_MESSAGES_PER_SECOND = 2000  # and for a processor this busy
LONGEST_SECONDS = 900  # the brokers' default transaction.max.timeout.ms


def give_up(error: UnavailableError) -> NoReturn:
    raise error


class Transactions:
    """A transactional producer. After any error, close it and make another.

    Making one with the same `transactional_id` settles whatever its predecessor left open. Brokers abort a
    transaction that is still open after `timeout` seconds. `limits` are the topics' `size_limits`.
    """

    def __init__(
        self,
        connection: Connection,
        transactional_id: str,
        timeout: float,
        limits: Mapping[str, int] | None = None,
    ) -> None:
        self._connection = connection
        self._id, self._spare_id = transactional_id, f"{transactional_id}-spare"
        self._usual_timeout = self._timeout = timeout
        self._limits = limits or {}
        self._settler: Any = None  # ends what the spare id left open
        self._producer: Any = self._open()

    def commit(
        self,
        messages: Sequence[Outgoing],
        offsets: Mapping[TopicPartition, OffsetAndMetadata],
        generation: Any,
        delayed: Callable[[UnavailableError], None] = give_up,
    ) -> list[int]:
        """Commit, unless the group has moved past `generation`, and return each message's offset.

        `delayed` hears of each setback that waiting may mend. If it returns, the transaction goes on, or is
        aborted and written again. After an `UnavailableError` it may or may not have been committed.
        """
        self._allow_for(messages)
        while True:
            try:
                written = self._prepare(messages, offsets, generation)
                break
            except ReplacedError:
                raise
            except UnavailableError as error:
                delayed(error)
                self._change_ids()
        with clients.explained("commit a transaction"):
            ending = self._producer._transaction_manager.begin_commit()
            while not self._ended(ending, self._timeout):
                delayed(self._too_slow())
        return written

    def close(self) -> None:
        """Abort what is open, if that is quick, so that readers need not wait for it to time out."""
        if self._producer is not None:
            with suppress(errors.KafkaError):  # nothing is open, or the commit has begun
                self._ended(self._producer._transaction_manager.begin_abort(), ABORT_SECONDS)
        self._discard()

    def _discard(self) -> None:
        for producer in filter(None, (self._producer, self._settler)):
            clients.discard(producer)
        self._producer = self._settler = None

    def _change_ids(self) -> None:
        """Go on under the other id, while this one's transaction is aborted.

        An id is of no use until its last transaction is marked on every partition, and a coordinator waits
        30 s for a frozen broker to do that, even once the cluster has given the broker up.
        """
        if self._producer is not None:  # otherwise this id has begun nothing
            self._discard()
            with suppress(UnavailableError):
                self._settler = self._connect()
                self._settler._transaction_manager.initialize_transactions()
                self._settler._sender.wakeup()
                self._id, self._spare_id = self._spare_id, self._id

    def _connect(self) -> Any:
        return clients.producer(
            self._connection,
            transactional_id=self._id,
            transaction_timeout_ms=int(self._timeout * 1000),
            linger_ms=LINGER_MS,
            retry_backoff_ms=BACKOFF_MS,
        )

    def _open(self) -> Any:
        producer = self._connect()
        try:
            producer._metadata.set_topics(self._limits)  # so that no commit has to wait for a look-up
            with clients.explained(f"begin transactions as {self._id}"):
                producer.init_transactions()
        except UnavailableError as error:
            clients.discard(producer)
            raise UnavailableError(
                f"{error}; if this lasts, check that the cluster has as many brokers as its "
                "transaction.state.log.replication.factor"
            ) from error
        except Exception:
            clients.discard(producer)
            raise
        producer.config["max_block_ms"] = self._timeout * 1000
        producer._sender.config["retry_backoff_ms"] = RETRY_MS
        return producer

    def _allow_for(self, messages: Sequence[Outgoing]) -> None:
        """Lengthen the time limit for a transaction that could never meet it, and restore it afterwards."""
        size = sum(len(message.value or b"") for message in messages)
        needed = size / SLOWEST_BYTES_PER_SECOND + len(messages) / SLOWEST_MESSAGES_PER_SECOND
        if needed > self._timeout or self._timeout > self._usual_timeout > 2 * needed:
            self._discard()
            self._timeout = min(max(2 * needed, self._usual_timeout), LONGEST_SECONDS)

    def _prepare(
        self, messages: Sequence[Outgoing], offsets: Mapping[TopicPartition, Any], generation: Any
    ) -> list[int]:
        """All but the commit itself, so a failure here is known to have committed nothing."""
        producer = self._producer = self._producer or self._open()
        deadline = time.monotonic() + self._timeout
        with clients.explained("commit a transaction"):
            producer.begin_transaction()
            written = write(producer, messages, self._limits, self._timeout)
            # The offsets come last, so that all of a transaction that can still commit is already in the log.
            noting = producer._transaction_manager.send_offsets_to_transaction(offsets, generation)
            if not self._ended(noting, deadline - time.monotonic()):
                raise self._too_slow()
        return written

    def _ended(self, request: Any, seconds: float) -> bool:
        """The producer's own calls wait with no time limit."""
        self._producer._sender.wakeup()
        return bool(request.wait(max(seconds, 0) * 1000))

    def _too_slow(self) -> UnavailableError:
        return UnavailableError(f"a transaction took more than {self._timeout:g} s")
