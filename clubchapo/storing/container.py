"""The container that a tracker is stored in.

4 bytes   b"CLUB"
2 bytes   format version, little-endian like the rest
4 bytes   CRC-32 of all that follows
4 bytes   length of the JSON
JSON      the state, with each array replaced by {"$array": [dtype, shape, offset]}
bytes     the arrays' contents
"""

from __future__ import annotations

import json
import math
import struct
import zlib
from typing import Any

import numpy as np

from clubchapo.errors import StateError

MAGIC = b"CLUB"
VERSION = 3
HEAD = struct.Struct("<4sHI")
LENGTH = struct.Struct("<I")
ARRAY = "$array"


def pack(state: dict[str, Any]) -> bytes:
    contents = bytearray()

    def place(value: Any) -> Any:
        if isinstance(value, np.generic):
            return value.item()
        array = np.ascontiguousarray(value, value.dtype.newbyteorder("<"))
        entry = [array.dtype.str, value.shape, len(contents)]
        contents.extend(array.tobytes())
        return {ARRAY: entry}

    text = json.dumps(state, default=place, separators=(",", ":")).encode()
    body = b"".join([LENGTH.pack(len(text)), text, contents])
    return HEAD.pack(MAGIC, VERSION, zlib.crc32(body)) + body


def version_of(data: bytes) -> int:
    """Of bytes that `unpack` has accepted."""
    return int(HEAD.unpack_from(data)[1])


def unpack(data: bytes) -> dict[str, Any]:
    if len(data) < HEAD.size + LENGTH.size or data[: len(MAGIC)] != MAGIC:
        raise StateError("these bytes are not a stored tracker")
    _, version, checksum = HEAD.unpack_from(data)
    if not 1 <= version <= VERSION:
        raise StateError(
            f"the tracker is stored in format {version}, but this release reads formats up to {VERSION}: "
            "it is corrupt or comes from a newer release"
        )
    body = memoryview(data)[HEAD.size :]
    if zlib.crc32(body) != checksum:
        raise StateError("the stored tracker is corrupt: its checksum does not match")
    end = LENGTH.size + LENGTH.unpack_from(body)[0]

    def fetch(entry: dict[str, Any]) -> Any:
        if entry.keys() != {ARRAY}:
            return entry
        dtype, shape, offset = entry[ARRAY]
        if np.dtype(dtype).kind not in "biuf":
            raise ValueError(f"an array of type {dtype}")
        return np.frombuffer(body[end:], dtype, math.prod(shape), offset).reshape(shape).copy()

    state: dict[str, Any] = json.loads(bytes(body[LENGTH.size : end]), object_hook=fetch)
    return state
