"""Frames a stored item, and cuts it into records that fit a Kafka message.

A record's key is KIND/CHUNK/NAME. An item's chunks, joined, are:

4 bytes   b"CLST"
2 bytes   format version, little-endian like the rest
4 bytes   number of chunks
4 bytes   CRC-32 of the name and the body; from format 3 on, CRC-32C
body      MessagePack: plain in format 1, in Zstandard in format 2, and an LZ4 block after its size since

A sleeping series is unpacked for each new observation. LZ4 does that in half the time of Zstandard's quickest
useful level, and takes a fifth more room.
"""

from __future__ import annotations

import re
import struct
import zlib
from collections.abc import Callable, Iterable
from typing import Literal, NamedTuple

import lz4.block
import zstandard
from crc32c import crc32c

from clubchapo import StateError

MAGIC = b"CLST"
VERSION = 4
HEAD = struct.Struct("<4sHII")
CHUNK_BYTES = 512 * 1024  # half of Kafka's default limit, which leaves room for the key and the batch
KEY = re.compile(rb"(journal(?=/\d+/(?:0|[1-9]\d{0,17})\Z)|series)/(0|[1-9]\d{0,8})/(.+)", re.DOTALL)

RecordType = Literal["series", "journal"]
Chunks = dict[int, bytes]
ONE_CHUNK = (0,)
UNPACK: dict[int, Callable[[memoryview], bytes]] = {
    1: bytes,
    2: zstandard.decompress,
    3: lz4.block.decompress,
    4: lz4.block.decompress,  # it differs from 3 only in the trackers that it holds
}


class Record(NamedTuple):
    """A value to store under a key, or None to delete the key."""

    partition: int
    key: bytes
    value: bytes | None


def record_key(kind: RecordType, chunk: int, name: str) -> bytes:
    return f"{kind}/{chunk}/{name}".encode()


def seal(name: str, content: bytes) -> bytes:
    body: bytes = lz4.block.compress(content)
    return HEAD.pack(MAGIC, VERSION, 1, _checksum(VERSION, name, body)) + body


def cut(sealed: bytes, size: int = CHUNK_BYTES) -> list[bytes]:
    """The chunks of a sealed item, whose header now tells their number."""
    magic, version, _, checksum = HEAD.unpack_from(sealed)
    whole = HEAD.pack(magic, version, -(-len(sealed) // size), checksum) + sealed[HEAD.size :]
    return [whole[start : start + size] for start in range(0, len(whole), size)]


def join(chunks: Chunks) -> bytes:
    """A sealed item. The StateError says what is wrong, and leaves naming the item to the caller."""
    first = chunks.get(0, b"")
    if len(first) < HEAD.size or not first.startswith(MAGIC):
        raise StateError("it is corrupt: its first record is missing or has no header")
    _, version, count, _ = HEAD.unpack_from(first)
    if not 1 <= version <= VERSION:
        raise StateError(
            f"it is in format {version}, from a newer release or corrupt; "
            f"this release reads formats up to {VERSION}"
        )
    if len(chunks) != count or max(chunks) != count - 1:
        raise StateError(f"it is corrupt: it should have {count} records, and has {len(chunks)}")
    return b"".join(chunks[chunk] for chunk in range(count))


def format_of(sealed: bytes) -> int:
    return int(HEAD.unpack_from(sealed)[1])


def unseal(name: str, sealed: bytes) -> bytes:
    _, version, _, checksum = HEAD.unpack_from(sealed)
    body = memoryview(sealed)[HEAD.size :]
    if _checksum(version, name, body) != checksum:
        raise StateError("it is corrupt: its checksum does not match")
    try:
        return UNPACK[version](body)
    except (ValueError, lz4.block.LZ4BlockError, zstandard.ZstdError) as error:
        raise StateError(f"it is corrupt: {error}") from None


def gather(keys: Iterable[bytes]) -> tuple[dict[str, tuple[int, ...]], dict[int, tuple[int, ...]]]:
    """The chunk numbers of each series' snapshot, and of each page of the journal."""
    snapshots: dict[str, tuple[int, ...]] = {}
    pages: dict[int, tuple[int, ...]] = {}
    for key in keys:
        found = KEY.fullmatch(key)
        if found is None or (name := found[3].decode(errors="replace")).encode() != found[3]:
            raise StateError(f"the record {key[:200]!r} is corrupt or comes from a newer release")
        chunk = ONE_CHUNK if found[2] == b"0" else (int(found[2]),)
        if found[1] == b"series":
            snapshots[name] = snapshots.get(name, ()) + chunk
        else:
            pages[int(name)] = pages.get(int(name), ()) + chunk
    return snapshots, pages


def _checksum(version: int, name: str, body: bytes | memoryview) -> int:
    crc = zlib.crc32 if version < 3 else crc32c
    return crc(body, crc(name.encode()))
