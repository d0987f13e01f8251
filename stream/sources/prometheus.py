"""A Prometheus query as a table: its history in pages, and then each new step as it comes."""

from __future__ import annotations

import math
import time
from collections.abc import Iterator
from contextlib import suppress
from email.utils import parsedate_to_datetime
from functools import partial
from typing import Any

import httpx

from clubchapo import InputError
from stream import remote
from stream.decode.metrics import Metric
from stream.errors import ServiceError
from stream.files import replies
from stream.files.blocks import Report, Table
from stream.files.metrics import Placed, metric_table
from stream.sources.options import PrometheusOptions
from stream.sources.patience import PASSING, PassingError, keep_trying

PATH = "/api/v1/query_range"
FIRST_STEPS, MOST_STEPS = 1000, 10_000  # the server's limit is 11,000 points a series
PAGE_SAMPLES = 200_000  # keeps a page of many series to some tens of megabytes
REPLY_SECONDS = 150.0  # the server's own limit on a query is two minutes
FIRST_PATIENCE, PATIENCE = 3.0, 120.0  # seconds of retrying, before and after the server has once answered
POLL_SECONDS = 0.25
MOST_WARNINGS = 20
TOO_MUCH = ("too many samples", "maximum resolution", "too many points", "exceed", "timed out", "too large")


class _TooMuchError(ServiceError):
    """The server will not answer for so long a range at once."""


class Prometheus:
    """Reads the multiples of the step, each exactly once. Times here are whole milliseconds.

    Attributes:
        size: The steps in the history.
        position: How many of them have been read.
        end: When the history ends, in epoch seconds.
    """

    def __init__(self, options: PrometheusOptions, follow: bool = False) -> None:
        self._options, self._url = options, remote.below(options.url, PATH)
        self._server = f"Prometheus at {remote.origin(options.url)}"
        self.name = options.query
        self.follow = self.live = follow
        self.end = time.time()
        self._step = round(1000 * options.step)
        self._first = -(-max(round(1000 * (self.end - options.since)), 0) // self._step)
        self._last = round(1000 * self.end) // self._step
        self.size: int | None = max(self._last - self._first + 1, 1)
        self.position = 0
        self._patience, self._steps, self._most_steps = FIRST_PATIENCE, FIRST_STEPS, MOST_STEPS
        self._ahead = 0.0  # how far this machine's clock is ahead of the server's, at least
        self._warnings: set[str] = set()

    def table(self, report: Report) -> Table:
        report.unit = "sample"
        return metric_table(self._pages(report))

    def _pages(self, report: Report) -> Iterator[list[Placed]]:
        start, count = self._first, 0
        with remote.client(REPLY_SECONDS, self._options.token, self._options.ca) as client:
            while self.follow or start <= self._latest():
                if start > self._latest():
                    yield []
                    time.sleep(POLL_SECONDS)
                    continue
                metrics, start = self._page(client, start, report)
                yield list(enumerate(metrics, count + 1))
                self.position, count = start - self._first, count + len(metrics)
                if self.follow and not count and start > self._latest():
                    self._warn("the query has no samples so far", report)
        if not count:
            raise InputError(f"{self._server} has no samples for it in that time; check --query and --since")

    def _latest(self) -> int:
        """The last step that can be read now. Prometheus would answer for the future with its last values."""
        now = time.time() - self._ahead - self.follow * self._options.delay
        latest = math.floor(1000 * now) // self._step
        return latest if self.follow else min(latest, self._last)

    def _page(self, client: httpx.Client, start: int, report: Report) -> tuple[list[Metric], int]:
        """The samples from step `start` on, oldest first, and the step after them."""
        while True:
            stop = max(min(start + self._steps - 1, self._latest()), start)
            try:
                reply = keep_trying(partial(self._ask, client, start, stop), self._patience, report.say)
                break
            except _TooMuchError:
                self._steps = self._most_steps = (stop - start + 1) // 2
        self._patience = math.inf if self.follow else PATIENCE
        for warning in reply.get("warnings") or ():
            self._warn(f"Prometheus warns: {warning}", report)
        stop = max(min(stop, self._latest()), start - 1)  # the reply has told the server's time
        low, high = (start * self._step - 0.5) / 1000, (stop * self._step + 0.5) / 1000
        try:
            metrics = [metric for metric in replies.prometheus(reply) if low < _time(metric) < high]
        except InputError:
            raise
        except replies.MISSHAPEN:
            raise ServiceError(f"{self._server} answered with something other than series") from None
        fitting = PAGE_SAMPLES * (stop - start + 1) // max(len(metrics), 1)
        self._steps = max(1, min(fitting, 2 * self._steps, self._most_steps))
        return sorted(metrics, key=_time), stop + 1

    def _ask(self, client: httpx.Client, start: int, stop: int) -> dict[str, Any]:
        times = {"start": start * self._step, "end": stop * self._step, "step": self._step}
        query = {"query": self._options.query, **{name: f"{ms / 1000:.3f}" for name, ms in times.items()}}
        try:
            response = client.get(httpx.URL(self._url).copy_merge_params(query), follow_redirects=True)
        except httpx.HTTPError as error:
            raise PassingError(f"{self._server} {remote.unanswered(error)}") from None
        except httpx.InvalidURL as error:
            raise InputError(f"it cannot be asked: {error}") from None
        reply = remote.json_object(response)
        if response.is_success and reply.get("status") == "success":
            with suppress(KeyError, ValueError):  # the header leaves off the fraction of a second
                self._ahead = max(
                    time.time() - parsedate_to_datetime(response.headers["date"]).timestamp() - 2, 0
                )
            return reply
        words = f"{self._server} {remote.answered(response, reply.get('error'))}"
        if stop > start and any(sign in str(reply.get("error")) for sign in TOO_MUCH):
            raise _TooMuchError(words)
        if response.status_code in PASSING:
            raise PassingError(words)
        if response.status_code in (400, 422):
            raise InputError(words)
        if response.status_code in (401, 403):
            raise ServiceError(f"{words}; set CLUBCHAPO_PROMETHEUS_TOKEN, or put USER:PASSWORD@ in the URL")
        raise ServiceError(f"{words}, which is not a query's reply; check the URL's path")

    def _warn(self, words: str, report: Report) -> None:
        if words not in self._warnings and len(self._warnings) < MOST_WARNINGS:
            self._warnings.add(words)
            report.say(words)


def _time(metric: Metric) -> float:
    return float(metric[1])  # type: ignore[arg-type]
