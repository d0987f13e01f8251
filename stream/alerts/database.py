"""`serve --webhook`: alerts from the service's own events, with their state in its SQLite file."""

from __future__ import annotations

import logging
import socket
import sqlite3
import threading
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any
from urllib.parse import urlsplit

from clubchapo import StateError, format_time
from stream.alerts.dispatcher import Delivered, Dispatcher, finish
from stream.alerts.grouping import AlertGrouper
from stream.alerts.metrics import AlertMetrics
from stream.alerts.options import WebhookOptions
from stream.alerts.sender import WebhookSender
from stream.common.errors import ServiceError

if TYPE_CHECKING:
    from stream.embedded.service import EmbeddedService

log = logging.getLogger(__name__)

POLL_SECONDS = 0.1
EVERY_ADDRESS = ("0.0.0.0", "::")
TABLES = (
    "alert_progress (cursor INTEGER NOT NULL)",
    "alert_memory (series TEXT PRIMARY KEY, memory BLOB NOT NULL)",
    "alert_storms (call TEXT PRIMARY KEY, record BLOB NOT NULL)",
    "alert_dead_letters (time TEXT NOT NULL, cursor INTEGER NOT NULL, series TEXT, reason TEXT NOT NULL, "
    "detail TEXT NOT NULL, body TEXT NOT NULL)",
)
REFUSED = "FROM alert_dead_letters WHERE reason = 'refused'"


@contextmanager
def deliver_alerts(webhook: WebhookOptions, service: EmbeddedService) -> Iterator[None]:
    """Delivers on a thread until the block ends. A file's first webhook is not told of earlier events."""
    stop = threading.Event()
    webhook = replace(webhook, page_url=webhook.page_url or reachable(service.url))
    with (
        closing(WebhookSender(webhook, AlertMetrics(service.metrics.registry))) as sender,
        ThreadPoolExecutor(thread_name_prefix="alerts") as thread,
    ):
        follower = _Follower(service, sender, webhook)
        running = thread.submit(follower.run, stop)
        running.add_done_callback(lambda _: service.stop.set())  # the service must not go on with alerts dead
        try:
            yield
        finally:
            stop.set()
            running.result()


def reachable(url: str) -> str:
    """The URL that the service listens on, with the host's name if it listens on every address."""
    parts = urlsplit(url)
    return f"http://{socket.gethostname()}:{parts.port}" if parts.hostname in EVERY_ADDRESS else url


class _Follower:
    """Writes through the service's own connection: two writers can corrupt a file in SQLite before 3.51.3."""

    def __init__(self, service: EmbeddedService, sender: WebhookSender, webhook: WebhookOptions) -> None:
        self._store, self._events = service.store, service.events
        load = partial(_load, self._events.latest(), webhook.resend)
        self._cursor, memories, storms, refused = self._store(load)
        self._grouper = AlertGrouper(sender, storms) if webhook.gathers else None
        self._dispatcher = Dispatcher(sender, memories, self._grouper)
        if refused:
            self._dispatcher.resend(self._cursor, [row[1:] for row in refused], mark=refused[-1][0])
        self._unsaved: Delivered | None = None
        self._storms: dict[str, bytes | None] = {}  # likewise unsaved
        self._failing = False

    def run(self, stop: threading.Event) -> None:
        while not stop.is_set():
            if not self._turn(read=True):
                stop.wait(POLL_SECONDS)
            if self._grouper:
                self._grouper.tick()
        self._turn(read=True)
        finish(self._dispatcher, self._grouper)
        self._turn(read=False)

    def _turn(self, read: bool) -> bool:
        """Whether there were new events. While the disk is full or locked, it is tried again and again."""
        try:
            events = self._events.after(self._cursor) if read and not self._dispatcher.full else []
            for self._cursor, message in events:
                self._dispatcher.feed(self._cursor, message)
            self._unsaved = self._unsaved or self._dispatcher.settle()
            self._storms |= self._grouper.changes() if self._grouper else {}
            if self._unsaved or self._storms:
                self._store(partial(_save, self._unsaved, self._storms))
            self._unsaved, self._storms, self._failing = None, {}, False
        except (ServiceError, StateError, sqlite3.Error) as error:
            if not self._failing:
                log.error(
                    "The progress of alerts cannot be stored, so a restart would repeat them: %s", error
                )
            self._failing = True
            return False
        return bool(events)


def _load(
    latest: int, resend: bool, database: sqlite3.Connection
) -> tuple[int, list[Any], list[Any], list[Any]]:
    """The cursor, the series' memories, the storms and, if they are to be sent again, the refused alerts."""
    for table in TABLES:
        database.execute(f"CREATE TABLE IF NOT EXISTS {table}")
    database.execute(
        "INSERT INTO alert_progress SELECT ? WHERE NOT EXISTS (SELECT 1 FROM alert_progress)", [latest]
    )
    (cursor,) = database.execute("SELECT cursor FROM alert_progress").fetchone()
    memories = database.execute("SELECT series, memory FROM alert_memory").fetchall()
    storms = database.execute("SELECT call, record FROM alert_storms").fetchall()
    refused = f"SELECT rowid, cursor, CAST(body AS BLOB) {REFUSED} ORDER BY rowid"
    return cursor, memories, storms, database.execute(refused).fetchall() if resend else []


def _save(progress: Delivered | None, storms: dict[str, bytes | None], database: sqlite3.Connection) -> None:
    _put(database, "alert_storms", "call", storms)
    if progress is None:
        return
    now = format_time(round(time.time()))
    database.execute("UPDATE alert_progress SET cursor = ?", [progress.position])
    _put(database, "alert_memory", "series", progress.memories)
    if progress.resent is not None:
        database.execute(f"DELETE {REFUSED} AND rowid <= ?", [progress.resent])
    for letter in progress.dead_letters:
        body = letter.body.decode(errors="replace")
        row = [now, letter.position, letter.series, letter.reason, letter.detail, body]
        database.execute("INSERT INTO alert_dead_letters VALUES (?, ?, ?, ?, ?, ?)", row)


def _put(database: sqlite3.Connection, table: str, column: str, records: dict[str, bytes | None]) -> None:
    for key, record in records.items():
        if record is None:
            database.execute(f"DELETE FROM {table} WHERE {column} = ?", [key])
        else:
            database.execute(f"REPLACE INTO {table} VALUES (?, ?)", [key, record])
