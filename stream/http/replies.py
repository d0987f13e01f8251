"""JSON replies, and the checks on query parameters."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import msgspec
from starlette.requests import Request
from starlette.responses import Response

from stream.decode.readings import excerpt

MOST_DIGITS = 18  # what SQLite's integers hold


class HttpError(Exception):
    """Ends a request with {"error": code, "detail": words}."""

    def __init__(self, status: int, code: str, detail: str, headers: Mapping[str, str] | None = None) -> None:
        super().__init__(detail)
        self.response = reply({"error": code, "detail": detail}, status, headers)


def reply(content: Any, status: int = 200, headers: Mapping[str, str] | None = None) -> Response:
    body = msgspec.json.encode(content, enc_hook=lambda number: number.item())
    return Response(
        body + b"\n", status, {"Cache-Control": "no-store", **(headers or {})}, "application/json"
    )


def whole_parameter(request: Request, name: str, default: int, low: int = 0, high: int | None = None) -> int:
    text = request.query_params.get(name) or str(default)
    if text.isdecimal() and len(text) <= MOST_DIGITS and low <= int(text) <= (high or int(text)):
        return int(text)
    bounds = f"from {low}" if high is None else f"from {low} to {high}"
    raise HttpError(400, "bad_parameter", f"{name} must be a whole number {bounds}, not {excerpt(text)}")


def choice_parameter(request: Request, name: str, choices: tuple[str, ...]) -> str:
    """One of the choices; by default the first."""
    text = request.query_params.get(name, choices[0])
    if text not in choices:
        raise HttpError(400, "bad_parameter", f"{name} must be {' or '.join(choices)}, not {excerpt(text)}")
    return text
