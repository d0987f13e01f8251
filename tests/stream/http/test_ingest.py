"""What agents send, what a scrape shows, and bodies that are large for the memory."""

import gzip
import json
import random
import re
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import httpx
import pytest

from stream.decode.options import Layout, Limits
from stream.processing.options import ProcessingOptions
from tests.support.browser import service_in
from tests.support.instance import Command
from tests.support.waiting import PATIENCE

GOOD = {"name": "cpu", "fields": {"idle": 1.5}, "tags": {}, "timestamp": 1773051273}


def post(service, body, **headers):
    url = f"{service.url}/v1/observations"
    return httpx.post(url, content=body, headers=headers, trust_env=False, timeout=PATIENCE)


@pytest.mark.parametrize(
    ("format", "body", "accepted"),
    [
        ("telegraf", json.dumps({"metrics": [GOOD | {"fields": {}}, GOOD]}), 1),
        ("telegraf", json.dumps({"metrics": [GOOD | {"fields": {}}]}), 0),
        ("telegraf", json.dumps([GOOD | {"name": "mem", "timestamp": "soon"}, GOOD]), 1),
        ("telegraf", "{", 0),
        ("influx", "cpu idle=1.5\ncpu idle=\ncpu idle=2.5", 2),
        ("influx", "cpu idle=1.5\n" * 100, 0),
    ],
)
def test_telegraf_is_never_made_to_retry_and_loses_only_what_is_wrong(tmp_path, format, body, accepted):
    options = ProcessingOptions(Layout(format=format), Limits(max_message_bytes=1000))
    with service_in(tmp_path, processing=options) as service:
        reply = post(
            service, gzip.compress(body.encode()), **{"Content-Encoding": "gzip", "User-Agent": "Telegraf/1"}
        )
        (rejected,) = reply.json()["rejected"]
        counted = service.metrics.registry.get_sample_value(
            "clubchapo_rejects_total", {"reason": rejected["error"]}
        )
    assert (reply.status_code, reply.json()["accepted"], counted) == (200, accepted, 1)


def test_a_scrape_without_the_token_has_the_totals_and_no_name_or_value(tmp_path):
    with service_in(tmp_path, token="s3cret") as service:
        post(service, b'{"series": "4111111111111111", "cvv": 737}', Authorization="Bearer s3cret")
        bare, trusted, wrong = (
            httpx.get(f"{service.url}/metrics", headers=headers, trust_env=False)
            for headers in ({}, {"Authorization": "Bearer s3cret"}, {"Authorization": "Bearer guess"})
        )
    assert "clubchapo_series_tracked 1.0" in bare.text
    assert not re.search("4111111111111111|cvv", bare.text)
    assert ('channel="cvv",series="4111111111111111"' in trusted.text, wrong.status_code) == (True, 401)


@pytest.mark.skipif(not Path("/proc/self/status").exists(), reason="the peak is read from /proc")
def test_large_bodies_at_once_are_taken_or_refused_within_the_limit(tmp_path):
    dice = random.Random(0)
    lines = "".join(f"{dice.gauss(20, 1):.1f}\n" for _ in range(400_000)).encode()
    with Command("serve", f"--state={tmp_path / 'state.db'}", "--max-memory=400M") as service:
        service.wait_ready()
        with ThreadPoolExecutor(40) as pool:
            replies = list(
                pool.map(lambda body: post(service, body), [lines] * 2 + [b"1\n" * 8_000_000] * 38)
            )
        status = Path(f"/proc/{service.process.pid}/status").read_text()
    assert [reply.status_code for reply in replies] == [200] * 2 + [413] * 38
    assert int(re.search(r"VmHWM:\s*(\d+)", status)[1]) < 400 * 1024
