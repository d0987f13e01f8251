"""The incident events of a processor, whatever ends the incident and however the input is cut."""

import json

import pytest

from clubchapo import Settings
from stream.alerts.events import read_event
from stream.alerts.policy import decide
from stream.alerts.state import EMPTY
from tests.support.processing import START, Rig, news_of, noise, observations, step

LIMITS = {"expire_after": 1000}


def incidents(events):
    return [event for event in events if event["type"] == "incident"]


def calls(events):
    memory, made = EMPTY, []
    for event in events:
        memory, alerts = decide(memory, read_event(json.dumps(event).encode()))
        made += [(alert.status, alert.reason) for alert in alerts if alert.reason != "escalated"]
    return made


@pytest.mark.parametrize("size", [3, 170])
def test_each_is_published_once_whatever_the_chunks_and_restarts(size):
    values = step() + [1000 + value for value in noise(150, 1)] + noise(300, 2)
    rig, rows = Rig(), observations("p", values)
    for turn, at in enumerate(range(0, len(rows), size)):
        rig.send(*rows[at : at + size], patient=turn % 2 == 0)
        if at % 170 < size:
            rig.restart()
    rig.commit()
    assert rig.events == news_of("p", values, range(START, START + len(values)))
    assert calls(incidents(rig.events)) == calls(rig.events)
    assert [status for status, _ in calls(rig.events)] == ["abnormal"] * 2 + ["recovered"] * 2


def control(command):
    return lambda rig: rig.send({"series": "p", "control": command})


def change_settings(rig):
    rig.restart(Settings(min_segment=70), changed_settings="reset")
    rig.commit()


def fail_and_reset(rig):
    rig.tracker("p").update = lambda *_: 1 / 0
    rig.send(observations("p", noise(50), START + 700))
    rig.restart()
    assert rig.processor.find("p").state == "quarantined"
    assert [listed.item.end for listed in rig.processor.incidents()] == [None]
    control("reset")(rig)


@pytest.mark.parametrize(
    ("end", "reason"),
    [
        *[(control(command), command) for command in ("accept", "mark_normal", "reset")],
        (lambda rig: rig.wait(2000), "expired"),
        (change_settings, "reset"),
        (fail_and_reset, "reset"),
    ],
)
def test_an_incident_and_its_call_close_at_once_with_the_reason(end, reason):
    rig = Rig(**LIMITS)
    rig.send(observations("p", step()))
    rig.restart(**LIMITS)
    end(rig)
    *_, last_open, closed = incidents(rig.events)
    assert (closed["id"], closed["status"], closed["reason"]) == (last_open["id"], "closed", reason)
    assert closed["revision"] > last_open["revision"]
    assert closed["end"] > closed["index"]
    assert calls(rig.events) == [("abnormal", None), ("recovered", reason)]
    assert all(listed.item.end for listed in rig.processor.incidents())
