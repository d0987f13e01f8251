"""`clubchapo send`."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing
from itertools import chain, islice
from typing import TYPE_CHECKING

from clubchapo import SettingsError
from stream.cli.reading import last_time_of, open_reader, with_progress
from stream.cli.terminal import say, until_stopped
from stream.common.errors import require_whole
from stream.common.http_client import check_url
from stream.config.catalog.inputs import SEND_TO, SEND_TOPIC
from stream.config.catalog.kafka import CONNECTION
from stream.config.values import Values
from stream.decode.options import Layout
from stream.decode.readings import Control
from stream.files.batches import Batch
from stream.files.history import silenced
from stream.files.messages import WRITTEN_FORMATS, as_message, as_messages
from stream.files.reader import Server
from stream.files.source import Source
from stream.kafka.options import Connection, check_topic_name
from stream.sources.naming import named_by_query

if TYPE_CHECKING:
    from stream.sources.service import Poster

LARGEST_BATCH = 100_000
POSTED_BATCH = 100  # a body holds many messages, and one that is too large is split between them

Load = Batch | list[Control]
Write = Callable[[Load, bool], Iterator[tuple[str, bytes]]]


def run(values: Values, path: str | None) -> None:
    posting = _posts(values)
    reader = open_reader(values, path, values.get("to") if posting else values.get("topic"))
    subscribed = not isinstance(reader.source, Source | Server)  # each message is then a sender's own
    size = (
        (POSTED_BATCH if posting and not subscribed else 1)
        if values.get("batch") is None
        else values.get("batch")
    )
    require_whole("batch", size, 1, LARGEST_BATCH)
    format = values.get("message_format") or Layout.format
    if format not in WRITTEN_FORMATS:
        raise SettingsError(f"--message-format must be {', '.join(WRITTEN_FORMATS)}, not {format!r}")

    def write(load: Load, named: bool) -> Iterator[tuple[str, bytes]]:
        if isinstance(load, Batch):
            return as_messages(load, size, format, named)
        return ((control.series, as_message(control, named)) for control in load)

    with until_stopped(endless=reader.source.follow), ExitStack() as stack:
        poster = (
            stack.enter_context(closing(_poster(values, reader.source.live, subscribed))) if posting else None
        )
        batches = with_progress(reader, "Sending", not reader.source.live)
        if isinstance(source := reader.source, Server) and reader.options.series is None:
            metric = " ".join(source.name.split()) if values.get("metric") is None else values.get("metric")
            batches = named_by_query(
                batches, metric, source.values_at, poster.latest if poster else lambda _: None
            )
        loads = silenced(batches, last_time_of(reader)) if values.get("history") else batches
        if poster:
            _post(poster, loads, write)
        else:
            _produce(
                values, chain.from_iterable(chain(write(load, False), [None] * subscribed) for load in loads)
            )


def _posts(values: Values) -> bool:
    """A shared file or environment may name both destinations. Then the flags decide."""
    kafka = values.flags(SEND_TOPIC, CONNECTION)
    if kafka and (http := values.flags(SEND_TO)):
        raise SettingsError(f"{http[0]} is for a service with no broker, so it does not go with {kafka[0]}")
    if values.get("to") is not None and not kafka:
        check_url("--to", values.get("to"), "http://127.0.0.1:9464")
        return True
    if values.get("brokers") is None and values.get("topic") is None:
        raise SettingsError("send needs --brokers and --topic, or --to URL")
    values.require("brokers", "topic")
    check_topic_name("--topic", values.get("topic"))
    return False


def _produce(values: Values, messages: Iterator[tuple[str, bytes] | None]) -> None:
    from stream.kafka.sending import send

    connection, topic = Connection(**values.of(CONNECTION)), values.get("topic")
    first = list(islice(messages, 1))  # a file that cannot be read creates no topic
    if values.get("time_field") not in (None, Layout.time_field):
        say(f"the messages hold the time as {Layout.time_field!r}, so serve needs no --time-field")
    count = send(connection, topic, chain(first, messages), values.get("partitions"))
    say(f"sent {count:,} message(s) to {topic}")


def _poster(values: Values, endless: bool, lenient: bool) -> Poster:
    from stream.sources.service import Poster

    return Poster(values.get("to"), values.of(SEND_TO).get("token"), endless, say, lenient)


def _post(poster: Poster, loads: Iterator[Load], write: Write) -> None:
    for load in loads:
        names = set(load.names() if isinstance(load, Batch) else (control.series for control in load))
        sole = names.pop() if len(names) == 1 else None
        poster.post((message for _, message in write(load, sole is None)), sole)
    say(f"sent {poster.accepted:,} observation(s) to {poster.name}")
