"""What Prometheus is told about deliveries."""

from __future__ import annotations

from prometheus_client import CollectorRegistry, Counter, Gauge

OUTCOMES = ("delivered", "failed", "refused")


class AlertMetrics:
    def __init__(self, registry: CollectorRegistry) -> None:
        self.calls = Counter(
            "clubchapo_webhook_calls",
            "Alerts to the webhook: delivered, failed and to be repeated, or refused and dead-lettered.",
            ["outcome"],
            registry=registry,
        )
        self.pending = Gauge("clubchapo_webhook_pending", "Alerts that await delivery.", registry=registry)
        for outcome in OUTCOMES:
            self.calls.labels(outcome)
