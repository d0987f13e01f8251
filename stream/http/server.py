"""Serves HTTP from a thread of its own."""

from __future__ import annotations

import asyncio
import logging
import socket
import threading
from typing import Self

import uvicorn

from stream.common.errors import ServiceError
from stream.group.members import Discovery, new_identity
from stream.group.scatter import Group
from stream.http.api import Api
from stream.http.app import Probe, build_app
from stream.http.controls import Controls
from stream.http.events import EventSource
from stream.http.ingest import Inbox
from stream.http.instance import Instance
from stream.http.options import HttpOptions, split_address
from stream.monitoring.metrics import Metrics
from stream.processing.processor import Processor

log = logging.getLogger(__name__)

SHUTDOWN_SECONDS = 5  # for requests under way


class HttpServer:
    """Listens from entry to exit. `unready` and `unhealthy` say what is wrong, or return None.

    Attributes:
        url: Where it listens, once entered.
        identity: The name under which this instance must join its group, once entered.
    """

    def __init__(
        self,
        options: HttpOptions,
        processor: Processor,
        metrics: Metrics,
        events: EventSource,
        unready: Probe = lambda: None,
        unhealthy: Probe = lambda: None,
        inbox: Inbox | None = None,
        discovery: Discovery | None = None,
    ) -> None:
        self._options, self._processor, self._metrics, self._events = options, processor, metrics, events
        self._unready, self._unhealthy, self._inbox, self._discovery = unready, unhealthy, inbox, discovery
        self.url, self.identity = "", "clubchapo"

    def __enter__(self) -> Self:
        options, inbox, discovery = self._options, self._inbox, self._discovery
        listener = _listen(options.listen)
        host, port = listener.getsockname()[:2]
        self.url = f"http://[{host}]:{port}" if ":" in host else f"http://{host}:{port}"
        self.identity = new_identity(options.advertised(host, port))
        instance = Instance(
            self.identity, options.token, self._processor, self._events, self._unready, discovery
        )
        self._group = group = Group(self.identity, options.token, instance.answer, discovery)
        controls = Controls(group, self._processor.options.layout, inbox, discovery)
        api = [*Api(group).routes(), controls.route(), instance.route()]
        config = uvicorn.Config(
            build_app(options, api, self._metrics, self._unready, self._unhealthy, inbox),
            access_log=False,
            lifespan="off",
            log_config=None,
            proxy_headers=False,
            server_header=False,
            timeout_graceful_shutdown=SHUTDOWN_SECONDS,
            ws="none",
        )
        self._server = uvicorn.Server(config)
        self._thread = threading.Thread(target=asyncio.run, args=(self._serve(listener),), name="http")
        self._thread.daemon = True
        self._thread.start()
        log.info("listening on %s", self.url, extra={"url": self.url})
        if options.token is None and not options.loopback:
            log.warning(
                "no token is set, so only health and the metrics' totals are served; set CLUBCHAPO_TOKEN"
            )
        return self

    def __exit__(self, *_: object) -> None:
        self._server.should_exit = True
        self._thread.join()
        if self._discovery is not None:
            self._discovery.close()

    async def _serve(self, listener: socket.socket) -> None:
        try:
            await self._server.serve([listener])
        finally:
            await self._group.close()


def _listen(address: str) -> socket.socket:
    host, port = split_address(address)
    try:
        listener = socket.create_server(
            (host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET
        )
    except (OSError, TypeError) as error:
        cause = getattr(error, "strerror", None) or error
        raise ServiceError(f"cannot listen on {address}: {cause}; choose another with --listen") from None
    # Connections inherit this. Without it a reply's body waits 40 ms for its headers to be acknowledged.
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return listener
