"""Options: webhooks and logs."""

from __future__ import annotations

from stream.alerts.options import AlertOptions, WebhookOptions
from stream.config.catalog.kafka import SESSION_TIMEOUT
from stream.config.kinds import SECONDS, SEVERITY, SWITCH, TEXT, OptionType
from stream.config.option import Option, OptionGroup, secret
from stream.monitoring.logs import configure_logs

# A webhook's URL is often kept as a secret, with a final newline.
URL = OptionType(
    "URL",
    "a URL",
    lambda raw: ", ".join(str(TEXT.read(url)).strip() for url in (raw if isinstance(raw, list) else [raw])),
)
MIN_SEVERITY = Option("min_severity", SEVERITY, "With critical, warnings alert nobody.", default="warning")

ALERT_TOPIC = OptionGroup(
    "Options",
    AlertOptions,
    (
        Option("topic", TEXT, "The service's output topic.", "TOPIC"),
        Option("group", TEXT, "The consumer group.", "NAME", default="one for each topic and webhook"),
        Option(
            "start",
            TEXT,
            "What a new group sends: what is open, all from the earliest, or from the latest.",
            "WHERE",
        ),
        SESSION_TIMEOUT,
        Option("listen", TEXT, "Serve /metrics, /healthz and /readyz here.", "HOST:PORT"),
    ),
)
WEBHOOK = OptionGroup(
    "Webhook",
    WebhookOptions,
    (
        Option("webhook", URL, "Called when a series turns abnormal or recovers.", field="url", repeats=True),
        Option(
            "webhook_format", TEXT, "standard, alertmanager, slack, teams or pagerduty.", "FORMAT", "format"
        ),
        MIN_SEVERITY,
        Option("no_storms", SWITCH, "Alert for each incident, even where many begin together."),
        Option("page_url", URL, "Where people reach the live page, for the link in each alert."),
        secret("webhook_secret", "the secret that signs each alert, or PagerDuty's key", "secret"),
        secret("webhook_old_secret", "a second secret that signs, during a change", "old_secret"),
        Option("webhook_timeout", SECONDS, "How long one alert may take.", field="timeout"),
        Option("webhook_retry_for", SECONDS, "How long to retry a 401, 403 or 404.", field="retry_for"),
        Option("resend_dead_letters", SWITCH, "At the start, make refused alerts again.", field="resend"),
    ),
)
LOGS = OptionGroup(
    "Logs",
    configure_logs,
    (
        Option("log_format", TEXT, "text or json.", "FORMAT"),
        Option("log_level", TEXT, "debug, info, warning or error.", "LEVEL"),
    ),
)
