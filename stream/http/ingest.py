"""POST /v1/observations."""

from __future__ import annotations

import asyncio
from collections.abc import Sequence
from concurrent.futures import Future
from typing import Protocol

from starlette.requests import ClientDisconnect, Request
from starlette.responses import Response

from stream.decode.readings import Part, Reason, Refusal
from stream.errors import ServiceError
from stream.http.outcomes import outcome
from stream.http.replies import HttpError, reply
from stream.processing.output import Receipt

LONGEST_IDEMPOTENCY_KEY = 256
STATUS: dict[Reason, int] = {
    "too_large": 413,
    "too_many_series": 429,
    "quarantined": 409,
    "unknown_series": 404,
}


class KeyReusedError(ValueError):
    """An idempotency key came again with another body."""


class Inbox(Protocol):
    max_bytes: int

    def post(self, body: bytes | None, series: str | None, idempotency_key: str | None) -> Future[Receipt]:
        """Resolves once what it took is durable. A body of None was too large."""

    def submit(self, parts: Sequence[Part]) -> Future[Receipt]: ...


async def post_observations(inbox: Inbox | None, request: Request) -> Response:
    if inbox is None:
        detail = "this service reads observations from Kafka; send them to its input topic"
        raise HttpError(405, "method_not_allowed", detail, {"Allow": ""})
    if request.headers.get("content-encoding", "identity") != "identity":
        raise HttpError(415, "unsupported_encoding", "send the body uncompressed")
    key = request.headers.get("idempotency-key") or None
    if key and len(key) > LONGEST_IDEMPOTENCY_KEY:
        raise HttpError(400, "bad_parameter", f"Idempotency-Key is over {LONGEST_IDEMPOTENCY_KEY} characters")
    body = await read_body(request, inbox.max_bytes)
    try:
        receipt = await asyncio.wrap_future(inbox.post(body, request.query_params.get("series"), key))
    except Refusal as refusal:
        raise refused(refusal) from None
    except KeyReusedError as error:
        raise HttpError(422, "idempotency_key_reused", str(error)) from None
    except ServiceError as error:
        raise HttpError(503, "unavailable", str(error), {"Retry-After": "1"}) from None
    controls = {"controls": list(map(outcome, receipt.controls))} if receipt.controls else {}
    rejected = [{"error": reject.reason, "detail": reject.detail} for reject in receipt.rejects]
    return reply({"accepted": receipt.accepted, **controls, **({"rejected": rejected} if rejected else {})})


def refused(refusal: Refusal) -> HttpError:
    return HttpError(STATUS.get(refusal.reason, 400), refusal.reason, str(refusal))


async def read_body(request: Request, max_bytes: int) -> bytes | None:
    """The body, or None as soon as it is known to be too large."""
    if int(request.headers.get("content-length", 0)) > max_bytes:
        return None
    body = bytearray()
    try:
        async for chunk in request.stream():
            body += chunk
            if len(body) > max_bytes:
                return None
    except ClientDisconnect:
        raise HttpError(400, "incomplete_body", "the connection closed before the body ended") from None
    return bytes(body)
