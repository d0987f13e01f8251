"""A real Apache Kafka, for the tests, the benchmarks and `make broker`."""

import os
from contextlib import contextmanager

from tests.support.broker.cluster import Cluster
from tests.support.broker.container import container_kafka, docker_answers
from tests.support.broker.local import Broker, LocalKafka, NoBrokerError

__all__ = ["Broker", "Cluster", "LocalKafka", "NoBrokerError", "any_broker", "new_broker"]


@contextmanager
def any_broker(secure=False):
    """The broker that KAFKA_BOOTSTRAP names, or else a new one."""
    if address := os.environ.get("KAFKA_BOOTSTRAP"):
        yield Broker(address)
    else:
        with new_broker(secure=secure) as broker:
            yield broker


def new_broker(port=None, secure=False):
    """A context manager for a broker in Docker where an engine answers, and from Maven's jars elsewhere."""
    return container_kafka(port) if docker_answers() else LocalKafka(port, secure)
