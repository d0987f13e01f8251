"""Fuzzes the readers of outside bytes: python -m tests.support.fuzz messages|state|tracker [CASES]

Stored items are damaged inside their checksums, which would otherwise stop every case at the door.
"""

import copy
import faulthandler
import json
import logging
import random
import sys
import traceback
from collections import Counter
from contextlib import suppress

import msgspec
import numpy as np
from prometheus_client import generate_latest

from clubchapo import StateError, Tracker
from stream.decode.options import Layout
from stream.decode.readings import Message, Refusal
from stream.http.annotations import to_annotations
from stream.http.replies import reply
from stream.monitoring.metrics import Metrics
from stream.processing import views
from stream.state import records
from tests.support.processing import SETTINGS, START, Rig, noise, observations, step
from tests.support.stored import fields_of, sealed

ODD = [
    *[None, True, 0, -1, 7, 2**31, 2**63 - 1, 1e308, -1e308, 5e-324, 0.5, float("nan"), float("inf"), 1e11],
    *["", "x", "reset", "\0", "é" * 300, "9999-12-31T23:59:59.999999Z", "²", [], [[]], [1], {}, {"": {}}],
]
SNIPPETS = [
    b'"',
    b"\\",
    b"\\ud800",
    b"\xff",
    b"{",
    b"[",
    b"]",
    b",",
    b"NaN",
    b"e999",
    b"9" * 30,
    b"9" * 5000,
    b" ",
]
ROW = {"series": "m", "time": "2026-03-09T10:14:33Z", "flow": 32.0, "mode": "eco", "inner": {"x": 1}}
CONTENTS = [21.5, [1, 2.5], ROW, [ROW, ROW], *observations("p", [1.5]), observations("p", noise(9))]
CONTENTS += [{"series": "p", "control": "mark_normal"}, {"series": "m", "control": "reset"}]
LAYOUTS = [Layout(), Layout(columns=("value",)), Layout("inner.x", "time", ("flow", "mode.0"))]


def mutated(value, draw):
    """A copy with one thing changed somewhere inside."""
    if isinstance(value, bytes) and value and len(value) % 8 == 0 and draw.random() < 0.8:  # an array
        changed = np.frombuffer(value).copy()
        changed[draw.randrange(len(changed))] = draw.choice([-1, 0, 2**30])
        return draw.choice([changed.tobytes(), value[8:], value[4:]])
    if not isinstance(value, dict | list) or not value or draw.random() < 0.05:
        return copy.deepcopy(draw.choice(ODD))
    changed = value.copy()
    place = draw.choice(list(value) if isinstance(value, dict) else range(len(value)))
    if draw.random() < 0.1:
        del changed[place]
    else:
        changed[place] = mutated(value[place], draw)
    return changed


def spliced(raw, draw):
    at = draw.randrange(len(raw) + 1)
    return raw[:at] + draw.choice([*SNIPPETS, draw.randbytes(1)]) + raw[at + draw.randrange(3) :]


def read_everything(rig):
    reply(views.list_series(rig.processor, "", 0, 100))
    reply([views.describe(rig.processor, name, 50) for name in rig.processor.names(0)])
    reply(to_annotations(views.marks(rig.processor, None), None, None, True))
    generate_latest(Metrics(rig.processor, 10).registry)


def fuzz_messages(draw):
    """A hundred messages. None may raise, stop a series, or be stored as other than it was taken."""
    rig, batch = Rig(layout=draw.choice(LAYOUTS)), []
    for _ in range(100):
        content = draw.choice(CONTENTS)
        raw = json.dumps(mutated(content, draw) if draw.random() < 0.6 else content).encode()
        key, timestamp = (
            draw.choice([None, None, b"p", b"\xff\0"]),
            draw.choice([None, -1, START * 1000, 2**63 - 1]),
        )
        batch.append(Message(spliced(raw, draw) if draw.random() < 0.3 else raw, key, timestamp))
    with suppress(Refusal):
        rig.processor.accept(rig.processor.decoder.decode_body(b"\n".join(m.value for m in batch[:3]), None))
    for start in range(0, len(batch), 20):
        rig.processor.process(batch[start : start + 20])
        rig.commit()
    before = views.list_series(rig.processor, "", 0, 100)
    assert not before["quarantined"], [series.fault for series in rig.processor.all_series()]
    read_everything(rig)
    rig.restart()
    assert views.list_series(rig.processor, "", 0, 100) == before, "a restart changed the series"


def fuzz_state(draw, cache={}):  # noqa: B006
    """One damaged record. The partition is refused, or else it works and can be restored again."""
    rig = Rig()
    if not cache:
        rig.send(observations("p", step()), [ROW] * 70)
        for content in CONTENTS[:-2]:
            rig.send(content)
        cache.update(rig.records)
    rig.records = dict(cache)
    key = draw.choice(list(cache))
    name = key.split(b"/", 2)[2].decode()
    body = records.unseal(name, cache[key])
    body = (
        spliced(body, draw)
        if draw.random() < 0.3
        else msgspec.msgpack.encode(mutated(msgspec.msgpack.decode(body), draw))
    )
    rig.records[key] = records.seal(name, body)
    try:
        rig.restart()
    except StateError:
        return
    read_everything(rig)
    rig.send(*CONTENTS[:-1], observations("p", noise(40)))
    read_everything(rig)
    rig.restart()


def fuzz_tracker(draw, cache=[]):  # noqa: B006
    """One damaged field. The tracker is refused, or else it works."""
    if not cache:
        tracker = Tracker.from_settings(SETTINGS)
        tracker.update({"x": step(), "kind": ["a", "b"] * 350}, START + np.arange(700))
        cache.append(fields_of(tracker))
    try:
        data = sealed(mutated(cache[0], draw))
        with suppress(StateError):
            Tracker.is_uneventful(data, {"x": [10.0], "kind": ["a"]}, [START + 700])
        tracker = Tracker.from_bytes(data)
    except StateError:
        return
    events = tracker.update({"x": noise(90), "kind": ["a", "c"] * 45}) + tracker.flush()
    reply([tracker.status(), [item.to_dict() for item in events + tracker.changes() + tracker.segments()]])
    tracker.to_bytes()


TARGETS = {"messages": fuzz_messages, "state": fuzz_state, "tracker": fuzz_tracker}


def main(target, cases="2000"):
    faulthandler.enable()
    logging.disable()
    findings = Counter()
    for seed in range(int(cases)):
        try:
            TARGETS[target](random.Random(seed))
        except Exception as error:
            frames = [
                f for f in traceback.extract_tb(error.__traceback__) if "site-packages" not in f.filename
            ]
            place = f"{type(error).__name__} at {frames[-1].filename}:{frames[-1].lineno}"
            if not findings[place]:
                print(f"seed {seed}: {place}: {str(error)[:200]}", flush=True)
            findings[place] += 1
    print(f"{target}: {cases} cases, {findings.total()} failed")
    return bool(findings)


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
