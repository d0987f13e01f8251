"""Storms in a chat, by a clock that the test turns. test_storm_on_kafka.py has the real parts."""

import json
from concurrent.futures import Future
from pathlib import Path

import pytest

from clubchapo import Cause, StateError
from stream.alerts.dispatcher import Dispatcher
from stream.alerts.formats import render, requests
from stream.alerts.grouping import AlertGrouper
from stream.alerts.options import WebhookOptions
from stream.alerts.sender import Refusal
from stream.alerts.text import in_words
from tests.support.announcer import Announcer

HOUR = 3600


class Chat:
    """Stands in for the sender and the store."""

    reminds = False

    def __init__(self, format="slack"):
        self.webhook = WebhookOptions("http://127.0.0.1:1", format=format)
        self.now, self.alerts, self.refusing = 1e9, [], False
        self.memories, self.storms = {}, {}
        self.restart()

    def restart(self):
        self.grouper = AlertGrouper(self, self.storms.items(), lambda: self.now)
        self.dispatcher = Dispatcher(self, self.memories.items(), self.grouper)

    def send(self, alert, after=None):
        self.alerts += [] if self.refusing else requests(alert, self.webhook)
        delivery = Future()
        delivery.set_result(Refusal(400, "", b"") if self.refusing else None)
        return delivery

    def hear(self, announcers, move, seconds=0):
        for announcer in announcers:
            for message in move(announcer):
                self.dispatcher.feed(0, message)
            self.wait(seconds / len(announcers))

    def wait(self, seconds):
        for step in [1] * int(seconds) + [seconds % 1]:
            self.now += step
            self.grouper.tick()
            progress = self.dispatcher.settle()
            for store, changes in (
                (self.memories, progress and progress.memories),
                (self.storms, self.grouper.changes()),
            ):
                for key, record in (changes or {}).items():
                    store.pop(key, None) if record is None else store.update({key: record})

    @property
    def said(self):
        return [str(in_words(alert)) for alert in self.alerts]


def fleet(name="web-{:03}".format, count=200):
    return [Announcer(name(number)) for number in range(count)]


def test_the_first_call_goes_at_once_and_two_summaries_tell_the_rest():
    chat, webs = Chat(), fleet(lambda number: f'latency{{dc="east",host="h{number}"}}')
    webs[7].now -= 20
    chat.hear(webs, Announcer.fail)
    assert [alert.series for alert in chat.alerts] == [webs[0].series]
    chat.wait(6)
    chat.hear(webs, Announcer.recover, 3)
    chat.wait(HOUR)
    _, during, after = chat.said
    assert during.startswith(
        "200 series went abnormal together. They share dc=east, the channel flow and the metric"
    )
    assert f"The first was {webs[7].series} (flow: level fell" in during
    assert after.startswith(
        "The storm of 200 series that went abnormal together is over. Of its incidents, 200 rec"
    )
    assert chat.storms == {}


NAMES = {
    "one prefix": "web-{}".format,
    "three kinds in turn": lambda number: f"{('web', 'db', 'cache')[number % 3]}-{number}",
    "twenty kinds, one after another": lambda number: f"{'abcdefghijklmnopqrst'[number // 10]}-{number}",
    "nothing in common": str,
}


@pytest.mark.parametrize("names", NAMES)
@pytest.mark.parametrize(("failing", "recovering"), [(0, 0), (50, 50), (900, 4 * HOUR)])
@pytest.mark.parametrize("format", ["slack", "pagerduty"])
def test_an_outage_of_200_series_makes_at_most_six_messages(names, failing, recovering, format, monkeypatch):
    monkeypatch.setattr("tests.support.announcer.CAUSE", Cause("value", "level", 1, 2))
    chat, series = Chat(format), fleet(NAMES[names])
    chat.hear(series, Announcer.fail, failing)
    chat.wait(90)
    chat.restart()
    chat.hear(series, Announcer.recover, recovering)
    chat.wait(10)
    assert len([alert for alert in chat.alerts if not alert.id.endswith("-first")]) <= 6
    assert not chat.alerts[-1].opens
    assert format != "pagerduty" or not held_by_pagerduty(chat)
    latest = {alert.incident: alert for alert in chat.alerts if not alert.id.endswith("-first")}.values()
    assert not any(alert.opens for alert in latest)
    assert sum(alert.storm.series if alert.storm else 1 for alert in latest) == 200


def test_a_backlog_that_holds_each_series_whole_outage_in_turn_is_one_storm():
    chat = Chat()
    chat.hear(fleet(), lambda web: web.fail() + web.recover(), 30)
    chat.wait(HOUR)
    assert len(chat.alerts) <= 4
    assert chat.said[-1].startswith("The storm of 200 series")


@pytest.mark.parametrize(("name", "later"), [("db-1", 0), ("web-999", 600)])
def test_an_incident_that_is_unlike_a_storm_or_began_later_has_calls_of_its_own(name, later):
    chat, webs, other = Chat(), fleet(), Announcer(name)
    other.now += later
    chat.hear([*webs[:100], other, *webs[100:]], Announcer.fail)
    assert [alert.series for alert in chat.alerts] == ["web-000", name]
    chat.wait(6)
    chat.hear([other], Announcer.recover)
    assert chat.said[2].startswith(
        "200 series went abnormal together. They share the channel flow and the prefix web-."
    )
    assert chat.said[3].startswith(f"{name} is back to normal")


def test_a_stranger_that_a_storm_of_mixed_series_takes_in_is_named_before_all_else(monkeypatch):
    monkeypatch.setattr("tests.support.announcer.CAUSE", Cause("value", "level", 1, 2))
    chat = Chat()
    chat.hear([*fleet(NAMES["three kinds in turn"], 30), Announcer("pump")], Announcer.fail)
    chat.wait(6)
    assert "together. pump (value: level rose from 1 to 2) is unlike the others." in chat.said[-1]


def test_those_that_do_not_recover_with_the_rest_are_named_and_hold_back_the_all_clear():
    chat, webs = Chat(), fleet()
    chat.hear(webs, Announcer.fail, 10)
    chat.wait(100)
    chat.hear(webs[1:], Announcer.recover)
    chat.wait(2 * HOUR)
    assert chat.said[-1].startswith("1 of the 200 series that went abnormal together has not recovered")
    assert chat.said[-1].endswith("Not recovered: web-000.")
    chat.hear(webs[:1], Announcer.accept)
    chat.wait(6)
    assert "is over. Of its incidents, 1 accepted as normal, 199 recovered." in chat.said[-1]


def test_series_that_stop_together_are_a_storm_of_their_own():
    chat, webs = Chat(), fleet()
    chat.hear(webs, Announcer.stop)
    chat.wait(6)
    chat.hear(webs, Announcer.resume)
    chat.wait(6)
    assert [words.split(".")[0] for words in chat.said] == [
        "web-000 has stopped sending",
        "200 series stopped sending together",
        "The storm of 200 series that stopped sending together is over",
    ]


def test_events_that_are_read_again_after_a_crash_repeat_only_the_first_call():
    chat = Chat()
    chat.hear(fleet(), Announcer.fail)
    chat.wait(6)
    chat.memories.clear()
    chat.restart()
    chat.hear(fleet(), Announcer.fail)
    chat.wait(HOUR)
    assert [alert.id for alert in chat.alerts[2:]] == [chat.alerts[0].id]


def test_a_summary_that_is_refused_is_made_again():
    chat = Chat()
    chat.hear(fleet(), Announcer.fail)
    chat.refusing = True
    chat.wait(30)
    chat.refusing = False
    chat.wait(60)
    assert [bool(alert.storm) for alert in chat.alerts] == [False, True]


@pytest.mark.parametrize("format", ["slack", "teams", "pagerduty"])
def test_names_in_a_summary_are_inert_and_it_links_to_the_fleet(format):
    chat = Chat(format)
    chat.hear(fleet(lambda number: f"a,room=<!here> [x](http://y),n={number}{'w' * 3000}"), Announcer.fail)
    chat.wait(6)
    body = render(chat.alerts[1:], chat.webhook, 0).decode()
    assert "200 series" in body
    assert "Open the fleet" in body
    assert not any(
        markup in json.dumps(json.loads(body), ensure_ascii=False) for markup in ("<!here>", "](", "://y")
    )


def test_a_record_from_a_newer_release_is_refused_by_name():
    with pytest.raises(StateError, match="storm of alert abc has version 9"):
        AlertGrouper(None, [("abc", b'{"version": 9}')])


def test_the_end_of_a_historys_silence_does_not_call_again_for_an_incident_that_was_called():
    chat, pump = Chat(), Announcer()
    chat.hear([pump], lambda _: pump.fail() + pump.silence(reason="history") + pump.lift())
    assert len(chat.alerts) == 1
    chat.hear([pump], lambda _: pump.silence() + pump.silence(reason="history") + pump.lift())
    assert [alert.reason for alert in chat.alerts] == [None, "silence_ended"]


def held_by_pagerduty(chat):
    return [alert.severity for alert in {each.key: each for each in chat.alerts}.values() if alert.opens]


@pytest.mark.parametrize("rising", [slice(0, 1), slice(5, 8), slice(None)])
def test_a_storm_that_turns_critical_alerts_again_once_without_waiting_for_its_next_summary(rising):
    chat, webs = Chat("pagerduty"), fleet()
    chat.hear(webs, Announcer.fail)
    chat.wait(6)
    chat.hear(webs[rising], Announcer.escalate)
    chat.restart()
    chat.wait(6)
    assert held_by_pagerduty(chat) == ["warning", "critical"]  # the first alert, and the storm
    assert f"together. {len(webs[rising])} of them" in chat.said[2]
    chat.hear(webs, Announcer.escalate)
    chat.wait(HOUR)
    assert len(chat.alerts) == 4
    chat.hear(webs, Announcer.recover)
    chat.wait(6)
    assert held_by_pagerduty(chat) == []


def test_an_incident_on_its_own_rises_at_once_and_makes_the_storm_that_follows_critical():
    chat, webs = Chat("pagerduty"), fleet()
    chat.hear(webs[:1], lambda web: web.fail() + web.escalate())
    assert held_by_pagerduty(chat) == ["critical"]
    chat.hear(webs[1:], Announcer.fail)
    chat.wait(6)
    assert (len(chat.alerts), held_by_pagerduty(chat)) == (4, ["critical", "critical"])


@pytest.mark.parametrize(("version", "severity"), [(3, "warning"), (4, "critical")])
def test_a_stored_storm_says_nothing_at_a_restart_and_ends_under_its_key(version, severity):
    """Each release stored three series that had failed together. In version 4 they had become critical."""
    stored = json.loads(Path(__file__).with_name("fixtures").joinpath(f"storm-v{version}.json").read_text())
    chat, webs = Chat("pagerduty"), fleet(count=3)
    chat.memories, chat.storms = (
        {key: json.dumps(record).encode() for key, record in stored[part].items()}
        for part in ("memories", "storms")
    )
    chat.restart()
    for web in webs:
        web.fail()
    chat.hear(webs, Announcer.escalate)
    chat.wait(HOUR)
    chat.hear(webs, Announcer.recover)
    chat.wait(6)
    summary, ending = chat.alerts
    assert not summary.opens
    assert (ending.opens, ending.severity or "warning", ending.key) == (False, severity, stored["key"])
