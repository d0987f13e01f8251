"""`--prometheus`, against a real Prometheus whose history promtool has filled in."""

import subprocess
import time
from types import SimpleNamespace

import httpx
import numpy as np
import pytest

from clubchapo import format_time
from stream.common.errors import ServiceError
from stream.files.batches import join
from stream.files.options import FileOptions
from stream.files.reader import Reader
from stream.sources.options import PrometheusOptions
from stream.sources.prometheus import Prometheus
from tests.support.broker.local import free_ports
from tests.support.processing import embedded
from tests.support.shell import Shell, answers
from tests.support.tools import required
from tests.support.waiting import PATIENCE, wait_until

pytestmark = pytest.mark.prometheus

POINTS, STEP_AT = 600, 350
MOST_SAMPLES = 7000


class Server:
    def __init__(self, shell, folder):
        self._shell, self._folder = shell, folder
        self.start_time = int(time.time()) // 10 * 10 - 10 * POINTS - 600
        noise = np.random.default_rng(0).normal(size=(2, POINTS))
        noise[1, STEP_AT:] += 10
        samples = (
            f'load{{host="{host}"}} {value:.3f} {self.start_time + 10 * n}\n'
            for host, values in zip("ab", noise, strict=True)
            for n, value in enumerate(values)
        )
        (folder / "past.txt").write_text("".join(samples) + "# EOF\n")
        (folder / "prometheus.yml").write_text("")
        backfill = [required("promtool"), "tsdb", "create-blocks-from", "openmetrics", "past.txt", "data"]
        subprocess.run(backfill, cwd=folder, check=True, capture_output=True)
        self.url = f"http://127.0.0.1:{free_ports(1)[0]}"
        self.start()

    def start(self):
        self.process = self._shell.start(
            f"exec {required('prometheus')} --config.file {self._folder}/prometheus.yml"
            f" --storage.tsdb.path {self._folder}/data --web.listen-address {self.url[7:]}"
            f" --query.max-samples {MOST_SAMPLES} --query.lookback-delta 5s",
            stderr=subprocess.DEVNULL,
        )
        wait_until(lambda: answers(f"{self.url}/-/ready"), "Prometheus")


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    with Shell() as shell:
        yield Server(shell, tmp_path_factory.mktemp("prometheus"))


def batches(server, query, say=print, follow=False, **options):
    source = Prometheus(PrometheusOptions(server.url, query, **options), follow)
    return Reader(source, FileOptions(order="keep"), say).batches()


def test_commands_read_a_query_in_place_of_a_file(server, clubchapo):
    source = "--prometheus", server.url, "--query", "load", "--since", "3h", "--step", "10s"
    calm, moved = clubchapo("segment", *source, "--json").lines
    assert (calm["series"], calm["change_points"], calm["segments"][0]["end"]) == (
        'load{host="a"}',
        [],
        POINTS,
    )
    assert moved["segments"][1]["start_time"] == format_time(server.start_time + 10 * STEP_AT)
    events = clubchapo("watch", *source, "--min-segment", "50").lines
    assert {event["series"] for event in events if event["type"] == "incident"} == {'load{host="b"}'}
    (named,) = clubchapo("segment", *source, "--query", "sum(load)", "--series", "all", "--json").lines
    assert named["series"] == "all"


def test_history_past_the_servers_limits_comes_in_pages_with_no_gap_or_repeat(server):
    whole = join(list(batches(server, "time()", since=25_000, step=1)))
    assert len(whole) in (25_000, 25_001)
    assert set(np.diff(whole.times)) == {1}
    assert (whole.values["value"] == whole.times).all()


def test_following_goes_on_through_a_restart_with_no_gap_or_repeat(server):
    said, times, restarted = [], [], None

    def say(words):
        said.append(words)
        if "trying again" in words:
            server.start()

    for batch in batches(server, "time()", say, follow=True, since=2, step=0.1, delay=0):
        times += [] if batch.times is None else batch.times.tolist()
        assert times[-1] <= time.time()
        if restarted is None:
            server.process.terminate()
            server.process.wait(PATIENCE)
            restarted = time.time()
        elif times[-1] > restarted + 1:
            break
    assert set(np.diff(times).round(4)) == {0.1}
    assert "it answers again" in said


def test_following_passes_over_the_steps_at_which_a_join_has_a_duplicate(server, monkeypatch):
    monkeypatch.setattr("stream.sources.prometheus.FAILING_SECONDS", 0)
    said, times, twice = [], [], server.start_time + 1000
    extra = f'label_replace(vector(time()) == {twice}, "copy", "1", "", "")'
    for batch in batches(
        server, f"vector(time()) * on () (vector(1) or {extra})", said.append, True, since=7200, step=10
    ):
        times += [] if batch.times is None else batch.times.tolist()
        if times and times[-1] > twice + 100:
            break
    assert sorted({*range(int(times[0]), int(times[-1]), 10)} - {*times}) == [twice]
    assert sum("duplicate" in words and "going on" in words for words in said) == 1


def test_queries_with_no_metrics_name_are_kept_apart_and_a_stored_name_goes_on(server, clubchapo, tmp_path):
    with embedded(tmp_path / "state.db") as service:

        def send(query, *flags):
            source = "--prometheus", server.url, "--query", query, "--since", "3h", "--step", "10s"
            assert clubchapo("send", *source, "--to", service.url, *flags).code == 0
            return {row["name"] for row in httpx.get(f"{service.url}/v1/series").json()["series"]}

        stored = send("load * 2", "--metric=") | send("max(load)", "--metric=")
        assert stored == {'{host="a"}', '{host="b"}', "default"}
        assert send("load * 2") == send("max(load)") == stored
        assert send("load  + 1") - stored == {'load + 1{host="a"}', 'load + 1{host="b"}'}
        assert {"sum(load)", "lowest"} <= send("sum(load)") | send("min(load)", "--metric", "lowest")


def test_a_tenants_header_is_sent_and_a_refusal_keeps_its_reason(server, clubchapo, monkeypatch):
    send = httpx.HTTPTransport.handle_request

    def gateway(transport, request):
        named = request.headers.get("X-Scope-OrgID") == "team-a"
        return send(transport, request) if named else httpx.Response(401, text="no org id\n")

    monkeypatch.setattr(httpx.HTTPTransport, "handle_request", gateway)
    command = "segment", "--prometheus", server.url, "--query", "load", "--since", "3h", "--step", "10s"
    assert "401 Unauthorized: no org id; " in " ".join(clubchapo(*command).err.split())
    assert (
        clubchapo(
            *command, "--prometheus-header", "X-Scope-OrgID: team-a", "--prometheus-header", "X-A: b"
        ).code
        == 0
    )
    assert clubchapo(*command, "--prometheus-header", "X-A: b\r\nX-C: d").code == 2


def test_following_victoriametrics_gets_each_sample_once_it_is_shown(tmp_path):
    url, now = f"http://127.0.0.1:{free_ports(1)[0]}", int(time.time())
    with Shell() as shell:
        shell.start(
            f"exec {required('victoria-metrics')} -storageDataPath {tmp_path} -httpListenAddr {url[7:]}"
            " -search.latencyOffset 8s",
            stderr=subprocess.DEVNULL,
        )
        wait_until(lambda: answers(f"{url}/health"), "VictoriaMetrics")
        lines = "".join(f"clock {at} {1000 * at}\n" for at in range(now - 150, now + 200))
        httpx.post(f"{url}/api/v1/import/prometheus", content=lines).raise_for_status()
        httpx.get(f"{url}/internal/force_flush")
        wait_until(
            lambda: httpx.get(f"{url}/api/v1/query?query=clock").json()["data"]["result"], "the samples"
        )
        source = Prometheus(PrometheusOptions(url, "clock", since=120, step=1, delay=0), follow=True)
        taken = []
        for batch in Reader(source, FileOptions(order="keep"), print).batches():
            taken += [batch] * bool(len(batch))
            assert time.time() < now + PATIENCE
            if taken and taken[-1].times[-1] >= source.end:
                break
    whole = join(taken)
    assert set(np.diff(whole.times)) == {1}
    assert (whole.values["value"] == whole.times).all()


def test_a_clock_that_is_ahead_of_the_servers_does_not_read_the_future(server, monkeypatch):
    clock = time.time
    monkeypatch.setattr(time, "time", lambda: clock() + 100)
    assert join(list(batches(server, "time()", since=200, step=1))).times[-1] < clock() + 2


@pytest.mark.parametrize(
    ("query", "path", "code", "words"),
    [
        ("load{", "", 2, "parse error"),
        ("absent_metric", "/api/v1/query_range", 2, "no samples"),
        ("load", "/x", 1, "path"),
    ],
)
def test_a_mistake_is_named(server, clubchapo, query, path, code, words):
    ran = clubchapo("segment", "--prometheus", server.url + path, "--query", query)
    assert (ran.code, words in ran.err) == (code, True)


def test_a_server_that_is_not_there_is_named_without_its_password(monkeypatch):
    monkeypatch.setattr("stream.sources.prometheus.FIRST_RETRY_SECONDS", 0)
    source = Prometheus(PrometheusOptions(f"http://me:hunter2@127.0.0.1:{free_ports(1)[0]}", "up"))
    with pytest.raises(ServiceError, match=r"at http://127.0.0.1:\d+ does not answer"):
        list(Reader(source, FileOptions(), print).batches())


def test_a_rate_limit_is_waited_for_and_a_reply_that_is_too_large_halves_the_page(monkeypatch):
    script, asked, waits = [(429, "Rate limit exceeded"), (413, "Reply size")], [], []

    def answer(request):
        start, end = (float(request.url.params[name]) for name in ("start", "end"))
        asked.append(round((end - start) / 60) + 1)
        if script:
            status, words = script.pop(0)
            return httpx.Response(status, json={"error": words}, headers={"Retry-After": "7"})
        result = [{"metric": {"__name__": "up"}, "values": [[start, "1"]]}]
        return httpx.Response(
            200, json={"status": "success", "data": {"resultType": "matrix", "result": result}}
        )

    monkeypatch.setattr(
        "stream.common.http_client.client", lambda *_: httpx.Client(transport=httpx.MockTransport(answer))
    )
    monkeypatch.setattr("stream.sources.retry.time.sleep", waits.append)
    assert list(batches(SimpleNamespace(url="http://127.0.0.1:1"), "up", since=86_400))
    assert (waits, asked[:3]) == ([7.0], [1000, 1000, 500])
