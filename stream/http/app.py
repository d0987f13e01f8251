"""All routes as one application."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from http import HTTPStatus

from prometheus_client.exposition import generate_latest
from starlette.applications import Starlette
from starlette.exceptions import HTTPException
from starlette.requests import Request
from starlette.responses import Response
from starlette.routing import BaseRoute, Route
from starlette.types import ASGIApp

from stream import page
from stream.http.guard import METRICS, TRUSTED, Guard
from stream.http.ingest import Inbox, Ingest
from stream.http.options import HttpOptions
from stream.http.replies import HttpError, reply
from stream.monitoring.metrics import Metrics

Probe = Callable[[], str | None]  # what is wrong, if anything
EXPOSITION = "text/plain; version=0.0.4"  # the format that every Prometheus reads


def build_app(
    options: HttpOptions,
    api: Sequence[BaseRoute],
    metrics: Metrics,
    unready: Probe,
    unhealthy: Probe,
    inbox: Inbox | None,
) -> ASGIApp:
    def scrape(request: Request) -> Response:
        named = generate_latest(metrics.by_series) if request.scope[TRUSTED] else b""
        return Response(generate_latest(metrics.registry) + named, media_type=EXPOSITION)

    routes = [
        Route("/healthz", partial(_probe, unhealthy, "unhealthy")),
        Route("/readyz", partial(_probe, unready, "not_ready")),
        Route(METRICS, scrape),
        Route("/v1/observations", Ingest(inbox).post, methods=["POST"]),
        *api,
        *page.routes(),
    ]
    return Guard(
        Starlette(routes=routes, exception_handlers={HttpError: _error, HTTPException: _error}), options
    )


async def _probe(problem: Probe, code: str, _: Request) -> Response:
    """Takes no lock and no worker thread, so it answers however busy the processor is."""
    if detail := problem():
        raise HttpError(503, code, detail)
    return reply({"status": "ok"})


async def _error(_: Request, error: Exception) -> Response:
    if isinstance(error, HTTPException):
        error = HttpError(
            error.status_code, HTTPStatus(error.status_code).name.lower(), error.detail, error.headers
        )
    assert isinstance(error, HttpError)
    return error.response
