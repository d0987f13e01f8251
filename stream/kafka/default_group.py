"""Before 0.4.0 all services had the same default group. One that has stored state there goes on in it."""

from __future__ import annotations

from contextlib import closing, suppress
from dataclasses import replace
from typing import Any, TypeVar

from clubchapo import StateError
from stream.kafka import checkpoints
from stream.kafka.adapter import clients
from stream.kafka.adapter.reader import TopicReader
from stream.kafka.errors import BrokerError, UnavailableError
from stream.kafka.options import Connection
from stream.kafka.topics import Topic, find_topic

LAST_RECORDS = 4  # among which a commit's checkpoint is looked for first
READ_SECONDS = 60.0  # for a transaction that an instance left open

Options = TypeVar("Options", bound=Any)


def with_inherited_group(options: Options, released_group: str) -> Options:
    """The options of `serve` or `alert`, with that group in place of the default if its state is theirs.

    Checkpoints now say whose they are. An older one is taken to be this service's if this service has run
    before, which its dead-letter topic shows, and has no state of its own.
    """
    if options.group != options.service:
        return options
    released: Options = replace(options, group=released_group)
    with closing(clients.admin(options.connection)) as admin:
        state, has_run = _visible(admin, released.state), _visible(admin, released.dead_letters) is not None
        has_own = released.state != options.state and _visible(admin, options.state) is not None
    if state is None or has_own:
        return options
    owners = _owners(options.connection, state, released_group)
    named = sorted(filter(None, owners))
    return released if (named[0] == options.service if named else owners and has_run) else options


def _visible(admin: Any, name: str) -> Topic | None:
    """A topic that this user may not see is not one that it has used."""
    try:
        return find_topic(admin, name)
    except UnavailableError:
        raise
    except BrokerError:
        return None


def _owners(connection: Connection, state: Topic, group: str) -> set[str]:
    """The services named by that group's latest checkpoints. One that names none gives the empty name."""
    owners = set()
    with closing(TopicReader(connection, state.name)) as reader:
        for number, span in reader.bounds(range(state.partitions)).items():
            if (data := _last_checkpoint(reader, number, span)) is not None:
                owner: str | None = ""  # if it cannot be read, the restore will say so
                with suppress(StateError):
                    checkpoint = checkpoints.read(data)
                    owner = checkpoint.service if checkpoint.group == group else None
                owners.add(owner)
    return {owner for owner in owners if owner is not None}


def _last_checkpoint(reader: TopicReader, number: int, span: range) -> bytes | None:
    count, found = LAST_RECORDS, None
    while True:
        for fetched in reader.read({number: span[-count:]}, READ_SECONDS):
            for batch in fetched.values():
                found = next(
                    (value for value, key, _ in batch.messages[::-1] if key == checkpoints.KEY), found
                )
        if found or count >= len(span):
            return found
        count *= 16
