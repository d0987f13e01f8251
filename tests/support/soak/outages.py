"""What can befall one of three brokers."""

import random
import time
from contextlib import closing, suppress

from kafka.errors import KafkaError
from kafka.protocol.metadata import MetadataRequest

from stream.kafka.adapter import clients
from stream.kafka.options import Connection
from tests.support.waiting import wait_until


class Outages:
    """The broker stays away until the service has committed without it, and each fault ends with it in step.

    Attributes:
        meanwhile: Called as soon as a broker has gone.
        pauses: For each fault, the seconds until the cluster gave the broker up, and from then to the commit.
    """

    def __init__(self, pipeline, cluster, seed=0, meanwhile=lambda: None):
        self.pipeline, self.cluster = pipeline, cluster
        self.meanwhile = meanwhile
        self.random = random.Random(seed)
        self.pauses = {"kill_broker": [], "freeze_broker": []}

    def kill_broker(self, node=None):
        """kill -9."""
        node = node or self.random.choice(self.cluster.nodes)
        self._outlast("kill_broker", node, node.kill, node.start)

    def freeze_broker(self, node=None):
        node = node or self.random.choice(self.cluster.nodes)
        self._outlast("freeze_broker", node, node.freeze, node.wake)

    def _outlast(self, fault, node, stop, resume):
        witness = next(each for each in self.cluster.nodes if each is not node)
        with closing(clients.admin(Connection(witness.bootstrap))) as admin:
            time.sleep(self.random.uniform(0, 0.5))
            began = time.monotonic()
            stop()
            try:
                self.meanwhile()
                wait_until(
                    lambda: node.number not in _listed(admin, witness),
                    f"the cluster to give up broker {node.number}",
                )
                given_up = time.monotonic()
                self.pipeline.catch_up()
                self.pauses[fault].append((given_up - began, time.monotonic() - given_up))
            finally:
                resume()
            wait_until(lambda: _in_step(admin), "every replica to catch up")
            with suppress(KafkaError):  # so that the next fault can take away leaders and coordinators again
                admin.elect_leaders(0)


def _listed(admin, witness):
    """The brokers that one of them counts in the cluster."""

    async def ask():
        return await admin._manager.send(MetadataRequest(topics=[]), witness.number)

    with suppress(KafkaError):
        return [broker.node_id for broker in admin._manager.run(ask).brokers]
    return [1, 2, 3]


def _in_step(admin):
    with suppress(KafkaError):
        partitions = [each for topic in admin.describe_topics() for each in topic["partitions"]]
        return all(len(each["isr_nodes"]) == len(each["replica_nodes"]) for each in partitions)
    return False
