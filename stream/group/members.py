"""Who is in the group, and how one member proves itself to another.

An instance joins the group under an identity that holds its address and a number drawn when it started. The
token never travels between instances. A question is signed with it, for that one identity, so whoever
receives the question in a member's place learns nothing that it can use elsewhere.
"""

from __future__ import annotations

import hmac
import re
import secrets
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

from stream.decode.readings import Control

ADDRESS = re.compile(r"https?://(\[[0-9a-fA-F:.]+\]|[\w.-]+):\d{1,5}", re.ASCII)
IDENTITY = re.compile(rf"clubchapo-[0-9a-f]+@(?P<url>{ADDRESS.pattern})", re.ASCII)


@dataclass(frozen=True)
class Member:
    """An instance as the brokers know it. `partitions` are those assigned to it."""

    identity: str
    partitions: tuple[int, ...] = ()

    @property
    def url(self) -> str | None:
        found = IDENTITY.fullmatch(self.identity)
        return found["url"] if found else None


@dataclass(frozen=True)
class Roll:
    """The group as last known.

    Attributes:
        partitions: How many the input has.
        problem: Why this may be out of date, if it may.
        last_departure: When a member was last seen to have gone, by the clock.
    """

    members: tuple[Member, ...] = ()
    partitions: int = 0
    problem: str | None = None
    last_departure: float = 0.0


class Discovery(Protocol):
    """What an instance needs of the brokers in order to speak for its group. Any thread may call it."""

    def roll(self) -> Roll: ...

    def running(self) -> frozenset[int]:
        """The partitions that this instance is reading now."""

    def deliver(self, controls: Sequence[tuple[Control, int]]) -> bool:
        """Writes each to its partition of the input, and returns whether all were carried out a moment later.

        Raises:
            ServiceError: The brokers did not acknowledge them.
        """

    def close(self) -> None: ...


def new_identity(url: str) -> str:
    return f"clubchapo-{secrets.token_hex(8)}@{url}"


def signature(token: str | None, identity: str, question: bytes) -> str:
    return hmac.new((token or "").encode(), b"%b\n%b" % (identity.encode(), question), "sha256").hexdigest()
