"""Apache Kafka as a child process, from its Maven artifacts."""

import os
import secrets
import shutil
import signal
import socket
import subprocess
import tempfile
import time
from contextlib import ExitStack, suppress
from pathlib import Path

from tests.support.broker import java, security
from tests.support.broker.java import NoBrokerError

CLUSTER_ID = "Y2x1YmNoYXBvLWJyb2tlcg"
PROTOCOLS = "CONTROLLER:PLAINTEXT,PLAINTEXT:PLAINTEXT,SSL:SSL,SASL_SSL:SASL_SSL"
START_SECONDS = 180

# One replica of everything, and short waits wherever a test would sit through them.
SINGLE_NODE = {
    "offsets.topic.replication.factor": 1,
    "offsets.topic.num.partitions": 1,
    "transaction.state.log.replication.factor": 1,
    "transaction.state.log.min.isr": 1,
    "transaction.state.log.num.partitions": 1,
    "transaction.abort.timed.out.transaction.cleanup.interval.ms": 500,
    "group.initial.rebalance.delay.ms": 0,
    "group.min.session.timeout.ms": 1000,
    "log.cleaner.backoff.ms": 500,
    "log.cleaner.dedupe.buffer.size": 16 * 2**20,
    "num.io.threads": 2,
    "num.network.threads": 1,
}


class Broker:
    """A running broker at `bootstrap`."""

    def __init__(self, bootstrap):
        self.bootstrap = bootstrap

    def running(self):
        host, port = self.bootstrap.split(",")[0].rsplit(":", 1)
        with suppress(OSError), socket.create_connection((host, int(port)), timeout=5):
            return True
        return False


class LocalKafka(Broker):
    """A broker that can be stopped, frozen and started again.

    With `secure` it is like a hosted one: also on SSL and SASL_SSL ports, and with a policy for new topics.
    """

    def __init__(self, port=None, secure=False, number=1):
        self.secure, self.number = secure, number
        names = ["PLAINTEXT", "CONTROLLER", *(["SSL", "SASL_SSL"] if secure else [])]
        ports = dict(zip(names, free_ports(len(names)), strict=True)) | ({"PLAINTEXT": port} if port else {})
        self.addresses = {name: f"127.0.0.1:{number}" for name, number in ports.items()}
        listeners = ",".join(f"{name}://{address}" for name, address in self.addresses.items())
        self.settings = SINGLE_NODE | {
            "process.roles": "broker,controller",
            "node.id": number,
            "controller.quorum.voters": f"{number}@{self.addresses['CONTROLLER']}",
            "controller.listener.names": "CONTROLLER",
            "listeners": listeners,
            "advertised.listeners": listeners,
            "listener.security.protocol.map": PROTOCOLS,
            "broker.heartbeat.interval.ms": 500,
        }
        self.process = None
        super().__init__(self.addresses["PLAINTEXT"])

    def __enter__(self):
        if super().running():
            raise NoBrokerError(f"Something is already listening on {self.bootstrap}.")
        self._java = java.command(hosted=self.secure)
        with ExitStack() as stack:
            self.folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="clubchapo-kafka-")))
            stack.callback(self.kill)
            self._format()
            self.start()
            self._cleanup = stack.pop_all()
        return self

    def __exit__(self, *_):
        self._cleanup.close()

    def running(self):
        return self.process.poll() is None

    def log(self):
        return (self.folder / "kafka.log").read_text()

    def start(self):
        with (self.folder / "kafka.log").open("w") as output:
            command = [*self._java, "kafka.Kafka", self.folder / "server.properties"]
            self.process = subprocess.Popen(command, stdin=subprocess.DEVNULL, stdout=output, stderr=output)
        deadline = time.monotonic() + START_SECONDS
        while "Kafka Server started" not in self.log():
            if not self.running() or time.monotonic() > deadline:
                raise NoBrokerError(f"Kafka did not start. Its log ends:\n{self.log()[-3000:]}")
            time.sleep(0.1)

    def freeze(self):
        self.process.send_signal(signal.SIGSTOP)
        os.waitpid(self.process.pid, os.WUNTRACED)  # on a busy machine its threads take a while to stop

    def wake(self):
        self.process.send_signal(signal.SIGCONT)

    def stop(self):
        """Shut down in good order."""
        self.process.terminate()
        self.process.wait(START_SECONDS)

    def kill(self):
        if self.process:
            self.process.kill()
            self.process.wait()

    def _format(self):
        settings = self.settings | {"log.dirs": self.folder / "data"}
        if self.secure:
            if not shutil.which("openssl"):
                raise NoBrokerError("The test broker needs openssl to make its certificates.")
            security.make_certificates(self.folder)
            settings |= security.secure_settings(self.folder) | {
                "create.topic.policy.class.name": "TopicPolicy"
            }
        file = self.folder / "server.properties"
        file.write_text("".join(f"{key}={value}\n" for key, value in settings.items()))
        users = security.scram_arguments() if self.secure else []
        java.run([*self._java, "kafka.tools.StorageTool", "format", "-t", CLUSTER_ID, "-c", file, *users])


def free_ports(count):
    """They lie under the range that the system gives to outgoing connections, so none of those takes one."""
    found = set()
    while len(found) < count:
        port = 15_000 + secrets.randbelow(15_000)
        with suppress(OSError), socket.create_server(("127.0.0.1", port)):
            found.add(port)
    return list(found)
