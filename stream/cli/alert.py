"""`clubchapo alert`."""

from __future__ import annotations

from stream.alerts.options import AlertOptions, WebhookOptions
from stream.alerts.topic import run_alerts
from stream.common.signals import stop_on_signals
from stream.config.catalog.alerts import ALERT_TOPIC, LOGS, WEBHOOK
from stream.config.catalog.kafka import CONNECTION
from stream.config.values import Values
from stream.kafka.options import Connection
from stream.monitoring.logs import configure_logs


def run(values: Values) -> None:
    configure_logs(**values.of(LOGS))
    values.require("brokers", "topic", "webhook")
    options = AlertOptions(
        Connection(**values.of(CONNECTION)),
        webhook=WebhookOptions(**values.of(WEBHOOK)),
        **values.of(ALERT_TOPIC),
    )
    with stop_on_signals() as stop:
        run_alerts(options, stop)
