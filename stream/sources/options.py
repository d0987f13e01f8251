"""What to ask of Prometheus, or of an MQTT broker."""

from __future__ import annotations

import re
from dataclasses import dataclass, field
from pathlib import Path

from clubchapo import SettingsError
from stream.common.errors import require_seconds
from stream.common.http_client import check_url, is_web_address

HEADER = re.compile(r"([\w-]+) *[:=]([ -~]*)", re.ASCII)
MQTT_FILTER = re.compile(r"(?:(?:[^/+#\0]*|\+)/)*(?:[^/+#\0]*|[+#])")
DAY = 86_400.0
LONGEST_HISTORY = 50 * 365 * DAY
SHORTEST_STEP = 0.001  # Prometheus counts milliseconds


@dataclass(frozen=True)
class PrometheusOptions:
    """A range query. Lengths of time are in seconds.

    Attributes:
        since: How far back the history starts.
        step: The time between observations.
        delay: How old a moment must be before it is polled, so that its scrape has been stored.
        token: Sent as a bearer token. A user name and password go in the URL.
        ca: The certificates to trust, in place of the usual ones.
        headers: Each as `Name: value`, such as a tenant's `X-Scope-OrgID`.
    """

    url: str = field(repr=False)
    query: str
    since: float = 30 * DAY
    step: float = 60.0
    delay: float = 5.0
    token: str | None = field(default=None, repr=False)
    ca: Path | None = None
    headers: tuple[str, ...] = field(default=(), repr=False)

    def __post_init__(self) -> None:
        check_url("--prometheus", self.url, "http://prometheus:9090")
        if not self.query.strip() or self.query.encode(errors="replace").decode() != self.query:
            raise SettingsError("--query must be a PromQL expression")
        if not all(map(HEADER.fullmatch, self.headers)):
            raise SettingsError(
                "--prometheus-header must be like 'X-Scope-OrgID: team-a', in printable ASCII"
            )
        require_seconds("--step", self.step)
        if not SHORTEST_STEP <= self.step <= LONGEST_HISTORY:
            raise SettingsError("--step must be from a millisecond to 50 years")
        for flag, seconds in (("--since", self.since), ("--delay", self.delay)):
            if not 0 <= seconds <= LONGEST_HISTORY:
                raise SettingsError(f"{flag} must be from 0 to 50 years")

    @property
    def header_pairs(self) -> list[tuple[str, str]]:
        return [
            (found[1], found[2].strip()) for header in self.headers if (found := HEADER.fullmatch(header))
        ]


@dataclass(frozen=True)
class MqttOptions:
    """A subscription. The user's name goes in the URL.

    Attributes:
        client_id: Names a session that outlasts the program. Without it, the session ends with the program.
        ca: The certificates to trust, in place of the usual ones.
        cert, key: The client's own.
    """

    url: str = field(repr=False)
    topics: tuple[str, ...]
    client_id: str | None = None
    password: str | None = field(default=None, repr=False)
    ca: Path | None = None
    cert: Path | None = None
    key: Path | None = None

    def __post_init__(self) -> None:
        if not (self.url.startswith("mqtt") and is_web_address("http" + self.url.removeprefix("mqtt"))):
            raise SettingsError(
                "--mqtt must be a URL such as mqtt://broker:1883, or mqtts://user@broker for TLS"
            )
        for topic in self.topics or [""]:
            if not (topic.isprintable() and topic and MQTT_FILTER.fullmatch(topic)):
                raise SettingsError(
                    f"--mqtt-topic must be a filter such as plant/+/flow or plant/#, not {topic!r}"
                )
        if (self.ca or self.cert or self.key) and not self.url.startswith("mqtts"):
            raise SettingsError(
                "certificates are given for the MQTT broker, so its URL must begin with mqtts://"
            )
        if self.password and "@" not in self.url:
            raise SettingsError("the MQTT password needs a user, as in mqtts://USER@broker")
