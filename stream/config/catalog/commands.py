"""Which groups of options each command takes."""

from __future__ import annotations

from stream.config.catalog.alerts import ALERT_TOPIC, LOGS, WEBHOOK
from stream.config.catalog.detection import DETECTION, WHOLE_SERIES
from stream.config.catalog.http import HTTP
from stream.config.catalog.inputs import (
    EVENT_OUTPUT,
    FILE,
    FOLLOW,
    LAYOUT,
    LIMITS,
    SEGMENT_OUTPUT,
    SEND_TOPIC,
)
from stream.config.catalog.kafka import CONNECTION, TOPICS
from stream.config.catalog.service import DATABASE, UPKEEP
from stream.config.catalog.trying import BACKTEST, DEMO, FEED

COMMANDS = {
    "demo": (DEMO, FEED),
    "backtest": (BACKTEST, DETECTION, FILE, LIMITS.without("max_series", "max_message_bytes", "max_nesting")),
    "segment": (SEGMENT_OUTPUT, WHOLE_SERIES, FILE),
    "watch": (
        FOLLOW,
        EVENT_OUTPUT,
        DETECTION,
        FILE,
        UPKEEP.without("changed_settings"),
        LIMITS.without("max_message_bytes", "max_nesting"),
    ),
    "serve": (DETECTION, HTTP, DATABASE, WEBHOOK, CONNECTION, TOPICS, LAYOUT, UPKEEP, LIMITS, LOGS),
    "send": (SEND_TOPIC, FOLLOW, CONNECTION, FILE),
    "alert": (ALERT_TOPIC, WEBHOOK, CONNECTION, LOGS),
}
