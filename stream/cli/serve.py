"""`clubchapo serve`."""

from __future__ import annotations

import logging
from collections.abc import Callable
from functools import partial

from clubchapo import SettingsError
from stream.alerts.options import WebhookOptions
from stream.cli.terminal import load_kernels, until_stopped
from stream.config.catalog.alerts import LOGS, WEBHOOK
from stream.config.catalog.http import HTTP
from stream.config.catalog.inputs import LAYOUT, LIMITS
from stream.config.catalog.kafka import CONNECTION, TOPICS
from stream.config.catalog.service import DATABASE, HOUSEKEEPING, SERVING
from stream.config.reloading import LiveSettings
from stream.config.values import Values
from stream.decode.options import Layout, Limits
from stream.embedded.options import EmbeddedOptions
from stream.http.options import HttpOptions
from stream.kafka.options import Connection, KafkaOptions
from stream.monitoring.logs import configure_logs
from stream.processing.options import ProcessingOptions

log = logging.getLogger(__name__)


def run(values: Values) -> None:
    configure_logs(**values.of(LOGS))
    settings = LiveSettings(values)
    layout, limits = Layout(**values.of(LAYOUT)), Limits(**values.of(LIMITS))
    scoring = values.get("scores_topic") is not None and values.get("brokers") is not None
    if scoring and "paper" in settings.methods:
        raise SettingsError("--method paper gives no scores, so it does not go with --scores-topic")
    processing = ProcessingOptions(
        layout,
        limits,
        **values.of(HOUSEKEEPING),
        **values.of(SERVING),
        scoring=scoring,
        reloads=settings.reloads,
    )
    http = HttpOptions(**values.of(HTTP))
    serve = _on_kafka(values, layout) if values.get("brokers") is not None else _embedded(values)
    with until_stopped(), settings.on_hangup():
        load_kernels(settings.methods, "service", log.info)
        serve(settings, processing, http=http)


def _on_kafka(values: Values, layout: Layout) -> Callable[..., None]:
    # A shared file or environment may hold these for other commands, so only flags are refused.
    if values.flags(WEBHOOK):
        raise SettingsError("with --brokers, webhooks are called by `clubchapo alert`, not by serve")
    if flags := values.flags(DATABASE):
        raise SettingsError(f"{flags[0]} is for serve with no broker; with --brokers, state is kept in Kafka")
    values.require("input_topic", "output_topic")
    kafka = KafkaOptions(
        Connection(**values.of(CONNECTION)), **values.of(TOPICS), series_field=layout.series_field
    )
    if values.get("webhook"):
        log.warning("A webhook is set, but with brokers only `clubchapo alert` calls it")
    from stream.kafka.service import serve

    return partial(serve, kafka=kafka)


def _embedded(values: Values) -> Callable[..., None]:
    if flags := values.flags(CONNECTION, TOPICS):
        raise SettingsError(f"{flags[0]} needs --brokers")
    if values.get("input_topic") or values.get("output_topic"):
        raise SettingsError("topics are set, but no brokers; give --brokers or CLUBCHAPO_BROKERS")
    embedded, companion = EmbeddedOptions(**values.of(DATABASE)), None
    if values.get("webhook") is not None or values.flags(WEBHOOK):
        values.require("webhook")
        from stream.alerts.database import deliver_alerts

        companion = partial(deliver_alerts, WebhookOptions(**values.of(WEBHOOK)))
    from stream.embedded.service import serve

    return partial(serve, embedded=embedded, companion=companion)
