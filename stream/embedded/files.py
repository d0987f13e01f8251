"""The state file as the system sees it: made whole or not at all, private, and used by one process."""

from __future__ import annotations

import os
import sqlite3
import stat
import sys
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from pathlib import Path

from stream.common.errors import ServiceError

if sys.platform == "linux":
    import fcntl

PRIVATE = stat.S_IRUSR | stat.S_IWUSR


@contextmanager
def claimed(path: Path, schema: str) -> Iterator[int]:
    """The file's descriptor, which must outlive its connections. However a process ends, its locks are freed.

    An empty database beside it is locked on any system, also before the file is made. Linux can lock the
    file itself without getting in SQLite's way, so there it does not matter if someone deletes the other.
    """
    with ExitStack() as stack:
        try:
            lock = stack.enter_context(_private_database(_beside(path, ".lock")))
            lock.execute("PRAGMA journal_mode = OFF")
            lock.execute("BEGIN EXCLUSIVE")
            if not path.exists():
                _create(path, schema)
            descriptor = stack.enter_context(path.open("rb")).fileno()
            if sys.platform == "linux":
                fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except (sqlite3.OperationalError, BlockingIOError) as error:
            if getattr(error, "sqlite_errorcode", sqlite3.SQLITE_BUSY) != sqlite3.SQLITE_BUSY:
                raise
            raise ServiceError(f"{path} is in use by another clubchapo; give each its own --state") from None
        yield descriptor


def make_private(path: Path) -> None:
    """Takes from others whatever they may do with the file and its companions, if this user owns them."""
    for suffix in ("", "-wal", "-shm", ".lock"):
        with suppress(FileNotFoundError, PermissionError):
            (file := _beside(path, suffix)).chmod(file.stat().st_mode & stat.S_IRWXU)


def _create(path: Path, schema: str) -> None:
    for suffix in (".new", ".new-journal", "-wal", "-shm"):
        _beside(path, suffix).unlink(missing_ok=True)
    with _private_database(_beside(path, ".new")) as draft:
        draft.executescript(schema)
    _beside(path, ".new").rename(path)


def _private_database(path: Path) -> closing[sqlite3.Connection]:
    with suppress(FileExistsError):
        os.close(os.open(path, os.O_CREAT | os.O_EXCL, PRIVATE))
    return closing(sqlite3.connect(path, 0, isolation_level=None, check_same_thread=False))


def _beside(path: Path, suffix: str) -> Path:
    return path.with_name(path.name + suffix)
