"""A place in a consumer group, with rebalances turned into something the poll loop can act on."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from contextlib import suppress
from typing import Any

from kafka import ConsumerRebalanceListener, TopicPartition, errors
from kafka.coordinator.assignors.abstract import ConsumerProtocolAssignment
from kafka.coordinator.assignors.roundrobin import RoundRobinPartitionAssignor
from kafka.coordinator.assignors.sticky.sticky_assignor import StickyPartitionAssignor

from stream.kafka.adapter import clients
from stream.kafka.adapter.batches import POLL_BYTES, RecordBatch, batch_consumer, lag, merge
from stream.kafka.adapter.reader import restart
from stream.kafka.options import Connection

JOIN_POLL_MS = 500
FETCH_WAIT_MS = 100  # a partition that has just been started waits this long for the fetch in flight
METADATA_MS = 5000  # how soon the group's leader sees added partitions
HEARTBEAT_MS = 1000  # how soon a member hears of a rebalance
LOOKUP_MS = 500


class Membership:
    """Reads one topic as a member of a group. After every rebalance each partition waits for `start`.

    `before_rebalance` is the last chance to commit. It runs on the consumer's own thread, while `poll` waits,
    so it must not use this object except to read `generation`; what it raises comes out of `poll`.
    `owned` are the partitions to ask for, and `skipped` hears of messages that were deleted unread.
    With `sole`, one member gets every partition and the others stand by.
    """

    def __init__(
        self,
        connection: Connection,
        group: str,
        topic: str,
        session_timeout: float,
        before_rebalance: Callable[[], None] = lambda: None,
        owned: Iterable[int] = (),
        skipped: Callable[[int], None] = lambda count: None,
        client_id: str = clients.CLIENT_ID,
        poll_bytes: int = POLL_BYTES,
        partitions: int = 1,
        sole: bool = False,
    ) -> None:
        self._topic = topic
        self._doing = f"read topic {topic} in group {group}"
        self._skipped = skipped
        self._held: set[int] = set()
        assignor = _SoleAssignor() if sole else StickyPartitionAssignor()
        assignor.member_assignment = [TopicPartition(topic, number) for number in owned] or None
        self._consumer = batch_consumer(
            connection,
            poll_bytes,
            partitions,
            group_id=group,
            client_id=client_id,
            auto_offset_reset="none",
            partition_assignment_strategy=[assignor],
            session_timeout_ms=int(session_timeout * 1000),
            heartbeat_interval_ms=min(HEARTBEAT_MS, int(session_timeout * 1000 / 4)),
            metadata_max_age_ms=METADATA_MS,
            fetch_max_wait_ms=FETCH_WAIT_MS,
        )
        self._listener = _Listener(self._consumer, before_rebalance)
        self._consumer.subscribe([topic], listener=self._listener)
        with suppress(errors.KafkaError):  # otherwise the first join often assigns nothing, and is repeated
            manager = self._consumer._manager
            manager.run(manager.wait_for, manager.cluster.request_update(), clients.CONNECT_SECONDS * 1000)

    @property
    def joining(self) -> bool:
        """While true, call `poll` back to back: a join that ends between two polls is thrown away."""
        return self._listener.joining

    @property
    def generation(self) -> Any:
        """The group's metadata as of the last assignment, which fences a transaction once it is stale.

        The consumer's own is blank after an eviction, and brokers accept a blank one from anybody.
        """
        return self._listener.generation

    def new_assignment(self) -> set[int] | None:
        """Every partition now owned, once after each rebalance."""
        if self.joining:
            return None
        assigned, self._listener.assigned = self._listener.assigned, None
        return assigned

    def poll(self, seconds: float) -> dict[int, RecordBatch]:
        with clients.explained(self._doing):
            try:
                if self.joining:  # the consumer's own poll would go on waiting after the join has ended
                    fetched = {}
                    self._consumer._coordinator.poll(JOIN_POLL_MS)
                else:
                    fetched = self._consumer.poll(seconds * 1000)
            except errors.OffsetOutOfRangeError as error:
                fetched = {}
                for partition, offset in error.args[0].items():
                    self._skipped(restart(self._consumer, partition, offset))
        if self._listener.failure:
            raise self._listener.failure
        return {partition.partition: merge(batches) for partition, batches in fetched.items()}

    def start(self, number: int, offset: int | None) -> None:
        """Read a partition from this offset, or from its beginning."""
        partition = TopicPartition(self._topic, number)
        if offset is None:
            self._consumer.seek_to_beginning(partition)
        else:
            self._consumer.seek(partition, offset)
        self._consumer.resume(partition)
        self._held.discard(number)

    def hold(self, number: int, held: bool) -> None:
        """Stop reading a started partition, or go on."""
        if held != (number in self._held):
            (self._consumer.pause if held else self._consumer.resume)(TopicPartition(self._topic, number))
            self._held ^= {number}

    def committed(self, number: int) -> Any:
        """The group's `OffsetAndMetadata` or None. TimeoutError while an open transaction holds it."""
        with clients.explained(self._doing):
            try:
                partition = TopicPartition(self._topic, number)
                return self._consumer.committed(partition, metadata=True, timeout_ms=LOOKUP_MS)
            except errors.KafkaTimeoutError as error:
                raise TimeoutError from error

    def lag(self, number: int) -> int | None:
        """How far a started partition was from its end at the last fetch, if there has been one."""
        return lag(self._consumer, TopicPartition(self._topic, number))

    def close(self) -> None:
        """Leave the group, with no call to `before_rebalance`."""
        self._listener.before_rebalance = lambda: None
        clients.discard(self._consumer)


class _SoleAssignor(StickyPartitionAssignor):  # type: ignore[misc]
    """It keeps its parent's name, since members with storms and without must offer the same one."""

    def assign(self, cluster: Any, members: Any) -> Any:
        chosen = min(members, key=lambda member: member.member_id)
        given = RoundRobinPartitionAssignor.assign(cluster, [chosen])
        nothing = ConsumerProtocolAssignment(RoundRobinPartitionAssignor.version, [], b"")
        return {member.member_id: given.get(member.member_id, nothing) for member in members}


class _Listener(ConsumerRebalanceListener):  # type: ignore[misc]
    def __init__(self, consumer: Any, before_rebalance: Callable[[], None]) -> None:
        self._consumer = consumer
        self.before_rebalance = before_rebalance
        self.joining = True
        self.assigned: set[int] | None = None
        self.generation: Any = None
        self.failure: Exception | None = None

    def on_partitions_revoked(self, revoked: Any) -> None:
        working = not self.joining and self.assigned is None and self.failure is None
        self.joining = True
        # A join begun for added partitions is otherwise abandoned if a poll times out in the middle of it.
        self._consumer._coordinator.request_rejoin()
        try:
            if working:
                self.before_rebalance()
        except Exception as error:
            self.failure = error

    def on_partitions_lost(self, lost: Any) -> None:
        self.on_partitions_revoked(lost)

    def on_partitions_assigned(self, assigned: Any) -> None:
        self._consumer.pause(*assigned)
        for partition in assigned:
            self._consumer.seek(partition, 0)  # with no position, polls would wait for the group's offsets
        self.generation = self._consumer.group_metadata()
        self.assigned = {partition.partition for partition in assigned}
        self.joining = False
