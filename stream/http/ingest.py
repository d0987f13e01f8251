"""POST /v1/observations."""

from __future__ import annotations

import asyncio
import gzip
import io
import zlib
from collections.abc import AsyncIterator, Sequence
from concurrent.futures import Future
from contextlib import asynccontextmanager
from typing import Protocol

from starlette.requests import ClientDisconnect, Request
from starlette.responses import Response

from stream.common.errors import ServiceError
from stream.decode.readings import Part, Reason, Refusal
from stream.http.outcomes import outcome
from stream.http.replies import HttpError, reply
from stream.processing.output import Receipt, Reject

LONGEST_IDEMPOTENCY_KEY = 256
SMALL = 2**16  # bytes of a body that never waits for others
BODIES_SHARE = 1 / 16  # of the room in memory
BODY_SECONDS = 60  # so that a stalled sender does not hold the others up for good
MOST_LISTED = 100  # rejects in a reply
STATUS: dict[Reason, int] = {
    "too_large": 413,
    "too_many_series": 429,
    "quarantined": 409,
    "unknown_series": 404,
}


class KeyReusedError(ValueError):
    """An idempotency key came again with another body."""


class Inbox(Protocol):
    """`room` is the service's memory. A `lenient` one serves agents, which retry any refusal for ever."""

    max_bytes: int
    room: int
    lenient: bool

    def post(self, body: bytes | None, series: str | None, idempotency_key: str | None) -> Future[Receipt]:
        """Resolves once what it took is durable. A body of None was too large."""

    def submit(self, parts: Sequence[Part]) -> Future[Receipt]: ...


class Ingest:
    """Reads only so many large bodies at once as fit a share of the memory. The others wait, unread."""

    def __init__(self, inbox: Inbox | None) -> None:
        self._inbox, self._reserved, self._freed = inbox, 0, asyncio.Condition()

    async def post(self, request: Request) -> Response:
        if (inbox := self._inbox) is None:
            detail = "this service reads observations from Kafka; send them to its input topic"
            raise HttpError(405, "method_not_allowed", detail, {"Allow": ""})
        encoding = request.headers.get("content-encoding", "identity")
        if encoding not in ("identity", "gzip"):
            raise HttpError(415, "unsupported_encoding", "send the body uncompressed, or with gzip")
        key = request.headers.get("idempotency-key") or None
        if key and len(key) > LONGEST_IDEMPOTENCY_KEY:
            raise HttpError(
                400, "bad_parameter", f"Idempotency-Key is over {LONGEST_IDEMPOTENCY_KEY} characters"
            )
        size = (
            int(request.headers.get("content-length", inbox.max_bytes))
            if encoding == "identity"
            else inbox.max_bytes
        )
        try:
            async with self._reserving(
                size if SMALL < size <= inbox.max_bytes else 0, BODIES_SHARE * inbox.room
            ):
                body = await read_body(request, inbox.max_bytes)
                body = _gunzipped(body, inbox.max_bytes) if body and encoding == "gzip" else body
                receipt = await asyncio.wrap_future(inbox.post(body, request.query_params.get("series"), key))
        except Refusal as refusal:
            splits = refusal.reason == "too_large" and "Telegraf" not in request.headers.get("user-agent", "")
            if splits or not inbox.lenient:
                raise refused(refusal) from None
            receipt = Receipt(0, rejects=(Reject(0, 0, refusal.reason, str(refusal)),))
        except KeyReusedError as error:
            raise HttpError(422, "idempotency_key_reused", str(error)) from None
        except ServiceError as error:
            raise HttpError(503, "unavailable", str(error), {"Retry-After": "1"}) from None
        controls = {"controls": list(map(outcome, receipt.controls))} if receipt.controls else {}
        rejected = [{"error": one.reason, "detail": one.detail} for one in receipt.rejects[:MOST_LISTED]]
        return reply(
            {"accepted": receipt.accepted, **controls, **({"rejected": rejected} if rejected else {})}
        )

    @asynccontextmanager
    async def _reserving(self, size: int, most: float) -> AsyncIterator[None]:
        async with self._freed:
            await self._freed.wait_for(lambda: not (size and self._reserved) or self._reserved + size <= most)
            self._reserved += size
        try:
            yield
        finally:
            self._reserved -= size
            async with self._freed:
                self._freed.notify_all()


def _gunzipped(body: bytes, max_bytes: int) -> bytes | None:
    try:
        plain = gzip.GzipFile(fileobj=io.BytesIO(body)).read(max_bytes + 1)
    except (OSError, EOFError, zlib.error) as error:
        raise HttpError(400, "bad_encoding", f"the body is not gzip: {error}") from None
    return plain if len(plain) <= max_bytes else None


def refused(refusal: Refusal) -> HttpError:
    return HttpError(STATUS.get(refusal.reason, 400), refusal.reason, str(refusal))


async def read_body(request: Request, max_bytes: int) -> bytes | None:
    """The body, or None as soon as it is known to be too large."""
    if int(request.headers.get("content-length", 0)) > max_bytes:
        return None
    body = bytearray()
    try:
        async with asyncio.timeout(BODY_SECONDS):
            async for chunk in request.stream():
                body += chunk
                if len(body) > max_bytes:
                    return None
    except TimeoutError:
        raise HttpError(408, "request_timeout", f"the body took more than {BODY_SECONDS} s") from None
    except ClientDisconnect:
        raise HttpError(400, "incomplete_body", "the connection closed before the body ended") from None
    return bytes(body)
