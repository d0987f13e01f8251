"""Three Apache Kafka nodes, each a broker and a controller, that keep three copies of everything."""

from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack

from tests.support.broker.local import Broker, LocalKafka

REPLICATED = {
    "default.replication.factor": 3,
    "min.insync.replicas": 2,
    "offsets.topic.replication.factor": 3,
    "transaction.state.log.replication.factor": 3,
    "transaction.state.log.min.isr": 2,
    "auto.leader.rebalance.enable": "false",
}
DEFAULTS = {
    "broker.heartbeat.interval.ms": 2000,
    "transaction.abort.timed.out.transaction.cleanup.interval.ms": 10_000,
}
# The cluster gives a silent node up in 2 s, where the defaults take 9 s, and its requests to one in 30 s.
QUICK = {
    "broker.session.timeout.ms": 2000,
    "broker.heartbeat.interval.ms": 250,
    "controller.quorum.fetch.timeout.ms": 1500,
    "controller.quorum.election.timeout.ms": 500,
    "controller.quorum.election.backoff.max.ms": 300,
    "controller.quorum.request.timeout.ms": 1000,
    "request.timeout.ms": 2000,
    "replica.socket.timeout.ms": 2000,
    "replica.fetch.backoff.ms": 100,
}


class Cluster(Broker):
    def __init__(self, settings=QUICK):
        self.nodes = [LocalKafka(number=number) for number in (1, 2, 3)]
        voters = ",".join(node.settings["controller.quorum.voters"] for node in self.nodes)
        for node in self.nodes:
            node.settings |= REPLICATED | settings | {"controller.quorum.voters": voters}
        super().__init__(",".join(node.bootstrap for node in self.nodes))

    def __enter__(self):
        with ExitStack() as stack:
            with ThreadPoolExecutor(
                len(self.nodes)
            ) as pool:  # none is ready until they have held an election
                list(pool.map(stack.enter_context, self.nodes))
            self._cleanup = stack.pop_all()
        return self

    def __exit__(self, *_):
        self._cleanup.close()

    def node(self, number):
        return self.nodes[number - 1]
