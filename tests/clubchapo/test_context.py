"""The settings that tell a tracker what its user knows."""

import copy
from datetime import date

import numpy as np
import pytest

import clubchapo
from clubchapo import SettingsError, Tracker
from clubchapo.local_time import period_at

MONDAY, HOUR, DAY = 1_767_571_200.0, 3600, 86_400  # 5 January 2026


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def run(values, times=None, **settings):
    tracker = Tracker(**settings)
    tracker.update(values, times)
    return tracker


def standing(tracker):
    return [incident for incident in tracker.incidents() if incident.end is None]


def wander(rng, count, memory):
    weights = (1 - 1 / memory) ** np.arange(6 * memory)
    return np.convolve(rng.normal(size=count + len(weights) - 1), weights, "valid") / np.linalg.norm(weights)


def turbine(rng, count=6000):
    wind = np.abs(8 + 3 * wander(rng, count, 60))
    return {"wind": wind, "power": 3600 / (1 + np.exp(9 - wind)) * (wind > 3) * rng.normal(1, 0.04, count)}


def replicas(rng, count=3000, members=6):
    load = np.exp(0.3 * wander(rng, count, 100))
    return {f"pod-{k}": load * rng.lognormal(0.03 * k, 0.05, count) for k in range(members)}


@pytest.mark.parametrize("min_segment", [200, "2h"])
def test_a_limit_holds_from_the_first_readings(min_segment):
    tracker = run(
        {"flow": [50, 51, 49, 80, 81]}, 60.0 * np.arange(5), limits={"flow": ":70"}, min_segment=min_segment
    )
    (incident,) = standing(tracker)
    assert (incident.detected_index, incident.severity, tracker.status().label) == (3, "critical", "abnormal")
    assert incident.cause == (clubchapo.Cause("flow", "limit", 70, 80, limit=70),)


def test_nothing_lifts_a_limit_but_the_channels_return(rng):
    tracker = run(np.r_[rng.normal(50, 1, 1000), rng.normal(5, 1, 50)], limits=(10, None), accept_after=100)
    (incident,) = standing(tracker)
    tracker.accept(), tracker.answer(incident.id, expected=True), tracker.mark_normal()
    tracker.update(rng.normal(5, 1, 3000))
    assert [one.id for one in standing(tracker)] == [incident.id]
    tracker.update(rng.normal(50, 1, 30))
    assert tracker.status().label == "normal"
    tracker.update(5.0)
    assert tracker.status().label == "abnormal"


def test_a_level_that_only_rises_is_held_to_its_limit_though_it_looks_like_a_counter():
    (incident,) = run(np.arange(100.0), limits=(None, 90)).incidents()
    assert incident.detected_index == 91


def test_a_channel_that_hovers_at_its_limit_does_not_alert_at_each_stray_value(rng):
    assert len(run(rng.normal(68, 1, 5000), limits=(None, 70)).incidents()) <= 2


def test_a_drift_says_when_it_will_reach_the_limit_until_it_stops(rng):
    tracker = run(rng.normal(50, 1, 3400) + np.r_[np.zeros(3000), 0.03 * np.arange(400)], limits=(0, 90))
    assert standing(tracker)[-1].cause[0].observations_to_limit == pytest.approx(933, rel=0.25)
    tracker.update(rng.normal(62, 1, 400))
    assert all(one.cause[0].observations_to_limit is None for one in standing(tracker))


def test_a_step_gives_no_forecast(rng):
    tracker = run(np.r_[rng.normal(50, 1, 1000), rng.normal(60, 1, 300)], limits=(0, 90))
    told = [event for event in tracker.news if isinstance(event, clubchapo.Incident)]
    assert told
    assert {one.cause[0].limit for one in told} == {None}


def test_a_stoppage_is_told_with_what_the_wind_would_give_and_a_calm_is_none(rng):
    feed = turbine(rng)
    feed["wind"][4000:4100], feed["power"][4000:4100] = 0.5, 0
    feed["wind"][-12:], feed["power"][-12:] = 10 + 0.01 * np.arange(12), 0
    tracker = run(feed, drivers="wind")
    (incident,) = tracker.incidents()
    (cause,) = incident.cause
    assert (incident.severity, cause.channel, cause.given, cause.after) == ("critical", "power", "wind", 0)
    assert cause.before == pytest.approx(2630, rel=0.1)
    past = tracker.history(500)
    assert np.array_equal(past.values, np.column_stack([*feed.values()])[-500:])
    assert (
        np.mean((past.low[:-12, 1] <= past.values[:-12, 1]) & (past.values[:-12, 1] <= past.high[:-12, 1]))
        > 0.9
    )
    assert past.low[-1, 1] > 1000


def test_a_loss_of_efficiency_is_seen_given_two_drivers_of_which_one_is_text(rng):
    load, mode = 50 + 10 * wander(rng, 6000, 40), np.repeat(rng.choice(["eco", "boost"], 60), 100)
    heat = np.where(mode == "eco", 0.3, 0.9) * load + rng.normal(0, 0.3, 6000) + 4 * (np.arange(6000) >= 5500)
    found = run({"load": load, "mode": mode, "heat": heat}, drivers=["load", "mode"]).incidents()
    assert 5500 <= found[0].detected_index < 5520


def test_a_gateway_that_repeats_its_last_values_is_stuck_though_they_fit_each_other(rng):
    feed = {
        name: np.r_[column, np.full(60, column[column.argmax()] / 2)] for name, column in turbine(rng).items()
    }
    feed["wind"][-60:] = 9
    assert [one.cause[0].kind for one in standing(run(feed, drivers="wind"))] == ["stuck"]


def test_a_series_without_the_driver_is_watched_as_usual(rng):
    assert standing(run(np.r_[rng.normal(50, 1, 1000), rng.normal(70, 1, 10)], drivers="wind"))


def test_a_peer_that_is_slow_from_the_start_is_abnormal_until_it_is_accepted(rng):
    feed = replicas(rng)
    feed["pod-2"] *= 4
    tracker = run({name: column[:150] for name, column in feed.items()}, peers=True)
    (incident,) = standing(tracker)
    assert (incident.channels, incident.severity, incident.cause[0].given) == (
        ("pod-2",),
        "critical",
        "its peers",
    )
    tracker.accept()
    tracker.update({name: column[150:2000] for name, column in feed.items()})
    assert not standing(tracker)
    tracker.update({name: column[2000:2020] * (3 if name == "pod-2" else 1) for name, column in feed.items()})
    assert [one.channels for one in standing(tracker)] == [("pod-2",)]


def test_peers_that_all_fail_are_not_normal(rng):
    feed = {name: np.r_[column, column[-20:] / 100] for name, column in replicas(rng).items()}
    assert "all peers" in standing(run(feed, peers=True))[0].channels


def test_peers_come_and_go_without_alerts_or_ever_more_columns(rng):
    feed = replicas(rng, 4000, 1)
    load, feed = feed["pod-0"], {}
    for k in range(24):
        alive = (np.arange(4000) // 200 <= k) & (np.arange(4000) // 200 > k - 5)
        feed[f"pod-{k}"] = np.where(alive, load * rng.lognormal(0, 0.05, 4000), np.nan)
    whole, parts = run(feed, peers=True), Tracker(peers=True)
    for start in range(0, 4000, 37):
        parts.update({name: column[start : start + 37] for name, column in feed.items()})
    assert not whole.incidents()
    assert len(whole.channels) <= 7
    assert whole.to_bytes() == parts.to_bytes()


def test_peers_may_take_turns_by_clocks_that_differ(rng):
    feed, tracker = replicas(rng, 600), Tracker(peers=True)
    feed["pod-4"][500:] *= 2
    for row in range(600):
        for k, (name, column) in enumerate(feed.items()):
            tracker.update({name: column[row]}, MONDAY + 10 * row - 7 * k)
    assert [(one.channels, one.detected_index // 60) for one in tracker.incidents()] == [(("pod-4",), 50)]


def test_an_angle_wraps(rng):
    degrees = (rng.normal(355, 3, 3000) + 40 * (np.arange(3000) >= 2900)) % 360
    ((cause,),) = (incident.cause for incident in run({"heading": degrees}, angles="heading").incidents())
    assert (cause.before, cause.after, cause.turn) == pytest.approx((355, 35, 40), abs=3)


def test_an_angle_that_goes_round_and_round_is_no_fault(rng):
    assert not run(rng.normal(0, 4, 20_000).cumsum() % 360, angles="*").incidents()[1:]


def office(rng, days, offset=lambda times: 0, closed=()):
    times = MONDAY + 300.0 * np.arange(288 * days)
    day, hour = np.divmod((times + offset(times) - MONDAY) / HOUR, 24)
    busy = (hour >= 8) & (hour < 18) & (day % 7 < 5) & ~np.isin(day, closed)
    return rng.normal(20 + 80 * busy, 3), times


def late(tracker, day):
    return [incident for incident in tracker.incidents() if incident.detected_index > 288 * day]


def test_the_pattern_follows_the_local_clock(rng):
    feed = office(rng, 90, lambda times: HOUR * (1 + (times >= MONDAY + 83 * DAY + HOUR)))
    assert late(run(*feed), 80)
    assert not late(run(*feed, timezone="Europe/Berlin"), 21)
    told_later = run(*(part[: 288 * 60] for part in feed))
    told_later.configure(timezone="Europe/Berlin")
    told_later.update(*(part[288 * 60 :] for part in feed))
    assert not late(told_later, 21)


def test_a_holiday_is_quiet_and_teaches_nothing(rng):
    feed = office(rng, 36, closed=(21, 28))
    assert {one.detected_index // 288 for one in late(run(*feed, holidays=[date(2026, 1, 26)]), 15)} == {28}


def test_a_period_ends_when_the_clocks_change_or_a_holiday_begins():
    assert period_at("Europe/Berlin", (), MONDAY + 70 * DAY).until == MONDAY + 83 * DAY + HOUR
    assert period_at("Asia/Kolkata", ("IN",), MONDAY + 20 * DAY).until == MONDAY + 21 * DAY - 5.5 * HOUR


def test_new_settings_apply_at_once_and_nothing_is_forgotten(rng):
    tracker = run(np.r_[rng.normal(50, 1, 1500), rng.normal(58, 1, 50)])
    assert tracker.configure(min_change="20%")[-1].label == "normal"
    assert tracker.configure(min_change=None)[-1].label == "abnormal"
    assert [one.index for one in standing(tracker)] == [1500]
    tracker.accept(), tracker.configure(limits=(None, 55))
    assert copy.deepcopy(tracker).update(58.0)[-1].label == "abnormal"


def test_a_driver_that_is_named_later_is_learned_from_the_window(rng):
    tracker = run(turbine(rng))
    tracker.configure(drivers="wind")
    tracker = copy.deepcopy(tracker)
    assert not standing(tracker)
    assert (
        tracker.update({"wind": [10, 10.1, 10.2, 10.1], "power": [1200, 1230, 1250, 1240]})[-1].label
        == "abnormal"
    )
    tracker.configure(drivers=(), peers=True), tracker.configure(peers=False)
    assert np.isfinite(copy.deepcopy(tracker).history(100).values).all()


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"limits": {"flow": (9, 1)}}, "lowest and then the highest"),
        ({"limits": {"flow": "ten:"}}, "lowest and then the highest"),
        ({"limits": 5}, "lowest and then the highest"),
        ({"timezone": "Mars/Olympus"}, "timezone must be"),
        ({"holidays": "XX"}, "holidays must be"),
        ({"holidays": ["DE-XY"]}, "holidays must be"),
        ({"holidays": ["2026-13-01"]}, "holidays must be"),
        ({"peers": "yes"}, "True or False"),
        ({"peers": True, "drivers": "wind"}, "do not go with peers"),
        ({"min_segment": 50}, "takes a new one"),
        ({"limit": 5}, "no setting 'limit'"),
    ],
)
def test_a_mistake_changes_nothing(rng, settings, words):
    tracker = run(rng.normal(size=300))
    before = tracker.to_bytes()
    with pytest.raises(SettingsError, match=words):
        tracker.configure(sensitivity=5, **settings)
    assert tracker.to_bytes() == before


@pytest.mark.parametrize(
    "settings", [{"drivers": "wind", "limits": (0, 3000)}, {"peers": True}, {"angles": "*"}]
)
def test_events_depend_neither_on_the_batches_nor_on_restoring(rng, settings):
    feed, times = turbine(rng, 3000), MONDAY + 600.0 * np.arange(3000)
    feed["power"][2000:2040], feed["spare"] = 0, feed["wind"] + rng.normal(size=3000)
    settings |= {"timezone": "America/New_York", "holidays": "US"}
    whole, parts, news = run(feed, times, **settings), Tracker(**settings), []
    for start in range(0, 3000, 71):
        parts.update(
            {name: column[start : start + 71] for name, column in feed.items()}, times[start : start + 71]
        )
        news, parts = [*news, *parts.news], copy.deepcopy(parts)
    assert news == list(whole.news)
