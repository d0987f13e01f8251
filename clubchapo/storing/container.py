"""The container that a tracker is stored in.

4 bytes   b"CLUB"
2 bytes   format version, little-endian like the rest
4 bytes   CRC-32 of the body; from format 3 on CRC-32C, which processors work out twice as quickly
body      from format 3 on, a byte that tells whether its text is escaped, and then `Stored` in MessagePack

Arrays lie in it as they do in memory, so opening one takes a copy and no more.
"""

from __future__ import annotations

import struct
import zlib

import msgspec
from crc32c import crc32c

from clubchapo.errors import StateError
from clubchapo.inputs.channel import ChannelCodec
from clubchapo.inputs.checks import ESCAPED, Count, Finite, Time, decoded, encode
from clubchapo.record.ledger import Entries

MAGIC = b"CLUB"
VERSION = 4
HEAD = struct.Struct("<4sHI")
PLAIN = b"\0"


class Stored(msgspec.Struct):
    """Its fields are the format. `settings` is JSON, and `driver` is the method's own MessagePack."""

    settings: str
    pace: tuple[Finite | None, bool]
    counts: tuple[Count, Count, Count]
    first_time: Time | None
    names: list[str]
    channels: list[ChannelCodec]
    values: bytearray
    times: bytearray | None
    readings: bytearray | None
    archive: tuple[bytearray, bytearray] | None
    ledger: Entries
    driver: bytes


_decoder = msgspec.msgpack.Decoder(Stored)


def pack(stored: Stored) -> bytes:
    body = encode(stored)
    return framed(body if body[:1] == ESCAPED else PLAIN + body)


def unpack(body: memoryview) -> Stored:
    return decoded(body if body[:1] == ESCAPED else body[1:], _decoder)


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
