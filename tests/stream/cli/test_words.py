import pytest

from clubchapo import Cause
from stream.cli.words import event_line
from stream.common.wording import causes_in_words

INCIDENT = {
    "type": "incident",
    "id": "pump:3",
    "status": "open",
    "severity": "warning",
    "index": 7,
    "detected_index": 9,
    "revised_index": 50,
}


@pytest.mark.parametrize(
    ("cause", "words"),
    [
        (Cause("flow", "level", 32.104, 30.598), "flow: level fell from 32.1 to 30.6"),
        (Cause("flow", "level", 1e9, 1e9 + 5.04), "flow: level rose from 1,000,000,000 to 1,000,000,005"),
        (Cause("flow", "spread", 0.0, 2.5e-7), "flow: spread rose from 0 to 2.5e-07"),
        (
            Cause("hum", "dependence", -0.001, 0.85, lag=1),
            "hum: autocorrelation at lag 1 rose from 0.00 to 0.85",
        ),
        (Cause("a", "correlation", 0.8, -0.8, other="b"), "a: correlation with b fell from 0.80 to -0.80"),
        (Cause("type", "mix", 0.05, 0.45, category="wi\nre"), r"type: share of wi\nre rose from 5% to 45%"),
        (Cause("arrivals", "rate", 2 / 86_400, 0.02), "arrivals: rate rose from 2 to 1,730 a day"),
        (Cause("flow", "stuck", 32.104, 0.0), "flow: stuck at 0, from about 32.1"),
        (Cause("flow", "stuck", 5.0, 5.0), "flow: stuck at 5"),
        (Cause("flow", "level", 0.4, 0.39996), "flow: level fell from 0.4 to 0.39996"),
        (Cause("flow", "level", 0.4, 0.4), "flow: level changed, and is about 0.4"),
        (Cause("type", "mix", 0.001, 0.004, category="x"), "type: share of x rose from 0.1% to 0.4%"),
        (Cause("flow", "missing", 1.0, 0.0), "flow: readings stopped"),
        (Cause("flow", "missing", 1.0, 0.4), "flow: share of readings present fell from 100% to 40%"),
    ],
)
def test_causes_in_words(cause, words):
    assert causes_in_words([cause]) == [words]


@pytest.mark.parametrize(
    ("event", "words"),
    [
        ({"type": "silence", "until": "2026-03-09T12:00:00Z"}, "is silenced until 2026-03-09 12:00:00"),
        ({"type": "silence", "until": None}, "is no longer silenced"),
        (
            {"type": "stale", "stale": True, "last_seen": "2026-03-09T09:00:00Z"},
            "has sent nothing since 2026-03-09 09:00:00",
        ),
        ({"type": "stale", "stale": False, "last_seen": "2026-03-09T09:00:00Z"}, "is sending again"),
        (
            {"type": "regime", "label": "normal", "index": 7, "reason": "accept"},
            "is normal since 7 (accepted)",
        ),
        (INCIDENT | {"revised_index": 9}, "incident 3 opened at 7: warning"),
        (
            INCIDENT | {"severity": "critical", "cause": [Cause("flow", "level", 2, 1).to_dict()]},
            f"incident 3 is still open, since 7: critical\n{' ' * 25}flow: level fell from 2 to 1",
        ),
        (
            INCIDENT | {"status": "closed", "end": 40, "reason": "settled"},
            "incident 3 closed at 40: a modest shift that lasted, and became normal by itself",
        ),
    ],
)
def test_events_in_words(event, words):
    line = event_line({"series": "pump", "detected_time": "2026-03-09T10:00:00Z", **event})
    assert line.plain == f"2026-03-09 10:00:00  pump  {words}"
