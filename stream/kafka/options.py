"""How to reach the brokers, and which topics the service uses."""

from __future__ import annotations

import hashlib
import re
from dataclasses import dataclass, field
from pathlib import Path

from clubchapo import SettingsError
from stream.common.http_client import is_web_address

OAUTH, MSK_IAM = "OAUTHBEARER", "AWS_MSK_IAM"
PASSWORD_MECHANISMS = ("PLAIN", "SCRAM-SHA-256", "SCRAM-SHA-512")
SASL_MECHANISMS = (*PASSWORD_MECHANISMS, OAUTH, MSK_IAM)
EXTENSION = re.compile(r"(?!auth=)[A-Za-z]+=[ -~]+")  # RFC 7628
RELEASED_GROUP = "clubchapo"  # the default before 0.4.0
STARTS = ("earliest", "latest")
TOPIC_NAME = re.compile(r"(?!\.\.?$)[A-Za-z0-9._-]{1,249}")
ADDRESS = re.compile(r"(\[[0-9A-Fa-f:.]+\]|[\w.-]+)(?::(?P<port>\d{1,5}))?", re.ASCII)


@dataclass(frozen=True)
class Connection:
    """The brokers' addresses, as `HOST:PORT[,HOST:PORT...]`, and what they ask of a client.

    A `tls_ca` or `tls_cert` implies `tls`; with no `tls_ca` the system's authorities are trusted.
    With an `oauth_token_url`, the SASL user and password are the OAuth client's id and secret.
    """

    brokers: str
    tls: bool = False
    tls_ca: Path | None = None
    tls_cert: Path | None = None
    tls_key: Path | None = None
    tls_key_password: str | None = field(default=None, repr=False)
    sasl_mechanism: str | None = None
    sasl_username: str | None = None
    sasl_password: str | None = field(default=None, repr=False)
    oauth_token_url: str | None = None
    oauth_token_path: Path | None = None
    oauth_scope: str | None = None
    oauth_extensions: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        for address in self.addresses:
            match = ADDRESS.fullmatch(address)
            if not match or not 0 < int(match["port"] or 1) < 2**16:
                # Not repeated in the message: a URL given by mistake may hold a password.
                raise SettingsError("--brokers must be HOST:PORT, or several with commas between")
        if self.tls_key and not self.tls_cert:
            raise SettingsError("--tls-key needs --tls-cert")
        self._check_oauth()
        if self.sasl_mechanism is None:
            if self.sasl_username:
                raise SettingsError(f"--sasl-username needs --sasl-mechanism: {', '.join(SASL_MECHANISMS)}")
        elif self.mechanism not in SASL_MECHANISMS:
            raise SettingsError(
                f"--sasl-mechanism must be one of {', '.join(SASL_MECHANISMS)}, not {self.sasl_mechanism!r}"
            )
        elif (self.mechanism in PASSWORD_MECHANISMS or self.oauth_token_url) and not (
            self.sasl_username and self.sasl_password
        ):
            raise SettingsError(
                "--sasl-mechanism needs --sasl-username, and a password from "
                "CLUBCHAPO_SASL_PASSWORD or --sasl-password-file"
            )

    @property
    def addresses(self) -> list[str]:
        return [address.strip() for address in self.brokers.split(",")]

    @property
    def encrypted(self) -> bool:
        return bool(self.tls or self.tls_ca or self.tls_cert or self.mechanism == MSK_IAM)

    @property
    def mechanism(self) -> str | None:
        return self.sasl_mechanism and self.sasl_mechanism.upper()

    def _check_oauth(self) -> None:
        if self.mechanism != OAUTH:
            if self.oauth_token_url or self.oauth_token_path or self.oauth_scope or self.oauth_extensions:
                raise SettingsError(f"the --oauth options need --sasl-mechanism {OAUTH}")
        elif bool(self.oauth_token_url) == bool(self.oauth_token_path):
            raise SettingsError(f"{OAUTH} needs either --oauth-token-url or --oauth-token-file")
        elif self.oauth_token_url and not is_web_address(self.oauth_token_url):
            raise SettingsError("--oauth-token-url must be an http:// or https:// address")
        elif not all(map(EXTENSION.fullmatch, self.oauth_extensions)):
            raise SettingsError("--oauth-extensions must be pairs such as logicalCluster=lkc-1,pool=a")


@dataclass(frozen=True)
class KafkaOptions:
    """The service's place in a cluster. Times are in seconds.

    `partitions` is for an input topic that has to be created, and `start` for a group that has never run.
    With no `group` it is `service`, which depends on the topics and on the `series_field`.
    """

    connection: Connection
    input_topic: str
    output_topic: str
    group: str = ""
    state_topic: str | None = None
    dead_letter_topic: str | None = None
    partitions: int | None = None
    start: str = "earliest"
    commit_interval: float = 1.0
    session_timeout: float = 10.0
    series_field: str | None = None
    scores_topic: str | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "group", self.group or self.service)
        check_group(self.start, STARTS, self.session_timeout)
        names = {
            "--input-topic": self.input_topic,
            "--output-topic": self.output_topic,
            "--dead-letter-topic": self.dead_letters,
            "--state-topic": self.state,
            "the repartition topic, named after --state-topic,": self.repartition,
            "the series topic": self.register,
            **({} if self.scores_topic is None else {"--scores-topic": self.scores_topic}),
        }
        for flag, name in names.items():
            check_topic_name(flag, name)
        if len(set(names.values())) < len(names):
            raise SettingsError("the input, output, scores, dead-letter and state topics must all differ")
        check_partitions(self.partitions)
        if not 0 < self.commit_interval <= 60:
            raise SettingsError(
                f"--commit-interval must be above 0 and at most 60, not {self.commit_interval}"
            )

    @property
    def service(self) -> str:
        """The default group, which only instances of the same service share."""
        return service_name(RELEASED_GROUP, self.input_topic, self.output_topic, self.series_field or "")

    @property
    def state(self) -> str:
        """The compacted topic that holds the trackers."""
        return self.state_topic or f"{self.group}-{self.input_topic}-state"

    @property
    def register(self) -> str:
        """The compacted topic that says which partition each series is on."""
        return f"{self.state}-series"

    @property
    def repartition(self) -> str:
        """The topic that takes messages to the partition that holds their series."""
        return f"{self.state}-repartition"

    @property
    def dead_letters(self) -> str:
        return self.dead_letter_topic or f"{self.output_topic}-dead-letters"


def service_name(prefix: str, *identity: str) -> str:
    return f"{prefix}-{hashlib.sha256(chr(0).join(identity).encode(errors='replace')).hexdigest()[:10]}"


def check_group(start: str, starts: tuple[str, ...], session_timeout: float) -> None:
    if start not in starts:
        raise SettingsError(f"--start must be {' or '.join(starts)}, not {start!r}")
    if not 1 <= session_timeout <= 300:
        raise SettingsError(f"--session-timeout must be from 1 to 300, not {session_timeout}")


def check_topic_name(flag: str, name: str) -> None:
    if not TOPIC_NAME.fullmatch(name):
        raise SettingsError(f"{flag} must be 1 to 249 letters, digits, '.', '_' or '-', not {name!r}")


def check_partitions(count: int | None) -> None:
    if count is not None and not 1 <= count <= 100_000:
        raise SettingsError(f"--partitions must be from 1 to 100,000, not {count}")
