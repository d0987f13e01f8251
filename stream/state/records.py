"""Frames a stored item, and cuts it into records that fit a Kafka message.

A record's key is KIND/CHUNK/NAME. An item's chunks, joined, are:

4 bytes   b"CLST"
2 bytes   format version, little-endian like the rest
4 bytes   number of chunks
4 bytes   CRC-32 of the name and the body
body      MessagePack, compressed with Zstandard from format 2 on
"""

from __future__ import annotations

import re
import struct
import threading
import zlib
from collections.abc import Iterable
from typing import Literal, NamedTuple

import zstandard

from clubchapo import StateError

MAGIC = b"CLST"
VERSION = 3
HEAD = struct.Struct("<4sHII")
CHUNK_BYTES = 512 * 1024  # half of Kafka's default limit, which leaves room for the key and the batch
COMPRESSION_LEVEL = -1  # higher levels save little of a tracker's bytes, and take twice as long to read
KEY = re.compile(rb"(journal(?=/\d+/(?:0|[1-9]\d{0,17})\Z)|series)/(0|[1-9]\d{0,8})/(.+)", re.DOTALL)

Kind = Literal["series", "journal"]
Chunks = dict[int, bytes]
ONE_CHUNK = (0,)


class Record(NamedTuple):
    """A value to store under a key, or None to delete the key."""

    partition: int
    key: bytes
    value: bytes | None


class _Codec(threading.local):
    def __init__(self) -> None:
        self.compress = zstandard.ZstdCompressor(COMPRESSION_LEVEL).compress
        self.decompress = zstandard.ZstdDecompressor().decompress


_codec = _Codec()


def record_key(kind: Kind, chunk: int, name: str) -> bytes:
    return f"{kind}/{chunk}/{name}".encode()


def seal(name: str, content: bytes) -> bytes:
    body = _codec.compress(content)
    return HEAD.pack(MAGIC, VERSION, 1, _checksum(name, body)) + body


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
    if _checksum(name, body) != checksum:
        raise StateError("it is corrupt: its checksum does not match")
    try:
        return bytes(body) if version == 1 else _codec.decompress(body)
    except zstandard.ZstdError as error:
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


def _checksum(name: str, body: bytes | memoryview) -> int:
    return zlib.crc32(body, zlib.crc32(name.encode()))
