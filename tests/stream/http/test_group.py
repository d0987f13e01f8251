"""Real servers that answer for each other. Who is in the group is set by hand; test_day.py asks Kafka."""

import socket
from contextlib import ExitStack
from http.server import BaseHTTPRequestHandler, HTTPServer
from threading import Thread

import httpx
import pytest

from clubchapo import SettingsError
from stream.decode.readings import Readings
from stream.group import scatter
from stream.group.members import Member, Roll, new_identity
from stream.http.events import RecentEvents
from stream.http.options import HttpOptions
from stream.http.server import HttpServer
from stream.monitoring.metrics import Metrics
from stream.processing.processor import Processor
from tests.support.processing import SETTINGS, START, message, observations, step

TOKEN = "s3cret"


class Node:
    """An instance that has one partition, and is its own discovery."""

    def __init__(self, number, token=TOKEN):
        self.number, self.reading, self.known = number, frozenset({number}), Roll()
        self.processor, self.events = Processor(lambda _: SETTINGS), RecentEvents()
        options, metrics = HttpOptions("127.0.0.1:0", token), Metrics(self.processor, 0)
        self.server = HttpServer(options, self.processor, metrics, self.events, discovery=self)

    def roll(self):
        return self.known

    def running(self):
        return self.reading

    def close(self):
        pass

    @property
    def member(self):
        return Member(self.server.identity, (self.number,))

    def fail(self, name, start=START):
        self.processor.process([message(observations(name, step(), start))], self.number)
        self.processor.finish()
        self.events.extend(self.processor.take().events)

    def get(self, path, **query):
        return CLIENT.get(self.server.url + path, params=query)


CLIENT = httpx.Client(headers={"Authorization": f"Bearer {TOKEN}"}, timeout=60, trust_env=False)


@pytest.fixture(scope="module")
def started():
    nodes = [Node(number) for number in range(3)]
    with ExitStack() as stack:
        for node, idle in zip(nodes, (600, 250, 3), strict=True):
            stack.enter_context(node.server)
            node.fail(f"pump-{node.number}", START + 1000 * node.number)
            names = [f"idle-{n * 7919 % 1000:03}-{node.number}" for n in range(idle)]
            node.processor.accept([Readings(name, {"value": [1.0]}) for name in names], node.number)
        yield nodes


@pytest.fixture
def nodes(started, monkeypatch):
    monkeypatch.setattr(scatter, "HEAD_TIMEOUT_SECONDS", 60)
    for node in started:
        node.known, node.reading = Roll(tuple(each.member for each in started), 3), frozenset({node.number})
    return started


def names(listing):
    return [row["name"] for row in listing["series"]]


def replace_last(nodes, identity):
    nodes[0].known = Roll((nodes[0].member, nodes[1].member, Member(identity, (2,))), 3)


def problem(node):
    group = node.get("/v1/series", limit=0).json()["group"]
    assert (group["complete"], group["missing_partitions"]) == (False, [2])
    (missing,) = [instance for instance in group["instances"] if instance["missing"]]
    assert missing["partitions"] == [2]
    return missing["problem"]


def test_any_instance_lists_the_whole_group_in_order_at_any_offset(nodes):
    own = [names(node.get("/v1/series", scope="instance", limit=1000).json()) for node in nodes]
    assert list(map(len, own)) == [601, 251, 4]
    everyone = [listed[0] for listed in own] + sorted(name for listed in own for name in listed[1:])
    for turn, offset in enumerate((0, 2, 200, 201, 555, 850, 856, 5000)):
        listing = nodes[turn % 3].get("/v1/series", offset=offset, limit=9).json()
        assert names(listing) == everyone[offset : offset + 9]
        assert (listing["tracked"], listing["abnormal"], listing["group"]["complete"]) == (856, 3, True)
    assert nodes[2].get("/v1/series", search="PUMP").json()["matching"] == 3


def test_any_instance_answers_for_any_series(nodes):
    for path, query in [
        ("/v1/series/pump-1", {"points": 20}),
        ("/v1/history", {"series": "pump-1", "points": 20}),
        ("/v1/annotations", {"series": "pump-1"}),
    ]:
        assert (
            nodes[0].get(path, **query).json() == nodes[1].get(path, **query, scope="instance").json() != []
        )
    assert nodes[0].get("/v1/series/pump-1", scope="instance").status_code == 404
    assert nodes[0].get("/v1/series/nobody").status_code == 404
    in_time = ["pump-0", "pump-1", "pump-2"]
    assert [*dict.fromkeys(each["series"] for each in nodes[1].get("/v1/annotations").json())] == in_time
    incidents = nodes[1].get("/v1/incidents").json()["incidents"]
    assert [*dict.fromkeys(each["series"] for each in incidents)] == in_time[::-1]


def test_a_cursor_gives_each_of_the_groups_events_once_whichever_instance_is_asked(nodes):
    expected = [
        event for node in nodes for event in node.get("/v1/events", scope="instance").json()["events"]
    ]
    paged, cursor = [], 0
    while (page := nodes[len(paged) % 3].get("/v1/events", after=cursor, limit=2).json())["events"]:
        paged, cursor = paged + page["events"], page["next"]
    assert paged == expected
    assert len({event["series"] for event in paged}) == 3
    assert not nodes[0].get("/v1/events", after=page["next"]).json()["missed"]


def test_an_instance_that_is_gone_is_missing_everywhere(nodes):
    cursor = nodes[0].get("/v1/events", after="latest").json()["next"]
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        replace_last(nodes, new_identity(f"http://127.0.0.1:{closed.getsockname()[1]}"))
        assert "cannot be reached" in problem(nodes[0])
        lost = nodes[0].get("/v1/series/pump-2")
        assert (lost.status_code, lost.json()["error"]) == (503, "group_incomplete")
        assert nodes[0].get("/v1/series/pump-1").json()["current"]
        assert [each["tags"] for each in nodes[0].get("/v1/annotations", series="pump-2").json()] == [
            "missing"
        ]
        assert "partition 2" in nodes[0].get("/v1/annotations").json()[-1]["text"]
        assert nodes[0].get("/v1/events", after=cursor).json()["missed"]


def test_a_frozen_instance_is_not_waited_for_long(nodes, monkeypatch):
    with socket.create_server(("127.0.0.1", 0)) as frozen:
        member = Member(new_identity(f"http://127.0.0.1:{frozen.getsockname()[1]}"), (2,))
        nodes[0].known = Roll((member,), 3)
        monkeypatch.setattr(scatter, "HEAD_TIMEOUT_SECONDS", 0.1)
        group = nodes[0].get("/v1/series", limit=0).json()["group"]
    assert "no answer within 0.1 s" in [instance["problem"] for instance in group["instances"]]


def test_what_is_not_the_member_is_not_taken_for_it(nodes):
    replace_last(nodes, "clubchapo")
    assert "no address" in problem(nodes[0])
    replace_last(nodes, new_identity(nodes[0].server.url))
    assert "another instance answers" in problem(nodes[0])
    stranger = Node(2, token="another")
    with stranger.server:
        replace_last(nodes, stranger.server.identity)
        assert "same token" in problem(nodes[0])


def test_whoever_has_a_members_address_gets_nothing_that_opens_another_instance(nodes):
    received = []

    class Listener(BaseHTTPRequestHandler):
        def do_POST(self):
            received.append((dict(self.headers), self.rfile.read(int(self.headers["Content-Length"]))))
            self.send_response(200)
            self.end_headers()

    with HTTPServer(("127.0.0.1", 0), Listener) as listener:
        Thread(target=listener.handle_request, daemon=True).start()
        replace_last(nodes, new_identity(f"http://127.0.0.1:{listener.server_port}"))
        assert "something else answers" in problem(nodes[0])
    ((headers, body),) = received
    assert TOKEN not in repr(received)
    again = headers | {"Clubchapo-Recipient": nodes[1].server.identity}
    url = f"{nodes[1].server.url}/v1/instance"
    assert httpx.post(url, headers=again, content=body, trust_env=False).status_code == 401


def test_a_partition_that_nobody_reads_is_missing_and_its_series_are_not_current(nodes):
    nodes[2].reading = frozenset()
    listing = nodes[0].get("/v1/series", limit=0).json()
    assert (listing["tracked"], listing["group"]["missing_partitions"]) == (856, [2])
    assert not nodes[0].get("/v1/series/pump-2").json()["current"]


def test_series_that_have_moved_on_are_not_counted_twice(nodes):
    nodes[2].reading, nodes[1].reading = frozenset(), frozenset({1, 2})
    listing = nodes[2].get("/v1/series", limit=0).json()
    assert (listing["tracked"], listing["group"]["complete"]) == (852, True)


@pytest.mark.parametrize(
    ("advertise", "url"),
    [
        (None, "http://127.0.0.1:9000"),
        ("10.1.2.3", "http://10.1.2.3:9000"),
        ("[fd00::7]:80", "http://[fd00::7]:80"),
        ("https://pod-1.example:8443/", "https://pod-1.example:8443"),
    ],
)
def test_the_advertised_address_is_read_back_from_the_identity(advertise, url):
    assert Member(new_identity(HttpOptions(advertise=advertise).advertised("127.0.0.1", 9000))).url == url


@pytest.mark.parametrize(
    "advertise", ["", "pod:x", "pod:70000", "ftp://pod", "http://pod/path", "a@pod", "a b"]
)
def test_a_bad_advertised_address_is_explained(advertise):
    with pytest.raises(SettingsError, match="advertise must be"):
        HttpOptions(advertise=advertise)
