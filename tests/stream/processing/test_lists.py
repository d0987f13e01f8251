from stream.processing import series_index
from stream.processing.processor import Processor
from tests.support.processing import (
    SETTINGS,
    START,
    STEP_AT,
    Rig,
    heat_is_critical,
    message,
    noise,
    observations,
    step,
)


def test_pages_go_by_urgency_and_name_across_partitions():
    processor = Processor(lambda _: SETTINGS)
    feeds = {
        "z-bad": step(),
        "a-muted": step(),
        "y-fine": noise(300),
        "b-new": [1],
        "A-new": [1],
        "c-new": [1],
    }
    for partition, (name, values) in enumerate(feeds.items()):
        processor.process([message(observations(name, values))], partition % 2)
    processor.process([message({"series": "a-muted", "control": "silence", "until": START + 9999})], 1)
    processor.finish()

    def page(*arguments, **named):
        matching, series = processor.select(*arguments, **named)
        return matching, [one.name for one in series]

    assert page() == (6, ["z-bad", "a-muted", "y-fine", "A-new", "b-new", "c-new"])
    assert page("NEW", 1, 1) == (3, ["b-new"])
    assert page(only="silenced") == (1, ["a-muted"])
    assert page(offset=10**30) == (6, [])
    census = processor.census()._replace(critical=0, critical_silenced=0)
    assert census == series_index.Census(6, 2, watching=1, warming=3, silenced=1, abnormal_silenced=1)
    processor.drop(1)
    assert page() == (3, ["z-bad", "y-fine", "A-new"])


def test_incidents_are_listed_newest_first_with_their_ends_after_a_restart():
    rig = Rig()
    rig.send(observations("over", step() + noise(300, 1)), observations("open", step(2), START + 5000))
    rig.restart()
    ongoing, over = rig.processor.incidents()
    assert (ongoing.series, ongoing.item.end) == ("open", None)
    assert (over.series, over.item.reason) == ("over", "recovered")
    assert rig.processor.incidents(9, START + STEP_AT + 100, START + STEP_AT + 101) == [over]
    assert rig.processor.incidents(1) == [ongoing]
    assert rig.processor.changes(START + STEP_AT + 100, START + 2000)[0].item.index == over.item.end
    assert rig.processor.census().asleep == 2
    rig.send({"series": "open", "control": "reset"})
    assert rig.processor.incidents() == [over]


def test_the_series_that_changed_longest_ago_leave_a_full_timeline():
    rig = Rig()
    rig.send(observations("old", step()))
    timeline = rig.processor._partitions[0].changes
    timeline.room = 1.9 * timeline._size
    rig.send(observations("new", step(), START + 5000))
    assert {change.series for change in rig.processor.changes()} == {"new"}


def test_critical_series_come_first_and_are_counted_asleep_and_until_their_incident_closes(monkeypatch):
    heat_is_critical(monkeypatch)
    rig = Rig()
    rig.send(observations("a", step()), [{"series": "z", "heat": value} for value in step()])

    def listed():
        return [(one.name, one.severity) for one in rig.processor.select().series]

    for _ in range(2):
        assert listed() == [("z", "critical"), ("a", "warning")]
        assert rig.processor.census().critical == 1
        rig.restart()
    assert rig.processor.census().asleep == 2
    rig.send({"series": "z", "control": "accept"})
    assert (listed(), rig.processor.census().critical) == ([("a", "warning"), ("z", None)], 0)
