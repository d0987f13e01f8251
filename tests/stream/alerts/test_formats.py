"""What each kind of receiver is sent. Alertmanager's is run for real in test_alertmanager.py."""

import json
import re
from urllib.parse import parse_qs, urlsplit

import pytest

from stream.alerts.events import read_event
from stream.alerts.formats import render, requests
from stream.alerts.options import FORMATS, WebhookOptions
from stream.alerts.policy import decide
from stream.alerts.state import EMPTY
from stream.alerts.text import in_words
from tests.support.announcer import Announcer

PAGE = "https://example.com/clubchapo/"
KEY = "e93facc04764012d7bfb002500d5d1a6"
HOSTILE = (
    "<!channel> <@U1> @here #general <https://a.example|x> [x](https://a.example) www.a.example "
    "<at>All</at> {{DATE(2017-02-14T06:00:00Z)}} &lt;\n\u202e"
)
LIVE = re.compile(r"<[!@#ah/]|@\w|#[a-z]|://|\]\(|www\.|\{\{|\u202e")


def alerts_of(messages):
    memory, calls = EMPTY, []
    for message in messages:
        memory, alerts = decide(memory, read_event(message))
        calls += alerts
    return calls


def bodies(form, messages):
    webhook = WebhookOptions("http://127.0.0.1/", KEY, format=form, page_url=PAGE)
    posted = [each for alert in alerts_of(messages) for each in requests(alert, webhook)]
    return [json.loads(render([each], webhook, 1e9)) for each in posted]


def because(messages, *causes):
    return [json.dumps(json.loads(message) | {"cause": causes}).encode() for message in messages]


def texts(value, key=None):
    """Each string in a body, with its key."""
    if isinstance(value, dict):
        return [found for name, inner in value.items() for found in texts(inner, name)]
    if isinstance(value, list):
        return [found for inner in value for found in texts(inner, key)]
    return [(key, value)] if isinstance(value, str) else []


def test_each_call_is_a_sentence():
    pump = Announcer()
    story = pump.fail() + pump.worsen() + pump.stop() + pump.resume() + pump.accept()
    story += pump.silence() + pump.fail() + pump.lift() + pump.retract(4)
    cause = "flow: level fell from 32.1 to 30.6."
    assert [str(in_words(alert)).replace("2026-03-09 ", "") for alert in alerts_of(story)] == [
        f"pump is abnormal. Since 10:27:53 UTC, {cause}",
        f"pump has changed again while abnormal. Since 10:44:33 UTC, {cause}",
        "pump has stopped sending. Nothing has arrived since 10:47:53 UTC. Check its source.",
        "pump is sending again. As of 10:47:54 UTC. It is still abnormal.",
        f"pump has had one of its incidents accepted as normal. As of 11:04:34 UTC."
        f" The incident was about {cause}",
        "pump is normal again: its new behaviour was accepted. As of 11:04:34 UTC.",
        f"pump is still abnormal, and its silence has ended. Since 11:17:54 UTC, {cause}",
        "pump is normal: the alert was mistaken. With more data, the change at 11:17:54 UTC does not stand.",
    ]


@pytest.mark.parametrize(
    ("reason", "alone", "among_others"),
    [
        ("recovered", "is back to normal", "recovered from one of its incidents"),
        ("settled", "became normal by itself", "became normal by itself"),
        ("retracted", "the alert was mistaken", "one of its alerts withdrawn"),
        ("superseded", "has newer incidents", "has newer incidents"),
        ("from a later release", "had an incident closed", "had an incident closed"),
    ],
)
def test_a_closing_says_why_and_never_that_all_is_well_while_it_is_not(reason, alone, among_others):
    pump = Announcer()
    story = pump.fail() + pump.worsen() + pump.end(1, reason) + pump.end(2, reason)
    first, last = (str(in_words(alert)) for alert in alerts_of(story)[2:])
    assert among_others in first
    assert first.endswith("flow: level fell from 32.1 to 30.6. It is still abnormal.")
    assert alone in last
    assert "still" not in last


def test_rates_and_missing_channels_are_told_and_an_unknown_cause_is_left_out():
    causes = [
        {"channel": "arrivals", "kind": "rate", "before": 0.001, "after": 0.01},
        {"channel": "flow", "kind": "missing", "before": 1, "after": 0},
        {"channel": "flow", "kind": "colour"},
    ]
    (alert,) = alerts_of(because(Announcer().fail(), *causes))
    assert in_words(alert).details.endswith(
        "arrivals: rate rose from 3.6 to 36 an hour; flow: readings stopped."
    )


@pytest.mark.parametrize("form", FORMATS)
def test_every_call_links_to_its_incident_and_says_why(form):
    opening, closing = (texts(body) for body in bodies(form, Announcer(HOSTILE).incident()))
    assert any("level fell from 32.1 to 30.6" in text for _, text in opening)
    assert any("is back to normal" in text for _, text in closing)
    for found in (opening, closing):
        (link,) = {text.strip("<").partition("|")[0] for _, text in found if PAGE in text}
        assert link.startswith(f"{PAGE}#")
        assert parse_qs(urlsplit(link).fragment.replace("&amp;", "&")) == {
            "series": [HOSTILE],
            "incident": ["1"],
        }


@pytest.mark.parametrize("form", FORMATS[1:])
def test_names_cannot_mention_anyone_or_make_a_link(form):
    cause = {"channel": HOSTILE, "kind": "mix", "category": HOSTILE, "before": 0.1, "after": 0.9}
    pump = Announcer(HOSTILE)
    for key, text in texts(bodies(form, because(pump.incident(), cause) + pump.stop() + pump.resume())):
        if key not in ("$schema", "series") and PAGE not in text:  # Alertmanager's label is the name itself
            assert not LIVE.search(text), text


def test_pagerduty_resolves_each_key_that_it_triggered():
    pump = Announcer()
    events = bodies("pagerduty", pump.fail() + pump.worsen() + pump.stop() + pump.resume() + pump.recover())
    keys = {
        action: [e["dedup_key"] for e in events if e["event_action"] == action]
        for action in ("trigger", "resolve")
    }
    assert len(set(keys["trigger"])) == 3
    assert keys["resolve"] == keys["trigger"][::-1]
    assert all(
        e["routing_key"] == KEY and {"summary", "source", "severity"} <= set(e["payload"]) for e in events
    )


@pytest.mark.parametrize("form", ["slack", "teams"])
def test_a_chat_hears_each_incident_end_but_only_once_of_what_closes_several_calls(form):
    pump = Announcer()
    story = pump.fail() + pump.worsen() + pump.worsen() + pump.end(2) + pump.silence() + pump.lift()
    said = [json.dumps(body) for body in bodies(form, story + pump.accept())]
    expected = [
        "is abnormal",
        *["has changed again"] * 2,
        "recovered from one",
        "silence has ended",
        "normal again",
    ]
    assert all(words in body for words, body in zip(expected, said, strict=True))


def test_long_names_keep_to_the_receivers_limits():
    name = "&@a" * 2000
    story = because(
        Announcer(name).fail(), *[{"channel": name, "kind": "level", "before": 1, "after": 2}] * 9
    )
    assert len(bodies("pagerduty", story)[0]["payload"]["summary"]) <= 1024
    assert max(len(text) for _, text in texts(bodies("slack", story))) <= 3000


@pytest.mark.parametrize("form", FORMATS)
def test_a_call_says_which_incident_it_is_like_and_a_name_stays_text(form):
    def call(name):
        kin = {"like": "pump:7", "like_time": "2026-03-03T10:00:00Z", "like_seconds": 18_000, "name": name}
        messages = [json.dumps(json.loads(message) | kin).encode() for message in Announcer().incident()]
        return texts(bodies(form, messages)[0])

    words = "Like the incident of 3 March, named 'blocked filter', which lasted 5 hours."
    assert any(words in text for _, text in call("blocked filter"))
    for key, text in call(HOSTILE) if form != "standard" else ():
        assert key == "$schema" or PAGE in text or not LIVE.search(text), text


def test_the_all_clear_says_that_a_mode_has_been_learned():
    pump = Announcer()
    _, closing = bodies(
        "standard", pump.warm_up() + pump.fail() + pump.liken(1, expected="mode") + pump.recover()
    )
    assert "has been learned as a mode" in closing["summary"]


def test_each_format_tells_of_a_warning_its_rise_and_its_end():
    pump = Announcer()
    story = pump.fail() + pump.escalate() + pump.recover() + pump.stop()
    assert [(body["status"], body["severity"]) for body in bodies("standard", story)] == [
        ("abnormal", "warning"),
        ("abnormal", "critical"),
        ("recovered", "critical"),
        ("stale", "critical"),
    ]
    headlines = [
        "Warning: pump is abnormal",
        "Critical: pump has become critical",
        "pump is back to normal",
        "Critical: pump has stopped sending",
    ]
    for form in ("slack", "teams"):
        for body, headline in zip(bodies(form, story), headlines, strict=True):
            assert any(text.startswith(headline) for _, text in texts(body))
    events = [
        (e["event_action"], e["payload"]["severity"], e["dedup_key"]) for e in bodies("pagerduty", story)
    ]
    warning, critical = events[0][2], events[1][2]
    assert warning != critical
    assert events[:4] == [
        ("trigger", "warning", warning),
        ("trigger", "critical", critical),
        ("resolve", "warning", warning),
        ("resolve", "critical", critical),
    ]
