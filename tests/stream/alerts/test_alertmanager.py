"""`--webhook-format alertmanager`, against a real Alertmanager that notifies a receiver on loopback."""

import json
import subprocess
import time
from contextlib import closing, contextmanager

import httpx
import pytest
from prometheus_client import CollectorRegistry

from clubchapo import Cause
from stream.alerts.dispatcher import Dispatcher
from stream.alerts.metrics import AlertMetrics
from stream.alerts.options import WebhookOptions
from stream.alerts.sender import WebhookSender
from tests.support.announcer import Announcer
from tests.support.broker.local import free_ports
from tests.support.shell import answers
from tests.support.tools import required
from tests.support.waiting import wait_until

pytestmark = pytest.mark.prometheus

RESOLVE_SECONDS = 1
NAME = 'pump "7" <!channel> 泵'


class Alertmanager:
    def __init__(self, folder, receiver):
        self._folder, self._receiver = folder, receiver
        self.url = f"http://127.0.0.1:{free_ports(1)[0]}"
        self.stored = {}
        settings = {
            "global": {"resolve_timeout": f"{RESOLVE_SECONDS}s"},
            "route": {"receiver": "us", "group_by": ["series"], "group_wait": "0s", "group_interval": "1s"},
            "receivers": [
                {"name": name, "webhook_configs": [{"url": receiver.url}]} for name in ("us", "db")
            ],
        }
        settings["route"]["routes"] = [{"receiver": "db", "matchers": ['team="storage"']}]
        (folder / "settings.yml").write_text(json.dumps(settings))
        self.start()

    def start(self):
        self._process = subprocess.Popen(
            [
                required("prometheus-alertmanager", "alertmanager"),
                f"--config.file={self._folder}/settings.yml",
                f"--storage.path={self._folder}",
                f"--web.listen-address={self.url.removeprefix('http://')}",
                "--cluster.listen-address=",
                "--log.level=error",
            ]
        )
        wait_until(lambda: answers(f"{self.url}/-/ready"), "Alertmanager")

    def close(self):
        self._process.kill()
        self._process.wait()

    def firing(self):
        return httpx.get(f"{self.url}/api/v2/alerts").json()

    def notified(self):
        """The latest status that it has passed on for each incident."""
        alerts = [alert for notice in self._receiver.taken() for alert in notice["alerts"]]
        return list({alert["labels"]["incident"]: alert["status"] for alert in alerts}.values())

    @contextmanager
    def told(self, messages=(), others=()):
        """One run of ours, which goes on from what the last one stored."""
        webhook = WebhookOptions(",".join([*others, self.url]), format="alertmanager")
        with closing(WebhookSender(webhook, AlertMetrics(CollectorRegistry()))) as sender:
            dispatcher = Dispatcher(sender, self.stored.items())
            for position, message in enumerate(messages):
                dispatcher.feed(position, message)
            wait_until(lambda: all(delivery.done() for delivery in dispatcher.deliveries), "the deliveries")
            if progress := dispatcher.settle():
                assert progress.dead_letters == []
                self.stored |= progress.memories
            yield dispatcher


@pytest.fixture
def alertmanager(tmp_path, receiver, monkeypatch):
    monkeypatch.setattr("stream.alerts.sender.REMINDER_SECONDS", 0.2)
    with closing(Alertmanager(tmp_path, receiver)) as running:
        yield running


def test_incidents_outlast_the_resolve_timeout_and_restarts_of_both_and_then_resolve(alertmanager):
    pump = Announcer(NAME)
    with alertmanager.told(pump.fail() + pump.worsen() + pump.stop()):
        wait_until(lambda: alertmanager.notified() == ["firing"] * 3, "three notifications")
    time.sleep(2.5 * RESOLVE_SECONDS)  # with nothing of ours running
    assert alertmanager.notified() == ["firing"] * 3
    assert sorted(
        (alert["labels"]["alertname"], alert["labels"]["series"]) for alert in alertmanager.firing()
    ) == [
        *[("ClubchapoAbnormal", NAME)] * 2,
        ("ClubchapoStale", NAME),
    ]

    alertmanager.close()
    alertmanager.start()
    assert alertmanager.firing() == []
    with alertmanager.told():
        wait_until(lambda: len(alertmanager.firing()) == 3, "the reminder")
    assert sum("level fell" in alert["annotations"]["description"] for alert in alertmanager.firing()) == 2

    with alertmanager.told(pump.resume() + pump.recover()):
        assert alertmanager.firing() == []
        wait_until(lambda: alertmanager.notified() == ["resolved"] * 3, "three resolutions")
        assert alertmanager.firing() == []


def test_reminders_say_what_is_wrong_now(alertmanager):
    pump = Announcer()
    with alertmanager.told(pump.fail() + pump.explain(1, Cause("heat", "level", 20, 90))):
        wait_until(lambda: "heat: level rose" in json.dumps(alertmanager.firing()), "the revised reminder")
    assert len(alertmanager.firing()) == 1


def test_neither_the_observations_times_nor_a_fast_clock_decide_when_an_alert_ends(alertmanager, monkeypatch):
    pumps = {year: Announcer(year) for year in ("1999", "2999")}

    def dated(move):
        return [m.replace(b"2026-", f"{year}-".encode()) for year, pump in pumps.items() for m in move(pump)]

    clock = time.time
    monkeypatch.setattr(time, "time", lambda: clock() + 30)
    with alertmanager.told(dated(Announcer.fail)):
        told = {alert["labels"]["series"]: alert["annotations"] for alert in alertmanager.firing()}
        assert all(told[year]["description"].startswith(f"Since {year}-03-09") for year in pumps)
    with alertmanager.told(dated(Announcer.recover)):
        assert alertmanager.firing() == []


def test_a_series_that_has_moved_to_another_instance_is_not_kept_firing_by_this_one(alertmanager):
    pump = Announcer()
    with alertmanager.told(pump.fail()) as first:
        first.abandon()
        with alertmanager.told(pump.recover()):
            pass
        time.sleep(0.6)
        assert alertmanager.firing() == []


def test_a_route_matches_a_sources_own_label_and_no_label_displaces_ours(alertmanager, receiver):
    disk = Announcer("disk,0=zero,com.docker.name=x,severity=low,team=storage")
    with alertmanager.told(disk.fail() + Announcer('up{team="web"}').fail()):
        wait_until(lambda: len(receiver.taken()) == 2, "both notifications")
    routed = {notice["receiver"]: notice["commonLabels"] for notice in receiver.taken()}
    assert routed["us"]["team"] == "web"
    own = {"exported_0": "zero", "com_docker_name": "x", "exported_severity": "low", "team": "storage"}
    assert routed["db"].items() >= (own | {"severity": "warning", "series": disk.series}).items()
    with alertmanager.told(disk.recover()):
        assert len(alertmanager.firing()) == 1


def test_every_member_of_a_cluster_is_told_and_one_that_is_down_holds_up_nothing(
    alertmanager, receiver, tmp_path_factory
):
    down = f"http://127.0.0.1:{free_ports(1)[0]}"
    with (
        closing(Alertmanager(tmp_path_factory.mktemp("second"), receiver)) as second,
        alertmanager.told(Announcer().fail(), [down, second.url]),
    ):
        wait_until(lambda: len(alertmanager.firing()) == len(second.firing()) == 1, "both to have it")


def test_a_rise_fires_as_critical_and_leaves_no_warning_firing(alertmanager):
    def firing():
        return [alert["labels"]["severity"] for alert in alertmanager.firing()]

    pump = Announcer()
    with alertmanager.told(pump.fail()):
        assert firing() == ["warning"]
    with alertmanager.told(pump.escalate() + pump.move(1)):
        assert firing() == ["critical"]
        first = alertmanager.firing()[0]["updatedAt"]
        wait_until(lambda: alertmanager.firing()[0]["updatedAt"] != first, "a reminder")
        assert firing() == ["critical"]
    with alertmanager.told(pump.recover()):
        assert firing() == []
