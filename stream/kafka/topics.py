"""Finding, creating and growing topics."""

from __future__ import annotations

import logging
import time
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from itertools import combinations
from typing import Any

from kafka import KafkaAdminClient, errors
from kafka.admin import ConfigResource, ConfigResourceType

from stream.kafka.adapter.clients import explained
from stream.kafka.adapter.writing import USUAL_LIMIT
from stream.kafka.errors import BrokerError, UnavailableError

CLUSTER_DEFAULT = -1
OPTIONAL = ("segment.bytes", "delete.retention.ms")  # settings that affect only speed
SETTLE_SECONDS = 10
SETTLE_PAUSE = 0.02

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Topic:
    """`id` tells a topic from an earlier one of the same name; it is empty before Kafka 2.8."""

    name: str
    partitions: int
    id: str


def find_topic(admin: KafkaAdminClient, name: str) -> Topic | None:
    found = _describe(admin, name)
    return _topic(name, found) if found else None


def _topic(name: str, found: Any) -> Topic:
    return Topic(name, len(found["partitions"]), str(found.get("topic_id") or ""))


def _describe(admin: KafkaAdminClient, name: str) -> Any:
    with explained(f"look up topic {name}"):
        (found,) = admin.describe_topics([name])
        error = errors.for_code(found["error_code"])
        if error is errors.UnknownTopicOrPartitionError:
            return None
        if error is errors.TopicAuthorizationFailedError:
            raise BrokerError(f"this user may not use topic {name}: it lacks the Describe permission")
        if error is not errors.NoError:
            raise error()
    return found


def ensure_topic(
    admin: KafkaAdminClient,
    name: str,
    partitions: int | None = None,
    configs: Mapping[str, str] | None = None,
) -> Topic:
    """The topic, created if it is missing, with as many of its optional settings as the brokers take.

    Others may be creating it at the same moment.
    """
    if topic := find_topic(admin, name):
        return topic
    wanted = dict(configs or {})
    optional = [key for key in wanted if key in OPTIONAL]
    refusals: list[str] = []
    for left_out in (keys for count in range(len(optional) + 1) for keys in combinations(optional, count)):
        settings = {key: value for key, value in wanted.items() if key not in left_out}
        if (refusal := _create(admin, name, partitions, settings)) is None:
            if left_out:
                log.warning(
                    "Topic %s goes without %s, which the brokers refused (%s). Restores may be slower",
                    *(name, " and ".join(left_out), refusals[0]),
                )
            return _settled(admin, name, 1)
        refusals.append(refusal)
    needs = [f"{partitions} partition(s)"] if partitions else []
    needs += [f"{key}={value}" for key, value in settings.items()]
    advice = f" with {' and '.join(needs)}" if needs else ""
    raise BrokerError(f"topic {name} is missing and could not be created ({refusals[-1]}): create it{advice}")


def _create(
    admin: KafkaAdminClient, name: str, partitions: int | None, configs: dict[str, str]
) -> str | None:
    """Why the brokers refused, if they did."""
    wanted = {"num_partitions": partitions or CLUSTER_DEFAULT, "configs": configs}
    with explained(f"create topic {name}"):
        (result,) = admin.create_topics({name: wanted}, raise_errors=False)["topics"]
        if not result["error_code"]:
            log.info("Created topic %s", name)
        return _refusal(result, harmless=errors.TopicAlreadyExistsError)


def grow_topic(admin: KafkaAdminClient, topic: Topic, partitions: int) -> Topic:
    """The topic with at least this many partitions."""
    if topic.partitions >= partitions:
        return topic
    with explained(f"add partitions to topic {topic.name}"):
        (result,) = admin.create_partitions({topic.name: partitions}, raise_errors=False).to_dict()["results"]
        if refusal := _refusal(result, harmless=errors.InvalidPartitionsError):
            raise BrokerError(
                f"topic {topic.name} has {topic.partitions} partition(s) and needs {partitions}, like the "
                f"input; they could not be added ({refusal})"
            )
    log.info("Grew topic %s to %d partitions", topic.name, partitions)
    return _settled(admin, topic.name, partitions)


def topic_config(admin: KafkaAdminClient, name: str) -> dict[str, str]:
    """The topic's settings; none if this user may not see them."""
    with explained(f"read the settings of topic {name}"):
        found = admin.describe_configs([ConfigResource(ConfigResourceType.TOPIC, name)], config_filter="all")
    return {key: entry["value"] for key, entry in found["topic"][name].items()}


def size_limits(admin: KafkaAdminClient, names: Iterable[str]) -> dict[str, int]:
    """The largest batch that each topic takes. Where this user may not see that, the brokers' default."""
    limits = {name: topic_config(admin, name).get("max.message.bytes") for name in names}
    return {name: min(int(limit or USUAL_LIMIT), USUAL_LIMIT) for name, limit in limits.items()}


def _refusal(result: Mapping[str, Any], harmless: type[Exception]) -> str | None:
    """Why the controller refused for good. `harmless` is its answer when a peer came first."""
    error = errors.for_code(result["error_code"])
    if error in (errors.NoError, harmless):
        return None
    if issubclass(error, errors.RetriableError):
        raise error(result["error_message"])
    return " ".join(str(result["error_message"] or error.__name__).split()).rstrip(".")


def _settled(admin: KafkaAdminClient, name: str, partitions: int) -> Topic:
    """The topic, once a broker knows of the change and each partition has a leader."""
    deadline = time.monotonic() + SETTLE_SECONDS
    while time.monotonic() < deadline:
        with suppress(UnavailableError):
            found = _describe(admin, name)
            leaders = [each["leader_id"] for each in found["partitions"]] if found else []
            if len(leaders) >= partitions and min(leaders) >= 0:
                return _topic(name, found)
        time.sleep(SETTLE_PAUSE)
    raise UnavailableError(f"the change to topic {name} has not reached every broker yet")
