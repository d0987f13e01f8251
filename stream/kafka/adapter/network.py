"""kafka-python's connections, changed so that one silent broker does not hold up the rest.

A frozen broker, like one whose machine has lost power, closes no connection. kafka-python would wait for
each request's time limit, which is five minutes for a join. Shorter limits would fail on slow links, so the
cluster decides instead: while a broker is quiet, another is asked whether it still belongs.
"""

from __future__ import annotations

import math
import random
import ssl
import time
from collections.abc import Iterable
from contextlib import suppress
from functools import partial
from typing import Any

from kafka import errors
from kafka.cluster import ClusterMetadata
from kafka.future import Future
from kafka.net.compat import KafkaNetClient
from kafka.net.manager import KafkaConnectionManager
from kafka.net.selector import NetworkSelector
from kafka.protocol.metadata import MetadataRequest

from stream.kafka.errors import CredentialsError

QUIET_SECONDS = 0.4  # longer than a broker holds a fetch that has nothing to return
BARRED_SECONDS = 0.5  # a failed broker is left alone for this long, so that its users look for another
HEAD_START_SECONDS = 0.25  # for each bootstrap address, before the next is tried as well
FEWEST_ATTEMPTS = 3  # one address may lead to several brokers
UNREADY_MS = 10
METADATA_BACKOFF_MS = 100
RECEIVE_BYTES = 2**18

Address = tuple[str, int]


class Network(KafkaNetClient):  # type: ignore[misc]
    """For a client's `kafka_client`."""

    def __init__(self, **config: Any) -> None:
        selector = NetworkSelector(**config)
        super().__init__(selector, _Connections(selector, **config))


class ProducerNetwork(Network):
    def connection_delay(self, node_id: Any) -> float:
        """The sender takes this for milliseconds, and spins on 0 until the broker is ready."""
        return max(float(super().connection_delay(node_id)) * 1000, UNREADY_MS)

    def await_ready(self, node_id: Any, timeout_ms: float) -> bool:
        """If this raises for a coordinator, the sender drops its request, and the transaction hangs."""
        try:
            return bool(super().await_ready(node_id, timeout_ms))
        except errors.KafkaConnectionError:
            return False


def is_refusal(error: BaseException) -> bool:
    """Whether a connection failed in a way that trying again will not mend."""
    refusals = (
        CredentialsError,
        errors.IllegalSaslStateError,
        errors.IncompatibleBrokerVersion,
        errors.SaslAuthenticationFailedError,
        errors.UnsupportedSaslMechanismError,
    )
    return isinstance(error, refusals) or "CERTIFICATE_VERIFY_FAILED" in str(error)


def _receive(sock: Any) -> tuple[bytes, Exception | None]:
    """kafka-python reads 4 KiB at a time, and drops a broker's last words, such as a refusal."""
    parts: list[bytes] = []
    try:
        while part := sock.recv(RECEIVE_BYTES):
            parts.append(part)
        failure = errors.KafkaConnectionError("socket disconnected")
    except (BlockingIOError, InterruptedError, ssl.SSLWantReadError, ssl.SSLWantWriteError):
        failure = None
    except OSError as error:
        failure = errors.KafkaConnectionError(error)
    return b"".join(parts), None if parts else failure  # the next read fails again


class _Metadata(ClusterMetadata):  # type: ignore[misc]
    first: Any = None  # the bootstrap address that answered

    def bootstrap_brokers(self) -> Any:
        return [self.first] if self.first else super().bootstrap_brokers()

    def get_coordinator(self, *_: Any) -> None:
        """The admin client would keep a group's coordinator for good, though it moves."""

    def set_topics(self, topics: Iterable[str]) -> Any:
        self._last_refresh_ms = 0  # news of another topic is no retry, so it need not back off
        return super().set_topics(topics)

    def add_topic(self, topic: str) -> Any:
        self._last_refresh_ms = 0
        return super().add_topic(topic)


class _Connections(KafkaConnectionManager):  # type: ignore[misc]
    def __init__(self, selector: Any, /, **config: Any) -> None:
        super().__init__(selector, **config)
        addresses = config["bootstrap_servers"]
        self.cluster = _Metadata(
            bootstrap_servers=addresses * math.ceil(FEWEST_ATTEMPTS / len(addresses)),
            metadata_max_age_ms=config["metadata_max_age_ms"],
            allow_auto_create_topics=config.get("allow_auto_create_topics", False),
            retry_backoff_ms=METADATA_BACKOFF_MS,
        )
        self.cluster.attach(self)
        self._waiting: dict[Any, object] = {}  # each connection that owes an answer, and how far it had got
        self._quiet: dict[Any, Address | None] = {}
        self._barred: dict[Any, float] = {}
        selector.call_later(QUIET_SECONDS, self._watch)

    def connection_delay(self, node_id: Any) -> float:
        return max(float(super().connection_delay(node_id)), self._barred.get(node_id, 0) - time.monotonic())

    def get_connection(self, *arguments: Any, **options: Any) -> Any:
        try:
            return super().get_connection(*arguments, **options)
        except errors.UnknownBrokerIdError:  # it is back, and an admin client would not hear so for minutes
            self.cluster.request_update()
            raise

    def least_loaded_node(self) -> Any:
        chosen, quiet = super().least_loaded_node(), self._quiet.values()
        if not quiet or self._address(chosen) not in quiet:
            return chosen
        others = [each.node_id for each in self.cluster.brokers() if (each.host, each.port) not in quiet]
        return random.choice([node for node in others if not self.connection_delay(node)] or [chosen])

    async def _build_transport(self, node: Any, **options: Any) -> Any:
        transport = await super()._build_transport(node, **options)
        transport._sock_recv = partial(_receive, transport._sock)
        return transport

    async def _connect(self, node: Any, conn: Any, **options: Any) -> None:
        await super()._connect(node, conn, **options)
        if conn.closed:  # after a failed greeting or sign-in, kafka-python would connect again at once
            self._bar(node.node_id)

    async def _do_bootstrap(self, deadline: float) -> Any:
        self.cluster.first = await self._first_to_answer(deadline)
        return await super()._do_bootstrap(deadline)

    async def _first_to_answer(self, deadline: float) -> Any:
        """Try the addresses in random order, without waiting for any to fail."""
        untried = self.cluster.bootstrap_brokers()
        random.shuffle(untried)
        trying: dict[Any, Any] = {}
        failures: dict[Address, Exception] = {}
        try:
            while (left := deadline - time.monotonic()) > 0:
                if untried and not self.connection_delay(untried[0].node_id):
                    broker = untried.pop(0)
                    conn = self.get_connection(broker.node_id, left * 1000, refresh_metadata_on_err=False)
                    trying[conn] = broker
                await self._any([conn.init_future for conn in trying], min(HEAD_START_SECONDS, left))
                for conn in [conn for conn in trying if conn.init_future.is_done]:
                    broker = trying.pop(conn)
                    if conn.init_future.succeeded():
                        return broker
                    failures[broker.host, broker.port] = conn.init_future.exception
                    untried.append(broker)
                if len(failures) == len(set(self.config["bootstrap_servers"])) and all(
                    map(is_refusal, failures.values())
                ):
                    break
        finally:
            for conn in trying:
                conn.close()
        raise max(failures.values(), key=is_refusal, default=errors.KafkaTimeoutError("it was silent"))

    async def _any(self, futures: list[Any], seconds: float) -> None:
        first = Future()
        for future in futures:
            future.add_both(lambda _: first.is_done or first.success(None))
        with suppress(errors.KafkaTimeoutError):
            await self.wait_for(first, seconds * 1000)

    def _watch(self) -> None:
        if self.closed:
            return
        self._net.call_later(QUIET_SECONDS, self._watch)
        before = self._waiting
        self._waiting = {
            conn: conn.transport and conn.transport.last_read
            for node, conn in self._conns.items()
            if (conn.initializing or conn.in_flight_requests) and not self.cluster.is_bootstrap(node)
        }
        self._quiet = {
            conn: self._address(conn.node_id)
            for conn, heard in self._waiting.items()
            if before.get(conn, ()) == heard
        }
        if self._quiet:
            witness = self.least_loaded_node()
            if witness is not None and self._conns.get(witness) not in self._quiet:
                request = MetadataRequest(topics=MetadataRequest.NO_TOPICS)
                self.send(request, witness).add_callback(self._leave_the_absent)

    def _leave_the_absent(self, metadata: Any) -> None:
        present = {(broker.host, broker.port) for broker in metadata.brokers}
        for conn, address in self._quiet.items():
            if present and address not in present and not conn.closed:
                self._bar(conn.node_id)
                conn.close(errors.KafkaConnectionError(f"broker {conn.node_id} has left the cluster"))

    def _bar(self, node_id: Any) -> None:
        self._barred[node_id] = time.monotonic() + BARRED_SECONDS

    def _address(self, node_id: Any) -> Address | None:
        broker = self.cluster.broker_metadata(node_id)
        return None if broker is None else (broker.host, broker.port)
