"""The state file: private, held by one process, and never taken for sound when it is not."""

import os
import sqlite3
import stat
import sys
from contextlib import closing

import pytest

from clubchapo import StateError
from stream.common.errors import ServiceError
from stream.decode.readings import Readings
from stream.embedded.database import Database
from stream.embedded.options import EmbeddedOptions
from stream.processing import views
from stream.processing.options import ProcessingOptions
from tests.support.browser import service_in
from tests.support.processing import noise
from tests.support.waiting import PATIENCE, wait_until


def opened(folder):
    return closing(Database(EmbeddedOptions(folder / "state.db")))


def send(service, name, count=50):
    return service.submit([Readings(name, {"value": noise(count)})]).result(PATIENCE)


@pytest.mark.parametrize("earlier", [False, True])
def test_only_the_owner_can_read_the_files(tmp_path, earlier):
    if earlier:
        opened(tmp_path).thing.close()
        (tmp_path / "state.db").chmod(0o644)
    with service_in(tmp_path) as service:
        send(service, "a")
        modes = {file.name: stat.S_IMODE(file.stat().st_mode) for file in tmp_path.iterdir()}
    assert (set(modes.values()), len(modes)) == ({0o600}, 4)


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux locks the file itself")
def test_deleting_the_lock_file_lets_no_second_process_in(tmp_path):
    with opened(tmp_path):
        (tmp_path / "state.db.lock").unlink()
        with pytest.raises(ServiceError, match="in use by another"):
            opened(tmp_path)


def overwrite_events(path):
    with closing(sqlite3.connect(path)) as database:
        (page,) = database.execute("SELECT rootpage FROM sqlite_master WHERE name = 'events'").fetchone()
        (size,) = database.execute("PRAGMA page_size").fetchone()
    with path.open("r+b") as file:
        file.seek((page - 1) * size)
        file.write(b"\xff" * size)


def drop_events(path):
    with closing(sqlite3.connect(path)) as database:
        database.execute("DROP TABLE events")


@pytest.mark.parametrize(
    ("damage", "words"),
    [
        (lambda path: path.write_bytes(b""), "is empty"),
        (overwrite_events, "corrupt"),
        (drop_events, "events"),
    ],
)
def test_a_damaged_file_is_refused_at_the_start(tmp_path, damage, words):
    opened(tmp_path).thing.close()
    damage(tmp_path / "state.db")
    with pytest.raises(StateError, match=words):
        opened(tmp_path)


def test_with_a_full_disk_it_is_not_ready_until_there_is_room_again(tmp_path):
    with service_in(tmp_path) as service:
        service.store(lambda database: database.execute("PRAGMA max_page_count = 1").fetchall())
        with pytest.raises(ServiceError, match="full"):
            send(service, "a", 20_000)
        wait_until(lambda: "full" in (service._writer.unready() or ""), "it to say so")
        service.store(lambda database: database.execute("PRAGMA max_page_count = 1000000").fetchall())
        wait_until(lambda: service._writer.unready() is None, "readiness")
        assert send(service, "a") == 50


def test_series_in_a_damaged_spill_file_are_read_again_from_the_state(tmp_path):
    with service_in(tmp_path, processing=ProcessingOptions(max_awake=1)) as service:
        for name in "abc":
            send(service, name)
        with service.processor.lock:
            service.processor.memory._spill(10**9)
            for store in service.processor.memory._stores.values():
                if store.spilled:
                    os.ftruncate(store._file, 0)
        with pytest.raises(ServiceError, match="damaged"):
            send(service, "a")
        assert [send(service, name) for name in "abc"] == [50] * 3
        assert [views.describe(service.processor, name, 0)["count"] for name in "abc"] == [100] * 3
