"""The body of an alert, in the form that each kind of receiver takes."""

from __future__ import annotations

import html
import re
from collections.abc import Callable, Sequence
from typing import Any
from urllib.parse import urlencode

import msgspec
from msgspec.structs import replace

from clubchapo import format_time
from stream.alerts.options import WebhookOptions
from stream.alerts.state import Alert
from stream.alerts.text import CLOSE_ALL, Words, clipped, in_words, inert
from stream.common.masking import masked, printable

Json = dict[str, Any]

NOT_IN_A_LABEL = re.compile(r"\W", re.ASCII)
LONGEST_SLACK_TEXT = 3000
LONGEST_PAGERDUTY_SUMMARY = 1024
# Alertmanager ends an alert at its `endsAt`, or else after its resolve timeout. With a day in hand, an
# outage of ours is not announced as a recovery.
LEASE_SECONDS = 86_400
# It ignores an earlier `endsAt` unless that has passed by its own clock, which may be behind ours.
CLOCK_SKEW_SECONDS = 60
MOODS = {
    "critical": ("🔴", "Attention"),
    "warning": ("🟡", "Warning"),
    "still_abnormal": ("🟠", "Warning"),
    "clear": ("✅", "Good"),
}


def render(alerts: Sequence[Alert], webhook: WebhookOptions, now: float) -> bytes:
    """Alertmanager takes several alerts in a request, and the others take one."""
    if webhook.format == "alertmanager":
        return msgspec.json.encode([_alertmanager(alert, webhook, now) for alert in alerts])
    (alert,) = alerts
    return msgspec.json.encode(SINGLE[webhook.format](alert, webhook))


def requests(alert: Alert, webhook: WebhookOptions) -> list[Alert]:
    """What is posted for an alert. A chat has nothing to close, so it hears once of several endings."""
    if webhook.format in ("alertmanager", "pagerduty") and (warning := alert.superseded):
        return [alert, warning]
    if webhook.format == "pagerduty" and alert.storm and not alert.opens:  # the first alert closes too
        return [alert, replace(alert, id=f"{alert.id}-first", storm=None, severity=alert.storm.founder)]
    if webhook.format not in ("slack", "teams") or alert.opens or alert.storm:
        return [alert]
    return [] if alert.repeats or (alert.still_abnormal and alert.reason in CLOSE_ALL) else [alert]


def standard(alert: Alert, webhook: WebhookOptions) -> Json:
    more = {"severity": _severity(alert), "summary": str(in_words(alert)), "url": _link(alert, webhook)}
    return {**msgspec.to_builtins(alert), **more}


def _severity(alert: Alert) -> str:
    return alert.severity or "warning"


def _link(alert: Alert, webhook: WebhookOptions) -> str:
    if alert.storm:
        return f"{webhook.page}/"
    if webhook.format != "standard" and (hidden := masked(alert.series)) != alert.series:
        return f"{webhook.page}/#{urlencode({'search': hidden.rpartition('****')[2]})}"
    incident = {"incident": alert.change_id.rpartition(":")[2]} if alert.change_id else {}
    return f"{webhook.page}/#{urlencode({'series': alert.series} | incident)}"


def _link_text(alert: Alert) -> str:
    return "Open the fleet" if alert.storm else "Open the series"


def _for_chat(alert: Alert) -> tuple[Words, str, str]:
    """The words, which an opening heads with its severity, and Slack's mark and Teams' colour for them."""
    words = in_words(alert)
    if not alert.opens:
        return words, *MOODS["still_abnormal" if (alert.storm or alert).still_abnormal else "clear"]
    severity = _severity(alert)
    return words._replace(headline=f"{severity.capitalize()}: {words.headline}"), *MOODS[severity]


def _alertmanager(alert: Alert, webhook: WebhookOptions, now: float) -> Json:
    """The labels identify an incident. Times are the clock's: the observations' may be far from it."""
    words = in_words(alert)
    starts, ends = (now, now + LEASE_SECONDS) if alert.opens else (now - CLOCK_SKEW_SECONDS,) * 2
    return {
        "labels": _labels(alert),
        "annotations": {"summary": inert(words.headline), "description": inert(words.details)},
        "startsAt": format_time(round(starts, 3)),
        "endsAt": format_time(round(ends, 3)),
        "generatorURL": _link(alert, webhook),
    }


def _labels(alert: Alert) -> dict[str, str]:
    """The source's own follow ours, under names that Alertmanager takes. None replaces another."""
    labels = {
        "alertname": "ClubchapoStale" if alert.last_seen else "ClubchapoAbnormal",
        "series": alert.series,
        "incident": alert.incident,
        "severity": _severity(alert),
    }
    for key in sorted(alert.labels, key=lambda key: (not key.isidentifier(), key)):
        name = NOT_IN_A_LABEL.sub("_", key)
        while name in labels or not name or name.startswith("__") or name[0].isdigit():
            name = f"exported_{name}"
        labels[name] = alert.labels[key]
    return labels


def _slack(alert: Alert, webhook: WebhookOptions) -> Json:
    """Users' words go in plain text alone. The top-level text is for notifications."""

    def plain(text: str) -> str:
        return clipped(inert(html.escape(text, quote=False)), LONGEST_SLACK_TEXT)

    words, mark, _ = _for_chat(alert)
    lines = {"type": "plain_text", "text": plain(f"{mark} {words.headline}\n{words.details}"), "emoji": False}
    blocks: list[Json] = [{"type": "section", "text": lines}]
    link = f"<{html.escape(_link(alert, webhook), quote=False)}|{_link_text(alert)}>"
    if len(link) <= LONGEST_SLACK_TEXT:
        blocks.append({"type": "context", "elements": [{"type": "mrkdwn", "text": link, "verbatim": True}]})
    return {"text": plain(str(words)), "mrkdwn": False, "unfurl_links": False, "blocks": blocks}


def _teams(alert: Alert, webhook: WebhookOptions) -> Json:
    """An Adaptive Card. Its text runs, unlike its text blocks, are not read as Markdown."""

    def paragraph(text: str, **style: str) -> Json:
        return {"type": "RichTextBlock", "inlines": [{"type": "TextRun", "text": inert(text), **style}]}

    words, _, colour = _for_chat(alert)
    card = {
        "$schema": "http://adaptivecards.io/schemas/adaptive-card.json",
        "type": "AdaptiveCard",
        "version": "1.2",
        "body": [paragraph(words.headline, weight="Bolder", color=colour), paragraph(words.details)],
        "actions": [{"type": "Action.OpenUrl", "title": _link_text(alert), "url": _link(alert, webhook)}],
    }
    attachment = {"contentType": "application/vnd.microsoft.card.adaptive", "contentUrl": None}
    return {"type": "message", "attachments": [attachment | {"content": card}]}


def _pagerduty(alert: Alert, webhook: WebhookOptions) -> Json:
    """An event of the Events API v2."""
    link = _link(alert, webhook)
    return {
        **({"routing_key": webhook.secret} if webhook.secret else {}),
        "event_action": "trigger" if alert.opens else "resolve",
        "dedup_key": alert.key,
        "payload": {
            "summary": clipped(inert(str(in_words(alert))), LONGEST_PAGERDUTY_SUMMARY),
            "source": clipped(inert(printable(alert.series))),
            "severity": _severity(alert),
            "class": "stale" if alert.last_seen else "abnormal",
        },
        "client": "clubchapo",
        "client_url": link,
        "links": [{"href": link, "text": _link_text(alert)}],
    }


SINGLE: dict[str, Callable[[Alert, WebhookOptions], Json]] = {
    "standard": standard,
    "slack": _slack,
    "teams": _teams,
    "pagerduty": _pagerduty,
}
