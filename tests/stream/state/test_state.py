import random

import msgspec
import pytest

from clubchapo import Settings, StateError, Tracker, progress
from stream.processing import views
from stream.state import records
from stream.state.journal import PAGE_OVERHEAD
from tests.support.processing import SETTINGS, Rig, message, noise, observations, step

SNAPSHOT = b"series/0/p"


def size(output):
    return sum(len(record.value or b"") for record in output.records)


def stored(rig, prefix):
    return {key: value for key, value in rig.records.items() if key.startswith(prefix)}


def busy_rig():
    """Two series, each with a snapshot and later observations in the journal."""
    rig = Rig()
    rig.send(observations("p", step()), observations("q", step(1)))
    for value in noise(5):
        rig.send({"series": "p", "value": 10 + value}, {"series": "q", "value": 10 + value})
    return rig


def history(seed):
    """Commits of every kind of message, with pauses long enough for reruns and expiry."""
    draw = random.Random(seed)
    for turn in range(150):
        contents = []
        for name in draw.sample("abcd", 2) if turn % 60 < 45 else "a":
            level = 10 * (turn // 35 % 2)
            rows = [{"series": name, "value": level + draw.gauss(0, 1)} for _ in range(draw.randrange(30))]
            if name == "d":
                rows = [row | {"type": draw.choice("xy")} for row in rows]
            contents += rows if draw.random() < 0.5 else [rows]
            if draw.random() < 0.02:
                contents.append({"series": name, "control": draw.choice(["reset", "mark_normal"])})
        yield contents, draw.choice([1, 3, 20])


@pytest.mark.parametrize("seed", range(3))
def test_restarts_change_no_event(seed):
    options = {"interval": 15, "expire_after": 90}
    steady, restarted, draw, expired = Rig(**options), Rig(**options), random.Random(seed), 0
    for contents, pause in history(seed):
        if draw.random() < 0.3:
            restarted.restart(**options)
            assert not restarted.processor.announcing
            # The timers are not part of the state.
            restarted.processor._partitions[0].loaded = 0
            for series in restarted.processor.all_series():
                series.examined = steady.processor.find(series.name).examined
        for rig in (steady, restarted):
            rig.send(*contents)
            expired += rig.wait(pause).expired
    assert expired
    assert any(event.get("status") == "confirmed" for event in steady.events)
    for name in "abcd":
        assert [e for e in restarted.events if e["series"] == name] == [
            e for e in steady.events if e["series"] == name
        ]


def test_commits_write_in_proportion_to_new_data_and_the_journal_stays_small():
    rig, names = Rig(), [f"s{number}" for number in range(10)]
    rig.send(*(observations(name, noise(800, seed)) for seed, name in enumerate(names)))
    snapshots = sum(map(len, stored(rig, b"series/").values()))
    written, longest, values = 0, 0, iter(noise(10_000, 99))
    for _ in range(1000):
        written += size(rig.send(*({"series": name, "value": next(values)} for name in names)))
        longest = max(longest, sum(map(len, stored(rig, b"journal/").values())))
    assert written / 10_000 < 3 * len(b'{"series": "s0", "value": -0.1234}') + PAGE_OVERHEAD / 10
    assert longest < 2 * snapshots
    assert b"journal/0/0" not in rig.records
    assert not rig.commit().records


def test_a_state_larger_than_a_message_is_cut_and_leaves_no_stale_chunks():
    wide = Settings(min_segment=20_000, window=100_000, every=100_000)
    rig = Rig(wide)
    rig.chunk_bytes = 20_000
    rig.send(observations("p", noise(70_000)))
    assert len(stored(rig, b"series/")) > 1
    assert max(map(len, rig.records.values())) == 20_000
    rig.restart(wide)
    assert views.describe(rig.processor, "p", 0)["count"] == 70_000
    rig.send({"series": "p", "control": "reset"})
    assert sorted(rig.records) == [b"journal/0/1", SNAPSHOT]


def with_newer_tracker(value):
    snapshot = msgspec.msgpack.decode(records.unseal("p", value))
    snapshot["tracker"] = snapshot["tracker"][:4] + b"\x63\x00" + snapshot["tracker"][6:]
    return records.seal("p", msgspec.msgpack.encode(snapshot))


@pytest.mark.parametrize(
    ("damage", "words"),
    [
        (lambda value: value[:-1] + bytes([value[-1] ^ 1]), "checksum"),
        (lambda value: value[:5], "no header"),
        (lambda value: value[:4] + b"\x63\x00" + value[6:], "newer release"),
        (lambda value: records.seal("p", b"\x91" * 100_000), "corrupt"),
    ],
)
def test_an_unreadable_series_is_named_kept_and_whole_once_mended(damage, words, caplog):
    rig = busy_rig()
    intact = rig.records[SNAPSHOT]
    rig.records[SNAPSHOT] = damaged = damage(intact)
    for seed in range(3):
        rig.restart(expire_after=10)
        rig.clock.now += 100
        (reject,) = rig.send(
            {"series": "p", "value": 1}, [{"series": "q", "value": v} for v in noise(999, seed)]
        ).rejects
        rig.wait(1)
    assert reject.reason == "quarantined"
    assert "'p'" in caplog.text
    assert words in caplog.text
    assert rig.records[SNAPSHOT] == damaged
    rig.records[SNAPSHOT] = intact
    for _ in range(2):
        rig.restart()
        rig.commit()
        assert [views.describe(rig.processor, name, 0)["count"] for name in "pq"] == [705, 705 + 3 * 999]
    assert len(stored(rig, b"journal/")) <= 2


def test_a_tracker_found_unreadable_on_waking_is_kept_with_all_that_was_accepted_for_it(caplog):
    rig = busy_rig()
    intact = rig.records[SNAPSHOT]
    rig.records[SNAPSHOT] = damaged = with_newer_tracker(intact)
    rig.restart()
    assert not rig.send({"series": "p", "value": 10}).rejects
    assert "newer release" in caplog.text
    for seed in range(3):
        rig.send([{"series": "q", "value": value} for value in noise(999, seed)])
        assert rig.processor.find("p").state == "quarantined"
        rig.restart()
    assert rig.records[SNAPSHOT] == damaged
    rig.records[SNAPSHOT] = intact
    rig.restart()
    assert rig.tracker("p").count == 706


def test_reset_replaces_an_unreadable_series_with_fresh_ids():
    rig = busy_rig()
    rig.records[SNAPSHOT] = b"?"
    used = progress(rig.tracker("p")).next_id
    rig.restart()
    rig.send({"series": "p", "control": "reset"}, {"series": "p", "value": 1})
    rig.restart()
    assert progress(rig.tracker("p")).next_id >= used > 1
    assert views.describe(rig.processor, "p", 0)["count"] == 1


def test_a_series_whose_snapshot_is_gone_is_not_started_afresh():
    rig = busy_rig()
    rig.send({"series": "p", "value": 10})
    del rig.records[SNAPSHOT]
    rig.restart()
    assert "snapshot is missing" in rig.processor.find("p").fault


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({b"journal/0/4": b"CLST\x01\x00" + bytes(20)}, "page 4 .* corrupt"),
        ({b"journal/0/5": b"CLST\x63\x00" + bytes(20)}, "page 5 .* newer release"),
        ({b"journal/0/4": None}, "missing"),
        ({b"journal/0/%d" % page: None for page in range(6)}, "journal is missing"),
        ({b"index/0/p": b""}, "index/0/p.* newer release"),
        ({b"series/0/\xff": b""}, "corrupt"),
    ],
)
def test_an_unreadable_journal_stops_the_partition(change, words):
    rig = busy_rig()
    rig.records = {key: value for key, value in (rig.records | change).items() if value is not None}
    with pytest.raises(StateError, match=f"partition 0 .*{words}"):
        rig.restart()
    assert rig.processor.partitions == []


def test_ids_go_on_from_the_floor_only_if_the_records_were_lost():
    rig = busy_rig()
    floor = rig.processor.next_id(0)
    for kept, first_id in ((dict(rig.records), 1), ({}, floor)):
        rig.records = dict(kept)
        rig.processor.load(0, kept, next_id=floor)
        rig.send(1)
        assert progress(rig.tracker("default")).next_id == first_id
    assert floor > 1


def test_changed_settings_are_kept_and_reported_until_a_reset(caplog):
    rig, other = busy_rig(), Settings(min_segment=80, window=720, every=15)
    rig.restart(other)
    assert "min_segment 60 (now 80)" in caplog.text
    assert "min_segment 60 (now 80)" in views.describe(rig.processor, "p", 0)["notes"][0]
    rig.send({"series": "p", "control": "reset"})
    assert [rig.tracker(name).settings for name in "pq"] == [other, SETTINGS]


def test_changed_settings_can_reset_every_series():
    rig, other = busy_rig(), Settings(min_segment=80)
    rig.restart(other, changed_settings="reset")
    assert {event.series for event in rig.commit().events} == {"p", "q"}
    rig.restart(other)
    assert [(rig.tracker(name).settings, rig.tracker(name).count) for name in "pq"] == [(other, 0)] * 2


def test_a_commit_runs_no_tracker(monkeypatch):
    rig = Rig(max_awake=1)
    rig.processor.process([message(observations(name, step(seed))) for seed, name in enumerate("pq")])
    rig.processor.process([message({"series": name, "value": 10.0}) for name in "pq"])
    with monkeypatch.context() as patch:
        for method in ("update", "to_bytes", "from_bytes"):
            patch.delattr(Tracker, method)
        output = rig.processor.take()
    rig.records = {key: value for _, key, value in output.records if value}
    assert {event.series for event in output.events} == {"p", "q"}
    rig.restart()
    assert ([rig.tracker(name).count for name in "pq"], rig.commit().events) == ([701, 701], [])
