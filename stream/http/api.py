"""The routes under /v1 that read. Each answers for the whole group."""

from __future__ import annotations

import time
from itertools import chain
from operator import itemgetter
from typing import Any

from starlette.convertors import PathConvertor, register_url_convertor
from starlette.requests import Request
from starlette.responses import Response
from starlette.routing import Route

from stream.decode.readings import Refusal, excerpt
from stream.decode.times import read_time
from stream.group import merging, queries
from stream.group.scatter import Gathered, Group
from stream.group.storms import storms
from stream.http.annotations import MOST_ANNOTATIONS, gap_annotation
from stream.http.replies import HttpError, choice_parameter, reply, whole_parameter
from stream.processing.views import COUNTS, recency

DEFAULT_PAGE, LARGEST_PAGE = 100, 1000
DEFAULT_POINTS, MOST_POINTS = 1000, 100_000


class _AnyText(PathConvertor):
    regex = "(?s:.*)"  # line breaks too


register_url_convertor("text", _AnyText())


class Api:
    def __init__(self, group: Group) -> None:
        self._group = group

    def routes(self) -> list[Route]:
        return [
            Route("/v1/series", self.list_series),
            Route("/v1/series/{name:text}", self.one_series),
            Route("/v1/history", self.history),
            Route("/v1/incidents", self.incidents),
            Route("/v1/storms", self.storms),
            Route("/v1/events", self.events),
            Route("/v1/annotations", self.annotations),
        ]

    async def list_series(self, request: Request) -> Response:
        search, offset = request.query_params.get("search", ""), whole_parameter(request, "offset", 0)
        limit = whole_parameter(request, "limit", DEFAULT_PAGE, 0, LARGEST_PAGE)
        question = queries.Listing(search, offset, limit, choice_parameter(request, "only", COUNTS))
        return reply(await merging.listing(self._group, question, _alone(request)))

    async def one_series(self, request: Request) -> Response:
        name = request.path_params["name"] or request.query_params.get("name", "")
        question = queries.Detail(name, whole_parameter(request, "points", 0, 0, MOST_POINTS))
        gathered = await self._group.ask_holder(question, _alone(request))
        detail = sole_content(gathered, name)
        return reply(detail | {"current": detail["partition"] not in gathered.missing_partitions})

    async def history(self, request: Request) -> Response:
        query = request.query_params
        if not (name := query.get("series")):
            raise HttpError(400, "bad_parameter", "series must name a series")
        points = whole_parameter(request, "points", DEFAULT_POINTS, 2, MOST_POINTS)
        start = whole_parameter(request, "start", 0)
        end = whole_parameter(request, "end", 0) if query.get("end") else None
        times = _moment(request, "from"), _moment(request, "to")
        question = queries.History(name, points, start, end, query.getlist("channel"), times)
        return reply(sole_content(await self._group.ask_holder(question, _alone(request)), name))

    async def incidents(self, request: Request) -> Response:
        limit = whole_parameter(request, "limit", DEFAULT_PAGE, 0, LARGEST_PAGE)
        gathered = await self._group.ask_all(queries.Incidents(limit), _alone(request))
        found = sorted(chain.from_iterable(gathered.contents), key=recency)
        return reply({"incidents": found[:limit], "group": gathered.to_dict()})

    async def storms(self, request: Request) -> Response:
        found, gathered = await storms(self._group, _alone(request))
        return reply({"storms": found, "group": gathered.to_dict()})

    async def events(self, request: Request) -> Response:
        query = request.query_params
        after = None if query.get("after") == "latest" else whole_parameter(request, "after", 0)
        limit = whole_parameter(request, "limit", DEFAULT_PAGE, 1, LARGEST_PAGE)
        question = queries.Events(after, limit, query.get("series") or None)
        return reply(await merging.events(self._group, question, _alone(request)))

    async def annotations(self, request: Request) -> Response:
        name, start, end = (
            request.query_params.get("series"),
            _moment(request, "from"),
            _moment(request, "to"),
        )
        provisional = choice_parameter(request, "provisional", ("false", "true")) == "true"
        ask = self._group.ask_holder if name else self._group.ask_all
        gathered = await ask(queries.Annotations(name or None, start, end, provisional), _alone(request))
        found = sorted(chain.from_iterable(gathered.contents), key=itemgetter("time", "series"))
        if not gathered.complete and not (name and gathered.contents):
            now = time.time()
            found.append(gap_annotation(now if end is None else min(now, end), gathered.gaps()))
        return reply(found[-MOST_ANNOTATIONS:])


def sole_content(gathered: Gathered, name: str) -> dict[str, Any]:
    """What a series' holder answered. A series is unknown only if every partition has been looked in."""
    if gathered.contents:
        return dict(gathered.contents[0])
    if gathered.complete:
        raise HttpError(404, "unknown_series", f"there is no series {excerpt(name)}")
    detail = f"series {excerpt(name)} may be in a part of the group that is missing: {gathered.gaps()}"
    raise HttpError(503, "group_incomplete", detail, {"Retry-After": "2"})


def _alone(request: Request) -> bool:
    return choice_parameter(request, "scope", ("group", "instance")) == "instance"


def _moment(request: Request, name: str) -> float | None:
    text = request.query_params.get(name)
    try:
        return read_time(text) if text else None
    except Refusal as refusal:
        raise HttpError(400, "bad_parameter", f"{name}: {refusal}") from None
