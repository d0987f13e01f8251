"""`clubchapo alert` on a real broker."""

import os
import signal
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing, contextmanager
from dataclasses import replace

import httpx
import pytest
from kafka import TopicPartition
from kafka.errors import RetriableError
from standardwebhooks import Webhook

from clubchapo import StateError
from stream.alerts.health import Health
from stream.alerts.options import AlertOptions, WebhookOptions
from stream.alerts.topic import run_alerts
from stream.kafka.adapter import clients
from stream.kafka.adapter.reader import TopicReader, apply
from stream.kafka.layout import COMPACTED
from stream.kafka.options import Connection
from stream.kafka.topics import ensure_topic, find_topic, grow_topic
from tests.support.announcer import Announcer
from tests.support.broker.local import free_ports
from tests.support.receiver import STALL, Reply
from tests.support.shell import answers
from tests.support.waiting import PATIENCE, wait_until

pytestmark = pytest.mark.kafka


class Cluster:
    """An events topic of two partitions, and what alerting has done with it."""

    def __init__(self, broker, topic, receiver, stack):
        self.connection, self.topic, self.stack = Connection(broker.bootstrap), topic, stack
        self.webhook = WebhookOptions(receiver.url, "secret", timeout=PATIENCE)
        self.admin = stack.enter_context(closing(clients.admin(self.connection)))
        self.names = self.options()

    def options(self, **more):
        more = {"group": self.topic, "start": "earliest", "session_timeout": 3} | more
        return AlertOptions(self.connection, self.topic, self.webhook, **more)

    def publish(self, messages, partition=0, topic=None, key=b"pump"):
        """Returns the offset after the last message."""
        ensure_topic(self.admin, topic or self.topic, 2)
        with closing(clients.producer(self.connection)) as producer:
            sent = [producer.send(topic or self.topic, value, key, partition=partition) for value in messages]
            return [each.get(PATIENCE) for each in sent][-1].offset + 1

    def committed(self, partition=0):
        try:
            offsets = self.admin.list_group_offsets(self.topic)[self.topic]
        except RetriableError:  # a new broker has no coordinator yet
            return None
        found = offsets.get(TopicPartition(self.topic, partition))
        return found.offset if found else None

    def reach(self, offset, partition=0):
        wait_until(lambda: self.committed(partition) == offset, f"offset {offset} to be committed")

    def dead_letters(self, count):
        letters = []
        with closing(clients.consumer(self.connection)) as consumer:
            consumer.assign([TopicPartition(self.names.dead_letters, 0)])
            wait_until(
                lambda: letters.extend(*consumer.poll(200).values() or [[]]) or len(letters) >= count,
                "letters",
            )
        return letters

    @contextmanager
    def alerting(self, **more):
        stop = threading.Event()
        with ThreadPoolExecutor() as pool:
            running = pool.submit(run_alerts, self.options(**more), stop)
            try:
                yield running
            finally:
                stop.set()
                running.result()

    def command(self):
        flags = {"brokers": self.connection.brokers, "topic": self.topic, "group": self.topic}
        flags |= {"webhook": self.webhook.url, "session-timeout": 3, "webhook-timeout": PATIENCE}
        flags |= {"start": "earliest"}
        process = subprocess.Popen(
            [
                sys.executable,
                "-m",
                "stream",
                "alert",
                *(f"--{flag}={value}" for flag, value in flags.items()),
            ],
            env=os.environ | {"CLUBCHAPO_WEBHOOK_SECRET": "secret"},
        )
        self.stack.callback(process.wait)
        self.stack.callback(process.kill)
        return process


@pytest.fixture
def cluster(broker, topic, receiver):
    with ExitStack() as stack:
        yield Cluster(broker, topic, receiver, stack)


def first_receipts(receiver, series):
    """What a receiver that honours the idempotency key acts on."""
    return list(
        {alert["id"]: alert["status"] for alert in receiver.taken() if alert["series"] == series}.values()
    )


def test_it_waits_for_its_topic_and_an_incident_outlives_restarts_and_lost_offsets(cluster, receiver, caplog):
    pump = Announcer()
    with cluster.alerting():
        wait_until(lambda: "does not exist" in caplog.text, "word of the missing topic")
        cluster.reach(cluster.publish(pump.incident() + pump.fail()))
    cluster.admin.delete_groups([cluster.topic])
    assert cluster.committed() is None
    with cluster.alerting():
        cluster.reach(cluster.publish(pump.retract(3)))
    assert receiver.statuses("pump") == ["abnormal", "recovered", "abnormal", "retracted"]
    assert receiver.taken()[3]["incident"] == receiver.taken()[2]["id"]


def test_a_long_stall_commits_nothing_undelivered_and_keeps_the_group(cluster, receiver, monkeypatch, caplog):
    monkeypatch.setattr("stream.alerts.dispatcher.MOST_UNSETTLED", 2)
    caplog.set_level("INFO", "stream")
    receiver.answer = lambda alert: STALL
    pump, listen = Announcer(), f"127.0.0.1:{free_ports(1)[0]}"
    cluster.publish(pump.incident())
    with cluster.alerting(listen=listen):
        cluster.reach(2)
        end = cluster.publish(pump.fail() + pump.recover())
        time.sleep(4)  # past the session timeout
        assert cluster.committed() == 2
        assert "clubchapo_webhook_pending 2.0" in httpx.get(f"http://{listen}/metrics").text
        lag = f'clubchapo_alert_lag_messages{{partition="0"}} {end - 2}.0'
        wait_until(lambda: lag in httpx.get(f"http://{listen}/metrics").text, "the lag")
        assert answers(f"http://{listen}/readyz")
        receiver.close()
        receiver.answer = lambda alert: Reply()
        receiver.start()
        cluster.reach(end)
    assert receiver.statuses("pump") == ["abnormal", "recovered"] * 2
    assert caplog.text.count("Delivering alerts") == 1


def test_refusals_and_unreadable_messages_are_dead_lettered_and_refusals_are_resent_once(cluster, receiver):
    receiver.script = [Reply(410, body=b"closed account")]
    pump = Announcer()
    with cluster.alerting():
        cluster.reach(cluster.publish([b"\xff", None, *pump.warm_up(), *pump.fail()]))
    unreadable, refused = cluster.dead_letters(2)
    assert (unreadable.value, dict(unreadable.headers)["clubchapo.reason"]) == (b"\xff", b"unreadable")
    assert (refused.key, refused.value) == (b"pump", receiver.calls[0].body)
    facts = {name.removeprefix("clubchapo."): value for name, value in refused.headers}
    assert (
        facts.items()
        >= {
            "reason": b"refused",
            "detail": b"HTTP 410: closed account",
            "topic": cluster.topic.encode(),
            "partition": b"0",
            "offset": b"4",
        }.items()
    )
    cluster.webhook = replace(cluster.webhook, resend=True)
    for move in (pump.worsen, pump.recover):
        with cluster.alerting():
            cluster.reach(cluster.publish(move()))
    assert receiver.calls[1].body == refused.value
    assert receiver.statuses("pump") == ["abnormal"] * 2 + ["recovered"] * 2


def test_with_no_broker_it_is_alive_but_not_ready(receiver):
    listen, nowhere = (f"127.0.0.1:{port}" for port in free_ports(2))
    options = AlertOptions(Connection(nowhere), "events", WebhookOptions(receiver.url), listen=listen)
    stop = threading.Event()
    with ThreadPoolExecutor() as pool:
        pool.submit(run_alerts, options, stop)
        try:
            wait_until(lambda: answers(f"http://{listen}/healthz"), "the probes")
            assert httpx.get(f"http://{listen}/readyz").status_code == 503
            assert "clubchapo_alert_connected 0.0" in httpx.get(f"http://{listen}/metrics").text
        finally:
            stop.set()


def test_brokers_that_stop_answering_make_it_unready(monkeypatch):
    health = Health()
    health.waiting = None
    health.answered({0: 0})
    assert health.unready() is None
    monkeypatch.setattr("stream.alerts.health.TRUSTED_SECONDS", 0)
    assert health.unready() == "Kafka does not answer"


def test_latest_skips_history_once_and_aborted_events_call_nobody(cluster, receiver):
    end = cluster.publish(Announcer("old").incident())
    with cluster.alerting(start="latest"):
        cluster.reach(end)
    with closing(clients.producer(cluster.connection, transactional_id=cluster.topic)) as producer:
        producer.init_transactions()
        producer.begin_transaction()
        producer.send(cluster.topic, Announcer("aborted").fail()[1], partition=0).get(PATIENCE)
        producer.abort_transaction()
    cluster.publish(Announcer("missed").fail())
    with cluster.alerting(start="latest"):
        receiver.wait_for(1)
        grow_topic(cluster.admin, find_topic(cluster.admin, cluster.topic), 3)
        cluster.reach(cluster.publish(Announcer("added").fail(), partition=2), partition=2)
    assert list(dict.fromkeys(alert["series"] for alert in receiver.taken())) == ["missed", "added"]


@pytest.mark.parametrize("lasting", [False, True], ids=["for a moment", "for good"])
def test_a_restore_that_stops_short_forgets_no_open_incident(cluster, receiver, monkeypatch, caplog, lasting):
    """A broker that has just lost its leadership gives an old end for the state topic."""
    pump, true_bounds = Announcer(), TopicReader.bounds
    with cluster.alerting():
        cluster.reach(cluster.publish(pump.incident()))
        with closing(TopicReader(cluster.connection, cluster.names.state)) as reader:
            old_ends = reader.bounds([0, 1])
        cluster.reach(cluster.publish(pump.fail()))
    stale = [old_ends] * (100 if lasting else 1)

    def bounds(reader, numbers):
        return stale.pop() if stale else true_bounds(reader, numbers)

    def cut_short(batch, table):
        """A fetch brings more than was asked for, unless the broker does not have it."""
        known = sum(offset < old_ends[0].stop for offset in batch.offsets) if short() else len(batch.messages)
        apply(batch._replace(messages=batch.messages[:known]), table)

    def short():
        return lasting or "does not show its latest commit yet" not in caplog.text

    monkeypatch.setattr(TopicReader, "bounds", bounds)
    monkeypatch.setattr("stream.kafka.partitions.apply", cut_short)
    monkeypatch.setattr("stream.kafka.checkpoints.DOUBT_SECONDS", 0 if lasting else 60)
    with cluster.alerting():
        cluster.reach(cluster.publish(pump.recover()))
    assert first_receipts(receiver, "pump") == ["abnormal", "recovered", "abnormal", "recovered"]
    assert len(receiver.taken()) == 4 + lasting  # the alert that the lost state had recorded is repeated
    assert ("its latest state is lost" if lasting else "does not show its latest commit yet") in caplog.text


def test_newer_state_stops_it_by_name(cluster, receiver):
    cluster.publish(Announcer().fail())
    ensure_topic(cluster.admin, cluster.names.state, 2, COMPACTED)
    cluster.publish([b'{"version": 99}'], topic=cluster.names.state, key=b"series/pump")
    with pytest.raises(StateError, match="'pump' has version 99"), cluster.alerting() as running:
        running.exception(PATIENCE)
    assert (receiver.calls, cluster.committed()) == ([], None)


def test_every_call_arrives_in_order_through_a_kill_a_freeze_and_rebalances(cluster, receiver):
    pumps = [Announcer("left"), Announcer("right")]

    def step(move):
        return [cluster.publish(move(pump), number) for number, pump in enumerate(pumps)]

    def settle(ends):
        for number, end in enumerate(ends):
            cluster.reach(end, number)

    def members():
        group = cluster.admin.describe_groups([cluster.topic])[cluster.topic]
        return len(group["members"]) if group["group_state"] == "Stable" else 0

    receiver.answer = lambda alert: STALL
    ends = step(Announcer.fail)
    killed = cluster.command()
    wait_until(lambda: len(receiver.calls) == 2, "both alerts")
    killed.kill()
    receiver.answer = lambda alert: Reply()
    frozen = cluster.command()
    settle(ends)
    assert {call.body for call in receiver.calls[:2]} == {call.body for call in receiver.calls[2:]}

    with cluster.alerting():
        wait_until(lambda: members() == 2, "the second member")
        settle(step(Announcer.recover))
        frozen.send_signal(signal.SIGSTOP)
        settle(step(Announcer.fail))
        frozen.send_signal(signal.SIGCONT)
        wait_until(lambda: members() == 2, "the woken member")
    settle(step(lambda pump: pump.retract(3)))
    frozen.terminate()
    assert frozen.wait(PATIENCE) == 0
    for pump in pumps:
        assert first_receipts(receiver, pump.series) == ["abnormal", "recovered", "abnormal", "retracted"]
    assert all(Webhook(b"secret").verify(call.body, dict(call.headers)) for call in receiver.calls)


def test_a_first_start_sends_only_what_is_still_open_and_each_webhook_has_its_own_group(cluster, receiver):
    over, open_ = Announcer("over"), Announcer("open")
    cluster.publish(over.fail() + over.recover() + open_.fail() + open_.escalate())
    groups = set()
    for count, path in enumerate(("a", "b"), 1):
        cluster.webhook = WebhookOptions(f"{receiver.url}/{path}")
        groups.add(cluster.options(group="").group)
        with cluster.alerting(group="", start="open"):
            receiver.wait_for(count)
    assert [(one["series"], one["severity"]) for one in receiver.taken()] == [("open", "critical")] * len(
        groups
    )
    cluster.publish(open_.recover() + over.fail() + over.recover())
    with cluster.alerting(group="", start="open"):
        later = receiver.wait_for(5)[2:]
    assert sorted((one["series"], one["status"]) for one in later) == [
        ("open", "recovered"),
        ("over", "abnormal"),
        ("over", "recovered"),
    ]
