"""What routing asks of decoded messages."""

from __future__ import annotations

import math
from collections.abc import Collection, Container, Mapping, Sequence

from msgspec.structs import replace

from stream.decode.decoder import as_parts
from stream.decode.readings import Decoded, Readings, Refusal
from stream.kafka.adapter.batches import Message
from stream.kafka.repartition.inbox import Forwarded


def names_in(content: Decoded) -> Collection[str]:
    """A message's series. The empty name stands for what could not be read of it."""
    if isinstance(content, tuple):
        return content[:1]
    parts = [content] if isinstance(content, Refusal) else content
    return dict.fromkeys("" if isinstance(part, Refusal) else part.series for part in parts)


def unknown_names(decoded: Sequence[Decoded], known: Container[str], longest: int) -> list[str]:
    """A name that is too long needs no home, since it will be refused."""
    rest = [content for content in decoded if type(content) is not tuple or content[0] not in known]
    names = {name for content in rest for name in names_in(content)}
    return sorted(name for name in names if name not in known and 0 < len(name) <= longest)


def is_rekeyed(messages: Sequence[Message], decoded: Sequence[Decoded]) -> bool:
    """Whether some series comes with no key, or with several."""
    keys: dict[str, bytes] = {}
    return any(
        not key or keys.setdefault(name, key) != key
        for (_, key, _), content in zip(messages, decoded, strict=True)
        for name in filter(None, names_in(content))
    )


def only(content: Decoded, names: Container[str]) -> Decoded:
    """Some series' share of a message."""
    if isinstance(content, Refusal):
        return content
    return [part for part in as_parts(content) if ("" if isinstance(part, Refusal) else part.series) in names]


def renamed(decoded: Sequence[Decoded], names: Mapping[str, str]) -> Sequence[Decoded]:
    if not names:
        return decoded
    return [
        content
        if isinstance(content, Refusal)
        else [
            part if isinstance(part, Refusal) else replace(part, series=names.get(part.series, part.series))
            for part in as_parts(content)
        ]
        for content in decoded
    ]


def in_order(messages: list[Forwarded], decoded: Sequence[Decoded]) -> tuple[list[Forwarded], list[Decoded]]:
    """By stamp, and within a millisecond by the observations' own times. Each partition keeps its order."""
    latest: dict[tuple[int, str], float] = {}
    keys = []
    for one, content in zip(messages, decoded, strict=True):
        series = [(one.partition, name) for name in names_in(content)]
        time = max([_first_time(content), *(latest.get(each, -math.inf) for each in series)])
        latest.update(dict.fromkeys(series, time))
        keys.append((one.stamp, time))
    order = sorted(range(len(keys)), key=keys.__getitem__)
    return [messages[at] for at in order], [decoded[at] for at in order]


def _first_time(content: Decoded) -> float:
    if isinstance(content, tuple):
        time = content[1]
    else:
        first = content[0] if isinstance(content, list) and content else None
        time = first.times[0] if isinstance(first, Readings) and first.times else None
    return -math.inf if time is None else time
