"""The types of a stored state's fields, which are checked as they are decoded, and its arrays as bytes."""

from __future__ import annotations

from typing import Annotated, Any

import msgspec
import numpy as np

from clubchapo.inputs.columns import EARLIEST, LATEST
from clubchapo.inputs.window import Floats

Count = Annotated[int, msgspec.Meta(ge=0, le=2**62)]
Finite = Annotated[float, msgspec.Meta(ge=-1e308, le=1e308)]
Time = Annotated[float, msgspec.Meta(ge=EARLIEST, le=LATEST)]

encode = msgspec.msgpack.Encoder(enc_hook=lambda number: number.item()).encode


def require(holds: bool, what: str) -> None:
    if not holds:
        raise ValueError(f"{what} do not fit")


def flat(array: Any) -> bytearray:
    return bytearray(array.tobytes())


def floats(data: bytearray, *shape: int) -> Floats:
    """An array that is a view of those bytes. Raises ValueError unless they fill that shape."""
    return np.frombuffer(data).reshape(shape)
