import os
import random

import pytest

from clubchapo import SettingsError
from stream.common.errors import ServiceError
from stream.decode.readings import Readings, Refusal
from stream.processing import backlog, footprint, memory
from tests.support.processing import START, Rig, message, noise, observations, step

NAMES = "abcd"


def commits():
    """Four series with an incident each, a channel that comes late, and controls."""
    draw, feeds = (
        random.Random(0),
        {name: observations(name, step(seed, 150)) for seed, name in enumerate(NAMES)},
    )
    for row in feeds["d"][40:]:
        row["type"] = draw.choice("xy")
    feeds["a"].insert(300, {"series": "a", "control": "silence", "until": START + 480})
    feeds["b"].insert(530, {"series": "b", "control": "accept"})
    feeds["c"].insert(20, {"series": "c", "control": "reset"})
    while any(feeds.values()):
        contents = []
        for name in draw.sample(NAMES, 3):
            rows, feeds[name] = feeds[name][:11], feeds[name][11:]
            contents += rows if draw.random() < 0.5 else [rows] * bool(rows)
        yield contents


def by_series(rig):
    return sorted(rig.events, key=lambda event: event["series"])


@pytest.fixture(scope="module")
def undisturbed():
    rig = Rig()
    for contents in commits():
        rig.send(*contents)
    assert rig.processor.census().abnormal == 3
    return rig


@pytest.mark.parametrize("seed", range(3))
def test_sleep_spills_backlogs_reading_and_restarts_change_no_event(undisturbed, seed, tmp_path):
    options, draw = {"max_awake": 1 + seed, "spill_dir": tmp_path}, random.Random(seed)
    rig, spilled, waited = Rig(**options), 0, 0
    for contents in commits():
        rig.send(*contents, patient=True)
        waited += rig.processor.busy
        if draw.random() < 0.3:
            rig.processor.memory._spill(rig.processor.memory.held)
            spilled += rig.processor.memory.spilled
        if draw.random() < 0.3 and (name := draw.choice(NAMES)) in rig.processor.names(0):
            rig.tracker(name)
        if draw.random() < 0.3:
            rig.restart(**options)
        if draw.random() < 0.2:
            rig.processor.tick()
    rig.commit()
    assert spilled
    assert waited
    assert by_series(rig) == by_series(undisturbed)
    assert rig.processor.incidents() == undisturbed.processor.incidents()
    assert rig.processor.census().asleep >= 3 - seed
    assert list(tmp_path.iterdir()) == []


def test_a_restore_wakes_only_series_whose_observations_were_still_waiting(monkeypatch):
    monkeypatch.setattr("stream.state.journal.Journal.overdue", lambda _: None)
    rig, rows = Rig(), observations("late", step())
    rig.send(rows[:390], *(observations(name, step(1)) for name in "ab"))
    rig.send(*({"series": name, "value": 10.0} for name in "ab"))
    for at in range(390, 600, 70):
        assert not rig.send(rows[at : at + 70], patient=True).events
    rig.restart()
    assert rig.processor.census()[:2] == (3, 2)
    assert [change.series for change in rig.processor.incidents()] == ["b", "a"]
    assert (rig.processor.census().asleep, rig.processor.census().waiting) == (3, 1)
    assert {event.series for event in rig.commit().events} == {"late"}
    rig.restart()
    assert not rig.processor.busy
    assert rig.processor.census().abnormal == 3


def test_series_that_are_restored_for_each_observation_miss_no_event():
    feeds = [observations(name, step(seed, 150)) for seed, name in enumerate("ab")]
    awake, drowsy, woken = Rig(), Rig(max_awake=1), 0
    for rows in zip(*feeds, strict=True):
        awake.send(*rows)
        woken += drowsy.send(*rows).woken
        assert by_series(drowsy) == by_series(awake)
    assert awake.processor.census().abnormal == 2
    assert woken >= len(feeds[0])


@pytest.mark.skipif(not hasattr(os, "posix_fadvise"), reason="the system takes no such advice")
def test_each_spilled_series_is_asked_of_the_disk_once_and_well_before_it_is_read(monkeypatch, tmp_path):
    rig, names, calls = Rig(max_awake=1, spill_dir=tmp_path), [f"s{n}" for n in range(300)], []
    rig.send(*({"series": name, "value": 0} for name in names))
    rig.processor.memory._spill(rig.processor.memory.held)
    rig.processor.process([message({"series": name, "value": 1}) for name in names])
    read = os.pread
    monkeypatch.setattr(os, "posix_fadvise", lambda file, at, size, _: calls.append(("ask", file, at, size)))
    monkeypatch.setattr(
        os, "pread", lambda f, size, at: calls.append(("read", f, at, size)) or read(f, size, at)
    )
    rig.processor.examine()
    asked = [call for call in calls if call[0] == "ask"]
    leads = [calls.index(("read", *call[1:])) - calls.index(call) for call in asked]
    assert len(set(asked)) == len(asked) >= len(names) - 1
    assert min(leads) >= backlog.AHEAD


def test_stores_spill_evenly_and_those_of_small_items_last(tmp_path):
    keeper = Rig(spill_dir=tmp_path).processor.memory
    stores = keeper.spill_store(), keeper.spill_store(small=True), keeper.spill_store()
    for store in stores:
        store.update({number: bytes(100) for number in range(10)})
    keeper._spill(1000)
    assert [store.spilled for store in stores] == [520, 0, 520]
    keeper._spill(1200)
    assert [store.spilled for store in stores] == [1040, 208, 1040]


def test_a_crowd_of_passing_series_does_not_put_the_busy_ones_to_sleep():
    rig = Rig(max_awake=8)
    rig.send(*({"series": name, "value": 0} for name in "wxyz"))
    woken = 0
    for turn in range(5):
        woken += rig.send(*({"series": name, "value": turn} for name in NAMES)).woken
        rig.send(*({"series": f"{turn}-{number}", "value": 0} for number in range(10)))
    assert woken < 5 * len(NAMES) / 2
    assert len(rig.processor.memory.awake) == 8


def test_a_series_that_becomes_busy_soon_stays_awake():
    rig = Rig(max_awake=3)
    rig.send(*({"series": name, "value": 0} for name in ("idle", "idler", "idlest", "b", "c")))
    for _ in range(2 * memory.NEWCOMERS):
        rig.tracker("b"), rig.tracker("c")
    assert {series.name for series in rig.processor.memory.awake} >= {"b", "c"}


def test_an_event_does_not_wait_for_more_observations():
    rig = Rig()
    for index, row in enumerate(observations("p", step(after=120))):
        rig.processor.process([message(row)])
        while rig.processor.busy:
            rig.processor.tick()
        events = [one.event for one in rig.commit(patient=True).events]
        assert {getattr(event, "revised_index", event.detected_index) for event in events} <= {index}
    assert rig.processor.find("p").state == "abnormal"


@pytest.fixture
def crowded(monkeypatch):
    """A gauge that counts 5% of the room for each series awake and 1% for each kilobyte asleep in memory."""
    taken = [0.0]
    monkeypatch.setattr(memory, "LOOK_SECONDS", 0)
    monkeypatch.setattr(memory, "SPILL_BYTES", 1)
    monkeypatch.setattr(memory.gc, "collect", lambda: 0)
    monkeypatch.setattr(footprint, "give_back", lambda: None)
    monkeypatch.setattr(memory.Memory, "used", lambda self: taken[0] + len(self.awake) / 20 + self.held / 1e5)
    return taken


def fill(rig, count):
    """The rejects of that many new series."""
    outputs = [rig.send(observations(f"s{number}", noise(50, number))) for number in range(count)]
    return [reject for output in outputs for reject in output.rejects]


def test_the_longest_idle_sleep_and_then_spill_as_memory_fills(crowded, tmp_path):
    rig = Rig(spill_dir=tmp_path)
    assert not fill(rig, 200)
    assert rig.processor.find("s0").asleep
    assert rig.processor.memory.spilled
    assert rig.processor.memory.used() < memory.FULL
    rig.restart(spill_dir=tmp_path)
    assert rig.processor.memory.used() < memory.FULL
    assert {rig.tracker(f"s{number}").count for number in range(200)} == {50}


def test_series_stay_awake_again_once_memory_that_was_short_is_back(crowded, monkeypatch):
    monkeypatch.setattr(memory, "RAISE_SECONDS", 0)
    rig = Rig()
    crowded[0] = 0.75
    fill(rig, 3)
    assert rig.processor.census().asleep == 2
    crowded[0] = 0.5
    fill(rig, 3)
    assert rig.processor.census().asleep == 0


def test_with_no_disk_series_that_fit_are_kept_and_more_are_refused_naming_memory(
    crowded, tmp_path, monkeypatch
):
    monkeypatch.setattr(memory, "LASTING_SECONDS", 0)
    rig = Rig(spill_dir=tmp_path)
    tmp_path.rmdir()
    reject = fill(rig, 200)[0]
    assert rig.processor.count(0) > 20
    assert reject.reason == "too_many_series"
    assert "memory; raise --max-memory, or give it a --spill-dir" in reject.detail
    assert not rig.send({"series": "s0", "value": 1}).rejects
    assert rig.tracker("s0").count == 51
    crowded[0] = 1.0
    with pytest.raises(ServiceError, match="memory"):
        rig.send({"series": "s0", "value": 1})
    with pytest.raises(Refusal, match="memory"):
        rig.processor.apply([Readings("s0", {"value": [1.0]})])
    with pytest.raises(ServiceError, match="memory"):
        rig.processor.load(0, dict(rig.records))


def test_a_limit_below_what_the_process_already_has_is_refused():
    with pytest.raises(SettingsError, match="10 MiB of memory is too little"):
        Rig(max_memory=10 * 2**20)


@pytest.mark.parametrize(
    ("groups", "files"),
    [
        ("0::/", {"memory.max": "700000"}),
        ("0::/pod/app", {"pod/memory.max": "700000", "pod/app/memory.max": "max"}),
        ("5:cpu:/x\n4:memory:/docker/1f\n0::/", {"memory/memory.limit_in_bytes": "700000"}),
    ],
)
def test_the_containers_limit_is_the_default(tmp_path, groups, files):
    files = {f"sys/fs/cgroup/{name}": text for name, text in files.items()} | {"proc/self/cgroup": groups}
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text + "\n")
    assert [footprint.allowed(given, tmp_path) for given in (None, 5, 10**9)] == [
        700_000,
        5,
        700_000,
    ]


def test_a_passing_shortage_makes_input_wait_and_refuses_nothing(crowded):
    rig = Rig()
    crowded[0] = 0.9
    assert (rig.processor.memory.short, fill(rig, 3)) == (True, [])
    crowded[0] = 0.5
    assert not rig.processor.memory.short
