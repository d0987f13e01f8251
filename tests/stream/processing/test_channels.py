"""What the service makes of a channel's cells before its tracker sees them."""

import pytest

from clubchapo.inputs.channel import NO_READING
from stream.decode.readings import Readings, Refusal
from stream.processing.channels import conform


def conformed(cells, kinds=None, categories=()):
    readings = Readings("p", {"v": list(cells)})
    return conform(readings, kinds or {}, None, lambda: categories)["v"], readings.columns["v"]


def test_quoted_numbers_join_a_numeric_channel_and_a_trackers_absent_words_are_missing():
    assert conformed([1, "2.5", "3", "Inf", *NO_READING])[1] == [1, 2.5, 3, None, *[None] * len(NO_READING)]
    with pytest.raises(Refusal, match="'1_0'"):
        conformed([1, "1_0"])


def test_a_sensor_with_no_reading_yet_has_no_kind():
    assert conformed(NO_READING) == ("unknown", [None] * len(NO_READING))
    assert conformed(["unavailable", 3], {"v": "unknown"}) == ("number", [None, 3])
    assert conformed(["unknown", "on", "unknown"]) == ("text", [None, "on", "unknown"])


def test_a_channel_named_as_categories_takes_numbers_and_words():
    assert conformed([404, "timeout"], categories=("v",)) == ("text", ["404", "timeout"])
