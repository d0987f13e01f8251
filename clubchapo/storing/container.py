"""The container that a tracker is stored in.

4 bytes   b"CLUB"
2 bytes   format version, little-endian like the rest
4 bytes   CRC-32 of the body; from format 3 on CRC-32C, which processors work out twice as quickly
body      in format 3, a byte that tells whether its text is escaped, and then `Stored` in MessagePack

Arrays lie in it as they do in memory, so opening one takes a copy and no more.
"""

from __future__ import annotations

import struct
import zlib
from collections.abc import Callable
from typing import Any

import msgspec
from crc32c import crc32c

from clubchapo.errors import StateError
from clubchapo.inputs.channel import Channel
from clubchapo.inputs.checks import Count, Finite, Time, encode
from clubchapo.record.ledger import Entries

MAGIC = b"CLUB"
VERSION = 3
HEAD = struct.Struct("<4sHI")
PLAIN, ESCAPED = b"\0", b"\1"  # MessagePack cannot hold half a character, though Python's text can
BINARY = (bytes, bytearray)


class Stored(msgspec.Struct):
    """Its fields are the format. `settings` is JSON, and `driver` is the method's own MessagePack.

    `rest` is the count before which only the watch can have news, or 0. It is there for `glance`.
    """

    settings: str
    pace: tuple[Finite | None, bool]
    counts: tuple[Count, Count, Count]
    first_time: Time | None
    names: list[str]
    channels: list[Channel]
    values: bytearray
    times: bytearray | None
    readings: bytearray | None
    archive: tuple[bytearray, bytearray] | None
    ledger: Entries
    driver: bytes
    rest: Count = 0


_decode = msgspec.msgpack.Decoder(Stored).decode


def pack(stored: Stored) -> bytes:
    try:
        return framed(PLAIN + encode(stored))
    except UnicodeEncodeError:
        fields = msgspec.to_builtins(stored, builtin_types=BINARY, enc_hook=lambda number: number.item())
        return framed(
            ESCAPED + encode(mapped(fields, str, lambda text: text.encode("unicode_escape").decode()))
        )


def unpack(body: memoryview) -> Stored:
    if body[:1] != ESCAPED:
        return _decode(body[1:])
    fields = mapped(
        msgspec.msgpack.decode(body[1:]), str, lambda text: text.encode().decode("unicode_escape")
    )
    return msgspec.convert(fields, Stored, builtin_types=BINARY)


def framed(body: bytes) -> bytes:
    return HEAD.pack(MAGIC, VERSION, crc32c(body)) + body


def opened(data: bytes) -> tuple[int, memoryview]:
    """The format's version, and the body."""
    if len(data) <= HEAD.size or data[: len(MAGIC)] != MAGIC:
        raise StateError("these bytes are not a stored tracker")
    _, version, checksum = HEAD.unpack_from(data)
    if not 1 <= version <= VERSION:
        raise StateError(
            f"the tracker is stored in format {version}, but this release reads formats up to {VERSION}: "
            "it is corrupt or comes from a newer release"
        )
    body = memoryview(data)[HEAD.size :]
    if (zlib.crc32(body) if version < 3 else crc32c(body)) != checksum:
        raise StateError("the stored tracker is corrupt: its checksum does not match")
    return version, body


def mapped(value: Any, kind: type, change: Callable[[Any], Any]) -> Any:
    """A copy of nested lists and dicts, in which all that is of one kind has been changed."""
    if isinstance(value, dict):
        return {mapped(key, kind, change): mapped(item, kind, change) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [mapped(item, kind, change) for item in value]
    return change(value) if isinstance(value, kind) else value
