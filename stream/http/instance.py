"""This instance's own answers, for its API and for those of the others."""

from __future__ import annotations

import hmac
from collections.abc import Callable
from typing import Any

import msgspec
from starlette.concurrency import run_in_threadpool
from starlette.requests import Request
from starlette.responses import Response
from starlette.routing import Route

from stream.group import queries
from stream.group.members import Discovery, signature
from stream.group.queries import PATH, RECIPIENT, SIGNATURE, Answer, Question
from stream.http.annotations import MOST_ANNOTATIONS, to_annotations
from stream.http.events import EventSource
from stream.http.ingest import read_body
from stream.http.replies import HttpError, reply
from stream.processing import fleet_incidents, views
from stream.processing.processor import Processor

LARGEST_QUESTION = 2**18  # bytes; several times what a request's URL can hold


class Instance:
    def __init__(
        self,
        identity: str,
        token: str | None,
        processor: Processor,
        events: EventSource,
        unready: Callable[[], str | None],
        discovery: Discovery | None,
    ) -> None:
        self._identity, self._token, self._processor = identity, token, processor
        self._events, self._unready, self._discovery = events, unready, discovery

    def route(self) -> Route:
        return Route(PATH, self._serve, methods=["POST"])

    def answer(self, question: Question) -> Answer:
        before = self._running()
        content = self._content(question)
        # A partition that came or went meanwhile may not be in the content.
        return Answer(
            content, frozenset(self._processor.partitions), before & self._running(), self._unready()
        )

    async def _serve(self, request: Request) -> Response:
        if request.headers.get(RECIPIENT) != self._identity:
            raise HttpError(421, "misdirected", "this route is for the instances of a group, by name")
        body = await read_body(request, LARGEST_QUESTION) or b""
        given = request.headers.get(SIGNATURE, "").encode()
        if not hmac.compare_digest(given, signature(self._token, self._identity, body).encode()):
            raise HttpError(401, "unauthorized", "the question is not signed with this instance's token")
        try:
            question: Question = msgspec.json.decode(body, type=Question)
        except msgspec.DecodeError as error:
            raise HttpError(400, "bad_question", str(error)) from None
        return reply(await run_in_threadpool(self.answer, question))

    def _running(self) -> frozenset[int]:
        return frozenset(self._processor.partitions) if self._discovery is None else self._discovery.running()

    def _content(self, question: Question) -> Any:
        processor = self._processor
        match question:
            case queries.Listing(search, offset, limit, only):
                return views.list_series(processor, search, offset, limit, only)
            case queries.Detail(name, points):
                return views.describe(processor, name, points)
            case queries.History(name, points, start, end, channels, times):
                return views.history(processor, name, points, start, end, channels, times)
            case queries.Incidents(limit):
                return views.incidents(processor, limit)
            case queries.Troubles(most_open, most_recent):
                return fleet_incidents.troubles(processor, most_open, most_recent)
            case queries.Matches(pattern, limit):
                return fleet_incidents.matches(processor, pattern, limit)
            case queries.Annotations(name, start, end, provisional):
                marks = views.marks(processor, name, start, end, provisional, MOST_ANNOTATIONS)
                return None if marks is None else to_annotations(marks, start, end, provisional)
            case queries.Events(after, limit, name):
                return self._page(after, limit, name)

    def _page(self, after: int | None, limit: int, name: str | None) -> dict[str, Any]:
        latest = self._events.latest()
        after = latest if after is None else after
        found = self._events.after(after, limit, name)
        last = found[-1][0] if found else 0
        return {
            "events": [(cursor, msgspec.Raw(body)) for cursor, body in found],
            "next": last if len(found) == limit else max(last, latest),
            "missed": not self._events.earliest() <= after <= latest,
        }
