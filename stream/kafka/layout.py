"""The six topics that the service needs, made ready."""

from __future__ import annotations

import logging
from dataclasses import dataclass

from kafka import IsolationLevel, KafkaAdminClient, OffsetAndMetadata, OffsetSpec, TopicPartition
from kafka.errors import UnknownMemberIdError

from stream.kafka.adapter.clients import explained
from stream.kafka.errors import BrokerError
from stream.kafka.options import KafkaOptions
from stream.kafka.topics import Topic, ensure_topic, find_topic, grow_topic, topic_config

# A restore also reads the segment being written, which is never compacted (1 GiB by default), and the
# tombstones and transaction markers that are still kept (a day's by default).
COMPACTED = {
    "cleanup.policy": "compact",
    "segment.bytes": str(64 * 2**20),  # hosted brokers take no less than 50 MiB
    "delete.retention.ms": str(3600 * 1000),
}

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Topics:
    input: Topic
    state: Topic
    repartition: Topic | None = None

    @property
    def topics(self) -> list[Topic]:
        return list(filter(None, (self.input, self.state, self.repartition)))

    def replaces(self, earlier: Topics) -> bool:
        """Whether a topic was deleted and made again since `earlier`."""
        return [topic.id for topic in self.topics] != [topic.id for topic in earlier.topics]

    def stands(self, admin: KafkaAdminClient) -> bool:
        found = [(topic, find_topic(admin, topic.name)) for topic in self.topics]
        return all(now is not None and now.id == then.id for then, now in found)


def prepare(admin: KafkaAdminClient, options: KafkaOptions) -> Topics:
    """Create what is missing. If that is refused, the error names every topic that is wrong."""
    source = ensure_topic(admin, options.input_topic, options.partitions)
    topics: dict[str, Topic] = {}
    problems = []
    for name, partitions, configs in (
        (options.state, source.partitions, COMPACTED),  # first, since it tells a new service from an old one
        (options.register, 1, COMPACTED),
        (options.repartition, source.partitions, None),
        (options.output_topic, source.partitions, None),
        (options.dead_letters, 1, None),
        *([(options.scores_topic, source.partitions, None)] if options.scores_topic else []),
    ):
        try:
            topics[name] = ensure_topic(admin, name, partitions, configs)
            if configs:
                require_compaction(admin, name)
            if name in (options.state, options.repartition):
                topics[name] = grow_topic(admin, topics[name], partitions)
        except BrokerError as error:
            if type(error) is not BrokerError:
                raise
            problems.append(str(error))
    if problems:
        raise BrokerError("; ".join(problems))
    layout = Topics(source, topics[options.state], topics[options.repartition])
    if options.start == "latest":
        skip_backlog(admin, options.group, layout)
    return layout


def require_compaction(admin: KafkaAdminClient, name: str) -> None:
    policy = topic_config(admin, name).get("cleanup.policy")
    if policy is None:
        log.warning("Cannot check that topic %s is compacted: this user lacks DescribeConfigs", name)
    elif policy != "compact":
        raise BrokerError(f"topic {name} has cleanup.policy={policy}, which loses state; it must be compact")


def skip_backlog(admin: KafkaAdminClient, group: str, layout: Topics) -> None:
    """Put a group that has never run at the end of the input.

    This happens once, so neither lost offsets nor added partitions make the service skip anything later.
    """
    with explained(f"start group {group} at the latest offsets"):
        if group_offsets(admin, group, layout.input) or any(end_offsets(admin, layout.state).values()):
            return
        offsets = {
            TopicPartition(layout.input.name, number): OffsetAndMetadata(end)
            for number, end in end_offsets(admin, layout.input).items()
        }
        errors = [error for error in admin.alter_group_offsets(group, offsets).values() if error.errno]
        if errors and not group_offsets(admin, group, layout.input):  # a peer may have been first
            if errors[0] is UnknownMemberIdError:
                raise BrokerError(f"--start latest needs a --group of its own, and {group} is in use")
            raise errors[0]()


def group_lag(admin: KafkaAdminClient, group: str, topic: Topic) -> dict[int, int]:
    """How far the group's offsets are from each partition's end, without reading it."""
    with explained(f"find the lag of group {group}"):
        offsets = {number: found.offset for number, found in group_offsets(admin, group, topic).items()}
        return {
            number: max(end - offsets.get(number, 0), 0) for number, end in end_offsets(admin, topic).items()
        }


def group_offsets(admin: KafkaAdminClient, group: str, topic: Topic) -> dict[int, OffsetAndMetadata]:
    committed = admin.list_group_offsets(group)[group]
    return {each.partition: found for each, found in committed.items() if each.topic == topic.name}


def end_offsets(admin: KafkaAdminClient, topic: Topic, committed: bool = False) -> dict[int, int]:
    """With `committed`, they stop at the first open transaction."""
    wanted = {TopicPartition(topic.name, number): OffsetSpec.LATEST for number in range(topic.partitions)}
    level = IsolationLevel.READ_COMMITTED if committed else IsolationLevel.READ_UNCOMMITTED
    ends = admin.list_partition_offsets(wanted, isolation_level=level)
    return {each.partition: end.offset for each, end in ends.items()}
