"""Stored trackers. Run this file as a script to add the fixtures of a new format version."""

from pathlib import Path

import numpy as np
import pytest

import clubchapo
from clubchapo.detector.state import CHANNEL
from clubchapo.storing import container
from tests.support.feeds import announced, levels
from tests.support.stored import fields_of, sealed

FIXTURES = Path(__file__).parent / "fixtures"
COUNT = 700


def stored_tracker(method, regimes=2):
    tracker = clubchapo.Tracker(regimes, min_segment=24, window=360, method=method)
    feed = {
        "flow": levels(0, [0] * 5 + [9, 0] + [9] * 3, COUNT // 10),
        "mode": ["eco", "boost"] * (COUNT // 2),
    }
    tracker.update(feed, 1.7e9 + np.arange(COUNT))
    return tracker


@pytest.mark.parametrize("version", range(1, container.VERSION + 1))
@pytest.mark.parametrize("method", ["calibrated", "paper"])
def test_every_released_format_opens_whole(method, version):
    tracker = clubchapo.Tracker.from_bytes((FIXTURES / f"{method}-{version}.tracker").read_bytes())
    status = tracker.status()
    assert (tracker.settings.method, status.count, status.channels) == (method, COUNT, ("flow", "mode"))
    assert status.last_time == 1.7e9 + COUNT - 1
    assert tracker.recent().categories == {"mode": ("eco", "boost")}
    assert tracker.changes()
    events = tracker.update({"flow": levels(1, [0], 200), "mode": ["eco", "boost"] * 100})
    assert events
    if method == "calibrated":
        assert (status.label, announced(events)) == ("abnormal", ["normal"])


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda data: b"", "not a stored tracker"),
        (lambda data: b"\x80\x04" + data, "not a stored tracker"),
        (lambda data: data[:-1], "checksum"),
        (lambda data: data[:500] + bytes([data[500] ^ 1]) + data[501:], "checksum"),
        (lambda data: data[:4] + b"\xff\x00" + data[6:], "format 255.*newer release"),
    ],
)
def test_damaged_or_newer_bytes_are_refused(damage, message):
    with pytest.raises(clubchapo.StateError, match=message):
        clubchapo.Tracker.from_bytes(damage(stored_tracker("calibrated").to_bytes()))


@pytest.mark.parametrize(
    ("path", "value"),
    [
        (["driver", "engine", "blocks"], 10**6),
        (["driver", "engine", "blocks"], 3),
        (["driver", "engine", "kinds"], [0, 0]),
        (["driver", "engine", "held"], [[5, 0]]),
        (["driver", "engine", "boundaries", 1, "channels"], [2]),
        (["driver", "engine", "samples", 0, "values"], bytes(48)),
        (["driver", "detector", "series"], bytes(48)),
        (["driver", "detector", "channels"], bytes(CHANNEL.itemsize)),
        (["driver", "detector", "channels"], np.full(3 * CHANNEL.itemsize // 8, 50).tobytes()),
        (["driver", "detector", "matrices"], bytes(160)),
        (["driver", "detector", "bands"], bytes(32)),
        (["driver", "manager", 0], []),
        (["driver", "manager", 1], {}),
        (["driver", "ids"], {}),
        (["ledger", "incidents"], []),
        (["archive", 1], bytes(32)),
        (["ledger", "open", 0, "time"], "noon"),
        (["ledger", "open", 0, "time"], 1e300),
        (["channels", 1, "codes"], {}),
        (["values"], bytes(80)),
    ],
    ids=lambda value: "-".join(map(str, value)) if isinstance(value, list) else "",
)
def test_a_state_that_does_not_fit_together_is_refused(path, value):
    place = state = fields_of(stored_tracker("calibrated", 3 if "engine" in path else 2))
    clubchapo.Tracker.from_bytes(sealed(state))
    for key in path[:-1]:
        place = place[key]
    place[path[-1]] = value
    with pytest.raises(clubchapo.StateError, match="corrupt"):
        clubchapo.Tracker.from_bytes(sealed(state))


def test_half_a_character_in_a_name_or_a_category_is_stored_as_it_is():
    name, tracker = "pr\udce9ssure \\u00e9 é", clubchapo.Tracker(min_segment=24)
    tracker.update({name: levels(0, [0, 9], 200), "mode": ["\ud800", "\\ud800"] * 200})
    opened = clubchapo.Tracker.from_bytes(tracker.to_bytes())
    assert opened.incidents() == tracker.incidents()
    assert opened.incidents()[0].channels == (name,)
    assert opened.recent().categories == {"mode": ("\ud800", "\\ud800")}


if __name__ == "__main__":
    for name in ("calibrated", "paper"):
        (FIXTURES / f"{name}-{container.VERSION}.tracker").write_bytes(stored_tracker(name).to_bytes())
