"""Options: webhooks and logs."""

from __future__ import annotations

from stream.alerts.options import AlertOptions, WebhookOptions
from stream.config.catalog.kafka import SESSION_TIMEOUT, START
from stream.config.kinds import SECONDS, TEXT
from stream.config.option import Group, Option, secret
from stream.monitoring.logs import configure_logs

ALERT_TOPIC = Group(
    "Options",
    AlertOptions,
    (
        Option("topic", TEXT, "The service's output topic.", "TOPIC"),
        Option("group", TEXT, "The consumer group. Each webhook needs its own.", "NAME"),
        START,
        SESSION_TIMEOUT,
        Option("listen", TEXT, "Serve /metrics here.", "HOST:PORT"),
    ),
)
WEBHOOK = Group(
    "Webhook",
    WebhookOptions,
    (
        Option("webhook", TEXT, "Called when a series turns abnormal or recovers.", "URL", "url"),
        secret("webhook_secret", "the secret that signs each call", "secret"),
        Option("webhook_timeout", SECONDS, "How long one call may take.", field="timeout"),
    ),
)
LOGS = Group(
    "Logs",
    configure_logs,
    (
        Option("log_format", TEXT, "text or json.", "FORMAT"),
        Option("log_level", TEXT, "debug, info, warning or error.", "LEVEL"),
    ),
)
