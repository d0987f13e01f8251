"""What earlier releases stored and sent. The fixtures were written by them."""

import json
from pathlib import Path

import msgspec
import pytest

from clubchapo import StateError
from stream.alerts.events import read_event
from stream.alerts.memory import EMPTY
from stream.alerts.policy import decide
from stream.alerts.records import unpack_memory
from tests.support.announcer import Announcer

FIXTURES = Path(__file__).with_name("fixtures")
VERSION_1, VERSION_2 = ((FIXTURES / f"memory-v{version}.json").read_bytes() for version in (1, 2))


def hear(memory, messages):
    calls = []
    for message in messages:
        memory, alerts = decide(memory, read_event(message))
        calls += alerts
    return memory, calls


def test_the_same_events_still_give_the_same_calls():
    pump = Announcer()
    story = pump.incident() + pump.retract(1, 2) + pump.fail() + pump.retract(3)
    _, calls = hear(EMPTY, story + pump.fail() + pump.mark_normal() + pump.fail(0) + pump.reset())
    assert list(map(msgspec.json.encode, calls)) == (FIXTURES / "calls-1.jsonl").read_bytes().splitlines()


def test_version_1_goes_on_as_if_there_had_been_no_upgrade():
    pump = Announcer()
    memory, _ = hear(EMPTY, pump.incident() + pump.fail())
    story = pump.move(3) + pump.worsen() + pump.silence() + pump.lift() + pump.recover() + pump.retract(1, 2)
    _, calls = hear(unpack_memory("pump", VERSION_1), story)
    assert [call.status for call in calls] == ["abnormal"] * 2 + ["recovered"] * 3 + ["retracted"]
    assert calls == hear(memory, story)[1]


def test_a_second_fault_that_version_1_passed_over_is_not_called_after_the_upgrade():
    pump, stored = Announcer(), json.loads(VERSION_1)
    pump.incident() + pump.fail()
    second = json.loads(*pump.worsen())
    stored["memory"]["changes"].append({name: second[name] for name in stored["memory"]["changes"][0]})
    memory = unpack_memory("pump", json.dumps(stored).encode())
    _, calls = hear(memory, pump.move(4) + pump.finalise() + pump.recover())
    assert [(call.status, call.incident) for call in calls] == [("recovered", stored["memory"]["open"]["id"])]


def test_version_2_is_read_and_the_same_events_still_give_the_same_ids():
    pump = Announcer()
    story = pump.incident() + pump.fail() + pump.worsen() + pump.silence() + pump.lift()
    memory, _ = hear(EMPTY, story + pump.finalise() + pump.silence() + pump.stop())
    assert unpack_memory("pump", VERSION_2) == memory


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (VERSION_1[:-20], "is corrupt"),
        (b'{"version": 1, "memory": {"open": 3}}', "is corrupt"),
        (b'{"version": 2, "memory": {"open": [{}]}}', "is corrupt"),
        (b'{"version": 3, "anything": []}', "has version 3"),
    ],
)
def test_corrupt_or_newer_state_is_named(data, cause):
    with pytest.raises(StateError, match=f"'pump' {cause}"):
        unpack_memory("pump", data)
