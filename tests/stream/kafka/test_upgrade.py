"""An earlier release runs with incidents open, and today's code takes over: on Kafka, and on SQLite."""

import json
import sqlite3
from collections import defaultdict
from contextlib import ExitStack, closing
from itertools import groupby

import httpx
import numpy as np
import pytest

from stream.embedded import database as sqlite_file
from stream.state import records
from tests.support.instance import Command, Instance
from tests.support.pipeline import FIRST_TIME
from tests.support.receiver import Receiver, Reply
from tests.support.release import release
from tests.support.waiting import PATIENCE, wait_until

FORMATS = {"2e3f5ee": 1, "8aba480": 2, "edb4c54": 3}  # of each release's stored state
FLAGS = ("--min-segment=50",)
HANDOVER, END = 1000, 2000
# Where each series' incident starts and ends.
INCIDENTS = {
    "healthy": None,
    "over": (400, 700),
    "open": (700, 1550),
    "lasting": (700, END),
    "owed": (800, 1400),  # its call has not got through by the handover
    "unnoticed": (HANDOVER - 1, 1400),
    "later": (1300, 1600),
}
CALLED_BEFORE = {"over": ["abnormal", "recovered"], "open": ["abnormal"], "lasting": ["abnormal"]}


@pytest.fixture(scope="module", params=FORMATS)
def commit(request):
    return request.param


@pytest.fixture(scope="module")
def old(commit):
    return {"source": release(commit)}


@pytest.fixture
def receiver():
    with closing(Receiver()) as running:
        running.answer = lambda alert: Reply(503 if alert["series"] == "owed" else 200)
        yield running


def messages(start, stop):
    """(series, JSON), in small pieces, so that some are in snapshots and some only in the journal."""
    for at in range(start, stop, 50):
        for seed, (name, incident) in enumerate(INCIDENTS.items()):
            values = np.random.default_rng(seed).normal(20, 1, END)
            values[slice(*incident or (0, 0))] += 10
            rows = [{"time": FIRST_TIME + index, "flow": values[index]} for index in range(at, at + 50)]
            yield name, json.dumps(rows).encode()


def calls(receiver):
    """Less the rises of the incidents that today's code may have opened."""
    found = defaultdict(list)
    for alert in receiver.taken():
        if alert.get("reason") != "escalated" or INCIDENTS[alert["series"]][0] < HANDOVER - 1:
            found[alert["series"]].append(alert["status"])
    return found


def wait_for_the_old_calls(receiver):
    wait_until(lambda: calls(receiver) == CALLED_BEFORE, "the old release's calls")
    wait_until(lambda: any(call.status == 503 for call in receiver.calls), "a call that is owed")


def check(before, after, receiver, service, same_ids):
    """The events read as one service's, each call was made once, and each observation counted once."""
    expected_calls = {}
    for name, incident in INCIDENTS.items():
        events, edges = after[name], [edge for edge in incident or () if edge < END]
        assert events[: len(before[name])] == before[name]
        regimes = [event for event in events if event["type"] == "regime"]
        assert [event["label"] for event in regimes] == ["normal", "abnormal", "normal"][: len(edges) + 1], (
            name
        )
        assert [event["index"] for event in regimes[1:]] == pytest.approx(edges, abs=25), name
        points = sorted(
            (event for event in events if event["type"] == "change_point"), key=lambda event: event["id"]
        )
        standing = set()
        for identity, found in groupby(points, key=lambda event: event["id"]):
            revisions = list(found)
            assert np.all(np.diff([event["revision"] for event in revisions]) == 1), identity
            if revisions[-1]["status"] in ("confirmed", "final"):
                standing.add(identity)
        assert standing == {event["change_id"] for event in regimes[1:]}, name
        series = service.get(f"/v1/series/{name}").json()
        assert series["count"] == END
        expected = [(event["change_id"], "open" if len(edges) == 1 else "closed") for event in regimes[1:2]]
        assert [(each["id"], each["status"]) for each in series["incidents"]] == expected, name
        if len(edges) == 2 and edges[1] > HANDOVER + 500:  # so today's code closed it
            closing = [event for event in events if event["type"] == "incident"][-1]
            assert (closing["id"], closing["reason"]) == (regimes[1]["change_id"], "recovered"), name
        if edges:
            expected_calls[name] = ["abnormal", "recovered"][: len(edges)]
    total = sum(map(len, expected_calls.values()))
    wait_until(lambda: sum(map(len, calls(receiver).values())) >= total, "the calls")
    assert calls(receiver) == expected_calls
    opened = {alert["series"]: alert["id"] for alert in reversed(receiver.taken())}
    assert all(alert["incident"] == opened[alert["series"]] for alert in receiver.taken())
    if same_ids:
        assert next(call.alert["id"] for call in receiver.calls if call.status == 503) == opened["owed"]


@pytest.mark.kafka
def test_a_group_is_upgraded(commit, old, pipeline, receiver):
    options = pipeline.options
    alert = ["alert", f"--brokers={options.connection.brokers}", f"--topic={options.output_topic}"]
    alert += [f"--webhook={receiver.url}", f"--group={options.group}-alerts"]

    def feed(start, stop):
        for at in range(start, stop, 250):
            pipeline.send((name.encode(), body) for name, body in messages(at, at + 250))
            pipeline.settle()

    with ExitStack() as stack:
        old_serve = stack.enter_context(Instance(options, *FLAGS, **old)).wait_ready()
        old_alert = stack.enter_context(Command(*alert, **old))
        feed(0, HANDOVER)
        wait_for_the_old_calls(receiver)
        before = pipeline.events()

        assert (old_serve.terminate(), old_alert.terminate()) == (0, 0)
        receiver.answer = lambda alert: Reply()
        new_alert = stack.enter_context(Command(*alert, forked=True))
        new_serve = stack.enter_context(Instance(options, *FLAGS, forked=True)).wait_ready()
        feed(HANDOVER, END - 250)

        assert new_serve.terminate() == 0, new_serve.log()
        pipeline.send((name.encode(), body) for name, body in messages(END - 250, END))
        stored = len(pipeline.read(options.state))
        if FORMATS[commit] < records.VERSION:
            with Instance(options, *FLAGS, **old) as again:
                wait_until(lambda: again.log().count("unread and its state untouched") == 2, "its refusal")
                assert "from a newer release" in again.get("/readyz").text
                assert again.terminate() == 0
        assert len(pipeline.read(options.state)) == stored

        new_serve = stack.enter_context(Instance(options, *FLAGS, forked=True)).wait_ready()
        pipeline.settle()
        check(before, pipeline.events(), receiver, new_serve, FORMATS[commit] >= 3)
        assert (new_alert.terminate(), pipeline.dead_letters()) == (0, [])


def test_a_service_with_no_broker_is_upgraded(commit, old, receiver, tmp_path):
    state = tmp_path / "state.db"
    serve = ["serve", f"--state={state}", f"--webhook={receiver.url}", *FLAGS]

    def feed(service, start, stop):
        with httpx.Client(base_url=service.url, trust_env=False, timeout=PATIENCE) as client:
            for name, body in messages(start, stop):
                client.post("/v1/observations", params={"series": name}, content=body).raise_for_status()
        found = defaultdict(list)
        for event in service.get("/v1/events?limit=1000").json()["events"]:
            found[event["series"]].append(event)
        return found

    def contents():
        with closing(sqlite3.connect(state)) as database:
            return list(database.iterdump())

    with Command(*serve, **old) as service:
        before = feed(service.wait_ready(), 0, HANDOVER)
        wait_for_the_old_calls(receiver)
        assert service.terminate() == 0, service.log()
    receiver.answer = lambda alert: Reply()
    with Command(*serve, forked=True) as service:
        feed(service.wait_ready(), HANDOVER, END - 250)
        assert service.terminate() == 0, service.log()

    stored = contents()
    if FORMATS[commit] < sqlite_file.VERSION:
        with Command(*serve, **old) as again:
            assert again.process.wait(PATIENCE) == 1
            assert "newer release" in again.log()
    assert contents() == stored

    with Command(*serve, forked=True) as service:
        check(before, feed(service.wait_ready(), END - 250, END), receiver, service, FORMATS[commit] >= 3)
