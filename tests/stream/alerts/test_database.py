"""`serve --webhook`, with no broker."""

import json
import socket
import sqlite3
import subprocess
import sys
import time
from contextlib import closing
from functools import partial

import httpx
import numpy as np
import pytest

from clubchapo import Settings, StateError
from stream.alerts.database import deliver_alerts, reachable
from stream.alerts.options import WebhookOptions
from stream.decode.readings import Control, Readings
from stream.embedded.options import EmbeddedOptions
from stream.embedded.service import EmbeddedService
from stream.http.options import HttpOptions
from stream.processing.options import ProcessingOptions
from tests.support.broker.local import free_ports
from tests.support.processing import heat_is_critical
from tests.support.receiver import STALL, Reply
from tests.support.waiting import PATIENCE, wait_until

NAME = "pump\0/泵"


@pytest.fixture
def state(tmp_path):
    return tmp_path / "state.db"


@pytest.fixture
def serving(state, receiver):
    def start(webhook=True, resend=False, listen="127.0.0.1:0", least="warning", **embedded):
        options = WebhookOptions(receiver.url, "secret", PATIENCE, resend=resend, min_severity=least)
        companion = partial(deliver_alerts, options)
        return EmbeddedService(
            lambda name: Settings(min_segment=50),
            ProcessingOptions(),
            EmbeddedOptions(state, **embedded),
            HttpOptions(listen),
            companion if webhook else None,
        )

    return start


@pytest.fixture
def levels():
    """Moves that are so small a share of the level stay warnings."""
    noise = np.random.default_rng(3)
    return lambda *means: noise.normal(1e4 + np.repeat(means, 400)).tolist()


def feed(service, values, name=NAME):
    service.submit([Readings(name, {"flow": values})]).result(PATIENCE)


def query(state, statement):
    with closing(sqlite3.connect(state, PATIENCE)) as database, database:
        return database.execute(statement).fetchall()


def catch_up(service):
    latest = [(service.events.latest(),)]
    wait_until(lambda: query(service.path, "SELECT cursor FROM alert_progress") == latest, "the cursor")


def test_an_incident_outlives_a_restart_and_nothing_is_repeated(serving, receiver, levels):
    with serving() as service:
        feed(service, levels(0, 10))
        catch_up(service)
        assert (
            'clubchapo_webhook_calls_total{outcome="delivered"} 1.0'
            in httpx.get(f"{service.url}/metrics").text
        )
    with serving() as service:
        service.submit([Control(NAME, "mark_normal")]).result(PATIENCE)
        catch_up(service)
    abnormal, recovered = receiver.taken()
    assert (abnormal["status"], abnormal["series"], abnormal["cause"][0]["channel"]) == (
        "abnormal",
        NAME,
        "flow",
    )
    assert (recovered["reason"], recovered["incident"]) == ("mark_normal", abnormal["id"])


def test_a_new_webhook_is_not_told_of_the_past(serving, receiver, levels):
    with serving(webhook=False) as service:
        feed(service, levels(0, 10, 0))
    with serving() as service:
        feed(service, levels(10))
        catch_up(service)
    (alert,) = receiver.taken()
    assert alert["index"] > 1100


def test_undelivered_events_are_kept_past_keep_events(serving, receiver, levels):
    receiver.close()
    with serving(keep_events=1) as service:
        for mean in (0, 10, 0, 10):
            feed(service, levels(mean))
    receiver.start()
    with serving(keep_events=1) as service:
        catch_up(service)
    assert receiver.statuses(NAME) == ["abnormal", "recovered", "abnormal"]


def test_a_refusal_is_kept_as_a_dead_letter(serving, receiver, levels, state):
    receiver.script = [Reply(400, body=b"unknown pump")]
    with serving() as service:
        feed(service, levels(0, 10, 0))
        catch_up(service)
    ((series, detail, body),) = query(state, "SELECT series, detail, body FROM alert_dead_letters")
    assert (series, detail, json.loads(body)) == (NAME, "HTTP 400: unknown pump", receiver.calls[0].alert)
    assert receiver.statuses(NAME) == ["recovered"]


def test_dead_letters_are_sent_again_once_and_only_when_asked(serving, receiver, levels, state):
    receiver.script = [Reply(400), Reply(400)]
    for run, resend in enumerate([False, False, True, True, True]):
        with serving(resend=resend) as service:
            if run == 0:
                feed(service, levels(0, 10))
                catch_up(service)
                assert receiver.calls[0].alert["url"].startswith(f"{service.url}/#series=pump")
            wait_until(lambda run=run: len(receiver.calls) == [1, 1, 2, 3, 3][run], "the alert")
        assert len(query(state, "SELECT * FROM alert_dead_letters")) == (run < 3)
    assert [call.status for call in receiver.calls] == [400, 400, 200]
    assert len({call.alert["id"] for call in receiver.calls}) == 1


def test_a_silence_holds_through_a_restart_and_an_accept_says_so(serving, receiver, levels):
    with serving() as service:
        service.submit([Control(NAME, "silence", time.time() + 3600)]).result(PATIENCE)
        catch_up(service)
    with serving() as service:
        feed(service, levels(0, 10, 0, 10))
        catch_up(service)
        assert receiver.calls == []
        service.submit([Control(NAME, "silence"), Control(NAME, "accept")]).result(PATIENCE)
        catch_up(service)
    assert [alert["reason"] for alert in receiver.taken()] == ["silence_ended", "accept"]


def test_a_service_on_every_address_links_to_its_host():
    assert (
        reachable("http://0.0.0.0:81") == reachable("http://[::]:81") == f"http://{socket.gethostname()}:81"
    )


def test_progress_that_cannot_be_stored_is_stored_later(serving, receiver, levels, state, caplog):
    with serving() as service:
        query(
            state, "CREATE TRIGGER full BEFORE INSERT ON alert_memory BEGIN SELECT raise(FAIL, 'full'); END"
        )
        feed(service, levels(0, 10))
        wait_until(lambda: "cannot be stored" in caplog.text, "the error")
        query(state, "DROP TRIGGER full")
        catch_up(service)
    with serving() as service:
        feed(service, levels(0))
        catch_up(service)
    assert receiver.statuses(NAME) == ["abnormal", "recovered"]


def test_newer_state_stops_the_service_and_is_left_alone(serving, state):
    with serving():
        query(state, """INSERT INTO alert_memory VALUES ('pump', CAST('{"version": 99}' AS BLOB))""")
    with pytest.raises(StateError, match="'pump' has version 99"), serving():
        pass
    assert query(state, "SELECT memory FROM alert_memory") == [(b'{"version": 99}',)]


def test_a_call_cut_short_by_kill_9_is_made_again(serving, receiver, levels, state, tmp_path):
    receiver.script = [STALL]
    (tmp_path / "secret").write_text("secret\n")
    listen = f"127.0.0.1:{free_ports(1)[0]}"
    flags = {"state": state, "listen": listen, "min-segment": 50, "log-level": "debug"}
    flags |= {
        "webhook": receiver.url,
        "webhook-secret-file": tmp_path / "secret",
        "webhook-timeout": PATIENCE,
    }
    command = [
        sys.executable,
        "-m",
        "stream",
        "serve",
        *(f"--{flag}={value}" for flag, value in flags.items()),
    ]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as process:
        try:
            assert any("ready" in line.lower() for line in process.stderr)
            httpx.post(
                f"http://{listen}/v1/observations", json=levels(0, 10, 0), timeout=PATIENCE
            ).raise_for_status()
            wait_until(lambda: receiver.calls, "the alert")
        finally:
            process.kill()
        assert "path-secret" not in process.stderr.read()
    with serving(listen=listen) as service:
        catch_up(service)
    assert receiver.statuses("default") == ["abnormal", "recovered"]
    assert receiver.calls[0].body == receiver.calls[1].body
    assert "Webhook-Signature" in receiver.calls[0].headers


def test_a_storm_outlives_a_restart(state, receiver, monkeypatch):
    monkeypatch.setattr("stream.alerts.grouping.QUIET", 0.3)
    monkeypatch.setattr("stream.alerts.sender.PACES", {})
    companion = partial(deliver_alerts, WebhookOptions(receiver.url, format="pagerduty"))
    random = np.random.default_rng(0)
    for levels, count in (([0, 20], 2), ([0], 3)):  # so small a share of the level stays a warning
        options = ProcessingOptions(), EmbeddedOptions(state), HttpOptions("127.0.0.1:0")
        with EmbeddedService(lambda _: Settings(), *options, companion) as service:
            values = 1e4 + random.uniform(0, 1, 400 * len(levels)) + np.repeat(levels, 400)
            service.submit([Readings(f"web-{n}", {"value": values}) for n in range(20)]).result(PATIENCE)
            receiver.wait_for(count)
    assert [event["event_action"] for event in receiver.wait_for(4)] == ["trigger"] * 2 + ["resolve"] * 2
    keys = [event["dedup_key"] for event in receiver.taken()]
    assert (len(set(keys)), keys) == (2, keys[::-1])  # the first summary notifies, and both are resolved
    assert receiver.taken()[2]["payload"]["summary"].startswith("The storm of 20 series")


def test_min_severity_keeps_a_warning_and_its_closing_from_the_webhook(
    serving, receiver, levels, monkeypatch
):
    heat_is_critical(monkeypatch)
    with serving(least="critical") as service:
        feed(service, levels(0, 10, 0))
        service.submit([Readings("oven", {"heat": levels(0, 10, 0)})]).result(PATIENCE)
        catch_up(service)
    assert [(alert["series"], alert["severity"]) for alert in receiver.taken()] == [("oven", "critical")] * 2
