"""Numbers in quotes are numbers, codes are categories, and batching changes neither."""

import msgspec
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from clubchapo import InputError, Tracker, segment
from clubchapo.inputs.channel import ChannelCodec
from clubchapo.inputs.columns import split
from clubchapo.inputs.encoder import MOST_KINDS, Encoder, read_series

NAN = float("nan")
DISTINCT = [1000 + 7 * n for n in range(60)]


def read(cells, **declared):
    signal, _ = read_series(cells, **declared)
    column = signal.values[:, 0].tolist()
    if names := signal.categories.get("value"):
        return [None if code != code else names[int(code)] for code in column]
    return [None if number != number else number for number in column]


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        (["12.50", "13", " 1e-3 ", 4, "-.5"], [12.5, 13, 0.001, 4, -0.5]),
        (["1.5", "unavailable", "Unknown", "NaN", "+Inf", "", "2"], [1.5, *[None] * 5, 2]),
        (["unavailable", "unknown", "1.5"], [None, None, 1.5]),
        (["unknown", 3, "4", "unavailable", None], [None, 3, 4, None, None]),
        (["20", "unavailable", "21", "20.5", "22"], [20, None, 21, 20.5, 22]),
        (["0"] * 500 + ["0.25"], [0] * 500 + [0.25]),
        (list(map(str, DISTINCT)), DISTINCT),
        (["error", *(f"{n}.5" for n in range(20))], [None, *(n + 0.5 for n in range(20))]),
    ],
)
def test_numbers_in_quotes_are_numbers(cells, expected):
    assert read(cells) == expected


@pytest.mark.parametrize(
    "cells",
    [
        ["200", "404", "unknown", "500"] * 30,
        ["none", "", "disk", "unavailable"],
        ["off", "0.5", "1.0"] * 30,
        ["1.2.3", "1.2"],
    ],
)
def test_codes_and_words_are_categories(cells):
    assert read(cells) == cells


@pytest.mark.parametrize("spelling", ["{:06}", "4111111111{:06}", "{}e17", "id{}"])
def test_identifiers_made_of_digits_are_still_left_out(spelling):
    signal, encoder = read_series([spelling.format(number) for number in DISTINCT])
    assert signal.channels == ()
    assert "like identifiers" in encoder.notes()[0]


def test_words_overrule_a_first_value_that_looked_like_a_number():
    assert read(["1.5", *["low", "high"] * 20])[-2:] == ["low", "high"]


def test_a_word_among_quoted_numbers_is_missing_and_counted():
    signal, encoder = read_series(["1.5", "ERR", "2.5"])
    assert np.isnan(signal.values[:, 0]).tolist() == [False, True, False]
    assert "1 other value(s)" in encoder.notes()[0]
    with pytest.raises(InputError, match="'ERR'"):
        read_series([1.5, "ERR"])


def test_the_user_can_say_which_kind_a_channel_is():
    assert read(["404", "200", "404"], numbers="value") == [404, 200, 404]
    assert read(["unknown", "1.10", "1.1"], categories="value") == ["unknown", "1.10", "1.1"]
    assert read([404, 200], categories="*") == ["404", "200"]
    assert read(["404"], numbers="value", categories="*") == [404]


def stored(encoder):
    return msgspec.msgpack.encode((encoder.names, encoder.channels))


def test_a_channel_stored_by_the_first_release_keeps_its_kind():
    encoder = Encoder()
    encoder.restore(["value"], [ChannelCodec("value", {"1": 0}, present=1)])
    rows, births = encoder.encode(split(["2.5", "1"], None)[0])
    assert (rows.tolist(), births) == ([[1], [0]], [])


def test_a_missing_first_value_does_not_move_its_channel():
    columns = {"a": [NAN, 1, 2], "b": [3, 4, 5]}
    assert segment(columns).signal.channels == ("a", "b")
    assert segment(columns).signal.values[1].tolist() == [1, 4]


@pytest.mark.parametrize("spelling", ["{:.2f}", "{:.0f}"])
def test_a_step_in_quoted_numbers_is_a_change_of_level(spelling):
    levels = 1e6 + 1e4 * np.random.default_rng(0).normal(size=900) + np.repeat([0, 2e5], [600, 300])
    texts = ["unavailable" if n % 100 == 70 else spelling.format(level) for n, level in enumerate(levels)]
    tracker = Tracker(min_segment=50)
    tracker.update(texts[:500])
    tracker = Tracker.from_bytes(tracker.to_bytes())
    assert tracker.status().label == "normal"
    tracker.update(texts[500:])
    assert (tracker.status().label, tracker.changes()[-1].cause[0].kind) == ("abnormal", "level")
    assert segment(texts).segments[1].cause[0].kind == "level"


def test_a_change_that_first_shows_the_zeros_to_be_numbers_is_called():
    tracker = Tracker(min_segment=50)
    tracker.update(["0"] * 500 + [f"{rate:.2f}" for rate in np.random.default_rng(0).normal(9, 1, 60)])
    assert tracker.status().label == "abnormal"
    tracker.update(["0"] * 200)
    assert tracker.status().label == "normal"


RUNS = st.sampled_from(
    [
        ["1"],
        ["2.5"],
        [3.5],
        [None],
        ["unknown"],
        [True],
        ["x"] * 9,
        [f"{n}.5" for n in range(20)],
        [*map(str, DISTINCT)],
    ]
)


@settings(max_examples=60)
@given(st.lists(RUNS, min_size=1, max_size=9), st.integers(1, 30))
def test_kinds_do_not_depend_on_batching_or_restarts(runs, size):
    cells = ["7", *(cell for run in runs for cell in run)]
    whole, parted, births = Encoder(), Encoder(), []
    rows, expected = whole.encode(split(cells, None)[0])
    for start in range(0, len(cells), size):
        state, parted = stored(parted), Encoder()
        parted.restore(*msgspec.msgpack.decode(state, type=tuple[list[str], list[ChannelCodec]]))
        part, born = parted.encode({"value": np.array(cells[start : start + size], object)})
        births += [start + row for row in born]
        np.testing.assert_array_equal(part, rows[start : start + size, : part.shape[1]])
    assert (births, stored(parted)) == (expected, stored(whole))
    assert len(whole.channels) <= MOST_KINDS
