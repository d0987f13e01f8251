"""The brokers as pytest fixtures."""

import os
import uuid
from contextlib import ExitStack, contextmanager

import pytest

from tests.support.broker import LocalKafka, NoBrokerError, any_broker


@contextmanager
def required(make, **options):
    """The broker that `make` gives. If this machine cannot run one the test is skipped, or under CI fails."""
    with ExitStack() as stack:
        try:
            broker = stack.enter_context(make(**options))
        except NoBrokerError as error:
            (pytest.fail if os.environ.get("CI") == "true" else pytest.skip)(str(error))
        yield broker


@pytest.fixture(scope="session")
def broker():
    """A real Kafka at `broker.bootstrap`, shared by the whole run."""
    with required(any_broker, secure=True) as running:
        yield running


@pytest.fixture(scope="session")
def local_broker(broker):
    """A Kafka like a hosted one, with TLS and SASL listeners. Restarting it is slow, so start another."""
    if isinstance(broker, LocalKafka):
        yield broker
    else:
        with required(LocalKafka, secure=True) as running:
            yield running


@pytest.fixture
def topic():
    """A topic name that nothing has used; also good as a prefix or a group."""
    return f"test-{uuid.uuid4().hex[:10]}"
