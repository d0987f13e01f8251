"""One connection's worth of the service: poll, process, commit."""

from __future__ import annotations

import logging
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, suppress
from dataclasses import dataclass

from kafka import TopicPartition
from prometheus_client import Counter

from stream.http.events import RecentEvents
from stream.kafka import checkpoints, clients
from stream.kafka.batches import Batch
from stream.kafka.dead_letters import dead_letter
from stream.kafka.errors import UnavailableError
from stream.kafka.layout import group_lag, prepare
from stream.kafka.lookout import OUTAGE_SECONDS, Lookout
from stream.kafka.membership import Membership
from stream.kafka.options import KafkaOptions
from stream.kafka.partitions import Holdings, Partitions
from stream.kafka.reader import Reader
from stream.kafka.register import Register
from stream.kafka.topics import size_limits
from stream.kafka.transactions import Transactions, give_up
from stream.kafka.writing import Outgoing
from stream.monitoring.metrics import Metrics
from stream.processing.output import Output

POLL_SECONDS = 0.1  # a poll returns as soon as anything arrives; this bounds how late timers and signals act
RETRY_SECONDS = 0.1
RECONCILE_SECONDS = 60  # between comparisons of the series register with the state

log = logging.getLogger(__name__)


@dataclass
class Context:
    """What one session takes over from the last.

    Attributes:
        lost: Counts input that the brokers deleted before it was read.
        pulse: Called during long work. It raises if the service is to stop.
        report: Hears why the session is waiting.
    """

    options: KafkaOptions
    holdings: Holdings
    transactional_id: str
    metrics: Metrics
    events: RecentEvents
    lost: Counter
    pulse: Callable[[], None]
    report: Callable[[str], None]


class Session:
    """After an error it must be closed, and whatever it had not committed is read again by the next one."""

    def __init__(self, context: Context, client_id: str = clients.CLIENT_ID) -> None:
        self._context = context
        self._options = options = context.options
        self._holdings = context.holdings
        self._processor = context.holdings.processor
        self._advanced: set[int] = set()  # partitions that have moved since the last commit
        self._dead_letters: list[Outgoing] = []
        self._committed_at = self._reconciled_at = self._reported_at = time.monotonic()
        self._commit_seconds = 0.0
        self._unread: dict[int, int] = {}  # the lag of partitions that are not running
        self._setback: UnavailableError | None = None  # why a write is being tried again
        self._delayed_at = 0.0
        connection = options.connection
        with ExitStack() as stack:
            self._admin = stack.enter_context(closing(clients.admin(connection)))
            self._layout = prepare(self._admin, options)
            self._holdings.adopt(self._layout)
            written = (options.output_topic, options.dead_letters, options.state, options.register)
            self._limits = size_limits(self._admin, written)
            self._transactions = self._new_transactions()
            stack.callback(lambda: self._transactions.close())
            self._register = Register(connection, options.register, self._limits[options.register])
            stack.callback(self._register.close)
            reader = stack.enter_context(closing(Reader(connection, options.state)))
            self._membership = Membership(
                *(connection, options.group, options.input_topic, options.session_timeout),
                before_rebalance=lambda: self.commit(patient=False),  # no heartbeat is sent meanwhile
                owned=self._holdings.places,
                skipped=context.lost.inc,
                client_id=client_id,
            )
            stack.callback(self._membership.close)
            self._partitions = Partitions(
                self._holdings, self._membership, reader, options.group, context.pulse
            )
            self._lookout = stack.enter_context(closing(Lookout(self._look)))
            self._clients = stack.pop_all()

    def step(self) -> None:
        fetched = self._membership.poll(self._patience())
        if (assigned := self._membership.new_assignment()) is not None:
            self._assign(assigned)
        if not self._membership.joining:
            for number, batch in fetched.items():
                self._process(number, batch)
            self._partitions.step()
            self._processor.tick([n for n in self._partitions.running if self._membership.lag(n) == 0])
            if self._seconds_to_commit() <= 0:
                self.commit()
            if time.monotonic() - self._reconciled_at >= RECONCILE_SECONDS:
                self._reconcile()
        self._lookout.check()
        if time.monotonic() - self._reported_at >= POLL_SECONDS:
            self._report()

    def unready(self) -> str | None:
        if trouble := self._setback or self._lookout.trouble:
            return str(trouble)
        if self._membership.joining:
            return f"joining group {self._options.group}"
        if broken := list(self._partitions.broken.values()):
            return "; ".join(broken)
        return "restoring state" if self._partitions.progress < 1 else None

    def running(self) -> frozenset[int]:
        """The partitions that are being read. Any thread may ask."""
        stalled = self._setback or self._lookout.trouble or self._membership.joining
        return frozenset(() if stalled else self._partitions.running)

    def resolve(self, partition: int, names: list[str]) -> dict[str, str]:
        while True:
            try:
                aliases = self._register.resolve(partition, names)
            except UnavailableError as error:
                self._delayed(error)
            else:
                self._setback = None
                return aliases

    def commit(self, patient: bool = True) -> None:
        """Write events, dead letters, state and offsets in one transaction."""
        if not self._holdings.places.keys() <= self._partitions.running:
            return  # state kept through a rebalance is not known to be current yet, and nothing is running
        began = time.monotonic()
        output = self._processor.take()
        self._advanced |= _touched(output)
        if self._advanced:
            try:
                self._write(output, sorted(self._advanced), patient)
            except Exception:
                self._context.metrics.commit_failures.inc()
                raise
            seconds = time.monotonic() - began
            self._commit_seconds = 0 if self._setback else seconds
            self._advanced, self._dead_letters, self._setback = set(), [], None
            self._context.metrics.committed(output, seconds)
            self._context.events.extend(output.events)
        self._committed_at = time.monotonic()

    def close(self) -> None:
        self._clients.close()
        self._holdings.drop(self._advanced | _touched(self._processor.take()))

    def _patience(self) -> float:
        return 0 if self._partitions.waiting else min(max(self._seconds_to_commit(), 0), POLL_SECONDS)

    def _seconds_to_commit(self) -> float:
        """An event goes out at once, unless commits would then take more than half of the time."""
        pause = self._options.commit_interval
        if self._processor.announcing:
            pause = min(pause, self._commit_seconds)
        return self._committed_at + pause - time.monotonic()

    def _assign(self, assigned: set[int]) -> None:
        if max(assigned, default=0) >= self._layout.input.partitions:
            self._layout = prepare(self._admin, self._options)
            self._holdings.adopt(self._layout)
            if max(assigned) >= self._layout.input.partitions:
                raise UnavailableError("the brokers do not agree yet on the input's partitions")
            log.info("Topic %s now has %d partitions", self._layout.input.name, self._layout.input.partitions)
            self._transactions.close()  # it knows the state topic's old partitions
            self._transactions = self._new_transactions()
        log.info("Assigned partitions %s of topic %s", sorted(assigned), self._options.input_topic)
        self._partitions.assign(assigned, self._layout)

    def _new_transactions(self) -> Transactions:
        options = self._options
        return Transactions(
            options.connection, self._context.transactional_id, options.session_timeout, self._limits
        )

    def _process(self, number: int, batch: Batch) -> None:
        self._advanced.add(number)
        topic = self._options.dead_letters
        for reject in self._processor.process(batch.messages, number):
            origin = (self._options.input_topic, number, batch.offsets[reject.position])
            message = batch.messages[reject.position]
            self._dead_letters.append(
                dead_letter(topic, message, origin, reject.reason, reject.detail, self._limits[topic])
            )
        self._holdings.places[number].offset = batch.offset + 1

    def _write(self, output: Output, numbers: list[int], patient: bool) -> None:
        places, source = self._holdings.places, self._layout.input
        marks = {number: places[number].offset or 0 for number in numbers}
        offsets = {
            TopicPartition(source.name, number): checkpoints.group_offset(
                mark, self._processor.next_id(number)
            )
            for number, mark in marks.items()
        }
        messages = list(self._messages(output, marks))
        delayed = self._delayed if patient else give_up
        written = self._transactions.commit(messages, offsets, self._membership.generation, delayed)
        for number, offset in zip(numbers, written[-len(numbers) :], strict=True):
            places[number].state_end = offset + 1

    def _messages(self, output: Output, marks: dict[int, int]) -> Iterator[Outgoing]:
        """Everything that a transaction writes, ending with each partition's checkpoint."""
        options = self._options
        for event in output.events:
            yield Outgoing(options.output_topic, event.to_json(), event.series.encode())
        yield from self._dead_letters
        for record in output.records:
            yield Outgoing(options.state, record.value, record.key, partition=record.partition)
        for number, mark in marks.items():
            checkpoint = checkpoints.encode(options.group, self._layout.input, mark)
            yield Outgoing(options.state, checkpoint, checkpoints.KEY, partition=number)

    def _delayed(self, error: UnavailableError) -> None:
        """Wait out a broker's failure, since giving a write up costs a restore and a rebalance."""
        if self._setback is None:
            self._delayed_at = time.monotonic()
        elif time.monotonic() - self._delayed_at > OUTAGE_SECONDS:
            raise error
        self._setback = error
        self._context.report(str(error))
        self._context.pulse()
        self._lookout.check()
        time.sleep(RETRY_SECONDS)

    def _look(self) -> str | None:
        layout, partitions = self._layout, self._partitions
        if not layout.stands(self._admin):
            return f"topic {layout.input.name} or its state topic was deleted"
        if partitions.waiting or partitions.broken:
            with suppress(UnavailableError):
                self._unread = group_lag(self._admin, self._options.group, layout.input)
        return None

    def _reconcile(self) -> None:
        with suppress(UnavailableError):  # it can wait for the next time
            self._register.reconcile({n: self._processor.names(n) for n in self._partitions.running})
        self._reconciled_at = time.monotonic()

    def _report(self) -> None:
        partitions, metrics = self._partitions, self._context.metrics
        lags = {number: self._unread.get(number) for number in (*partitions.waiting, *partitions.broken)}
        lags |= {number: self._membership.lag(number) for number in partitions.running}
        metrics.set_lag({number: lag for number, lag in lags.items() if lag is not None})
        metrics.set_restore_progress(partitions.progress)
        self._reported_at = time.monotonic()


def _touched(output: Output) -> set[int]:
    return {record.partition for record in output.records} | {event.partition for event in output.events}
