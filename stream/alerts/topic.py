"""`clubchapo alert`: alerts from the output topic, with their state in a compacted topic.

Memories, dead letters and offsets commit in one transaction, and only for events whose alerts have ended.
A storm spans partitions, so where storms are summed up, one member of the group reads them all.
"""

from __future__ import annotations

import logging
import threading
import time
import uuid
from collections.abc import Iterator
from contextlib import ExitStack, closing

from kafka import KafkaAdminClient, TopicPartition
from prometheus_client import CollectorRegistry

from clubchapo import StateError
from stream.alerts.dispatcher import Delivered, Dispatcher, finish
from stream.alerts.grouping import AlertGrouper
from stream.alerts.health import Health, exposed
from stream.alerts.metrics import AlertMetrics
from stream.alerts.options import RELEASED_GROUP, AlertOptions
from stream.alerts.resend import RESENT_KEY, Refused, decode_mark, encode_mark
from stream.alerts.sender import WebhookSender
from stream.kafka import checkpoints
from stream.kafka.adapter import clients
from stream.kafka.adapter.batches import POLL_BYTES, RecordBatch
from stream.kafka.adapter.transactions import Outgoing, Transactions
from stream.kafka.dead_letters import dead_letter
from stream.kafka.default_group import with_inherited_group
from stream.kafka.errors import UnavailableError
from stream.kafka.layout import COMPACTED, Topics, end_offsets, group_lag, require_compaction, skip_backlog
from stream.kafka.loop import Outages, Session
from stream.kafka.partitions import OwnedPartitions, Restored
from stream.kafka.topics import ensure_topic, find_topic, grow_topic, size_limits
from stream.kafka.watchdog import OUTAGE_SECONDS

log = logging.getLogger(__name__)

RETRY_SECONDS = 2.0
TRANSACTION_SECONDS = 15.0
SERIES_PREFIX, STORM_PREFIX = b"series/", b"storm/"
STORM_PARTITION = 0
NO_TIMESTAMP = -1


def run_alerts(options: AlertOptions, stop: threading.Event) -> None:
    """Delivers until `stop` is set, and waits out brokers that are down."""
    registry = CollectorRegistry()
    instance, chosen, began = uuid.uuid4().hex, None, time.time()
    owned, outages = OwnedPartitions(_Tables(), checkpoints.Checkpoints()), Outages("")
    if options.webhook.page_url is None:
        log.info("Alerts link to the page at %s; --page-url sets another address", options.webhook.page)
    with (
        exposed(registry, options.listen) as health,
        closing(WebhookSender(options.webhook, AlertMetrics(registry))) as sender,
    ):

        def connect_and_work() -> None:
            nonlocal chosen
            try:
                chosen = chosen or with_inherited_group(options, RELEASED_GROUP)
                identity = f"{chosen.group}-{instance}"
                with closing(_AlertSession(chosen, sender, health, owned, identity, began, stop)) as session:
                    session.run(stop)
            except UnavailableError as error:
                health.waiting = str(error)
                raise

        outages.outlast(connect_and_work, stop)


def _prepare_topics(admin: KafkaAdminClient, options: AlertOptions) -> Topics:
    events = find_topic(admin, options.topic)
    if events is None:
        raise UnavailableError(f"topic {options.topic} does not exist; clubchapo serve creates it")
    state = ensure_topic(admin, options.state, events.partitions, COMPACTED)
    require_compaction(admin, options.state)
    ensure_topic(admin, options.dead_letters, 1)
    layout = Topics(events, grow_topic(admin, state, events.partitions))
    if options.start == "latest":
        skip_backlog(admin, options.group, layout)
    return layout


class _Tables(dict[int, Restored]):
    """The partitions that have been read, until all have. A storm needs every one."""

    def new_records(self) -> dict[bytes, bytes]:
        return {}

    def drop(self, partition: int) -> None:
        self.pop(partition, None)


class _AlertSession(Session):
    def __init__(
        self,
        options: AlertOptions,
        sender: WebhookSender,
        health: Health,
        owned: OwnedPartitions[_Tables],
        identity: str,
        began: float,
        stop: threading.Event,
    ) -> None:
        self._options, self._sender, self._health = options, sender, health
        self._owned, self._began, self._stop, self._restoring = owned, 1000 * began, stop, False
        self._dispatchers: dict[int, Dispatcher] = {}
        self._paused: dict[int, int] = {}
        self._ends: dict[int, int] = {}  # the offsets committed
        self._pasts: dict[int, int] = {}  # where the events end that were there before the group
        self._grouper: AlertGrouper | None = None
        connection = options.connection
        with ExitStack() as stack:
            self._admin = stack.enter_context(closing(clients.admin(connection)))
            self._layout = _prepare_topics(self._admin, options)
            self._events = self._layout.input
            self._limits = size_limits(self._admin, (options.state, options.dead_letters))
            self._transactions = stack.enter_context(
                closing(Transactions(connection, identity, TRANSACTION_SECONDS, self._limits))
            )
            health.answered({})
            stack.callback(self._abandon)
            membership = {"session_timeout": options.session_timeout, "sole": options.webhook.gathers}
            self._join(stack, connection, options.group, owned, POLL_BYTES, **membership)

    def _assign(self, assigned: set[int]) -> None:
        self._abandon()
        if _prepare_topics(self._admin, self._options).input != self._events:  # a new producer will know them
            raise UnavailableError(f"the partitions of topic {self._options.topic} have changed")
        self._restoring = True

    def _load(self, restored: Restored) -> None:
        self._owned.store[restored.number] = restored

    def _start(self, number: int) -> None:
        """None is read until all are restored."""

    def _consume(self, fetched: dict[int, RecordBatch]) -> None:
        for number, batch in fetched.items():
            self._feed(number, batch)

    def _work_and_commit(self) -> None:
        for trouble in self._partitions.broken.values():
            raise StateError(trouble)
        if self._restoring and not self._partitions.waiting:
            self._take_over()
        for number in [number for number in self._pasts if self._membership.lag(number) == 0]:
            self._dispatchers[number].reach(self._pasts.pop(number) - 1)  # they may have been deleted
        if self._grouper:
            self._grouper.tick()
        self._commit(self._stop)

    def _finish(self) -> None:
        finish(*self._dispatchers.values(), self._grouper)
        self._commit(self._stop)

    def _look(self) -> None:
        self._health.answered(group_lag(self._admin, self._options.group, self._events))

    def _report(self) -> None:
        if self._membership.joining:
            self._health.waiting = f"joining group {self._options.group}"
            self._abandon()

    def _take_over(self) -> None:
        options, tables = self._options, self._owned.store
        with clients.explained(f"find the end of topic {options.topic}"):
            ends = end_offsets(self._admin, self._events, committed=True)
        refused = Refused(options, self._stop) if options.webhook.resend else None
        if self._stop.is_set():
            return
        for number in (assigned := sorted(tables)):
            try:
                self._restore(tables.pop(number), refused, ends[number])
            except StateError as error:
                raise StateError(f"topic {options.state}, partition {number}: {error}") from error
        self._restoring, self._health.waiting = False, None
        if not assigned:
            log.info("Standing by: other members of group %s have all the partitions", options.group)
            return
        place = f"topic {options.topic}, partitions {assigned}, in group {options.group}"
        log.info("Delivering alerts to %s from %s", options.webhook.origin, place)

    def _restore(self, restored: Restored, refused: Refused | None, end: int) -> None:
        number, table, offset = restored.number, dict(restored.records), restored.offset
        resent = decode_mark(table.pop(RESENT_KEY, None))
        storms = {key: table.pop(key) for key in list(table) if key.startswith(STORM_PREFIX)}
        if number == STORM_PARTITION and self._options.webhook.gathers:
            self._grouper = AlertGrouper(self._sender, _named(storms, STORM_PREFIX))
        self._dispatchers[number] = Dispatcher(self._sender, _named(table, SERIES_PREFIX), self._grouper)
        if offset:
            self._ends[number] = offset
        if offset is None and self._options.start == "open":
            self._dispatchers[number].pass_over(end - 1)
            self._pasts[number] = end
        if refused and offset and (alerts := refused.since(resent, number)):
            self._dispatchers[number].resend(offset - 1, alerts, refused.end)
        self._membership.start(number, offset)

    def _feed(self, number: int, batch: RecordBatch) -> None:
        dispatcher = self._dispatchers[number]
        if batch.offset + 1 >= self._pasts.get(number, 0):
            self._pasts.pop(number, None)
        for offset, (value, _, written) in zip(batch.offsets, batch.messages, strict=True):
            if written >= self._began:
                dispatcher.end_past(offset - 1)
            if value is not None:
                dispatcher.feed(offset, value)
        dispatcher.reach(batch.offset)
        if dispatcher.full:
            self._membership.hold(number, True)
            self._paused[number] = batch.offset + 1

    def _commit(self, stop: threading.Event) -> None:
        settled = {
            number: done for number, dispatcher in self._dispatchers.items() if (done := dispatcher.settle())
        }
        ends = {number: progress.position + 1 for number, progress in settled.items()}
        self._ends |= ends
        storms = self._grouper.changes() if self._grouper and self._ends else {}
        if not settled and not storms:
            return
        messages = [message for item in settled.items() for message in self._messages(*item)]
        messages += [
            Outgoing(self._options.state, record, STORM_PREFIX + key.encode(), partition=STORM_PARTITION)
            for key, record in storms.items()
        ]
        ends = ends or dict([min(self._ends.items())])  # only an offset lets the group fence a transaction
        offsets = {  # an offset only rises, so it serves as the serial number
            TopicPartition(self._options.topic, number): checkpoints.group_offset(end, next_id=1, serial=end)
            for number, end in ends.items()
        }
        deadline = time.monotonic() + OUTAGE_SECONDS

        def delayed(error: UnavailableError) -> None:
            """Waits out a broker's failure, since a commit that is given up repeats its alerts."""
            if time.monotonic() > deadline or stop.wait(RETRY_SECONDS):
                raise error

        self._transactions.commit(messages, offsets, self._membership.generation, delayed)
        for number in [number for number in self._paused if not self._dispatchers[number].full]:
            self._membership.start(number, self._paused.pop(number))

    def _messages(self, number: int, progress: Delivered) -> Iterator[Outgoing]:
        options = self._options
        for series, memory in progress.memories.items():
            yield Outgoing(options.state, memory, SERIES_PREFIX + series.encode(), partition=number)
        end = progress.position + 1
        checkpoint = checkpoints.encode(options, self._events, end, serial=end)
        yield Outgoing(options.state, checkpoint, checkpoints.KEY, partition=number)
        if progress.resent is not None:
            yield Outgoing(options.state, encode_mark(progress.resent), RESENT_KEY, partition=number)
        for letter in progress.dead_letters:
            message = (letter.body, None if letter.series is None else letter.series.encode(), NO_TIMESTAMP)
            origin = (options.topic, number, letter.position)
            limit = self._limits[options.dead_letters]
            yield dead_letter(options.dead_letters, message, origin, letter.reason, letter.detail, limit)

    def _abandon(self) -> None:
        for dispatcher in self._dispatchers.values():
            dispatcher.abandon()
        self._owned.drop(set(self._owned.places))
        self._dispatchers.clear()
        self._paused.clear()
        self._ends.clear()
        self._pasts.clear()
        if self._grouper:
            self._grouper.abandon()
        self._grouper = None


def _named(records: dict[bytes, bytes], prefix: bytes) -> list[tuple[str, bytes]]:
    return [(key.removeprefix(prefix).decode(errors="replace"), record) for key, record in records.items()]
