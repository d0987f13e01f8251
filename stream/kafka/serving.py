"""What `serve` does in a session: it routes, examines and commits."""

from __future__ import annotations

import logging
import time
from contextlib import ExitStack, closing, suppress

from clubchapo import StateError
from stream.kafka.adapter import clients
from stream.kafka.adapter.batches import POLL_BYTES, RecordBatch
from stream.kafka.adapter.reader import Follower
from stream.kafka.adapter.transactions import give_up
from stream.kafka.commits import Commits
from stream.kafka.context import Context
from stream.kafka.errors import UnavailableError
from stream.kafka.layout import group_lag, prepare
from stream.kafka.loop import POLL_SECONDS, Session
from stream.kafka.partitions import Restored
from stream.kafka.repartition.register import Register
from stream.kafka.repartition.router import Router
from stream.kafka.repartition.watermarks import Surveyor
from stream.kafka.topics import find_topic, size_limits
from stream.kafka.watchdog import OUTAGE_SECONDS

WAITING_POLL_SECONDS = 0.02  # while messages wait for other partitions, how late their news acts
FETCH_SECONDS = 0.008  # for the messages that came during a commit of events, before other work goes on
POLL_SHARE = 0.08  # of the room in memory
LEAST_POLL_BYTES = 2**20
RETRY_SECONDS = 0.1
FINISH_SECONDS = 5  # at a stop, for observations that wait; the next owner examines the rest
RECONCILE_SECONDS = 60  # between comparisons of the series register with the state

log = logging.getLogger(__name__)


class ServingSession(Session):
    def __init__(self, context: Context, client_id: str = clients.CLIENT_ID) -> None:
        self._context = context
        self._options = options = context.options
        self._owned = context.owned
        self._processor = context.owned.store
        self._reconciled_at = self._reported_at = self.stepped_at = time.monotonic()
        self._troubles: list[str] = []  # why some messages cannot be decoded yet
        self._unread: dict[int, int] = {}  # the lag of partitions that are not running
        self._setback: UnavailableError | None = None  # why a write is being tried again
        self._delayed_at = 0.0
        self._just_committed = False
        connection = options.connection
        poll_bytes = int(min(max(POLL_SHARE * self._processor.memory.room, LEAST_POLL_BYTES), POLL_BYTES))
        with ExitStack() as stack:
            self._admin = stack.enter_context(closing(clients.admin(connection)))
            self._layout = prepare(self._admin, options)
            self._owned.adopt(self._layout)
            written = (
                options.output_topic,
                options.dead_letters,
                options.state,
                options.register,
                options.repartition,
                *filter(None, [options.scores_topic]),
            )
            limits = size_limits(self._admin, written)
            self._commits = stack.enter_context(closing(Commits(context, limits)))
            self._register = Register(connection, options.register, limits[options.register], self._delayed)
            stack.callback(self._register.close)
            self._inboxes = stack.enter_context(
                closing(Follower(connection, options.repartition, poll_bytes))
            )
            self._surveyor = stack.enter_context(closing(Surveyor(self._admin, options.group, self._layout)))
            self._router = Router(
                *(options, self._owned, self._register, self._surveyor, limits, poll_bytes),
                at_end=lambda number: self._membership.lag(number) == 0,
            )
            self._join(
                *(stack, connection, options.group, self._owned, poll_bytes),
                session_timeout=options.session_timeout,
                before_rebalance=lambda: self._commit(patient=False),  # no heartbeat is sent meanwhile
                skipped=context.lost.inc,
                client_id=client_id,
                partitions=self._layout.input.partitions,
            )

    def unready(self) -> str | None:
        if trouble := self._setback or self._watchdog.trouble:
            return str(trouble)
        if self._membership.joining:
            return f"joining group {self._options.group}"
        if troubles := [*self._partitions.broken.values(), *self._troubles]:
            return "; ".join(dict.fromkeys(troubles))
        return "restoring state" if self._partitions.progress < 1 else None

    def running(self) -> frozenset[int]:
        """The partitions that are being read. Any thread may ask."""
        stalled = self._setback or self._watchdog.trouble or self._membership.joining
        return frozenset(() if stalled else self._partitions.running)

    def _finish(self) -> None:
        deadline = time.monotonic() + FINISH_SECONDS
        while self._processor.busy and self._current() and time.monotonic() < deadline:
            time.sleep(self._poll_timeout())
            self._examine()
        self._commit()

    def _poll_seconds(self) -> float:
        fetching, self._just_committed = self._just_committed, False
        return max(self._poll_timeout(), FETCH_SECONDS if fetching else 0)

    def _load(self, restored: Restored) -> None:
        number, records = restored.number, restored.records
        if records and not restored.checkpointed:
            raise StateError("record 'offset' is missing, so the other records may not be this service's")
        self._processor.load(number, records, lambda _: self._context.pulse(), restored.next_id)
        log.info("Restored %d series on partition %d", self._processor.count(number), number)

    def _work_and_commit(self) -> None:
        self._examine()
        if time.monotonic() - self._reconciled_at >= RECONCILE_SECONDS:
            self._reconcile()

    def _examine(self) -> None:
        caught_up = [n for n in self._partitions.running if self._router.is_idle(n)]
        self._processor.attend(caught_up)
        if self._processor.announcing:  # the rest can wait until these events are out
            self._commit_if_due()
        self._processor.work(caught_up)
        self._commit_if_due()

    def _commit_if_due(self) -> None:
        if self._commits.seconds_to_next(self._router.waiting) <= 0:
            self._just_committed |= self._processor.announcing and not self._processor.behind
            self._commit()

    def _current(self) -> bool:
        """Whether the state in memory is known to be the latest. Just after a rebalance it is not."""
        return self._owned.places.keys() <= self._partitions.running

    def _commit(self, patient: bool = True) -> None:
        if self._current():
            delayed = self._delayed if patient else give_up
            self._commits.commit(self._layout.input, self._membership.generation, delayed)
            self._setback = None

    def _poll_timeout(self) -> float:
        if self._partitions.waiting:
            return 0
        waiting = self._router.waiting
        longest = WAITING_POLL_SECONDS if waiting else POLL_SECONDS
        return min(max(self._commits.seconds_to_next(waiting), 0), longest, self._processor.poll_timeout)

    def _assign(self, assigned: set[int]) -> None:
        partitions, found = self._layout.input.partitions, find_topic(self._admin, self._options.input_topic)
        if max(assigned, default=0) >= partitions or (found and found.partitions > partitions):
            self._layout = self._surveyor.layout = prepare(self._admin, self._options)
            self._owned.adopt(self._layout)
            if max(assigned, default=0) >= self._layout.input.partitions:
                raise UnavailableError("the brokers do not agree yet on the input's partitions")
            log.info("Topic %s now has %d partitions", self._layout.input.name, self._layout.input.partitions)
            self._commits.reconnect()
        log.info("Assigned partitions %s of topic %s", sorted(assigned), self._options.input_topic)
        self._router.clear()
        self._inboxes.clear()

    def _start(self, number: int) -> None:
        place = self._owned.places[number]
        self._router.start(number)
        self._membership.start(number, place.offset)
        self._inboxes.start(number, place.cursor.offset)

    def _consume(self, fetched: dict[int, RecordBatch]) -> None:
        for number, batch in fetched.items():
            self._router.add(number, batch)
        for number, batch in self._inboxes.poll().items() if not self._processor.memory.short else ():
            try:
                self._router.receive(number, batch)
            except StateError as error:
                raise StateError(f"topic {self._options.repartition}, partition {number}: {error}") from None
        self._router.step(self._partitions.broken)
        self._troubles = self._router.troubles
        for number in self._partitions.running:
            self._membership.hold(number, self._router.is_full(number))

    def _delayed(self, error: UnavailableError) -> None:
        """Wait out a broker's failure, since giving a write up costs a restore and a rebalance."""
        if self._setback is None:
            self._delayed_at = time.monotonic()
        elif time.monotonic() - self._delayed_at > OUTAGE_SECONDS:
            raise error
        self._setback = error
        self._context.report(str(error))
        self._context.pulse()
        self._watchdog.check()
        time.sleep(RETRY_SECONDS)

    def _look(self) -> str | None:
        layout, partitions = self._layout, self._partitions
        if not layout.stands(self._admin):
            return f"topic {layout.input.name} or one of its own topics was deleted"
        if partitions.waiting or partitions.broken:
            with suppress(UnavailableError):
                self._unread = group_lag(self._admin, self._options.group, layout.input)
        return None

    def _reconcile(self) -> None:
        with suppress(UnavailableError):  # it can wait for the next time
            self._register.reconcile({n: self._processor.tracked(n) for n in self._partitions.running})
        self._reconciled_at = time.monotonic()

    def _report(self) -> None:
        self._setback, self.stepped_at = None, time.monotonic()
        if self.stepped_at - self._reported_at < POLL_SECONDS:
            return
        partitions, metrics = self._partitions, self._context.metrics
        lags = {number: self._unread.get(number) for number in (*partitions.waiting, *partitions.broken)}
        lags |= {number: self._membership.lag(number) for number in partitions.running}
        metrics.set_lag({number: lag for number, lag in lags.items() if lag is not None})
        metrics.set_restore_progress(partitions.progress)
        self._reported_at = time.monotonic()
