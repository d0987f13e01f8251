"""Which groups of options each command takes."""

from __future__ import annotations

from stream.config.catalog.alerts import ALERT_TOPIC, LOGS, WEBHOOK
from stream.config.catalog.backtest import BACKTEST, DEMO, FEED
from stream.config.catalog.detection import DETECTION, WHOLE_SERIES
from stream.config.catalog.http import HTTP
from stream.config.catalog.inputs import (
    EVENT_OUTPUT,
    FILE,
    FOLLOW,
    LAYOUT,
    LIMITS,
    MQTT,
    PROMETHEUS,
    SEGMENT_OUTPUT,
    SEND,
    SEND_TO,
    SEND_TOPIC,
)
from stream.config.catalog.kafka import CONNECTION, TOPICS
from stream.config.catalog.service import DATABASE, HOUSEKEEPING, SERVING

COMMANDS = {
    "demo": (DEMO, FEED),
    "backtest": (
        BACKTEST,
        DETECTION,
        FILE,
        PROMETHEUS,
        LIMITS.without("max_series", "max_message_bytes", "max_nesting"),
    ),
    "segment": (SEGMENT_OUTPUT, WHOLE_SERIES, FILE, PROMETHEUS),
    "watch": (
        FOLLOW,
        EVENT_OUTPUT,
        DETECTION,
        FILE,
        PROMETHEUS,
        MQTT,
        HOUSEKEEPING.without("changed_settings"),
        LIMITS.without("max_message_bytes", "max_nesting"),
    ),
    "serve": (
        DETECTION,
        HTTP,
        DATABASE,
        WEBHOOK,
        CONNECTION,
        TOPICS,
        LAYOUT,
        HOUSEKEEPING,
        SERVING,
        LIMITS,
        LOGS,
    ),
    "send": (SEND, FOLLOW, SEND_TO, SEND_TOPIC, CONNECTION, FILE, PROMETHEUS, MQTT),
    "alert": (ALERT_TOPIC, WEBHOOK, CONNECTION, LOGS),
}
