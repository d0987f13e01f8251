"""The fixture was written by the first release. Each series has observations that only its journal holds."""

from pathlib import Path

import msgspec
import numpy as np
import pytest

from clubchapo import RegimeEvent, Tracker
from stream.decode.readings import Readings
from stream.processing.series import SOLE_NUMBER, Series
from stream.processing.upgrade import catch_up
from stream.state.records import format_of
from tests.support.processing import SETTINGS, START, Rig, noise, observations, step

FIXTURE = Path(__file__).with_name("fixtures") / "records-1.msgpack"
COUNTS = {"blip": 901, "begun": 762, "open": 740, "new": 1}


def upgraded():
    rig = Rig()
    rig.records = msgspec.msgpack.decode(FIXTURE.read_bytes())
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
    assert {event["series"] for event in rig.events} == {"begun"}


def test_records_in_format_1_are_all_replaced_as_the_service_works():
    rig = upgraded()
    for turn in range(20):
        rig.send(*observations("other", noise(100, turn), START + 100 * turn))
    assert {format_of(value) for value in rig.records.values()} == {2}
    rig.restart()
    assert {name: rig.tracker(name).count for name in COUNTS} == COUNTS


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
    assert bool(events) == bool(news)
    assert tracker.status().label == label
