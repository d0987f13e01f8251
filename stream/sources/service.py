"""Feeds a service with no broker, for `send --to`. Each body has a key, so a retry counts once."""

from __future__ import annotations

import math
import uuid
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from functools import partial
from typing import Any, cast

import httpx

from clubchapo import InputError
from stream.common import http_client
from stream.common.errors import ServiceError
from stream.sources.retry import TRANSIENT, TransientError, retrying

PATH = "/v1/observations"
LAST_INDEX = 10**17  # past any series' end
MOST_REASONS = 1000  # that are remembered, so as to say each once
BODY_BYTES = 2**20
REPLY_SECONDS = 60.0
FIRST_RETRY_SECONDS, RETRY_SECONDS = (
    20.0,
    300.0,
)  # seconds of retrying, before and after the service has once answered
ADVICE = {
    401: "; give its token in CLUBCHAPO_TOKEN or --token-file",
    405: "; use --brokers and --topic",
}


class Poster:
    """Posts messages in order, one request at a time. One that is `lenient` goes on without those refused.

    Attributes:
        accepted: The observations that the service has stored.
    """

    def __init__(
        self, url: str, token: str | None, endless: bool, say: Callable[[str], object], lenient: bool = False
    ) -> None:
        self._lenient = lenient
        self._url, self._endless, self._say = http_client.below(url, PATH), endless, say
        self.name = f"the service at {http_client.origin(url)}"
        self._client = http_client.client(REPLY_SECONDS, token)
        self._retry_seconds, self._most_bytes = FIRST_RETRY_SECONDS, BODY_BYTES
        self._left_out: set[object] = set()
        self._mixed = False  # whether it has been given several series
        self.accepted = 0

    def close(self) -> None:
        self._client.close()

    def post(self, messages: Iterable[bytes], series: str | None) -> None:
        """Returns once all are stored. `series` names them, unless they name themselves."""
        self._mixed |= series is None
        try:
            for lines in self._bodies(messages):
                self._post(lines, series)
        except (InputError, ServiceError) as error:
            raise type(error)(f"{error}. The first {self.accepted:,} observation(s) arrived") from None

    def latest(self, series: str) -> tuple[float, float] | None:
        """The time and the value of a stored series' last observation, if it has both."""
        url, query = self._url.replace(PATH, "/v1/history"), {"series": series, "start": LAST_INDEX}
        response = retrying(lambda: self._attempt("GET", url, params=query), self._retry_seconds, self._say)
        past: Any = http_client.json_object(response)
        with suppress(LookupError, TypeError):
            return float(past["time"][-1]), float(past["channels"][0]["values"][-1])
        return None

    def _bodies(self, messages: Iterable[bytes]) -> Iterator[list[bytes]]:
        lines, size = list[bytes](), 0
        for message in messages:
            if lines and size + len(message) > self._most_bytes:
                yield lines
                lines, size = [], 0
            lines.append(message)
            size += len(message) + 1
        if lines:
            yield lines

    def _post(self, lines: list[bytes], series: str | None) -> None:
        body = b"\n".join(lines)
        headers = {"Idempotency-Key": str(uuid.uuid4()), "Content-Type": "application/json"}
        attempt = partial(
            self._attempt,
            "POST",
            self._url,
            content=body,
            params=series and {"series": series},
            headers=headers,
        )
        response = retrying(attempt, self._retry_seconds, self._say)
        self._retry_seconds = math.inf if self._endless else RETRY_SECONDS
        reply, status = http_client.json_object(response), response.status_code
        misnamed = reply.get("error") == "name_too_long" and self._mixed
        passable = misnamed or (self._lenient and "error" in reply and status in (400, 409, 413))
        if response.is_success and type(accepted := reply.get("accepted")) is int:
            if reply.get("rejected") and not (
                accepted or self._mixed or self._lenient or "controls" in reply
            ):
                raise InputError(f"{self.name} refused it: {cast(Any, reply)['rejected'][0].get('detail')}")
            self.accepted += accepted
            for rejected in cast(list[dict[str, object]], reply.get("rejected", [])):
                self._leave_out(rejected.get("detail"))
        elif passable and (len(lines) == 1 or (misnamed and series)):
            self._leave_out(reply.get("detail"), "series" if misnamed else "message")
        elif (passable or status == 413) and len(lines) > 1:  # nothing was taken, so halves repeat nothing
            self._most_bytes = len(body) // 2 if status == 413 else self._most_bytes
            self._post(lines[: len(lines) // 2], series)
            self._post(lines[len(lines) // 2 :], series)
        elif "error" in reply and status in (400, 409, 413, 429):
            raise InputError(f"{self.name} {http_client.answered(response, reply.get('detail'))}")
        else:
            advice = ADVICE.get(status, "" if "error" in reply else "; is that clubchapo serve?")
            raise ServiceError(f"{self.name} {http_client.answered(response, reply.get('detail'))}{advice}")

    def _leave_out(self, why: object, what: str = "series") -> None:
        """Something is refused, and the rest goes on."""
        if why not in self._left_out:
            self._left_out = {why, *(self._left_out if len(self._left_out) < MOST_REASONS else ())}
            self._say(f"a {what} is left out: {why}")

    def _attempt(self, method: str, url: str, **request: Any) -> httpx.Response:
        try:
            response = self._client.request(method, url, **request)
        except httpx.HTTPError as error:
            raise TransientError(f"{self.name} {http_client.unanswered(error)}") from None
        reply = http_client.json_object(response)
        if response.status_code in TRANSIENT and reply.get("error") != "too_many_series":
            raise TransientError(f"{self.name} {http_client.answered(response, reply.get('detail'))}")
        return response
