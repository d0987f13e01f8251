"""`clubchapo serve` with no broker."""

from __future__ import annotations

import logging
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import Future
from contextlib import AbstractContextManager, ExitStack, suppress
from typing import Any, Self

from clubchapo import Settings, SettingsError
from stream.common.signals import stop_on_signals
from stream.decode.readings import Part
from stream.embedded.database import Database
from stream.embedded.options import EmbeddedOptions
from stream.embedded.writer import Writer
from stream.http.options import HttpOptions
from stream.http.server import HttpServer
from stream.monitoring.metrics import Metrics
from stream.processing.options import ProcessingOptions
from stream.processing.output import Receipt
from stream.processing.processor import Processor

log = logging.getLogger(__name__)

Companion = Callable[["EmbeddedService"], AbstractContextManager[Any]]


class _StoppedEarlyError(Exception):
    """A stop was asked for while the state was being restored."""


class EmbeddedService:
    """Runs in threads of its own from entry to exit.

    Args:
        companion: Runs beside the service, from before the first observation until after the last commit.
        stop: Set by the service if it fails, in which case leaving it raises the failure.

    Attributes:
        store: `Database.store`, which is how a companion writes to the file.
    """

    def __init__(
        self,
        settings_for: Callable[[str], Settings],
        processing: ProcessingOptions,
        embedded: EmbeddedOptions,
        http: HttpOptions,
        companion: Companion | None = None,
        stop: threading.Event | None = None,
    ) -> None:
        if http.token is None and not http.loopback:
            raise SettingsError(f"listening on {http.listen}, which is not loopback, needs CLUBCHAPO_TOKEN")
        self._embedded, self._http, self._companion = embedded, http, companion
        self.stop = stop or threading.Event()
        self.processor = Processor(settings_for, processing, durable=True, retained=False)
        self.metrics = Metrics(self.processor, http.max_labelled_series)

    def __enter__(self) -> Self:
        with ExitStack() as stack:
            database = Database(self._embedded)
            stack.callback(database.close)
            self.path, self.events = database.path, database.events
            self.store = database.store
            self.processor.memory.folder = self.processor.options.spill_dir or self.path.parent
            self._writer = writer = Writer(self.processor, database, self.metrics, self.stop)
            server = HttpServer(
                self._http, self.processor, self.metrics, self.events, writer.unready, inbox=writer
            )
            self.url = stack.enter_context(server).url
            writer.restore(self._restoring)
            database.upgrade()
            self.metrics.set_restore_progress(1)
            if self._companion is not None:
                stack.enter_context(self._companion(self))
            writer.start()
            stack.callback(writer.close)
            self._stack = stack.pop_all()
        log.info("ready, with %d series in %s", self.processor.count(0), self.path)
        return self

    def __exit__(self, *_: object) -> None:
        self._stack.close()
        if self._writer.failure is not None:
            raise self._writer.failure

    def submit(self, parts: Sequence[Part]) -> Future[int]:
        """Resolves to the number of observations once they are durable, or raises their Refusal."""
        counted: Future[int] = Future()

        def count(done: Future[Receipt]) -> None:
            if not counted.set_running_or_notify_cancel():
                return
            if (error := done.exception()) is None:
                counted.set_result(done.result().accepted)
            else:
                counted.set_exception(error)

        work = self._writer.submit(parts)
        work.add_done_callback(count)
        counted.add_done_callback(lambda _: work.cancel())
        return counted

    def _restoring(self, fraction: float) -> None:
        self.metrics.set_restore_progress(fraction)
        if self.stop.is_set():
            raise _StoppedEarlyError


def serve(
    settings_for: Callable[[str], Settings],
    processing: ProcessingOptions,
    embedded: EmbeddedOptions,
    http: HttpOptions,
    companion: Companion | None = None,
) -> None:
    """Runs the service until SIGINT or SIGTERM."""
    with (
        stop_on_signals() as stop,
        suppress(_StoppedEarlyError),
        EmbeddedService(settings_for, processing, embedded, http, companion, stop),
    ):
        stop.wait()
    log.info("stopped")
