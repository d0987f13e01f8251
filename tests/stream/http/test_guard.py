"""The guard is alerted directly, so that no test listens off loopback."""

import asyncio
import base64

import httpx
import pytest
from starlette.responses import Response

from clubchapo import SettingsError
from stream.http.guard import Guard
from stream.http.options import HttpOptions
from tests.support.processing import embedded

PUBLIC, LOCAL = "0.0.0.0:9464", "127.0.0.1:9464"
BEARER = {"authorization": "Bearer s3cret"}
BASIC = {"authorization": "Basic " + base64.b64encode(b"anyone:s3cret").decode()}
PAGE = {"x-requested-with": "clubchapo"}


def status(options, method, path, headers):
    async def ask():
        async with httpx.AsyncClient(transport=httpx.ASGITransport(Guard(Response(), options))) as client:
            return await client.request(method, f"http://{LOCAL}{path}", headers=headers)

    return asyncio.run(ask()).status_code


@pytest.mark.parametrize("listen", [PUBLIC, LOCAL])
@pytest.mark.parametrize(
    ("method", "path", "headers", "expected"),
    [
        *(("GET", path, {}, 200) for path in ("/healthz", "/readyz", "/metrics")),
        *(("GET", path, {}, 401) for path in ("/", "/v1/series", "/v1/series/metrics", "/metrics/x")),
        ("POST", "/v1/observations", BEARER, 200),
        ("GET", "/", BASIC, 200),
        ("POST", "/v1/observations", BASIC, 401),
        ("POST", "/v1/controls", PAGE, 401),
        ("POST", "/v1/controls", BASIC | PAGE, 200),
        ("POST", "/v1/controls", BASIC | {"sec-fetch-site": "same-origin"}, 401),
        ("POST", "/v1/controls", BASIC | PAGE | {"sec-fetch-site": "same-site"}, 401),
        ("GET", "/", {"authorization": "Bearer s3cre"}, 401),
        ("GET", "/", {"authorization": b"Basic \xff!"}, 401),
    ],
)
def test_a_token_guards_all_but_health_and_metrics(listen, method, path, headers, expected):
    assert status(HttpOptions(listen, "s3cret"), method, path, headers) == expected


def test_off_loopback_with_no_token_only_health_and_metrics_answer(tmp_path):
    found = [status(HttpOptions(PUBLIC), "GET", path, {}) for path in ("/healthz", "/metrics", "/v1/series")]
    assert found == [200, 200, 401]
    with pytest.raises(SettingsError, match="CLUBCHAPO_TOKEN"):
        embedded(tmp_path / "state.db", listen=PUBLIC)


@pytest.mark.parametrize(
    ("method", "headers", "expected"),
    [
        ("POST", {}, 200),
        ("POST", {"origin": f"http://{LOCAL}"}, 200),
        ("POST", {"origin": "https://other.example"}, 403),
        ("POST", {"origin": "http://127.0.0.1:3000"}, 403),
        ("POST", {"origin": "null"}, 403),
        ("GET", {"host": "localhost:9464"}, 200),
        ("GET", {"host": "[::1]:9464"}, 200),
        ("GET", {"host": "127.0.0.1.other.example:9464"}, 403),
    ],
)
def test_other_web_pages_cannot_use_a_loopback_service(method, headers, expected):
    assert status(HttpOptions(LOCAL), method, "/v1/observations", headers) == expected


@pytest.mark.parametrize("listen", ["9464", ":9464", "localhost:", "localhost:70000"])
def test_a_bad_address_is_explained(listen):
    with pytest.raises(SettingsError, match="HOST:PORT"):
        HttpOptions(listen)


def test_the_token_is_not_in_the_options_repr():
    assert "s3cret" not in repr(HttpOptions(token="s3cret"))
