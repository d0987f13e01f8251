import json
from itertools import islice

import numpy as np

from stream.demo.feed import HISTORY, endless_feed
from stream.demo.simulation import FLEET, SENSORS, Simulated
from stream.demo.verdict import Outcome, judge


def change(number, index, status, seen):
    place = {"index": index, "detected_index": seen}
    return {"type": "change_point", "series": "a", "id": f"a:{number}", "status": status, **place}


def test_the_verdict_counts_latest_revisions_misses_and_false_alarms():
    events = [
        change(1, 990, "confirmed", 1150),
        change(1, 1002, "final", 3000),
        change(2, 2000, "confirmed", 2200),
        change(2, 2000, "retracted", 2300),
        change(3, 2600, "confirmed", 2800),
        change(4, 3500, "provisional", 3550),
    ]
    assert judge([Simulated("a", None, (1000, 2000), "leak"), Simulated("b", None)], events) == [
        Outcome("a", "leak", 1000, 1002, 150),
        Outcome("a", "back to normal", 2000),
        Outcome("a", "false alarm", found=2600),
        Outcome("b", "nothing changes"),
    ]


def test_the_fan_changes_in_dependence_alone():
    fan = next(series for series in FLEET if series.fault == "dependence alone")
    healthy, faulty = (
        fan.draw(np.random.default_rng(1), np.full(50_000, f))["vibration"] for f in (False, True)
    )
    shares = [0.05, 0.25, 0.5, 0.75, 0.95]
    assert np.allclose(np.quantile(healthy, shares), np.quantile(faulty, shares), atol=0.04)
    assert abs(np.corrcoef(healthy[1:], healthy[:-1])[0, 1]) < 0.05
    assert np.corrcoef(faulty[1:], faulty[:-1])[0, 1] > 0.8


def test_the_feed_goes_on_past_its_history_in_order():
    moments = [[json.loads(line) for line in lines] for lines in islice(endless_feed(), HISTORY + 3)]
    assert [row["series"] for row in moments[-1]] == [series.name for series in SENSORS]
    assert (np.diff([rows[0]["time"] for rows in moments]) > 0).all()


def test_cards_pay_a_few_times_a_day_but_for_the_burst():
    now = 1.78e9
    for card in (series for series in FLEET if series not in SENSORS):
        times = card.times(np.random.default_rng(1), now)
        assert 100 < (now - times[0]) / 86_400 < 130
        assert (np.diff([*times, now]) >= 0).all()
        assert (min(times[11:] - times[:-11]) < 720) == ("minutes" in card.fault)
