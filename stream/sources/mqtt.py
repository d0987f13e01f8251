"""An MQTT subscription as a source. The topic names the series."""

from __future__ import annotations

import queue
import time
import uuid
from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import Any, NamedTuple
from urllib.parse import unquote, urlsplit

import msgspec
from paho.mqtt import client as paho
from paho.mqtt.enums import CallbackAPIVersion

from clubchapo import SettingsError
from stream.common import http_client
from stream.common.errors import ServiceError
from stream.decode.decoder import Decoder, as_parts
from stream.decode.options import Layout, Limits
from stream.decode.readings import Parts, Refusal, excerpt
from stream.files.batches import Batch
from stream.files.messages import as_batches
from stream.files.options import FileOptions
from stream.files.reader import PAUSE, Reader
from stream.sources.options import MqttOptions

PORTS = {"mqtt": 1883, "mqtts": 8883}
MOST_WAITING, MOST_AT_ONCE = 100_000, 5000  # messages
POLL_SECONDS, ANSWER_SECONDS, LONGEST_RETRY_SECONDS = 0.25, 15, 5
LONGEST_WORD = 64  # bytes of a payload such as ON, which is a category though it is not JSON


class Delivery(NamedTuple):
    """`connection` counts the connections before the one that it came by."""

    message: paho.MQTTMessage
    arrival: float
    connection: int


class Subscription:
    """It keeps a session with the broker, which so holds messages back for it while it is away."""

    size: int | None = None
    position, follow, live = 0, True, True

    def __init__(self, options: MqttOptions, say: Callable[[str], object]) -> None:
        self._options, self._say, self._url = options, say, urlsplit(options.url)
        self.name = f"the MQTT broker at {http_client.origin(options.url)}"
        self._id = options.client_id or f"clubchapo-{uuid.uuid4().hex[:12]}"
        self._inbox: queue.Queue[Delivery | ServiceError] = queue.Queue(MOST_WAITING)
        self._connection, self._subscribed = 0, False

    def deliveries(self) -> Iterator[list[Delivery]]:
        """What has come, or nothing after a moment. Each lot is acknowledged when the next is asked for."""
        client, deadline = self._connected(clean=False), time.monotonic() + ANSWER_SECONDS
        client.on_connect, client.on_subscribe = self._on_connect, self._on_subscribe
        client.on_message, client.on_disconnect = self._on_message, self._on_disconnect
        client.loop_start()
        try:
            while self._subscribed or time.monotonic() < deadline or not self._inbox.empty():
                yield (lot := self._lot())
                for message, _, connection in lot:
                    if connection == self._connection:  # or the broker sends it again
                        client.ack(message.mid, message.qos)
            raise ServiceError(f"{self.name} does not answer; does it need mqtts:// or a client certificate?")
        finally:
            client.disconnect()
            if not self._options.client_id:  # nobody will come back to this session
                with suppress(ServiceError):
                    self._connected(clean=True).disconnect()

    def _lot(self) -> list[Delivery]:
        lot: list[Delivery] = []
        with suppress(queue.Empty):
            while len(lot) < MOST_AT_ONCE:
                if isinstance(item := self._inbox.get(not lot, POLL_SECONDS), ServiceError):
                    raise item
                lot.append(item)
        return lot

    def _connected(self, clean: bool) -> paho.Client:
        options, url = self._options, self._url
        client = paho.Client(CallbackAPIVersion.VERSION2, self._id, clean, manual_ack=True)
        client.reconnect_delay_set(1, LONGEST_RETRY_SECONDS)
        if url.username:
            client.username_pw_set(
                unquote(url.username), options.password or unquote(url.password or "") or None
            )
        try:
            if url.scheme == "mqtts":
                ca, cert, key = (
                    str(path) if path else None for path in (options.ca, options.cert, options.key)
                )
                client.tls_set(ca, cert, key)
        except (OSError, ValueError) as error:
            raise SettingsError(f"--mqtt-ca, --mqtt-cert or --mqtt-key cannot be used: {error}") from None
        try:
            client.connect(url.hostname or "", url.port or PORTS[url.scheme])
        except OSError as error:
            raise ServiceError(f"{self.name} cannot be reached: {error}") from None
        return client

    def _on_connect(self, client: paho.Client, _: Any, flags: Any, reason: Any, __: Any) -> None:
        if reason.is_failure and not self._subscribed:
            self._inbox.put(ServiceError(f"{self.name} refused the connection: {reason}"))
        elif reason.is_failure:
            self._say(f"{self.name} refused the connection: {reason}; trying again")
        else:
            if self._subscribed:
                lost = "" if flags.session_present else ", but has not kept what came meanwhile"
                self._say(f"{self.name} answers again{lost}")
            client.subscribe([(topic, 1) for topic in self._options.topics])

    def _on_subscribe(self, _: Any, __: Any, ___: int, reasons: list[Any], ____: Any) -> None:
        for topic, reason in zip(self._options.topics, reasons, strict=False):
            if reason.is_failure:
                self._inbox.put(ServiceError(f"{self.name} refused the subscription to {topic!r}"))
        if not self._subscribed:
            self._say(f"subscribed to {', '.join(self._options.topics)}")
        self._subscribed = True

    def _on_message(self, _: Any, __: Any, message: paho.MQTTMessage) -> None:
        self._inbox.put(Delivery(message, time.time(), self._connection))

    def _on_disconnect(self, _: Any, __: Any, ___: Any, reason: Any, ____: Any) -> None:
        self._connection += 1
        if reason.is_failure and self._subscribed:
            self._say(f"{self.name} has gone; trying again")


class MqttReader(Reader):
    """Reads each payload as the service would read a message."""

    dated = long = True

    def __init__(
        self, mqtt: MqttOptions, layout: Layout, pivot: str | None, say: Callable[[str], object]
    ) -> None:
        self._subscription, self._decoder = Subscription(mqtt, say), Decoder(layout, Limits())
        super().__init__(self._subscription, FileOptions(order="keep", pivot=pivot), say)
        self.report.unit = "message"

    def _in_file_order(self, advance: Callable[[], object]) -> Iterator[Batch]:
        for lot in self._subscription.deliveries():
            parts = Parts()
            for message, arrival, _ in lot:
                self._rows += 1
                try:
                    # A retained message is an old one, which the broker repeats to each new subscription.
                    parts += self._read(message, arrival) if message.payload and not message.retain else ()
                except Refusal as refusal:
                    self.report.skip(self._rows, f"on {excerpt(message.topic)}, {refusal}")
            self.report.flush()
            yield from list(as_batches(parts, self._rows)) or [PAUSE]

    def _read(self, message: paho.MQTTMessage, arrival: float) -> Parts:
        payload, key, stamp = bytes(message.payload), message.topic.encode(), 1000 * arrival
        try:
            return as_parts(self._decoder.decode(payload, key, stamp))
        except Refusal as refusal:
            if refusal.reason != "not_json" or len(payload) > LONGEST_WORD or not payload[:1].isalpha():
                raise
        word = msgspec.json.encode(payload.decode(errors="replace").strip())
        return as_parts(self._decoder.decode(word, key, stamp))
