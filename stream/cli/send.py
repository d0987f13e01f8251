"""`clubchapo send`."""

from __future__ import annotations

from itertools import chain, islice

from stream.cli.reading import open_reader, with_progress
from stream.cli.terminal import say, until_stopped
from stream.config.catalog.kafka import CONNECTION
from stream.config.values import Values
from stream.decode.options import Layout
from stream.errors import require_whole
from stream.files.messages import as_messages
from stream.kafka.options import Connection, check_topic_name
from stream.kafka.sending import send

LARGEST_BATCH = 100_000


def run(values: Values, path: str) -> None:
    values.require("brokers", "topic")
    connection, topic = Connection(**values.of(CONNECTION)), values.get("topic")
    check_topic_name("--topic", topic)
    size = 1 if values.get("batch") is None else values.get("batch")
    require_whole("batch", size, 1, LARGEST_BATCH)
    reader = open_reader(values, path)
    batches = with_progress(reader, "Sending", not reader.source.live)
    messages = chain.from_iterable(as_messages(batch, size) for batch in batches)
    with until_stopped(endless=reader.source.follow):
        first = list(islice(messages, 1))  # a file that cannot be read creates no topic
        if values.get("time_field") not in (None, Layout.time_field):
            say(f"the messages hold the time as {Layout.time_field!r}, so serve needs no --time-field")
        count = send(connection, topic, chain(first, messages), values.get("partitions"))
        say(f"sent {count:,} message(s) to {topic}")
