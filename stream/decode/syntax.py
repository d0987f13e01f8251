"""Parses JSON as producers write it, and flattens nested objects to dotted paths."""

from __future__ import annotations

import codecs
import math
import re
from collections.abc import Iterable, Set
from typing import Any

import msgspec

from stream.decode.options import Layout, Limits
from stream.decode.readings import Refusal, excerpt

# Python's json module writes these for missing values. Strings are matched so as to be passed over.
NOT_FINITE = re.compile(rb'("(?:[^"\\]++|\\.)*+"?)|-?Infinity|NaN', re.DOTALL)
MOST_GAPS = 4_000_000  # some tens of megabytes
LOOK_BYTES = 1024
LOOKS = (
    (re.compile(rb"\0\0(?!\0\0\0)"), "a schema registry's frame, for --format avro"),
    (re.compile(rb"Obj\x01"), "an Avro container file"),
    (re.compile(rb"\xc3\x01"), "Avro's single-object encoding"),
    (re.compile(rb"\x1f\x8b"), "gzip"),
    (re.compile(rb"\w\S*+(?:(?<=\\) \S*+)* [^\s=]+=[-\d\"tfTF]"), "line protocol, for --format influx"),
)
parse_strictly = msgspec.json.Decoder().decode
LENIENT = msgspec.json.Decoder(
    float_hook=lambda text: number if math.isfinite(number := float(text)) else None
)


def parse(raw: bytes, limits: Limits) -> Any:
    """The JSON value, with None for NaN and infinities."""
    try:
        try:
            return parse_strictly(raw)
        except msgspec.DecodeError:
            raw = raw.removeprefix(codecs.BOM_UTF8)
            if b"NaN" in raw or b"Infinity" in raw:
                raw = NOT_FINITE.sub(lambda found: found[1] or b"null", raw)
            return LENIENT.decode(raw)
    except RecursionError:
        raise _too_deep(limits) from None
    except (msgspec.DecodeError, UnicodeDecodeError) as error:
        if not raw.strip():
            raise Refusal("empty", "the message is empty") from None
        raise Refusal("not_json", f"the message is not JSON in UTF-8: {error}{other_format(raw)}") from None


def other_format(raw: bytes) -> str:
    """The end of a refusal, for a message that looks like one of another format."""
    for look, words in LOOKS:
        if look.match(raw[:LOOK_BYTES]):
            return f"; it looks like {words}"
    return ""


def flatten(
    observation: dict[str, Any], layout: Layout, limits: Limits, branches: Set[str] | None
) -> dict[str, Any]:
    """Each plain value by its dotted path.

    With `branches`, only the objects and arrays at those paths are entered, and the rest are left as
    they are. Without, every object but the series and the time is entered, and no array is.

    >>> flatten({"pump": {"flow": 32, "axes": [1, 2]}}, Layout(), Limits(), {"pump", "pump.axes"})
    {'pump.flow': 32, 'pump.axes.0': 1, 'pump.axes.1': 2}
    """
    flat: dict[str, Any] = {}
    others = (layout.series_path, layout.time_field)

    def visit(items: Iterable[tuple[Any, Any]], prefix: str, depth: int) -> None:
        if depth > limits.max_nesting:
            raise _too_deep(limits)
        for name, value in items:
            path = f"{prefix}{name}"
            if type(value) is dict and (path not in others if branches is None else path in branches):
                check_name("field", path, limits)  # each path below repeats it
                visit(value.items(), f"{path}.", depth + 1)
            elif type(value) is list and branches is not None and path in branches:
                visit(enumerate(value), f"{path}.", depth + 1)
            elif path in flat:
                raise Refusal("bad_shape", f"two fields have the path {excerpt(path)}")
            else:
                flat[path] = value
                if branches is None and len(flat) > limits.max_channels + len(others):
                    raise too_many_channels(limits)

    visit(observation.items(), "", 1)
    return flat


def check_gaps(count: int) -> None:
    """A channel that an observation leaves out is filled in as missing, so a small message can be vast."""
    if count > MOST_GAPS:
        raise Refusal(
            "too_large",
            f"the observations leave out over {MOST_GAPS:,} values of their channels; send fewer at once",
        )


def too_many_channels(limits: Limits) -> Refusal:
    return Refusal(
        "too_many_channels",
        f"the series would have more channels than --max-channels, {limits.max_channels:,}; "
        "choose some with --columns",
    )


def check_name(what: str, name: str, limits: Limits) -> None:
    if len(name) > limits.max_name_length:
        raise Refusal(
            "name_too_long",
            f"the {what} name {excerpt(name)} has {len(name):,} characters, "
            f"and --max-name-length is {limits.max_name_length:,}",
        )


def _too_deep(limits: Limits) -> Refusal:
    return Refusal("too_deep", f"the message is nested deeper than --max-nesting, {limits.max_nesting}")
