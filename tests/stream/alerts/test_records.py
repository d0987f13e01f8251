"""What earlier releases stored and sent. The fixtures were written by them."""

import json
from pathlib import Path

import pytest
from msgspec.structs import replace

from clubchapo import StateError
from stream.alerts.events import read_event
from stream.alerts.policy import decide
from stream.alerts.records import unpack_memory
from stream.alerts.state import EMPTY
from tests.support.announcer import Announcer

FIXTURES = Path(__file__).with_name("fixtures")
VERSION_1, VERSION_2, VERSION_3, VERSION_4 = (
    (FIXTURES / f"memory-v{number}.json").read_bytes() for number in (1, 2, 3, 4)
)


def hear(memory, messages):
    calls = []
    for message in messages:
        memory, alerts = decide(memory, read_event(message))
        calls += alerts
    return memory, calls


def stored_story(pump):
    story = pump.incident() + pump.fail() + pump.worsen() + pump.silence() + pump.lift()
    return story + pump.finalise() + pump.silence() + pump.stop()


def test_version_1_goes_on_as_if_there_had_been_no_upgrade():
    pump = Announcer()
    pump.incident() + pump.fail()
    story = pump.move(3) + pump.worsen() + pump.silence() + pump.lift() + pump.recover()
    _, calls = hear(unpack_memory("pump", VERSION_1), story)
    assert [call.status for call in calls] == ["abnormal"] * 2 + ["recovered"] * 3
    assert calls[-1].incident == json.loads(VERSION_1)["memory"]["open"]["id"]


def test_a_second_fault_that_version_1_passed_over_is_not_called_after_the_upgrade():
    pump = Announcer()
    pump.incident() + pump.fail() + pump.worsen()
    _, calls = hear(unpack_memory("pump", VERSION_1), pump.move(4) + pump.finalise() + pump.recover())
    opened = json.loads(VERSION_1)["memory"]["open"]["id"]
    assert [(call.status, call.incident) for call in calls] == [("recovered", opened)]


def test_the_calls_open_in_version_2_close_one_incident_at_a_time_under_their_ids():
    pump, memory = Announcer(), unpack_memory("pump", VERSION_2)
    stored_story(pump)
    assert memory.stale.opening.id == json.loads(VERSION_2)["memory"]["stale"]["opening"]["id"]
    first, second, repeat = (call["opening"]["id"] for call in json.loads(VERSION_2)["memory"]["open"])
    memory, calls = hear(memory, pump.end(3))
    assert [(call.incident, call.still_abnormal) for call in calls] == [(first, True)]
    _, calls = hear(memory, pump.end(4))
    assert [(call.incident, call.repeats) for call in calls] == [(repeat, second), (second, None)]


def test_versions_3_and_4_are_read_and_the_same_events_still_give_the_same_ids():
    pump = Announcer()
    memory, _ = hear(EMPTY, stored_story(pump))
    old = unpack_memory("pump", VERSION_3)
    assert [call.opening.id for call in (*old.open, old.stale)] == [
        call.opening.id for call in (*memory.open, memory.stale)
    ]
    assert unpack_memory("pump", VERSION_4) == hear(memory, pump.escalate(3))[0]


@pytest.mark.parametrize("stored", [VERSION_1, VERSION_2, VERSION_3])
def test_an_incident_that_the_upgrade_finds_critical_is_no_rise_and_closes_as_it_opened(stored):
    pump, memory = Announcer(), replace(unpack_memory("pump", stored), silenced=False)
    pump.incident() + pump.fail()
    opened = memory.open[0].opening.id
    _, calls = hear(memory, pump.escalate(3) + pump.move(3) + pump.end(3))
    assert not any(call.opens for call in calls)
    assert (calls[0].change_id, calls[0].key) == ("pump:3", opened)


def test_an_incident_that_is_a_warning_after_the_upgrade_can_rise():
    pump, memory = Announcer(), replace(unpack_memory("pump", VERSION_3), silenced=False)
    pump.incident() + pump.fail()
    _, (rise,) = hear(memory, pump.move(3) + pump.escalate(3))
    assert (rise.severity, rise.superseded.key) == ("critical", memory.open[0].opening.id)


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (VERSION_1[:-20], "is corrupt"),
        (b'{"version": 1, "memory": {"open": 3}}', "is corrupt"),
        (b'{"version": 2, "memory": {"open": [{}]}}', "is corrupt"),
        (b'{"version": 3, "memory": {"open": [{}]}}', "is corrupt"),
        (b'{"version": 5, "anything": []}', "has version 5"),
    ],
)
def test_corrupt_or_newer_state_is_named(data, cause):
    with pytest.raises(StateError, match=f"'pump' {cause}"):
        unpack_memory("pump", data)
