"""What goes into the decoder and what comes out."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Literal, NamedTuple, get_args

from msgspec import Struct

from stream.common.errors import ServiceError
from stream.common.masking import masked

DEFAULT_SERIES = "default"
SOLE_CHANNEL = "value"
LARGEST_EXACT = 2**53  # whole numbers below this are floats as they stand
EXCERPT_LENGTH = 60

Reason = Literal[
    "empty",
    "not_json",
    "not_line_protocol",
    "not_avro",
    "bad_avro",
    "unknown_schema",
    "bad_shape",
    "bad_series",
    "bad_time",
    "bad_value",
    "bad_control",
    "no_channels",
    "too_large",
    "too_deep",
    "too_many_channels",
    "too_many_series",
    "name_too_long",
    "unknown_series",
    "quarantined",
]
REASONS: tuple[Reason, ...] = get_args(Reason)

Command = Literal["accept", "answer", "silence", "mark_normal", "reset"]
Cell = float | int | bool | str | None
# One observation: series, time, and the number in the channel `value` or else a cell for each channel.
# Most messages are one, and a tuple is cheap.
Sample = tuple[str, float | None, float | dict[str, Cell]]
Messages = Sequence[tuple[bytes | None, bytes | None, int | None]]  # each a Message, or a tuple like one


class Message(NamedTuple):
    """Bytes from any transport. `timestamp` is in epoch milliseconds, and absent if negative."""

    value: bytes | None
    key: bytes | None = None
    timestamp: int | None = None


class Readings(Struct, tag="readings"):
    """Consecutive observations of a series: a column for each channel, and times in epoch seconds."""

    series: str
    columns: dict[str, list[Cell]]
    times: list[float | None] | None = None

    @property
    def count(self) -> int:
        return len(next(iter(self.columns.values()), ()))


class Control(Struct, tag="control", omit_defaults=True):
    """An operator's command.

    Attributes:
        until: When a silence ends, in epoch seconds; None lifts it.
        start: When a planned silence begins. With no end, the one that is planned for then is cancelled.
        history: The silence is for a past that is being sent. It may end in the past, and shortens no other.
        incident, known, name, expected: An answer's arguments, as in `Tracker.answer`.
        seconds: In place of `until`, how long a silence lasts by the series' own clock. It shortens no other.
        incidents: The only ones that an accept is for.
    """

    series: str
    command: Command
    until: float | None = None
    incident: int | None = None
    known: int | None = None
    name: str | None = None
    expected: bool | None = None
    history: bool = False
    seconds: float | None = None
    incidents: tuple[int, ...] | None = None
    start: float | None = None

    @property
    def silences(self) -> bool:
        """Whether it sets a silence, rather than lifts one."""
        return self.command == "silence" and (self.until is not None or self.seconds is not None)


Part = Readings | Control


class Refusal(ValueError):  # noqa: N818
    """A message is not accepted, and nothing was changed. `reason` is a code, and the text says more."""

    def __init__(self, reason: Reason, detail: str) -> None:
        super().__init__(detail)
        self.reason = reason


# A batch of metrics is read line by line, so it can hold refusals among its parts.
Parts = list[Part | Refusal]
Decoded = Sample | Parts | Refusal


class RegistryUnavailableError(ServiceError):
    """A message's schema cannot be had at present. Nothing was changed: offer the message again later."""


def as_readings(sample: Sample) -> Readings:
    series, time, content = sample
    row = content if isinstance(content, dict) else {SOLE_CHANNEL: content}
    return Readings(series, {channel: [cell] for channel, cell in row.items()}, [time])


def excerpt(value: object) -> str:
    """A sender's value, quoted and short enough for an error message."""
    if isinstance(value, dict | list):
        return "an object" if isinstance(value, dict) else "an array"
    text = masked(repr(value[: 2 * EXCERPT_LENGTH] if isinstance(value, str) else value))
    return text if len(text) <= EXCERPT_LENGTH else f"{text[:EXCERPT_LENGTH]}…"
