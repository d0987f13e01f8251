"""The SQLite file: state records, events and answered requests, committed together."""

from __future__ import annotations

import os
import sqlite3
import stat
import threading
from collections.abc import Callable, Iterator, Mapping, MutableMapping
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import msgspec

from clubchapo import StateError
from stream.common.errors import ServiceError
from stream.embedded import files
from stream.embedded.options import EmbeddedOptions
from stream.processing.output import Effect, Output, Receipt

APPLICATION_ID = int.from_bytes(b"CLUB")
VERSION = 4
BUSY_SECONDS = 30.0  # for a lock that another program holds
KEPT_ANSWERS = 100_000
SCHEMA = f"""
BEGIN;
CREATE TABLE state (key BLOB PRIMARY KEY NOT NULL, value BLOB NOT NULL);
CREATE TABLE events (cursor INTEGER PRIMARY KEY AUTOINCREMENT, series TEXT NOT NULL, body TEXT NOT NULL);
CREATE INDEX events_by_series ON events (series, cursor);
CREATE TABLE answers (
    number INTEGER PRIMARY KEY, key TEXT UNIQUE NOT NULL, digest BLOB NOT NULL, accepted INTEGER NOT NULL,
    controls BLOB
);
PRAGMA application_id = {APPLICATION_ID};
PRAGMA user_version = {VERSION};
COMMIT;
"""

TABLES = {"state": ("key", "value"), "events": ("cursor", "series", "body"), "answers": ("key", "digest")}

Result = TypeVar("Result")


class Answer(NamedTuple):
    """What a request with an idempotency key was told."""

    digest: bytes
    receipt: Receipt


class StoredEvents:
    """The events table, through a connection of its own so that reading never waits for a commit."""

    def __init__(self, connection: sqlite3.Connection) -> None:
        self._connection, self._lock = connection, threading.Lock()

    def after(self, cursor: int, limit: int = 1000, series: str | None = None) -> list[tuple[int, bytes]]:
        chosen = "" if series is None else "AND series = :series"
        return self._rows(
            f"SELECT cursor, CAST(body AS BLOB) FROM events WHERE cursor > :cursor {chosen} "
            "ORDER BY cursor LIMIT :limit",
            cursor=cursor,
            series=series,
            limit=limit,
        )

    def latest(self) -> int:
        return int(self._rows("SELECT ifnull(max(cursor), 0) FROM events")[0][0])

    def earliest(self) -> int:
        return int(self._rows("SELECT ifnull(min(cursor), 1) - 1 FROM events")[0][0])

    def _rows(self, query: str, **parameters: object) -> list[Any]:
        with self._lock:
            return self._connection.execute(query, parameters).fetchall()


class Database:
    """Everything is written through one connection: before SQLite 3.51.3, two can corrupt the file."""

    def __init__(self, options: EmbeddedOptions) -> None:
        self.path, self._keep_events = Path(options.state).resolve(), options.keep_events
        self._lock = threading.Lock()
        with self._explained("open"), ExitStack() as stack:
            if self.path.is_dir():
                raise ServiceError(f"{self.path} is a folder; --state must name a file")
            self.path.parent.mkdir(stat.S_IRWXU, parents=True, exist_ok=True)
            self._file = stack.enter_context(files.claimed(self.path, SCHEMA))
            self._connection = stack.enter_context(_connect(self.path, BUSY_SECONDS))
            self._prepare()
            self.events = StoredEvents(stack.enter_context(_connect(self.path, BUSY_SECONDS)))
            self.close = stack.pop_all().close

    def read_records(self, records: MutableMapping[bytes, bytes]) -> None:
        with self._lock, self._explained("read"):
            records.update(
                self._connection.execute("SELECT CAST(key AS BLOB), CAST(value AS BLOB) FROM state")
            )

    def upgrade(self) -> None:
        """Brings a file from an earlier release to the present format, which that release then refuses."""
        with self._transaction() as connection:
            version = self._value("PRAGMA user_version")
            if version == 1:
                connection.execute("ALTER TABLE answers ADD COLUMN controls BLOB")
            if version < VERSION:  # later formats have the same tables, with newer records in them
                connection.execute(f"PRAGMA user_version = {VERSION}")

    def store(self, work: Callable[[sqlite3.Connection], Result]) -> Result:
        """Runs `work` in a transaction of its own, from any thread. Other writes wait for it."""
        with self._transaction() as connection:
            return work(connection)

    def answer(self, key: str) -> Answer | None:
        with self._lock, self._explained("read"):
            row = self._connection.execute(
                "SELECT digest, accepted, controls FROM answers WHERE key = ?", [key]
            ).fetchone()
        if row is None:
            return None
        digest, accepted, controls = row
        effects = msgspec.msgpack.decode(controls, type=tuple[Effect, ...]) if controls else ()
        return Answer(digest, Receipt(accepted, effects))

    def commit(self, output: Output, answers: Mapping[str, Answer]) -> None:
        """Stores all or nothing, and returns once it is on the disk."""
        with self._transaction() as connection:
            gone = [(key,) for _, key, value in output.records if value is None]
            connection.executemany("DELETE FROM state WHERE key = ?", gone)
            written = [(key, value) for _, key, value in output.records if value is not None]
            connection.executemany("REPLACE INTO state VALUES (?, ?)", written)
            if output.events:
                events = [(event.series, event.to_json().decode()) for event in output.events]
                connection.executemany("INSERT INTO events (series, body) VALUES (?, ?)", events)
                self._prune_events()
            if answers:
                connection.executemany(
                    "INSERT INTO answers (key, digest, accepted, controls) VALUES (?, ?, ?, ?)",
                    [
                        (key, digest, accepted, msgspec.msgpack.encode(effects) if effects else None)
                        for key, (digest, (accepted, effects, _)) in answers.items()
                    ],
                )
                connection.execute(
                    "DELETE FROM answers WHERE number <= (SELECT max(number) FROM answers) - ?",
                    [KEPT_ANSWERS],
                )

    def has_room(self, size: int) -> bool:
        """Whether so many bytes can be stored now. No request has an empty key."""
        try:
            self.store(
                lambda to: to.execute("REPLACE INTO answers VALUES (0, '', zeroblob(?), 0, NULL)", [size])
            )
            self.store(lambda to: to.execute("DELETE FROM answers WHERE key = ''"))
        except ServiceError:
            return False
        return True

    @contextmanager
    def _transaction(self) -> Iterator[sqlite3.Connection]:
        with self._lock, self._explained("write"), self._connection as connection:
            if not os.path.samestat(os.fstat(self._file), self.path.stat()):
                raise OSError("it has been replaced by another file")
            connection.execute("BEGIN IMMEDIATE")
            yield connection

    def _prune_events(self) -> None:
        """Old events go, except those that a webhook has yet to see."""
        last = self._value("SELECT max(cursor) FROM events") - self._keep_events
        if last > 0:
            if self._value("SELECT count(*) FROM sqlite_master WHERE name = 'alert_progress'"):
                last = min(last, self._value(f"SELECT ifnull(min(cursor), {last}) FROM alert_progress"))
            self._connection.execute("DELETE FROM events WHERE cursor <= ?", [last])

    def _prepare(self) -> None:
        """Looks before it writes, so that a file it cannot use stays as it is."""
        application, version = self._value("PRAGMA application_id"), self._value("PRAGMA user_version")
        if not (application or self._value("SELECT count(*) FROM sqlite_master")):
            raise StateError(
                f"{self.path} is empty, so its state is lost; restore a backup, or delete it to start anew"
            )
        if application != APPLICATION_ID:
            raise StateError(f"{self.path} is another program's database; choose another --state")
        if not 1 <= version <= VERSION:
            raise StateError(
                f"{self.path} is in format {version}, from a newer release; "
                f"this one reads formats up to {VERSION}"
            )
        for (problem,) in self._connection.execute("PRAGMA quick_check(1)"):
            if problem != "ok":
                raise StateError(f"{self.path} is corrupt: {' '.join(problem.split())}")
        for table, columns in TABLES.items():
            if missing := set(columns) - {
                row[1] for row in self._connection.execute(f"PRAGMA table_info({table})")
            }:
                raise StateError(
                    f"{self.path} is corrupt: it has no column {min(missing)} in a table {table}"
                )
        files.make_private(self.path)
        self._connection.execute("PRAGMA journal_mode = WAL")
        self._connection.execute("PRAGMA synchronous = FULL")

    def _value(self, query: str) -> int:
        return int(self._connection.execute(query).fetchone()[0])

    @contextmanager
    def _explained(self, verb: str) -> Iterator[None]:
        try:
            yield
        except (sqlite3.OperationalError, OSError) as error:
            raise ServiceError(f"cannot {verb} {self.path}: {error}") from error
        except (sqlite3.DatabaseError, UnicodeDecodeError) as error:
            raise StateError(f"{self.path} is corrupt or not a state file: {error}") from error


def _connect(path: Path, timeout: float) -> closing[sqlite3.Connection]:
    return closing(sqlite3.connect(path, timeout, isolation_level=None, check_same_thread=False))
