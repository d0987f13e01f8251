"""A Prometheus query as a table: its history in pages, and then each new step as it comes."""

from __future__ import annotations

import math
import time
from collections.abc import Iterator
from contextlib import suppress
from email.utils import parsedate_to_datetime
from functools import partial
from http import HTTPStatus
from typing import Any

import httpx

from clubchapo import InputError
from stream.common import http_client
from stream.common.errors import ServiceError
from stream.decode.metrics import Metric
from stream.files import query_results
from stream.files.blocks import Report, Table
from stream.files.metrics import Placed, metric_table
from stream.sources.options import PrometheusOptions
from stream.sources.retry import TRANSIENT, TransientError, retrying

PATH = "/api/v1/query_range"
FIRST_STEPS, MOST_STEPS = 1000, 10_000  # the server's limit is 11,000 points a series
PAGE_SAMPLES = 200_000  # keeps a page of many series to some tens of megabytes
REPLY_SECONDS = 150.0  # the server's own limit on a query is two minutes
FIRST_RETRY_SECONDS, RETRY_SECONDS = (
    3.0,
    120.0,
)  # seconds of retrying, before and after the server has once answered
POLL_SECONDS, EMPTY_POLL_SECONDS = 0.25, 1.0
RECENT_SECONDS = 90.0  # for which a server may hide a step; VictoriaMetrics does for 30
TAKEN_MS = 1000  # of recent steps at a time
FAILING_SECONDS = 5.0  # for which a step that the query fails on is asked for again
MOST_WARNINGS = 20
TOO_MUCH = ("too many samples", "maximum resolution", "too many points", "exceed", "timed out", "too large")


class _TooMuchError(ServiceError):
    """The server will not answer for so long a range at once."""


class _UnworkableError(InputError):
    """The query is sound, but fails on the data of some step, as a join does with a duplicate."""


class Prometheus:
    """Reads the multiples of the step, each exactly once. Times here are whole milliseconds.

    Attributes:
        size: The steps in the history.
        position: How many of them have been read.
        end: When the history ends, in epoch seconds.
    """

    def __init__(self, options: PrometheusOptions, follow: bool = False) -> None:
        self._options, self._url = options, http_client.below(options.url, PATH)
        self._server = f"Prometheus at {http_client.origin(options.url)}"
        self.name = options.query
        self.follow = self.live = follow
        self.end = time.time()
        self._step = round(1000 * options.step)
        self._first = -(-max(round(1000 * (self.end - options.since)), 0) // self._step)
        self._last = round(1000 * self.end) // self._step
        self.size: int | None = max(self._last - self._first + 1, 1)
        self.position = 0
        self._retry_seconds, self._steps, self._most_steps = FIRST_RETRY_SECONDS, FIRST_STEPS, MOST_STEPS
        self._ahead = 0.0  # how far this machine's clock is ahead of the server's, at least
        self._warnings: set[str] = set()
        self._failing_since: float | None = None

    def table(self, report: Report) -> Table:
        report.unit = "sample"
        return metric_table(self._pages(report))

    def values_at(self, moment: float) -> dict[str, float]:
        """What the query gives at a time, by each result's name."""
        at = round(1000 * moment)
        with self._client() as client:
            reply = retrying(partial(self._ask, client, at, at), RETRY_SECONDS, lambda _: None)
        return {name: row["value"] for name, _, row in self._metrics(reply) if row["value"] is not None}

    def _client(self) -> httpx.Client:
        client = http_client.client(REPLY_SECONDS, self._options.token, self._options.ca)
        client.headers.update(self._options.header_pairs)
        return client

    def _pages(self, report: Report) -> Iterator[list[Placed]]:
        start, count = self._first, 0
        with self._client() as client:
            while self.follow or start <= self._latest():
                if start > self._latest():
                    yield []
                    time.sleep(POLL_SECONDS)
                    continue
                asked = start
                metrics, start = self._page(client, start, report)
                yield list(enumerate(metrics, count + 1))
                self.position, count = start - self._first, count + len(metrics)
                if self.follow and not count and start > self._latest(RECENT_SECONDS):
                    self._warn("the query has no samples so far", report)
                if start == asked:
                    time.sleep(EMPTY_POLL_SECONDS)
        if not count:
            raise InputError(f"{self._server} has no samples for it in that time; check --query and --since")

    def _latest(self, ago: float = 0.0) -> int:
        """The last step that can be read, or is so old. Prometheus would answer for the future too."""
        now = time.time() - self._ahead - self.follow * max(self._options.delay, ago)
        latest = math.floor(1000 * now) // self._step
        return latest if self.follow else min(latest, self._last)

    def _page(self, client: httpx.Client, start: int, report: Report) -> tuple[list[Metric], int]:
        """The samples from step `start` on, oldest first, and the step after them."""
        settled = self._latest(RECENT_SECONDS)
        while True:
            stop = max(min(start + self._steps - 1, settled if start <= settled else self._latest()), start)
            try:
                ask = partial(self._ask, client, start * self._step, stop * self._step)
                reply = retrying(ask, self._retry_seconds, report.say)
                break
            except _TooMuchError:
                self._steps = self._most_steps = (stop - start + 1) // 2
            except _UnworkableError as error:
                if not self.follow or (stop == start and self._retry_seconds == FIRST_RETRY_SECONDS):
                    raise
                if stop == start:
                    return [], start + self._gives_up(error, report)
                self._steps = (stop - start + 1) // 2
        self._retry_seconds, self._failing_since = math.inf if self.follow else RETRY_SECONDS, None
        for warning in reply.get("warnings") or ():
            self._warn(f"Prometheus warns: {warning}", report)
        stop = max(min(stop, self._latest()), start - 1)  # the reply has told the server's time
        low, high = (start * self._step - 0.5) / 1000, (stop * self._step + 0.5) / 1000
        metrics = sorted((metric for metric in self._metrics(reply) if low < _time(metric) < high), key=_time)
        fitting = PAGE_SAMPLES * (stop - start + 1) // max(len(metrics), 1)
        self._steps = max(1, min(fitting, 2 * self._steps, self._most_steps))
        return self._sure(metrics, start, stop) if self.follow and start > settled else (metrics, stop + 1)

    def _sure(self, metrics: list[Metric], start: int, stop: int) -> tuple[list[Metric], int]:
        """Takes only the first of the recent steps that have samples. Empty ones are asked for again.

        A server that hides its latest steps leaves them empty, or repeats the last one that it shows.
        """
        if not metrics:
            return [], start
        stop = min(stop, (round(1000 * _time(metrics[0])) + TAKEN_MS - 1) // self._step)
        return [metric for metric in metrics if 1000 * _time(metric) < stop * self._step + 0.5], stop + 1

    def _gives_up(self, error: InputError, report: Report) -> bool:
        """Whether to pass over a step that the query fails on."""
        now = time.monotonic()
        if self._failing_since is None:
            self._failing_since = now
            report.say(f"{error}; going on, without any steps for which that lasts")
        return now - self._failing_since >= FAILING_SECONDS

    def _metrics(self, reply: dict[str, Any]) -> list[Metric]:
        try:
            return [(name, _time((name, at, row)), row) for name, at, row in query_results.prometheus(reply)]
        except InputError:
            raise
        except query_results.MISSHAPEN:
            raise ServiceError(f"{self._server} answered with something other than series") from None

    def _ask(self, client: httpx.Client, start: int, stop: int) -> dict[str, Any]:
        """`start` and `stop` are times."""
        times = {"start": start, "end": stop, "step": self._step}
        query = {"query": self._options.query, **{name: f"{ms / 1000:.3f}" for name, ms in times.items()}}
        try:
            response = client.get(httpx.URL(self._url).copy_merge_params(query), follow_redirects=True)
        except httpx.HTTPError as error:
            raise TransientError(f"{self._server} {http_client.unanswered(error)}") from None
        except httpx.InvalidURL as error:
            raise InputError(f"it cannot be asked: {error}") from None
        reply = http_client.json_object(response)
        if response.is_success and reply.get("status") == "success":
            with suppress(KeyError, ValueError):  # the header leaves off the fraction of a second
                self._ahead = max(
                    time.time() - parsedate_to_datetime(response.headers["date"]).timestamp() - 2, 0
                )
            return reply
        reason = reply.get("error") or http_client.plain_text(response)
        words = f"{self._server} {http_client.answered(response, reason)}"
        limited = response.status_code == HTTPStatus.TOO_MANY_REQUESTS
        large = response.status_code == HTTPStatus.REQUEST_ENTITY_TOO_LARGE or any(
            sign in str(reason) for sign in TOO_MUCH
        )
        if stop > start and large and not limited:
            raise _TooMuchError(words)
        if response.status_code in TRANSIENT:
            raise TransientError(
                words, http_client.retry_after(response.headers.get("retry-after", ""), time.time()), limited
            )
        if response.status_code in (400, 422):
            raise (InputError if response.status_code == 400 else _UnworkableError)(words)
        if response.status_code in (401, 403):
            raise ServiceError(
                f"{words}; set CLUBCHAPO_PROMETHEUS_TOKEN, put USER:PASSWORD@ in the URL, "
                "or name a tenant with --prometheus-header"
            )
        raise ServiceError(f"{words}, which is not a query's reply; check the URL's path")

    def _warn(self, words: str, report: Report) -> None:
        if words not in self._warnings and len(self._warnings) < MOST_WARNINGS:
            self._warnings.add(words)
            report.say(words)


def _time(metric: Metric) -> float:
    return float(metric[1])  # type: ignore[arg-type]
