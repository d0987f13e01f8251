import pytest

from clubchapo import format_time
from stream.decode.readings import Control, Refusal
from tests.support.processing import SETTINGS, START, STEP_AT, Rig, message, noise, observations, step


def silence(until, name="p"):
    return {"series": name, "control": "silence", "until": until}


def notices(rig, kind):
    return [event for event in rig.events if event["type"] == kind]


def listen(rig, seconds, partitions=None):
    """Time passes in steps short enough for the service to have been listening."""
    for _ in range(seconds // 5):
        rig.clock.now += 5
        rig.processor.tick(partitions)
    rig.commit()


def test_each_control_says_what_it_did():
    rig = Rig()
    rig.send(observations("p", step()), {"series": "young", "value": 1})
    controls = [
        Control("young", "mark_normal"),
        Control("p", "accept"),
        Control("p", "accept"),
        Control("p", "silence", START + 9999.0),
        Control("p", "reset"),
        Control("nobody", "reset"),
        Control("nobody", "silence"),
    ]
    assert [effect[1:5] for effect in rig.processor.apply(controls).controls] == [
        ("warming", "warming", None, False),
        ("abnormal", "watching", None, True),
        ("watching", "watching", None, False),
        ("watching", "watching", START + 9999, True),
        ("watching", "warming", START + 9999, True),
        (None, None, None, False),
        (None, None, None, False),
    ]
    with pytest.raises(Refusal, match="no series 'nobody' for accept"):
        rig.processor.apply([Control("nobody", "accept")])


def test_accept_survives_a_restart():
    rig = Rig()
    rig.send(observations("p", step()), {"series": "p", "control": "accept"})
    rig.restart()
    assert rig.processor.find("p").state == "watching"
    assert not any(event.get("label") == "abnormal" for event in rig.events[-1:])
    rig.events.clear()
    rig.send(observations("p", [10 + value for value in noise(200, 3)], START + 700))
    assert not notices(rig, "regime")


@pytest.mark.parametrize("size", [1, 700])
def test_a_silence_set_before_the_series_ends_just_before_the_first_observation_at_its_time(size):
    rig, rows, until = Rig(), observations("p", step()), START + STEP_AT + 250
    rig.send(silence(until))
    rig.restart()
    assert rig.processor.census().silenced == 1
    rig.send(*(rows[at : at + size] for at in range(0, len(rows), size)))
    first, lifted = notices(rig, "silence")
    head = {"schema": 1, "type": "silence", "series": "p"}
    assert first == head | {"until": format_time(until), "detected_index": 0}
    assert lifted == head | {"until": None, "detected_index": 650, "detected_time": format_time(until)}
    indices = [event["detected_index"] for event in rig.events]
    assert indices == sorted(indices)
    plain = Rig()
    plain.send(rows)
    told = [(event["type"], event["index"]) for event in rig.events if event["type"] != "silence"]
    assert told == [(event["type"], event["index"]) for event in plain.events]
    rig.restart()
    assert rig.processor.find("p").silenced_until is None


@pytest.mark.parametrize("size", [1, 700])
def test_one_time_far_ahead_does_not_end_a_silence(size):
    rig, rows = Rig(), observations("p", noise(400))
    rows[100] = observations("p", [0.0], START + 10**8)[0]
    rig.send(silence(START + 300))
    rig.send(*(rows[at : at + size] for at in range(0, len(rows), size)))
    assert [event["detected_index"] for event in notices(rig, "silence")] == [0, 300]


@pytest.mark.parametrize("until", [None, START + 9])
def test_null_or_a_time_already_reached_lifts_a_silence_once(until):
    rig = Rig()
    rig.send(observations("p", noise(10)), silence(START + 99), silence(until), silence(until))
    assert [event["until"] for event in notices(rig, "silence")] == [format_time(START + 99), None]


def test_a_series_without_times_is_silenced_by_the_clock():
    rig, bare = Rig(), {"series": "p", "value": 1}
    rig.send(bare, silence(START - 1), silence(START + 60), bare)
    rig.clock.now += 60
    rig.send(bare)
    assert [(e["until"] is None, e["detected_index"]) for e in notices(rig, "silence")] == [
        (False, 0),
        (True, 2),
    ]


def test_a_stopped_series_is_stale_once_across_restarts_until_it_is_back():
    rig = Rig(stale_after=100)
    rig.send(observations("p", noise(10)), silence(START, "never-seen"))
    listen(rig, 95)
    assert not notices(rig, "stale")
    listen(rig, 10)
    rig.restart(stale_after=100)
    listen(rig, 400)
    assert rig.processor.select(only="stale").series[0].name == "p"
    rig.send({"series": "p", "time": START + 500, "value": 1})
    facts = [(e["stale"], e["last_seen"], e["detected_index"]) for e in notices(rig, "stale")]
    assert facts == [(True, format_time(START), 9), (False, format_time(rig.clock.now), 10)]
    assert rig.processor.census().stale == 0


@pytest.mark.parametrize("trouble", ["restart", "outage", "lag"])
def test_the_services_own_trouble_makes_no_series_stale(trouble):
    rig = Rig(stale_after=100)
    rig.send({"series": "p", "value": 1})
    if trouble == "lag":
        for _ in range(100):
            rig.processor.process([message({"series": "q", "value": 1})])
            listen(rig, 5, partitions=[])
    else:
        rig.clock.now += 500
        if trouble == "restart":
            rig.restart(stale_after=100)
        listen(rig, 90)
    assert not notices(rig, "stale")
    listen(rig, 20)
    assert [event["series"] for event in notices(rig, "stale")] == ["p"]


def test_the_silence_of_a_stale_series_runs_out_by_the_clock():
    rig, past = Rig(stale_after=100), START - 10**6
    rig.send(observations("p", noise(1), past), silence(past + 300))
    listen(rig, 150)
    rig.restart(stale_after=100)
    listen(rig, 145)
    assert rig.processor.census().stale_silenced == 1
    listen(rig, 10)
    assert [event["type"] for event in rig.events] == ["silence", "stale", "silence"]


def test_forgetting_a_series_ends_its_staleness_and_a_silence_puts_off_expiry():
    rig = Rig(stale_after=50, expire_after=100)
    rig.send(*({"series": name, "value": 1} for name in "abp"), silence(START + 200))
    listen(rig, 60)
    rig.send({"series": "a", "control": "reset"})
    listen(rig, 60)
    ends = [(event["series"], event["reason"]) for event in rig.events if "reason" in event]
    assert ends == [("a", "reset"), ("b", "expired")]
    assert rig.processor.find("p")
    listen(rig, 100)
    assert rig.processor.names(0) == []
    assert [event["until"] for event in notices(rig, "silence")][1:] == [None]


def plan(start, until):
    return silence(until and START + until) | {"from": START + start}


def test_planned_silences_begin_and_end_on_time_through_a_restart():
    rig, rows = Rig(), observations("p", noise(500))
    rig.send(rows[:100], plan(300, 350), plan(200, 250), plan(400, 450), plan(400, None))
    rig.restart()
    assert not notices(rig, "silence")
    rig.send(rows[100:])
    told = [(one["detected_index"], one["until"]) for one in notices(rig, "silence")]
    assert told == [
        (200, format_time(START + 250)),
        (250, None),
        (300, format_time(START + 350)),
        (350, None),
    ]


def test_a_machine_that_is_off_for_planned_work_is_silenced_before_it_is_stale():
    rig = Rig(stale_after=60)
    rig.send(observations("p", noise(100)), plan(120, 1000))
    listen(rig, 100)
    assert [one["type"] for one in rig.events[-2:]] == ["silence", "stale"]


def test_a_plan_must_begin_before_it_ends():
    assert [reject.reason for reject in Rig().send(plan(20, 10)).rejects] == ["bad_control"]


def test_settings_reach_stored_series_at_a_restart_and_nothing_is_forgotten():
    rig = Rig()
    rig.send(observations("calm", noise(300)), observations("stepped", step()))
    rig.restart(SETTINGS.changed(direction="down", limits=(None, 20)))
    rig.send({"series": "calm", "time": START + 300, "value": 25})
    latest = {one["series"]: one for one in notices(rig, "incident")}
    assert (latest["stepped"]["reason"], latest["calm"]["index"]) == ("retracted", 300)
