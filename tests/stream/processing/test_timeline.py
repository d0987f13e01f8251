from clubchapo import Incident
from stream.processing.timeline import Timeline, newest


def incident(time, **ending):
    return Incident(1, 1, 0, time, 2, time, ("value",), 9.0, (), 2, time, **ending)


def test_a_full_timeline_keeps_an_old_open_incident_before_newer_closed_ones():
    timeline = Timeline(Incident, 0, room=5000)
    timeline.update("still-down", [incident(100.0)], now=0)
    for number in range(50):
        timeline.update(f"s{number}", [incident(200.0 + number, end=5, end_time=201.0 + number)], now=0)
    kept = [listed.series for listed in newest(timeline.lines(), None, None, limit=100)]
    assert (kept[0], kept[-1]) == ("s49", "still-down")
    assert "s0" not in kept
