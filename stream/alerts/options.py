"""Where alerts come from and go to."""

from __future__ import annotations

import re
from dataclasses import dataclass, field
from urllib.parse import urlsplit

from clubchapo import SettingsError, Severity
from stream.alerts.signing import signing_key
from stream.common.errors import require_seconds
from stream.common.http_client import is_web_address, origin
from stream.http.options import HttpOptions, split_address
from stream.kafka.options import STARTS, Connection, KafkaOptions, check_group, check_topic_name, service_name

RELEASED_GROUP = "clubchapo-alert"  # the default before 0.4.0
DEFAULT_TIMEOUT = 10.0
FORMATS = ("standard", "alertmanager", "slack", "teams", "pagerduty")
ALERTMANAGER_PATH = "/api/v2/alerts"
NEXT_URL = re.compile(r"\s*,\s*(?=https?://)")
PAGE = re.compile(r"[^\s@?#<>|]+")
PAGERDUTY = re.compile(r"https://events(\.\w+)?\.pagerduty\.com/v2/")  # a dispatcher may add the key itself


@dataclass(frozen=True)
class WebhookOptions:
    """The receiver. Its URL is treated as a secret, since many services put a token in the path.

    Attributes:
        secret: Signs each alert; without one, alerts go unsigned. For PagerDuty it is the routing key.
        timeout: Seconds that one alert may take before it is made again.
        page_url: Where people reach the live page.
        old_secret: Signs each alert as well, while the secret is being changed.
        retry_for: Seconds for which an alert is made again while the answer is 401, 403 or 404.
        resend: Whether to send the refused alerts among the dead letters again, at the start.
        no_storms: Whether to send every alert even where a storm's would be summed up.
        min_severity: The receiver hears of no incident that is less severe.
    """

    url: str = field(repr=False)
    secret: str | None = field(default=None, repr=False)
    timeout: float = DEFAULT_TIMEOUT
    format: str = "standard"
    page_url: str | None = None
    old_secret: str | None = field(default=None, repr=False)
    retry_for: float = 3600.0
    resend: bool = False
    no_storms: bool = False
    min_severity: Severity = "warning"

    def __post_init__(self) -> None:
        if not all(map(is_web_address, self._urls)):
            raise SettingsError("webhook must be a URL such as https://example.com/alerts")
        if self.format not in FORMATS:
            raise SettingsError(f"webhook_format must be one of {', '.join(FORMATS)}, not {self.format!r}")
        if self.page_url is not None and not (
            is_web_address(self.page_url) and PAGE.fullmatch(self.page_url)
        ):
            raise SettingsError(
                "page_url must be a URL such as https://example.com/page, with no login, query or fragment"
            )
        require_seconds("webhook_timeout", self.timeout)
        require_seconds("webhook_retry_for", self.retry_for)
        _check_secret("the webhook secret", self.secret)
        _check_secret("the old webhook secret", self.old_secret)
        if self.old_secret and not self.secret:
            raise SettingsError("an old webhook secret needs a new one in CLUBCHAPO_WEBHOOK_SECRET")
        if self.format == "pagerduty" and not self.secret and PAGERDUTY.match(self.url):
            raise SettingsError("PagerDuty needs the integration's key in CLUBCHAPO_WEBHOOK_SECRET")

    @property
    def targets(self) -> list[str]:
        """The URLs to post to. Alertmanager's may be given without their path."""
        bare = ("", "/") if self.format == "alertmanager" else ()
        split = ((url, urlsplit(url)) for url in self._urls)
        return [
            parts._replace(path=ALERTMANAGER_PATH).geturl() if parts.path in bare else url
            for url, parts in split
        ]

    @property
    def _urls(self) -> list[str]:
        """Each member of an Alertmanager cluster must be told. Of several other URLs, the last holds."""
        return NEXT_URL.split(self.url) if self.format == "alertmanager" else self.url.split(", ")[-1:]

    @property
    def gathers(self) -> bool:
        """Whether storms are summed up. Alertmanager and programs do their own grouping."""
        return self.format in ("slack", "teams", "pagerduty") and not self.no_storms

    @property
    def keys(self) -> list[bytes]:
        """What signs each alert."""
        secrets = () if self.format == "pagerduty" else (self.secret, self.old_secret)
        return [signing_key(secret) for secret in secrets if secret]

    @property
    def page(self) -> str:
        return (self.page_url or f"http://{HttpOptions.listen}").rstrip("/")

    @property
    def origin(self) -> str:
        """The part of the URL that is safe to log."""
        return ", ".join(map(origin, self._urls))


@dataclass(frozen=True)
class AlertOptions:
    """`clubchapo alert`'s place in a cluster.

    Attributes:
        topic: The service's output topic.
        group: By default it is `service`, so that each webhook has its own.
        start: What a group that has never run sends: what is still `open`, all from the `earliest` event, or
            only what comes after the `latest`.
        listen: HOST:PORT for /metrics and the probes, if they are wanted.
    """

    connection: Connection
    topic: str
    webhook: WebhookOptions
    group: str = ""
    start: str = "open"
    session_timeout: float = KafkaOptions.session_timeout
    listen: str | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "group", self.group or self.service)
        check_group(self.start, ("open", *STARTS), self.session_timeout)
        check_topic_name("--topic", self.topic)
        check_topic_name("the dead-letter topic, named after --group and --topic,", self.dead_letters)
        if self.listen is not None:
            split_address(self.listen)

    @property
    def service(self) -> str:
        """The default group, which depends on the topic and the receiver."""
        webhook = self.webhook
        key = webhook.secret if webhook.format == "pagerduty" else None
        return service_name(RELEASED_GROUP, self.topic, webhook.format, *sorted(webhook.targets), key or "")

    @property
    def state(self) -> str:
        """The compacted topic that holds the open incidents."""
        return f"{self.group}-{self.topic}-state"

    @property
    def dead_letters(self) -> str:
        return f"{self.group}-{self.topic}-dead-letters"


def _check_secret(what: str, secret: str | None) -> None:
    try:
        empty = secret is not None and not signing_key(secret)
    except ValueError:
        raise SettingsError(f"{what} starts with whsec_, but the rest is not Base64") from None
    if empty:
        raise SettingsError(f"{what} is empty")
