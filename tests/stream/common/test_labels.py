import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from stream.common.labels import prometheus_name, read_name, selector, series_key

KEYS = st.from_regex(r"[a-z_][a-z0-9_.]{0,6}", fullmatch=True).filter(lambda key: key != "__name__")
TEXT = st.text(st.characters(codec="utf-8"), min_size=1, max_size=12)


@settings(derandomize=True, deadline=None)
@given(st.dictionaries(KEYS, TEXT, min_size=1), st.sampled_from(["", "up", 'rate(a{b="c"}[5m])']))
def test_the_labels_of_prometheus_are_read_back_from_the_name(labels, metric):
    assert read_name(metric + prometheus_name(labels)) == (metric, labels)


@settings(derandomize=True, deadline=None)
@given(st.dictionaries(KEYS, TEXT.filter(lambda text: not text.endswith(("\\", "}"))), min_size=1))
def test_the_tags_of_a_measurement_are_read_back_from_the_name(tags):
    assert read_name(series_key("disk io", tags.items())) == ("disk io", tags)


@pytest.mark.parametrize(
    "name", ["pump-7", 'sum(a{x="1",y="2"})', "a,b", 'a{x="\\ud800"}', 'a{x="\\q"}', "=", "{" * 5000]
)
def test_other_names_have_no_labels(name):
    assert read_name(name) == (name, {})


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("dc=east", [1, 1, 0]),
        ("dc=east, host=b", [0, 1, 0]),
        ('host="a b"', [1, 0, 0]),
        ("dc=east*", [1, 1, 1]),
        ("DC=EAST", [1, 1, 0]),
        ("host=a b", [1, 0, 0]),
        ("host=a b dc=east", [1, 0, 0]),
        ("host='a b', dc = east", [1, 0, 0]),
        ('up{dc="east"}', [1, 0, 0]),
        ('{dc="east", host="b"}', [0, 1, 0]),
        ("cpu,dc=east*", [0, 1, 1]),
        ("host=[b]", [0, 0, 0]),
    ],
)
def test_a_selector_means_the_same_for_either_spelling(text, expected):
    names = ['up{dc="east",host="a b"}', "cpu,dc=east,host=b", "cpu,dc=east-2"]
    assert list(map(selector(text), names)) == expected
