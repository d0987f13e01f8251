"""The fixtures were written by earlier releases, and have observations that only their journals hold."""

from pathlib import Path

import msgspec
import numpy as np
import pytest

from clubchapo import Incident, RegimeEvent, Tracker
from stream.decode.readings import Readings
from stream.processing.migration import catch_up
from stream.processing.series import SOLE_NUMBER, Series
from stream.state.records import VERSION, format_of
from tests.support.processing import SETTINGS, START, Rig, noise, observations, step

FIXTURES = Path(__file__).with_name("fixtures")
COUNTS = {"blip": 901, "begun": 762, "open": 740, "new": 1}
SECOND_COUNTS = {"calm": 430, "over": 900, "open": 730, "accepted": 700, "waiting": 490}


def upgraded(version=1):
    rig = Rig()
    rig.records = msgspec.msgpack.decode((FIXTURES / f"records-{version}.msgpack").read_bytes())
    rig.restart()
    return rig


def labels(rig):
    return [(event["series"], event["label"]) for event in rig.events if event["type"] == "regime"]


def test_an_upgrade_keeps_every_observation_and_calls_only_for_what_has_just_begun():
    rig = upgraded()
    for _ in range(2):
        rig.commit()
        assert {name: rig.tracker(name).count for name in COUNTS} == COUNTS
        rig.restart()
    assert [rig.processor.find(name).state for name in ("blip", "open")] == ["watching", "abnormal"]
    assert rig.processor.find("new").kinds == {"code": "text"}
    assert "open" in [change.series for change in rig.processor.incidents()]
    rig.send(observations("begun", [10 + value for value in noise(100, 7)], START + 762))
    assert labels(rig) == [("begun", "abnormal")]
    others = [event for event in rig.events if event["series"] != "begun"]
    assert {(event["type"], event["id"], event["status"]) for event in others} <= {
        ("incident", "open:1", "open")
    }


def test_format_2_keeps_its_incidents_and_only_what_had_not_been_examined_is_news():
    rig = upgraded(2)
    for _ in range(2):
        listed = {one.series: (one.item.id, one.item.reason) for one in rig.processor.incidents()}
        assert listed == {
            "over": (1, "recovered"),
            "open": (1, None),
            "accepted": (1, "accept"),
            "waiting": (1, None),
        }
        assert {name: rig.tracker(name).count for name in SECOND_COUNTS} == SECOND_COUNTS
        rig.commit()
        rig.restart()
    assert labels(rig) == [("waiting", "abnormal")]
    rig.send(observations("open", noise(300, 9), START + 730))
    statuses = {event["id"]: event["status"] for event in rig.events if event["type"] == "incident"}
    assert statuses == {"waiting:1": "open"} | dict.fromkeys(("open:1", "over:1", "accepted:1"), "closed")


@pytest.mark.parametrize(("version", "counts"), [(1, COUNTS), (2, SECOND_COUNTS)])
def test_records_in_an_earlier_format_are_all_replaced_as_the_service_works(version, counts):
    rig = upgraded(version)
    for turn in range(100):
        rig.send(*observations("other", noise(100, turn), START + 100 * turn))
    assert {format_of(value) for value in rig.records.values()} == {VERSION}
    rig.restart()
    assert {name: rig.tracker(name).count for name in counts} == counts


@pytest.mark.parametrize(
    ("stored", "journal", "news", "label"),
    [
        (noise(400, 1), step(after=150) + noise(300, 2), [], "normal"),
        (noise(400, 1), step(after=150), [], "normal"),
        (noise(400, 1), step(after=55), ["abnormal"], "abnormal"),
        (step(), noise(300, 2), ["normal"], "normal"),
    ],
    ids=["over", "let pass", "just begun", "recovered"],
)
def test_only_the_net_result_of_an_old_journal_is_news(stored, journal, news, label):
    tracker = Tracker.from_settings(SETTINGS)
    tracker.update({"value": np.array(stored)})
    events = catch_up(Series("p", 0, 0, 0, SOLE_NUMBER, awake=tracker), [Readings("p", {"value": journal})])
    assert [event.label for event in events if isinstance(event, RegimeEvent)] == news
    statuses = {event.id: event.status for event in events if isinstance(event, Incident)}
    assert list(statuses.values()) == ["open" if label == "abnormal" else "closed" for label in news]
    assert bool(events) == bool(news)
    assert tracker.status().label == label


def test_an_old_journal_never_gets_an_open_incident_accepted():
    tracker = Tracker.from_settings(SETTINGS)
    tracker.update({"value": np.array(step())})
    (known,) = tracker.incidents()
    worse = Readings("p", {"value": [1000 + value for value in noise(150, 2)]})
    catch_up(Series("p", 0, 0, 0, SOLE_NUMBER, awake=tracker), [worse])
    assert tracker.status().label == "abnormal"
    assert known.id in [incident.id for incident in tracker.incidents() if incident.reason != "accept"]
