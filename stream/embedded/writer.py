"""The one thread that changes the processor and the database. Requests that wait together share a commit."""

from __future__ import annotations

import hashlib
import logging
import queue
import threading
import time
import traceback
from collections.abc import Callable, Sequence
from concurrent.futures import Future
from functools import partial

from clubchapo import StateError
from stream.common.errors import ServiceError
from stream.decode.decoder import too_large
from stream.decode.options import METRIC_FORMATS
from stream.decode.readings import Part, Refusal, RegistryUnavailableError
from stream.embedded.database import Answer, Database
from stream.http.ingest import KeyReusedError
from stream.monitoring.metrics import Metrics
from stream.processing.output import Receipt, Reject
from stream.processing.processor import Processor
from stream.state.spill_store import DamagedSpillError

log = logging.getLogger(__name__)

TICK_SECONDS = 0.05
RETRY_SECONDS = 1.0
GROUP_SECONDS = 0.05  # the longest that a request waits for others to join its commit, when busy

Job = tuple[Callable[[], Receipt], Future[Receipt]]


class Writer:
    """Takes work from any thread between `start` and `close`. If it fails for good, it sets `stop`."""

    def __init__(
        self, processor: Processor, database: Database, metrics: Metrics, stop: threading.Event
    ) -> None:
        self._processor, self._database, self._metrics, self._stop = processor, database, metrics, stop
        self.max_bytes, self.room = processor.options.limits.max_message_bytes, processor.memory.room
        self.lenient = processor.options.layout.format in METRIC_FORMATS
        self.failure: Exception | None = None
        self._closed: str | None = "restoring state"
        self._restoring = False
        self._unwritable: str | None = None  # why the last commit failed, until one as large succeeds
        self._failed_bytes = 0
        self._jobs: queue.SimpleQueue[Job | None] = queue.SimpleQueue()
        self._door = threading.Lock()
        self._answers: dict[str, Answer] = {}
        self._thread = threading.Thread(target=self._run, name="writer", daemon=True)

    def unready(self) -> str | None:
        return self._closed or ("restoring state" if self._restoring else self._unwritable)

    def restore(self, progress: Callable[[float], object] | None = None) -> None:
        self._processor.drop(0)
        records = self._processor.new_records()
        self._database.read_records(records)
        try:
            self._processor.load(0, records, progress)
        except StateError as error:
            raise StateError(f"{self._database.path}: {error}") from None

    def start(self) -> None:
        self._closed = None
        self._thread.start()

    def close(self) -> None:
        """Finishes the work already taken."""
        self._shut("shutting down")
        self._thread.join()

    def submit(self, parts: Sequence[Part]) -> Future[Receipt]:
        return self._enqueue(partial(self._processor.apply, parts))

    def post(self, body: bytes | None, series: str | None, idempotency_key: str | None) -> Future[Receipt]:
        return self._enqueue(partial(self._post, body, (series or "").encode(), idempotency_key))

    def _post(self, body: bytes | None, series: bytes, key: str | None) -> Receipt:
        processor = self._processor
        if body is None:
            raise too_large(processor.options.limits)
        if key is None:
            processor.make_room(body)
            return processor.apply(processor.decoder.decode_body(body, series))
        digest = hashlib.sha256(b"%d:%b%b" % (len(series), series, body)).digest()
        answer = self._answers.get(key) or self._database.answer(key)
        if answer is None:
            answer = self._answers[key] = Answer(digest, self._post(body, series, None))
        if answer.digest != digest:
            raise KeyReusedError("this Idempotency-Key was already used for other observations")
        return answer.receipt

    def _enqueue(self, work: Callable[[], Receipt]) -> Future[Receipt]:
        future: Future[Receipt] = Future()
        with self._door:
            if self._closed:
                future.set_exception(ServiceError(f"the service is {self._closed}"))
            else:
                self._jobs.put((work, future))
        return future

    def _shut(self, why: str) -> None:
        with self._door:
            self._closed = why
            self._jobs.put(None)

    def _run(self) -> None:
        try:
            while self._round():
                pass
        except Exception as error:
            self.failure = error
            self._shut("failing")
            while job := self._jobs.get():
                if job[1].set_running_or_notify_cancel():
                    job[1].set_exception(ServiceError("the service is failing"))
            self._stop.set()

    def _round(self) -> bool:
        """One commit. Nobody is answered before it, and if it fails nobody's work is kept."""
        outcomes: dict[Future[Receipt], Receipt | Exception] = {}
        try:
            more = self._work(outcomes)
            self._processor.examine()
            self._processor.tick()
            self._commit([outcome for outcome in outcomes.values() if isinstance(outcome, Refusal)])
        except Exception as error:
            why = self._processor.memory.shortage() if isinstance(error, MemoryError) else str(error)
            for future in outcomes:
                future.set_exception(ServiceError(f"nothing was stored: {why}"))
            if not isinstance(error, ServiceError | MemoryError | DamagedSpillError):
                raise
            traceback.clear_frames(error.__traceback__)  # they hold the memory that a restore needs
            self._recover(why)
            return not self._closed or not self._jobs.empty()
        for future, outcome in outcomes.items():
            if isinstance(outcome, Exception):
                future.set_exception(outcome)
            else:
                future.set_result(outcome)
        return more

    def _work(self, outcomes: dict[Future[Receipt], Receipt | Exception]) -> bool:
        """Runs the waiting jobs. Returns False once the last there will ever be has run."""
        if self._processor.memory.short:
            time.sleep(TICK_SECONDS)
            return True
        try:
            job = self._jobs.get(timeout=0 if self._processor.busy else TICK_SECONDS)
            deadline = time.monotonic() + GROUP_SECONDS
            while job is not None:
                work, future = job
                if future.set_running_or_notify_cancel():
                    outcomes[future] = Receipt(0)
                    try:
                        outcomes[future] = work()
                    except (Refusal, KeyReusedError, RegistryUnavailableError) as error:
                        outcomes[future] = error
                if time.monotonic() > deadline or self._processor.memory.short:
                    return True
                job = self._jobs.get_nowait()
        except queue.Empty:
            return True
        return False

    def _commit(self, refusals: list[Refusal]) -> None:
        output, answers, self._answers = self._processor.take(), self._answers, {}
        output.rejects += [Reject(0, 0, refusal.reason, str(refusal)) for refusal in refusals]
        if output or answers:
            started = time.perf_counter()
            try:
                self._database.commit(output, answers)
            except ServiceError as error:
                self._unwritable = str(error)
                self._failed_bytes = sum(len(record.value or b"") for record in output.records)
                raise
            self._metrics.committed(output, time.perf_counter() - started)
        else:
            self._metrics.committed(output, None)
        if self._unwritable and self._database.has_room(self._failed_bytes):
            self._unwritable = None

    def _recover(self, why: str) -> None:
        """Memory is ahead of the file, as after a full disk. The file is the truth."""
        log.error("%s; going back to the stored state", why)
        self._metrics.commit_failures.inc()
        self._answers, self._restoring = {}, True
        self.restore()
        self._restoring = False
        self._stop.wait(RETRY_SECONDS)
