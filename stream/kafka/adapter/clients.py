"""kafka-python clients with safe defaults, and their failures in an operator's words."""

from __future__ import annotations

import logging
import ssl
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from kafka import KafkaAdminClient, KafkaConsumer, KafkaProducer, errors

from clubchapo import SettingsError
from stream.kafka.adapter.credentials import sasl_config
from stream.kafka.adapter.network import Network, ProducerNetwork
from stream.kafka.errors import BrokerError, ReplacedError, UnavailableError
from stream.kafka.options import MSK_IAM, OAUTH, Connection

CONNECT_SECONDS = 4  # room for TLS and SASL on a slow link; callers that can wait try again
REQUEST_SECONDS = 15
RECONNECT_SECONDS = 1  # the longest pause between attempts, so that a broker that is back is soon found
CLIENT_ID = "clubchapo"
LASTING = (
    errors.AuthorizationError,
    errors.IncompatibleBrokerVersion,
    errors.InconsistentGroupProtocolError,
    errors.InvalidRecordError,
    errors.InvalidSessionTimeoutError,
    errors.InvalidTimestampError,
    errors.MessageSizeTooLargeError,
    errors.PolicyViolationError,
    errors.RecordListTooLargeError,
    errors.SaslAuthenticationFailedError,
    errors.UnsupportedForMessageFormatError,
)

log = logging.getLogger(__name__)


class _ClientLog(logging.Handler):
    """Takes kafka-python's log, which repeats each retry as an error and holds passwords at DEBUG.

    Its warnings go on at DEBUG.
    """

    def emit(self, record: logging.LogRecord) -> None:
        log.debug("kafka-python: %s", record.getMessage())

    def attach(self) -> None:
        source = logging.getLogger("kafka")
        source.setLevel(logging.WARNING)
        source.propagate = False
        source.addHandler(self)


_client_log = _ClientLog()


def consumer(connection: Connection, **config: Any) -> KafkaConsumer:
    """A consumer of committed bytes, from the earliest offset, that commits nothing by itself."""
    defaults = {
        "allow_auto_create_topics": False,
        "auto_offset_reset": "earliest",
        "enable_auto_commit": False,
        "isolation_level": "read_committed",
        "metrics_enabled": False,
    }
    made = _connect(KafkaConsumer, connection, defaults | config)
    list_offsets = made._fetcher._send_list_offsets_requests

    async def list_offsets_or_refresh(timestamps: Any) -> Any:
        """kafka-python would ask a partition's former leader again and again."""
        offsets, refused = await list_offsets(timestamps)
        if refused:
            raise errors.StaleMetadata
        return offsets, refused

    made._fetcher._send_list_offsets_requests = list_offsets_or_refresh
    return made


def producer(connection: Connection, **config: Any) -> KafkaProducer:
    """An idempotent producer that waits for every in-sync replica."""
    defaults = {
        "acks": "all",
        "allow_auto_create_topics": False,
        "enable_idempotence": True,
        "max_block_ms": REQUEST_SECONDS * 1000,
        "metrics_enabled": False,
    }
    return _connect(KafkaProducer, connection, defaults | config)


def admin(connection: Connection) -> KafkaAdminClient:
    return _connect(KafkaAdminClient, connection, {})


def discard(client: Any) -> None:
    """Close a client without waiting for brokers that may be gone. Unsent messages are dropped."""
    try:
        if isinstance(client, KafkaProducer):
            # close() would flush first, and raises before it has stopped its thread if that fails.
            client._sender.force_close()
            client._unregister_cleanup()
            client._closed = True
        elif isinstance(client, KafkaConsumer):
            client.close(autocommit=False, timeout_ms=RECONNECT_SECONDS * 1000)
        else:
            client.close()
    except errors.KafkaError as error:
        log.debug("Closing a Kafka client failed: %s", error)


@contextmanager
def explained(doing: str) -> Iterator[None]:
    """Turn kafka-python's errors into `BrokerError`, or `UnavailableError` where a retry may work."""
    try:
        yield
    except errors.CommitFailedError as error:
        raise ReplacedError(f"could not {doing}: {error}") from error
    except errors.KafkaError as error:
        kind = BrokerError if isinstance(error, LASTING) else UnavailableError
        raise kind(f"could not {doing}: {error}") from error


def _connect(build: Callable[..., Any], connection: Connection, config: dict[str, Any]) -> Any:
    opened: list[Network] = []  # a constructor that fails leaves its network thread running

    def network(**settings: Any) -> Network:
        opened.append((ProducerNetwork if build is KafkaProducer else Network)(**settings))
        return opened[-1]

    _client_log.attach()
    try:
        return build(**(_common(connection) | config), kafka_client=network)
    except Exception as error:
        for client in opened:
            client.close()
        if isinstance(error, errors.KafkaError | OSError):
            raise _refusal(connection, error) from error
        raise


def _refusal(connection: Connection, cause: Exception) -> BrokerError:
    place = f"Kafka at {connection.brokers}"
    if isinstance(cause, errors.SaslAuthenticationFailedError):
        if connection.mechanism in (OAUTH, MSK_IAM):
            return BrokerError(f"{place} refused the {connection.mechanism} credentials: {cause}")
        return BrokerError(f"{place} refused the password of SASL user {connection.sasl_username!r}")
    if isinstance(cause, errors.UnsupportedSaslMechanismError | errors.IllegalSaslStateError):
        return BrokerError(f"{place} does not offer SASL {connection.sasl_mechanism} on that port")
    if "CERTIFICATE_VERIFY_FAILED" in str(cause):
        return BrokerError(f"{place} has a certificate that is not trusted; see --tls-ca. {cause}")
    return UnavailableError(
        f"no answer from {place} ({cause}); check the address, and whether it needs --tls or --sasl-mechanism"
    )


def _common(connection: Connection) -> dict[str, Any]:
    config: dict[str, Any] = {
        "bootstrap_servers": connection.addresses,
        "bootstrap_timeout_ms": CONNECT_SECONDS * 1000,
        "client_id": CLIENT_ID,
        "reconnect_backoff_max_ms": RECONNECT_SECONDS * 1000,
        "request_timeout_ms": REQUEST_SECONDS * 1000,
        "security_protocol": "SSL" if connection.encrypted else "PLAINTEXT",
        "ssl_context": _tls_context(connection) if connection.encrypted else None,
    }
    if connection.sasl_mechanism:
        config["security_protocol"] = f"SASL_{config['security_protocol']}"
        config |= sasl_config(connection)
    return config


def _tls_context(connection: Connection) -> ssl.SSLContext:
    try:
        context = ssl.create_default_context(cafile=connection.tls_ca)
    except OSError as error:
        raise SettingsError(f"--tls-ca {connection.tls_ca} is not a readable PEM file: {error}") from error
    if connection.tls_cert:
        try:
            # With no password at all OpenSSL would prompt for one.
            context.load_cert_chain(
                connection.tls_cert, connection.tls_key, connection.tls_key_password or ""
            )
        except OSError as error:
            raise SettingsError(
                f"--tls-cert {connection.tls_cert} and its key could not be loaded; check that both are "
                f"PEM files, that they match, and the key's password: {error}"
            ) from error
    return context
