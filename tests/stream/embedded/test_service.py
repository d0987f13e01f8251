import json
import os
import random
import re
import shutil
import signal
import sqlite3
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager
from operator import itemgetter

import httpx
import pytest

from clubchapo import StateError
from stream.common.errors import ServiceError
from stream.decode.readings import Control, Readings
from stream.processing import views
from stream.processing.output import Effect, Receipt
from tests.support.instance import Command
from tests.support.processing import SETTINGS, Rig, embedded, noise, observations, step
from tests.support.state_fixture import FIXTURES, PAYMENT, SILENCED_UNTIL
from tests.support.waiting import wait_until


@pytest.fixture
def path(tmp_path):
    return tmp_path / "state.db"


def sql(path, script):
    with closing(sqlite3.connect(path)) as connection:
        connection.executescript(script)


def post(url, body, key):
    headers = {"Idempotency-Key": key}
    return httpx.post(f"{url}/v1/observations", content=json.dumps(body), headers=headers, timeout=300)


@contextmanager
def running(path):
    """The real command, and its address once it is ready."""
    flags = ["--listen=127.0.0.1:0", f"--min-segment={SETTINGS.min_segment}", f"--window={SETTINGS.window}"]
    command = [
        sys.executable,
        "-c",
        "from stream.cli import main; main()",
        "serve",
        f"--state={path}",
        *flags,
    ]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as process:
        try:
            log = ""
            while "ready, with" not in log:
                log += (line := process.stderr.readline())
                assert line, log
            yield process, re.search(r"listening on (\S+)", log)[1]
        finally:
            process.kill()


def test_acknowledged_observations_survive_kill_9_and_retries_count_once(path):
    rows = [
        row
        for pair in zip(observations("a", step()), observations("b", step(1)), strict=True)
        for row in pair
    ]
    bodies = [rows[start : start + 14] for start in range(0, len(rows), 14)]
    reference, draw, sent = Rig(), random.Random(0), 0
    reference.send(*bodies)
    for kill_after in (30, 65, None):
        with running(path) as (process, url), httpx.Client(base_url=url, timeout=300) as client:
            stored = sum(series["count"] for series in client.get("/v1/series").json()["series"])
            assert stored in (14 * sent, 14 * (sent + 1))
            try:
                for body in bodies[sent:]:
                    if sent == kill_after:
                        threading.Timer(
                            draw.uniform(0, 0.004), os.kill, [process.pid, signal.SIGKILL]
                        ).start()
                    response = client.post(
                        "/v1/observations", json=body, headers={"Idempotency-Key": str(sent)}
                    )
                    assert response.json() == {"accepted": 14}
                    sent += 1
            except httpx.TransportError:
                pass
            if kill_after is None:
                events, by_name = client.get("/v1/events?limit=1000").json()["events"], itemgetter("series")
                assert sorted(events, key=by_name) == sorted(reference.events, key=by_name)
                process.terminate()
            assert process.wait(120) == (-signal.SIGKILL if kill_after else 0)


def test_concurrent_requests_are_all_stored(path):
    with embedded(path) as service, ThreadPoolExecutor(8) as pool:
        answers = pool.map(lambda n: service.submit([Readings(f"s{n % 3}", {"x": [n]})]).result(), range(300))
        assert sum(answers) == 300
    with embedded(path) as service:
        assert [series["count"] for series in views.list_series(service.processor, "", 0, 9)["series"]] == [
            100
        ] * 3


def test_an_idempotency_key_cannot_be_used_for_other_observations(path):
    with embedded(path) as service:
        assert [post(service.url, body, "k").status_code for body in (1, 1, 2)] == [200, 200, 422]
        assert views.describe(service.processor, "default", 0)["count"] == 1


def test_a_full_disk_refuses_the_request_and_keeps_none_of_it(path):
    with embedded(path) as service:
        database = service._writer._database._connection
        post(service.url, observations("p", noise(10)), "first").raise_for_status()
        database.execute("PRAGMA max_page_count = 1")
        refused = post(service.url, observations("p", step()), "second")
        assert (refused.status_code, "full" in refused.json()["detail"]) == (503, True)
        service.submit([]).result()
        assert views.describe(service.processor, "p", 0)["count"] == 10
        database.execute("PRAGMA max_page_count = 100000")
        post(service.url, observations("p", step()), "second").raise_for_status()
        assert views.describe(service.processor, "p", 0)["count"] == 710
        assert service.metrics.registry.get_sample_value("clubchapo_commit_failures_total") == 1


def test_a_second_service_on_the_file_is_refused_even_through_a_link(path):
    link = path.with_name("link.db")
    link.symlink_to(path)
    with running(path), pytest.raises(ServiceError, match="in use by another"), embedded(link):
        pass


def test_a_taken_port_is_explained_and_the_file_is_released(path):
    with embedded(path.with_name("other.db")) as first:
        with pytest.raises(ServiceError, match="--listen"), embedded(path, first.url.removeprefix("http://")):
            pass
        with embedded(path) as second:
            assert second.events.latest() == 0


@pytest.mark.parametrize(
    ("damage", "words"),
    [
        (lambda path: path.write_text("time,value\n" * 100), "not a state file"),
        (lambda path: path.write_bytes(path.read_bytes()[:9000]), "corrupt"),
        (lambda path: sql(path, "PRAGMA application_id = 0"), "another program"),
        (lambda path: sql(path, "PRAGMA user_version = 99"), "format 99, from a newer release"),
        (lambda path: sql(path, "UPDATE state SET value = 'x'"), "journal cannot be read"),
    ],
)
def test_a_file_that_cannot_be_used_is_named_and_left_as_it_is(path, damage, words):
    shutil.copyfile(FIXTURES / "state-1.db", path)
    damage(path)
    before = path.read_bytes()
    with pytest.raises(StateError, match=f"state.db.*{words}"), embedded(path):
        pass
    assert path.read_bytes() == before


@pytest.mark.parametrize("version", [1, 2, 3])
def test_a_file_in_each_format_is_read_and_continued(path, version):
    shutil.copyfile(FIXTURES / f"state-{version}.db", path)
    with embedded(path) as service:
        assert post(service.url, PAYMENT, "payment-1").json() == {"accepted": 1}
        pump, account = (views.describe(service.processor, name, 0) for name in ("pump", "account/7"))
        assert (pump["state"], pump["count"]) == ("abnormal", 701)
        assert (account["channels"], account["count"]) == (("amount", "type"), 1)
        assert service.processor.find("pump").silenced_until == (SILENCED_UNTIL if version > 1 else None)
        cursor = service.events.latest()
        service.submit([Readings("pump", {"value": noise(300, 5)})]).result()
        later = [json.loads(body) for _, body in service.events.after(cursor)]
        assert [event["label"] for event in later if event["type"] == "regime"][-1] == "normal"
        assert service.store(lambda file: file.execute("PRAGMA user_version").fetchone()) == (4,)


def test_a_backup_finishes_under_load_and_holds_one_commits_state(path):
    copy, sent, done = path.with_name("copy.db"), [], threading.Event()
    with embedded(path) as service, ThreadPoolExecutor(1) as pool:

        def write():
            while not done.is_set():
                sent.append(service.submit([Readings(name, {"x": [1.0]}) for name in "ab"]).result())

        padding = (
            "CREATE TABLE padding AS SELECT zeroblob(20000000)"  # so that commits fall within the backup
        )
        service.store(lambda file: file.execute(padding))
        writing = pool.submit(write)
        try:
            before = wait_until(lambda: len(sent), "a commit")
            with closing(sqlite3.connect(f"file:{path}?mode=ro", uri=True)) as reader:
                reader.execute("VACUUM INTO ?", [str(copy)])
        finally:
            done.set()
        writing.result()
    with embedded(copy) as service:
        a, b = (views.describe(service.processor, name, 0)["count"] for name in "ab")
        assert before <= a == b <= len(sent)


def test_a_retried_control_is_told_what_it_did_the_first_time_even_after_a_restart(path):
    body, receipts = (
        json.dumps([*observations("p", step()), {"series": "p", "control": "accept"}]).encode(),
        [],
    )
    for _ in range(2):
        with embedded(path) as service:
            receipts.append(service._writer.post(body, None, "key").result())
    assert (
        receipts == [Receipt(700, (Effect(Control("p", "accept"), "abnormal", "watching", None, True),))] * 2
    )


def test_memory_that_runs_out_is_named_and_the_service_goes_on(path, monkeypatch):
    monkeypatch.setattr("stream.embedded.writer.RETRY_SECONDS", 0)
    with embedded(path) as service:
        post(service.url, 1, "first").raise_for_status()
        with monkeypatch.context() as patch:
            patch.setattr("clubchapo.Tracker.update", lambda *_, **__: bytes(2**60))
            refused = post(service.url, 2, "second")
        assert (refused.status_code, "--max-memory" in refused.json()["detail"]) == (503, True)
        post(service.url, 2, "second").raise_for_status()
        assert views.describe(service.processor, "default", 0)["count"] == 2
        monkeypatch.setattr(service.processor.memory, "room", 1000)
        refused = post(service.url, noise(100), "third")
        assert (refused.status_code, "--max-memory" in refused.json()["detail"]) == (413, True)


def test_old_events_are_pruned_but_not_ahead_of_a_webhook(path):
    with embedded(path, keep_events=1) as service:
        sql(path, "CREATE TABLE alert_progress (cursor); INSERT INTO alert_progress VALUES (1)")
        service.submit([Readings("a", {"x": step()})]).result()
        assert service.events.earliest() == 1 < service.events.latest() - 1
        sql(path, "DROP TABLE alert_progress")
        service.submit([Readings("b", {"x": step()})]).result()
        assert len(service.events.after(0)) == 1
        assert httpx.get(f"{service.url}/v1/events?after=1", timeout=60).json()["missed"]


def test_a_series_that_grows_by_a_field_a_message_locks_nobody_out(path):
    with (
        Command("serve", "--state", path, "--max-memory", "400M") as service,
        httpx.Client(base_url=service.wait_ready().url, timeout=60) as http,
    ):
        rows = [
            {"series": "wide", **{f"f{field}": 1.0 for field in range(count)}} for count in range(190, 240)
        ]
        statuses = {http.post("/v1/observations", json=row).status_code for row in [*rows, {"value": 1}]}
    assert statuses == {200}
