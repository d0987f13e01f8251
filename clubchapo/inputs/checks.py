"""The types of a stored state's fields, which are checked as they are decoded, and its arrays as bytes."""

from __future__ import annotations

from collections.abc import Callable
from typing import Annotated, Any, TypeVar

import msgspec
import numpy as np

from clubchapo.inputs.window import Floats
from clubchapo.times import EARLIEST, LATEST

Count = Annotated[int, msgspec.Meta(ge=0, le=2**62)]
Finite = Annotated[float, msgspec.Meta(ge=-1e308, le=1e308)]
Time = Annotated[float, msgspec.Meta(ge=EARLIEST, le=LATEST)]

Value = TypeVar("Value")

ESCAPED = b"\1"  # MessagePack cannot hold half a character, though Python's text can
BINARY = (bytes, bytearray)

_encode = msgspec.msgpack.Encoder(enc_hook=lambda number: number.item()).encode


def encode(value: Any) -> bytes:
    """A struct in MessagePack; or if its text has to be escaped, ESCAPED and then that."""
    try:
        return _encode(value)
    except UnicodeEncodeError:
        fields = msgspec.to_builtins(value, builtin_types=BINARY, enc_hook=lambda number: number.item())
        return ESCAPED + _encode(mapped(fields, str, lambda text: text.encode("unicode_escape").decode()))


def decoded(data: bytes | memoryview, decoder: msgspec.msgpack.Decoder[Value]) -> Value:
    if data[:1] != ESCAPED:
        return decoder.decode(data)
    fields = mapped(
        msgspec.msgpack.decode(data[1:]), str, lambda text: text.encode().decode("unicode_escape")
    )
    value: Value = msgspec.convert(fields, decoder.type, builtin_types=BINARY)
    return value


def mapped(value: Any, kind: type, change: Callable[[Any], Any]) -> Any:
    """A copy of nested lists and dicts, in which all that is of one kind has been changed."""
    if isinstance(value, dict):
        return {mapped(key, kind, change): mapped(item, kind, change) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [mapped(item, kind, change) for item in value]
    return change(value) if isinstance(value, kind) else value


def require(holds: bool, what: str) -> None:
    if not holds:
        raise ValueError(f"{what} do not fit")


def flat(array: Any) -> bytearray:
    return bytearray(array.tobytes())


def floats(data: bytearray, *shape: int) -> Floats:
    """An array that is a view of those bytes. Raises ValueError unless they fill that shape."""
    return np.frombuffer(data).reshape(shape)
