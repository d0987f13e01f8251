"""The dispatcher and its sender, against a receiver on loopback."""

import json
import logging
import time
from contextlib import ExitStack, closing
from itertools import pairwise

import pytest
from prometheus_client import CollectorRegistry
from standardwebhooks import Webhook, WebhookVerificationError

from clubchapo import SettingsError
from stream.alerts.dispatcher import Dispatcher
from stream.alerts.metrics import AlertMetrics
from stream.alerts.options import WebhookOptions
from stream.alerts.sender import PACES, WebhookSender
from stream.common.http_client import LONGEST_RETRY_AFTER, retry_after
from stream.monitoring.logs import JsonFormatter, TextFormatter
from tests.support.announcer import Announcer
from tests.support.receiver import HANG_UP, STALL, Receiver, Reply
from tests.support.waiting import wait_until

SECRET = "whsec_c2lnbiBlYWNoIGNhbGwgd2l0aCB0aGlz"


@pytest.fixture
def registry():
    return CollectorRegistry()


@pytest.fixture
def dispatcher_of(receiver, registry):
    with ExitStack() as stack:

        def start(messages, secret=SECRET, timeout=60, **more):
            sender = WebhookSender(
                WebhookOptions(receiver.url, secret, timeout, **more), AlertMetrics(registry)
            )
            dispatcher = Dispatcher(stack.enter_context(closing(sender)))
            for position, message in enumerate(messages):
                dispatcher.feed(position, message)
            return dispatcher

        yield start


def settled(dispatcher):
    wait_until(lambda: all(delivery.done() for delivery in dispatcher.deliveries), "the deliveries to end")
    return dispatcher.settle()


def calls(registry, outcome):
    return registry.get_sample_value("clubchapo_webhook_calls_total", {"outcome": outcome})


@pytest.mark.parametrize(("secret", "key"), [(SECRET, SECRET), ("plain wörds", "plain wörds".encode())])
def test_the_standard_webhooks_library_accepts_the_signature(receiver, dispatcher_of, secret, key):
    name = 'pump\r\nX-Forged: 1 "<b>" 泵 🔥'
    settled(dispatcher_of(Announcer(name).fail(), secret))
    (call,) = receiver.calls
    assert Webhook(key).verify(call.body, dict(call.headers))["series"] == name
    assert call.headers["Idempotency-Key"] == call.headers["Webhook-Id"] == call.alert["id"]
    assert "X-Forged" not in call.headers
    with pytest.raises(WebhookVerificationError):
        Webhook(key).verify(call.body.replace(b"abnormal", b"recovered"), dict(call.headers))


def test_during_a_change_of_secret_a_receiver_with_either_accepts_the_call(receiver, dispatcher_of):
    settled(dispatcher_of(Announcer().fail(), old_secret="former"))
    (call,) = receiver.calls
    assert all(Webhook(key).verify(call.body, dict(call.headers)) for key in (SECRET, b"former"))


def test_a_refusal_that_may_pass_is_retried(receiver, dispatcher_of):
    receiver.script = [Reply(401), Reply(403), Reply(404)]
    assert settled(dispatcher_of(Announcer().incident())).dead_letters == []
    assert receiver.statuses("pump") == ["abnormal", "recovered"]


def test_after_the_stated_time_it_is_a_dead_letter_that_holds_no_key(receiver, dispatcher_of):
    receiver.answer = lambda alert: Reply(403)
    (letter,) = settled(
        dispatcher_of(Announcer().fail(), "hush", retry_for=0.3, format="pagerduty")
    ).dead_letters
    assert receiver.calls[-1].at - receiver.calls[0].at >= 0.25
    assert receiver.calls[0].alert["routing_key"] == "hush"
    assert (json.loads(letter.body)["status"], letter.detail) == ("abnormal", "HTTP 403")
    assert b"hush" not in letter.body


def test_dead_letters_are_sent_again_unless_their_incident_could_never_be_closed(receiver, dispatcher_of):
    receiver.answer = lambda alert: Reply(200 if alert["series"] == "over" and "reason" in alert else 400)
    dispatcher = dispatcher_of(
        Announcer("over").incident() + Announcer("whole").incident() + Announcer("open").fail()
    )
    refused = [(letter.position, letter.body) for letter in settled(dispatcher).dead_letters]
    receiver.calls.clear()
    receiver.answer = lambda alert: Reply()
    dispatcher.resend(11, [*refused, *refused, (0, b"{")], mark=7)
    progress = settled(dispatcher)
    assert (progress.position, progress.resent, progress.dead_letters) == (11, 7, [])
    assert {name: receiver.statuses(name) for name in ("over", "whole", "open")} == {
        "over": [],
        "whole": ["abnormal", "recovered"],
        "open": ["abnormal"],
    }


def test_with_no_secret_calls_are_unsigned_and_the_log_says_so(receiver, dispatcher_of, caplog):
    settled(dispatcher_of(Announcer().fail(), secret=None))
    assert "Webhook-Signature" not in receiver.calls[0].headers
    assert "not signed" in caplog.text


def test_failures_are_retried_in_order_with_the_same_key_and_growing_pauses(
    receiver, dispatcher_of, registry
):
    receiver.script = [Reply(500), HANG_UP, Reply(408), Reply(307, {"Location": "/elsewhere"}), Reply(429)]
    assert settled(dispatcher_of(Announcer().incident())).dead_letters == []
    *attempts, recovered = receiver.calls
    assert [call.alert["status"] for call in receiver.calls] == ["abnormal"] * 6 + ["recovered"]
    assert len({(call.path, call.body, call.headers["Idempotency-Key"]) for call in attempts}) == 1
    assert recovered.headers["Idempotency-Key"] != attempts[0].headers["Idempotency-Key"]
    assert all(b.at - a.at >= 0.01 * 2**n for n, (a, b) in enumerate(pairwise(attempts)))
    assert (calls(registry, "failed"), calls(registry, "delivered")) == (5, 2)


def test_retry_after_holds_back_every_series_and_the_retry_is_signed_afresh(
    receiver, dispatcher_of, registry
):
    receiver.script = [Reply(429, {"Retry-After": "1"})]
    dispatcher = dispatcher_of(Announcer("first").fail())
    wait_until(lambda: calls(registry, "failed"), "the first attempt")
    dispatcher.feed(9, Announcer("second").fail()[1])
    settled(dispatcher)
    refused, *later = receiver.calls
    assert len(later) == 2
    assert all(call.at - refused.at >= 1 for call in later)
    assert all(call.headers["Webhook-Timestamp"] > refused.headers["Webhook-Timestamp"] for call in later)


@pytest.mark.parametrize(
    ("header", "seconds"),
    [
        ("7", 7),
        ("Thu, 01 Jan 1970 00:02:00 GMT", 20),
        ("Thu Jan  1 00:02:00 1970", 20),
        ("Thu, 01 Jan 1970 00:00:00 GMT", 0),
        ("9" * 400, LONGEST_RETRY_AFTER),
        *[(nonsense, 0) for nonsense in ("", "soon", "-3", "nan")],
    ],
)
def test_retry_after_is_a_number_or_a_date(header, seconds):
    assert retry_after(header, now=100) == seconds


def test_a_stalled_call_is_made_again(receiver, dispatcher_of):
    receiver.script = [STALL]
    settled(dispatcher_of(Announcer().fail(), timeout=0.5))
    assert receiver.calls[0].status is None
    assert receiver.calls[0].body == receiver.calls[-1].body
    assert receiver.taken()


def test_success_stands_though_its_body_never_ends(receiver, dispatcher_of, registry):
    receiver.answer = lambda alert: Reply(200, endless=True)
    settled(dispatcher_of(Announcer().fail(), timeout=0.5))
    assert calls(registry, "delivered") == 1


def test_a_receiver_that_restarts_loses_nothing_and_no_secret_is_logged(
    receiver, dispatcher_of, registry, caplog
):
    caplog.set_level(logging.DEBUG)
    receiver.close()
    messages = Announcer().incident()
    dispatcher = dispatcher_of(messages)
    wait_until(lambda: calls(registry, "failed") >= 2, "failed attempts")
    assert registry.get_sample_value("clubchapo_webhook_pending") == 2
    receiver.start()
    assert settled(dispatcher).position == len(messages) - 1
    assert receiver.statuses("pump") == ["abnormal", "recovered"]
    assert registry.get_sample_value("clubchapo_webhook_pending") == 0
    assert f"127.0.0.1:{receiver.port} could not be called" in caplog.text
    assert "path-secret" not in caplog.text
    assert SECRET[6:] not in caplog.text


def test_a_refusal_is_dead_lettered_and_the_series_goes_on(receiver, dispatcher_of):
    receiver.script = [Reply(422, body=b"no such account" + b"!" * 10_000)]
    (letter,) = settled(dispatcher_of(Announcer().incident())).dead_letters
    assert (letter.position, letter.series, letter.reason) == (2, "pump", "refused")
    assert letter.detail.startswith("HTTP 422: no such account")
    assert len(letter.detail) < 1000
    assert letter.body == receiver.calls[0].body
    assert [call.status for call in receiver.calls] == [422, 200]


def test_one_failing_series_delays_no_other_but_progress_waits_for_it(receiver, dispatcher_of):
    receiver.answer = lambda alert: Reply(500 if alert["series"] == "stuck" else 200)
    others = [f"pump-{number}" for number in range(20)]
    messages = [message for name in ["stuck", *others] for message in Announcer(name).incident()]
    dispatcher = dispatcher_of(messages)
    receiver.wait_for(2 * len(others))
    assert all(receiver.statuses(name) == ["abnormal", "recovered"] for name in others)
    assert dispatcher.settle().position == 1
    assert json.loads(messages[2])["status"] == "open"
    receiver.answer = lambda alert: Reply()
    assert settled(dispatcher).position == len(messages) - 1
    assert receiver.statuses("stuck") == ["abnormal", "recovered"]


def test_only_events_that_matter_fill_a_stalled_dispatcher(receiver, dispatcher_of, monkeypatch):
    monkeypatch.setattr("stream.alerts.dispatcher.MOST_UNSETTLED", 4)
    receiver.answer = lambda alert: STALL
    pump = Announcer()
    dispatcher = dispatcher_of(pump.fail() + [message for _ in range(50) for message in pump.suspect()])
    assert not dispatcher.full
    for message in pump.recover() + pump.fail():
        dispatcher.feed(99, message)
    assert dispatcher.full


def test_an_abandoned_dispatcher_stops_calling(receiver, dispatcher_of, registry):
    receiver.close()
    dispatcher = dispatcher_of(Announcer().incident())
    wait_until(lambda: calls(registry, "failed"), "a failed attempt")
    dispatcher.abandon()
    wait_until(lambda: registry.get_sample_value("clubchapo_webhook_pending") == 0, "the attempts to end")
    receiver.start()
    time.sleep(0.5)
    assert receiver.calls == []
    assert dispatcher.settle() is None


def test_numbered_regimes_raise_no_alert_and_the_log_says_why(dispatcher_of, receiver, caplog):
    messages = [
        message.replace(b'"abnormal"', b'"regime-1"')
        for message in Announcer().fail()
        if b'"incident"' not in message
    ]
    assert settled(dispatcher_of(messages)).memories == {}
    assert receiver.calls == []
    assert caplog.text.count("regimes=2") == 1


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        *[
            ({"url": url}, "must be a URL")
            for url in (
                "",
                "host/hush",
                "ftp://host/hush",
                "http:///hush",
                "http://host:x/hush",
                "http://h/hush\n",
            )
        ],
        ({"timeout": 0}, "webhook_timeout"),
        ({"format": "email"}, "webhook_format must be one of"),
        *[({"page_url": url}, "page_url") for url in ("example.com", "http://a:hush@b", "http://a/#hush")],
        ({"url": "https://events.eu.pagerduty.com/v2/enqueue", "format": "pagerduty"}, "integration's key"),
        ({"old_secret": "hush"}, "needs a new one"),
        ({"secret": "new", "old_secret": "whsec_hush!"}, "old webhook secret starts"),
        ({"secret": ""}, "empty"),
        ({"secret": "whsec_"}, "empty"),
        ({"secret": "whsec_hush!"}, "Base64"),
    ],
)
def test_bad_options_are_named_without_their_secrets(options, cause):
    with pytest.raises(SettingsError, match=cause) as refusal:
        WebhookOptions(**{"url": "http://127.0.0.1/", **options})
    assert "hush" not in str(refusal.value)


def test_options_show_no_secret():
    options = WebhookOptions("https://user:hush@127.0.0.1:8443/hush?token=hush", "hush")
    assert options.origin == "https://127.0.0.1:8443"
    assert "hush" not in repr(options)


def test_a_chat_is_called_no_faster_than_it_takes_messages(receiver, dispatcher_of, monkeypatch):
    monkeypatch.setitem(PACES, "teams", (2, 0.3))
    started = time.monotonic()
    settled(
        dispatcher_of([message for name in "abcde" for message in Announcer(name).fail()], format="teams")
    )
    assert all(call.at >= started + 0.3 * (number // 2) for number, call in enumerate(receiver.calls))
    assert len(receiver.calls) == 5


def test_a_slow_member_of_an_alertmanager_cluster_gets_every_alert_in_order(receiver, registry):
    with closing(Receiver()) as slow:
        slow.answer = lambda alerts: time.sleep(0.3) or Reply()
        webhook = WebhookOptions(f"{receiver.url}, {slow.url}", format="alertmanager")
        with closing(WebhookSender(webhook, AlertMetrics(registry))) as sender:
            dispatcher, pump = Dispatcher(sender), Announcer()
            for position, message in enumerate(pump.fail() + pump.recover() + pump.fail() + pump.recover()):
                dispatcher.feed(position, message)
            settled(dispatcher)
            dispatcher.abandon()
        assert [call.body for call in slow.calls] == [call.body for call in receiver.calls]
        assert len(slow.calls) == 4


@pytest.mark.parametrize("format", ["slack", "teams", "pagerduty"])
@pytest.mark.parametrize("name", ["4111111111111111", "card 4111 1111 1111 1111"])
def test_people_see_only_the_last_digits_of_a_card(receiver, dispatcher_of, caplog, format, name):
    caplog.set_level(logging.INFO, "stream")
    settled(dispatcher_of(Announcer(name).fail(), format=format))
    (call,) = receiver.calls
    logged = "".join(
        style.format(record) for record in caplog.records for style in (TextFormatter(), JsonFormatter())
    )
    for text in (call.body.decode(), logged):
        assert ("****1111" in text, "4111" in text) == (True, False)
