"""Decides who may ask for what.

With a token, all but health and the metrics' totals needs it. With none, only a loopback service answers,
and it must still keep out the web pages that its user has open: they can post to loopback, or read it
by pointing a host name of their own at it. Other instances sign their questions with the token instead.
"""

from __future__ import annotations

import base64
import hmac
import ipaddress
from urllib.parse import urlsplit

from starlette.datastructures import Headers, MutableHeaders
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from stream.group.queries import PATH as INSTANCE
from stream.http.options import HttpOptions
from stream.http.replies import HttpError

HEALTH = ("/healthz", "/readyz")
METRICS = "/metrics"
TRUSTED = "clubchapo.trusted"  # in a request's scope
READING = ("GET", "HEAD")
FROM_THE_PAGE = "x-requested-with"
CHALLENGE = {"WWW-Authenticate": 'Basic realm="clubchapo"'}


class Guard:
    def __init__(self, app: ASGIApp, options: HttpOptions) -> None:
        self._app, self._token, self._loopback = app, options.token, options.loopback

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def send_marked(message: Message) -> None:
            if message["type"] == "http.response.start":
                MutableHeaders(scope=message)["X-Content-Type-Options"] = "nosniff"
            await send(message)

        app = self._app
        try:
            scope[TRUSTED] = self._check(scope["method"], scope["path"], Headers(scope=scope))
        except HttpError as error:
            app = error.response
        await app(scope, receive, send_marked)

    def _check(self, method: str, path: str, headers: Headers) -> bool:
        """Whether the caller may see the names and values of series."""
        if path in HEALTH:
            return False
        if self._token is None and self._loopback:
            _check_local(method, headers)
        elif path == METRICS and (self._token is None or "authorization" not in headers):
            return False
        elif self._token is None:
            detail = (
                "off loopback this needs a token, and the service has none; start it with CLUBCHAPO_TOKEN"
            )
            raise HttpError(401, "unauthorized", detail, {"WWW-Authenticate": "Bearer"})
        elif path == INSTANCE:
            return False  # the route checks the signature, which covers the body
        elif not hmac.compare_digest(_credential(method, headers), self._token.encode()):
            raise HttpError(401, "unauthorized", "send the token as 'Authorization: Bearer TOKEN'", CHALLENGE)
        return True


def _credential(method: str, headers: Headers) -> bytes:
    scheme, _, value = headers.get("authorization", "").partition(" ")
    if scheme.lower() == "bearer":
        return value.strip().encode("latin-1")
    # A browser repeats a password on requests that other sites cause. They cannot add a header without
    # the service's consent, which it never gives.
    own_page = FROM_THE_PAGE in headers and headers.get("sec-fetch-site", "same-origin") == "same-origin"
    if scheme.lower() == "basic" and (method in READING or own_page):
        try:
            return base64.b64decode(value).partition(b":")[2]
        except ValueError:
            return b""
    return b""


def _check_local(method: str, headers: Headers) -> None:
    host = headers.get("host", "localhost")
    if not _cannot_be_rebound(host):
        detail = "with no token the service answers only to localhost or an IP address; set CLUBCHAPO_TOKEN"
        raise HttpError(403, "forbidden_host", detail)
    if method not in READING and headers.get("origin", f"http://{host}") != f"http://{host}":
        raise HttpError(403, "forbidden_origin", "another site's page cannot write to this service")


def _cannot_be_rebound(host: str) -> bool:
    try:
        name = urlsplit(f"//{host}").hostname or ""
        return name == "localhost" or name.endswith(".localhost") or ipaddress.ip_address(name) is not None
    except ValueError:
        return False
