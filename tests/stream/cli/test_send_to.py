"""`send --to` and `--history`, against the real service with no broker."""

import json
from contextlib import ExitStack
from functools import partial

import httpx
import numpy as np
import pytest

from stream.decode.options import Layout, Limits
from stream.decode.readings import Control
from stream.files.batches import Batch
from stream.files.history import silenced
from tests.support.processing import embedded
from tests.support.registry import Registry
from tests.support.waiting import wait_until

START, COUNT = 1773051273, 2000


@pytest.fixture
def serve(tmp_path):
    with ExitStack() as stack:

        def start(**options):
            return stack.enter_context(embedded(tmp_path / "state.db", **options)).url.rstrip("/")

        yield start


def counts(url, **options):
    return {one["name"]: one["count"] for one in httpx.get(f"{url}/v1/series", **options).json()["series"]}


def test_a_reply_that_is_lost_or_a_busy_service_repeats_nothing(clubchapo, serve, long_file, monkeypatch):
    url, send, calls = serve(), httpx.HTTPTransport.handle_request, []

    def unreliable(transport, request):
        calls.append(request)
        if len(calls) % 3 == 1:
            return httpx.Response(503)
        response = send(transport, request)
        if len(calls) % 3 == 2:
            response.read()
            raise httpx.ReadError("reset")
        return response

    with monkeypatch.context() as patch:
        patch.setattr(httpx.HTTPTransport, "handle_request", unreliable)
        patch.setattr("stream.sources.retry.FIRST_PAUSE", 0)
        patch.setattr("stream.sources.service.BODY_BYTES", 50_000)
        ran = clubchapo("send", long_file, "--to", url)
    assert (ran.code, "sent 4,000 observation(s)" in ran.err, len(calls) > 6) == (0, True, True)
    assert list(counts(url).values()) == [COUNT, COUNT]


def test_the_token_is_sent_and_a_body_too_large_is_split(clubchapo, serve, step_file, monkeypatch):
    url = serve(token="t0ken", limits=Limits(max_message_bytes=10_000))
    refused = clubchapo("send", step_file, "--to", url)
    assert (refused.code, "CLUBCHAPO_TOKEN" in refused.err) == (1, True)
    monkeypatch.setenv("CLUBCHAPO_TOKEN", "t0ken\n")
    assert clubchapo("send", step_file, "--to", url, "--series", "a&b=c").code == 0
    assert counts(url, headers={"Authorization": "Bearer t0ken"}) == {"a&b=c": COUNT}


def test_a_refusal_says_why_and_how_much_arrived(clubchapo, serve, long_file):
    ran = clubchapo("send", long_file, "--to", serve(limits=Limits(max_series=1)))
    assert (ran.code, "--max-series" in ran.err, "The first 0 observation(s)" in ran.err) == (2, True, True)


@pytest.mark.parametrize("format", ["json", "telegraf", "influx"])
def test_history_is_silenced_to_its_last_time_in_any_format(clubchapo, serve, tmp_path, step, format):
    rows = (
        f'm,host={host}\\ 1 v={value},s="a \\" b" {START + n}\n'
        for n, value in enumerate(step)
        for host in "ab"
    )
    (tmp_path / "past").write_text("".join(rows))
    url = serve(layout=Layout(format=format))
    assert clubchapo("send", "past", "--to", url, "--history", "--message-format", format).code == 0
    assert counts(url) == {"m,host=a 1": COUNT, "m,host=b 1": COUNT}
    first, *others = httpx.get(f"{url}/v1/events", params={"series": "m,host=a 1"}).json()["events"]
    assert (first["type"], first["until"]) == ("silence", "2026-03-09T10:47:52.001Z")
    assert {event["type"] for event in others} == {"regime", "change_point", "incident"}


def test_a_pipes_history_prolongs_the_silence_before_each_batch():
    batches = [Batch(np.arange(1), "p", np.array([time]), {"v": np.ones(1)}) for time in (5.0, 9.0, 7.0)]
    loads = list(silenced(batches, None))
    silence = partial(Control, "p", "silence", history=True)
    assert loads[::2] == [[silence(5.001)], [silence(9.001)], []]


def test_a_series_whose_name_is_too_long_is_left_out_and_the_others_are_sent(clubchapo, serve, tmp_path):
    names = ["a", "b" * 900, "c" * 5000, "d"]
    (tmp_path / "many.csv").write_text(
        "series,value\n" + "".join(f"{name},{n}\n" for n in range(3) for name in names)
    )
    ran = clubchapo("send", "many.csv", "--to", url := serve())
    assert (ran.code, ran.err.count("is left out")) == (0, 1)
    assert counts(url) == {"a": 3, "b" * 900: 3, "d": 3}


def test_history_needs_times(clubchapo, serve, long_file):
    url = serve()
    ran = clubchapo("send", long_file, "--to", url, "--history")
    assert (ran.code, "no times" in ran.err, counts(url)) == (2, True, {})


def test_a_files_controls_are_sent_in_their_place(clubchapo, serve, tmp_path):
    rows = [{"time": START, "v": 1}, {"control": "silence", "until": START + 9}, {"time": START + 1, "v": 5}]
    (tmp_path / "feed").write_text("\n".join(map(json.dumps, rows)))
    url = serve()
    assert clubchapo("send", "feed", "--to", url).code == 0
    assert [event["until"] for event in httpx.get(f"{url}/v1/events").json()["events"]] == [
        "2026-03-09T10:14:42Z"
    ]
    assert httpx.get(f"{url}/v1/series/default").json()["channels"] == ["v"]


def test_avro_waits_for_its_registry_and_is_then_taken_once(serve, monkeypatch):
    monkeypatch.setattr("stream.decode.registry.RETRY_SECONDS", 0)
    with Registry() as registry:
        url = serve(layout=Layout(format="avro", schema_registry=registry.url))
        frame, registry.down = registry.frame({"type": "double"}, 2.5), True
        post = partial(httpx.post, f"{url}/v1/observations", content=frame, headers={"Idempotency-Key": "k"})
        waiting, registry.down = post(), False
        assert (waiting.status_code, "retry-after" in waiting.headers) == (503, True)
        wait_until(lambda: post().is_success, "the registry")
    assert counts(url) == {"default": 1}


def test_quoted_numbers_are_watched_by_the_service(serve, step):
    url = serve()
    rows = [
        {"ts": START + n, "v": "unavailable" if n % 100 == 0 else f"{v:.2f}"}
        for n, v in enumerate(step[:1200])
    ]
    assert httpx.post(f"{url}/v1/observations", json=rows).is_success
    series = httpx.get(f"{url}/v1/series/default").json()
    assert (series["state"], series["channels"]) == ("abnormal", ["v"])
    assert series["changes"][-1]["cause"][0]["kind"] == "level"
