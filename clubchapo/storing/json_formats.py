"""Reads the body of a tracker that was stored in format 1 or 2.

4 bytes   length of the JSON
JSON      the state, with each array replaced by {"$array": [dtype, shape, offset]}
bytes     the arrays' contents
"""

from __future__ import annotations

import json
import math
from typing import Any, TypeVar

import msgspec
import numpy as np

from clubchapo.inputs.checks import BINARY, encode, flat, mapped, require
from clubchapo.inputs.window import Floats
from clubchapo.settings import Settings
from clubchapo.storing.container import Stored

Part = TypeVar("Part")

ARRAY = "$array"


def read(body: memoryview, version: int) -> dict[str, Any]:
    """The state, with format 1's fields also under format 2's names."""
    end = 4 + int.from_bytes(body[:4], "little")

    def fetch(entry: dict[str, Any]) -> Any:
        if entry.keys() != {ARRAY}:
            return entry
        dtype, shape, offset = entry[ARRAY]
        require(np.dtype(dtype).kind in "biuf", "the arrays' types")
        return np.frombuffer(body[end:], dtype, math.prod(shape), offset).reshape(shape).copy()

    state: dict[str, Any] = json.loads(bytes(body[4:end]), object_hook=fetch)
    if version == 1:
        count, examined, state["disorder"], reruns = state["counts"]
        state["counts"] = (
            count,
            examined,
            max(0, reruns - count // Settings(**state["settings"]).resolved().every),
        )
        state["first_time"], state["last_time"] = state["clock"]
        state |= {"settings": json.dumps(state["settings"]), "pace": (None, False), "archive": None}
    return state


def as_stored(state: dict[str, Any]) -> Stored:
    """In the present format. Of the methods' own states, only the published algorithm's carries over."""
    channels, archive, driver = state["channels"]["valued"], state["archive"], b""
    for channel in channels:
        texts = channel["codes"]
        channel["codes"] = None if texts is None else {text: code for code, text in enumerate(texts)}
    if archive is not None:  # it kept no band, and lacked the channels that came since it last grew
        more = (0, 0), (0, 2), (0, len(channels) - archive[1].shape[2])
        archive = archive[0], np.pad(archive[1], more, constant_values=np.nan)
    if json.loads(state["settings"])["method"] == "paper":
        exemplars = [(regime, len(rows), flat(rows)) for regime, rows in state["engine"]["exemplars"]]
        engine = state["engine"] | {"exemplars": exemplars}
        driver = encode({"engine": engine, "disorder": state["disorder"], "last_time": state["last_time"]})
    changed = {
        "names": state["channels"]["names"],
        "channels": channels,
        "archive": archive,
        "driver": driver,
    }
    return converted({"readings": None} | state | changed, Stored)


def converted(fields: Any, kind: type[Part]) -> Part:
    return msgspec.convert(mapped(fields, np.ndarray, flat), kind, builtin_types=BINARY)


def array(value: Any, *shape: int | range) -> Floats:
    """An array of doubles whose every dimension has that length, or one in that range."""
    allowed = [range(size, size + 1) if isinstance(size, int) else size for size in shape]
    fits = all(size in sizes for size, sizes in zip(value.shape, allowed, strict=True))
    require(fits and value.dtype == np.float64, "an array's dimensions")
    return np.asarray(value)
