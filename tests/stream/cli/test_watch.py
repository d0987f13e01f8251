import json
import re
import signal
import subprocess

from clubchapo import Tracker
from tests.support.waiting import PATIENCE, wait_until


def test_events_are_the_trackers_flush_included(clubchapo, step_file, step):
    tracker = Tracker(min_segment=100, sensitivity=4)
    tracker.update({"flow": step}, range(1773051273, 1773051273 + len(step)))
    events = list(tracker.news)
    tracker.flush()
    events += tracker.news
    ran = clubchapo("watch", step_file, "--min-segment", "100", "--sensitivity", "4")
    assert ran.lines == [event.to_dict("default") for event in events]
    assert {event["type"] for event in ran.lines} == {"change_point", "incident", "regime"}


def test_events_of_several_series_come_in_the_order_of_the_file(clubchapo, long_file):
    events = clubchapo("watch", long_file).lines
    assert len({event["series"] for event in events}) == 2
    seen = [event.get("revised_index", event["detected_index"]) for event in events]
    assert seen == sorted(seen)


def test_a_control_acts_at_its_place_in_the_file(clubchapo, step, tmp_path):
    lines = [*({"value": value} for value in step), {"control": "mark_normal"}, {"control": "restart"}]
    (tmp_path / "feed.jsonl").write_text("\n".join(map(json.dumps, lines)))
    ran = clubchapo("watch", "feed.jsonl")
    assert [e["label"] for e in ran.lines if e["type"] == "regime"] == ["normal", "abnormal", "normal"]
    assert "line 2002: control must be one of accept, answer, silence, mark_normal, reset, not" in ran.err


def test_a_terminal_gets_words_unless_json_is_asked_for(clubchapo, long_file, monkeypatch):
    piped = clubchapo("watch", long_file).lines
    monkeypatch.setattr("sys.stdout.isatty", lambda: True)
    words = re.sub(r"\x1b\[[\d;]*m", "", clubchapo("watch", long_file).out)
    assert re.search(
        r"\[red\]pump\[/\]\\x1b\]0;x  change \d confirmed at .* to abnormal.*\n +flow: level rose", words
    )
    assert clubchapo("watch", long_file, "--json").lines == piped


def test_a_series_too_short_to_split_is_explained(clubchapo, tmp_path):
    (tmp_path / "short.txt").write_text("5\n2\n7\n")
    ran = clubchapo("watch", "short.txt")
    assert (ran.code, "too short to split" in ran.err, "--min-segment" in ran.err) == (0, True, True)


def test_a_refused_series_does_not_stop_the_others(clubchapo, long_file):
    ran = clubchapo("watch", long_file, "--max-series", "1")
    assert (ran.code, "--max-series" in ran.err, "abnormal" in ran.out) == (2, True, True)


def test_standard_input_gives_the_same_events_as_the_file(clubchapo, shell, step_file):
    process = shell.start(f"gzip -c {step_file} | clubchapo watch -", stdout=subprocess.PIPE, text=True)
    assert process.communicate(timeout=PATIENCE)[0] == clubchapo("watch", step_file).out != ""


def test_follow_prints_events_as_the_file_grows_until_it_is_stopped(shell, step_file, tmp_path):
    lines, out = step_file.read_text().splitlines(keepends=True), tmp_path / "events.jsonl"
    step_file.write_text("".join(lines[:900]))
    out.touch()
    process = shell.start(
        f"exec clubchapo watch {step_file} --follow > {out}",
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),  # a background job ignores it
    )
    wait_until(lambda: '"normal"' in out.read_text(), "the first regime")
    with step_file.open("a") as file:
        file.writelines(lines[900:])
    wait_until(lambda: '"confirmed"' in out.read_text(), "the change")
    process.send_signal(signal.SIGINT)
    assert process.wait(PATIENCE) == 0


def test_min_excursion_can_stand_for_min_segment(clubchapo, step_file):
    def delay(*flags):
        *_, call = (
            event for event in clubchapo("watch", step_file, *flags).lines if event["type"] == "regime"
        )
        return call["detected_index"] - call["index"]

    assert delay() < 10
    assert delay("--min-excursion", "min_segment") == delay("--min-excursion", "200") > 190


def test_an_answer_in_a_file_is_no_observation(clubchapo, step, tmp_path):
    answer = {"control": "answer", "incident": "default:1", "name": "leak", "expected": True}
    lines = [*({"value": value} for value in step), answer, {"value": step[-1]}]
    (tmp_path / "feed.jsonl").write_text("\n".join(map(json.dumps, lines)))
    ran = clubchapo("watch", "feed.jsonl")
    last = [event for event in ran.lines if event["type"] == "incident"][-1]
    assert (last["name"], last["reason"], ran.err) == ("leak", "accept", "using numbers 'value'\n")
