"""`clubchapo serve` on Kafka."""

from __future__ import annotations

import gc
import logging
import threading
import time
import uuid
from collections.abc import Callable
from contextlib import closing, suppress

from prometheus_client import Counter

from clubchapo import Settings
from stream.common.signals import stop_on_signals
from stream.http.events import RecentEvents
from stream.http.options import HttpOptions
from stream.http.server import HttpServer
from stream.kafka.checkpoints import Checkpoints
from stream.kafka.context import Context
from stream.kafka.default_group import with_inherited_group
from stream.kafka.discovery import KafkaDiscovery
from stream.kafka.loop import Outages
from stream.kafka.options import RELEASED_GROUP, KafkaOptions
from stream.kafka.partitions import OwnedPartitions
from stream.kafka.serving import ServingSession
from stream.monitoring.metrics import Metrics
from stream.processing.options import ProcessingOptions
from stream.processing.processor import Processor
from stream.state.spill_store import DamagedSpillError

STUCK_SECONDS = 300  # the group gives a member's partitions away after this long without a poll

log = logging.getLogger(__name__)


def serve(
    settings_for: Callable[[str], Settings],
    processing: ProcessingOptions,
    kafka: KafkaOptions,
    http: HttpOptions,
) -> None:
    """Run until SIGINT or SIGTERM, then commit and leave the group.

    Raises:
        BrokerError: The brokers refused something that waiting will not mend.
    """
    gc.freeze()
    with stop_on_signals() as stop:
        service = KafkaService(settings_for, processing, kafka, http, stop)
        with service.server:
            service.run()


class _StoppingError(Exception):
    """Ends a long restore when the service is told to stop."""


class KafkaService:
    """Connects, and connects again whenever the brokers or the group fail it, until `stop` is set."""

    def __init__(
        self,
        settings_for: Callable[[str], Settings],
        processing: ProcessingOptions,
        options: KafkaOptions,
        http: HttpOptions,
        stop: threading.Event,
    ) -> None:
        processor = Processor(settings_for, processing, durable=True)
        self.owned = OwnedPartitions(processor, Checkpoints())
        self.metrics = Metrics(processor, http.max_labelled_series)
        lost = Counter(
            "clubchapo_input_lost",
            "Input messages that the brokers deleted before they were read.",
            registry=self.metrics.registry,
        )
        self.events = RecentEvents()
        discovery = KafkaDiscovery(lambda: self.options, self.running)
        self.server = HttpServer(
            http, processor, self.metrics, self.events, self.unready, self._unhealthy, discovery=discovery
        )
        self._outages = Outages(f"connecting to Kafka at {options.connection.brokers}")
        self._context = Context(
            *(options, self.owned, uuid.uuid4().hex, self.metrics, self.events, lost),
            pulse=self.pulse,
            report=self._outages.report,
        )
        self._stop, self._has_group = stop, False
        self._session: ServingSession | None = None
        self._pulsed_at = time.monotonic()

    @property
    def options(self) -> KafkaOptions:
        """Their group may change when the brokers first answer."""
        return self._context.options

    def run(self) -> None:
        with suppress(_StoppingError):
            self._outages.outlast(self._connect_and_work, self._stop)
        log.info("Stopped")

    def unready(self) -> str | None:
        session = self._session
        return session.unready() if session else self._outages.latest

    def running(self) -> frozenset[int]:
        """The input partitions that this instance is reading now."""
        session = self._session
        return session.running() if session else frozenset()

    def pulse(self) -> None:
        """Show that the loop is alive in the middle of long work, and end that work if told to stop."""
        self._pulsed_at = time.monotonic()
        if self._stop.is_set():
            raise _StoppingError

    def _connect_and_work(self) -> None:
        self._pulsed_at = time.monotonic()
        if not self._has_group:
            self._context.options, self._has_group = with_inherited_group(self.options, RELEASED_GROUP), True
            topics = self.options.input_topic, self.options.group, self.options.output_topic
            log.info("Reading topic %s in group %s, and writing events to %s", *topics)
        with closing(ServingSession(self._context, self.server.identity)) as session:
            self._session, self._outages.latest = session, "reconnecting to Kafka"
            try:
                session.run(self._stop)
            except DamagedSpillError as error:
                log.error("%s; going back to the stored state", error)
            finally:
                self._session, self._pulsed_at = None, time.monotonic()

    def _unhealthy(self) -> str | None:
        session = self._session
        silence = time.monotonic() - max(self._pulsed_at, session.stepped_at if session else 0)
        return f"the service has not polled for {silence:.0f} s" if silence > STUCK_SECONDS else None
