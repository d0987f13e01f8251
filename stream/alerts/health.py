"""Whether `clubchapo alert` can do its work: its link to Kafka, its lag, and the probes that tell of them."""

from __future__ import annotations

import math
import socket
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from typing import Any

from prometheus_client import CollectorRegistry, ProcessCollector, generate_latest
from prometheus_client.core import GaugeMetricFamily
from prometheus_client.registry import Collector

from stream.common.errors import ServiceError
from stream.http.options import split_address

EXPOSITION = "text/plain; version=0.0.4; charset=utf-8"
TRUSTED_SECONDS = 10.0  # brokers that have not answered for this long count as gone


class Health(Collector):
    """Any thread may tell it how things stand.

    Attributes:
        waiting: Why the command is not at work in its group, or None while it is.
    """

    def __init__(self) -> None:
        self.waiting: str | None = "connecting to Kafka"
        self._answered = -math.inf
        self._lag: dict[int, int] = {}

    def answered(self, lag: dict[int, int]) -> None:
        self._answered, self._lag = time.monotonic(), lag

    def unready(self) -> str | None:
        silent = time.monotonic() - self._answered > TRUSTED_SECONDS
        return self.waiting or ("Kafka does not answer" if silent else None)

    def collect(self) -> Iterator[GaugeMetricFamily]:
        connected = self.unready() is None
        words = "1 while alert is in its group and the brokers answer."
        yield GaugeMetricFamily("clubchapo_alert_connected", words, int(connected))
        words = "Events of a partition that the group has not yet dealt with."
        lag = GaugeMetricFamily("clubchapo_alert_lag_messages", words, labels=["partition"])
        for partition, count in sorted(self._lag.items()) if connected else ():
            lag.add_metric([str(partition)], count)
        yield lag


@contextmanager
def exposed(registry: CollectorRegistry, listen: str | None) -> Iterator[Health]:
    """Serves the metrics and the probes during the block, if there is an address."""
    health = Health()
    if listen is None:
        yield health
        return
    registry.register(health)
    ProcessCollector(registry=registry)
    host, port = split_address(listen)
    try:
        server = (_Server6 if ":" in host else ThreadingHTTPServer)(
            (host, port), partial(_Probe, registry, health)
        )
    except OSError as error:
        raise ServiceError(f"could not listen on {listen}: {error.strerror}") from error
    with server:
        threading.Thread(target=server.serve_forever, name="http", daemon=True).start()
        try:
            yield health
        finally:
            server.shutdown()


class _Server6(ThreadingHTTPServer):
    address_family = socket.AF_INET6


class _Probe(BaseHTTPRequestHandler):
    """Answers /readyz and /healthz, and any other path with the metrics."""

    def __init__(self, registry: CollectorRegistry, health: Health, *request: Any) -> None:
        self._registry, self._health = registry, health
        super().__init__(*request)

    def do_GET(self) -> None:
        path = self.path.partition("?")[0]
        problem = self._health.unready() if path == "/readyz" else None
        probe = path in ("/readyz", "/healthz")
        body = f"{problem or 'ok'}\n".encode() if probe else generate_latest(self._registry)
        self.send_response(HTTPStatus.SERVICE_UNAVAILABLE if problem else HTTPStatus.OK)
        self.send_header("Content-Type", EXPOSITION)
        self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        self.wfile.write(body)

    def log_message(self, *_: Any) -> None:
        """Scrapes and probes are too many to log."""
