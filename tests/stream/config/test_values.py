import inspect
import re
from pathlib import Path

import pytest

from clubchapo import Settings, SettingsError
from stream.config.catalog.commands import COMMANDS
from stream.config.catalog.detection import DETECTION
from stream.config.catalog.http import HTTP
from stream.config.values import Values, misspelt_variables

GROUPS = [group for groups in COMMANDS.values() for group in groups]


@pytest.fixture
def values(tmp_path):
    def values(toml="", command="serve", environment=None, **flags):
        (tmp_path / "site.toml").write_text(toml)
        return Values(command, {"config": str(tmp_path / "site.toml"), **flags}, environment or {})

    return values


def test_a_flag_beats_a_variable_beats_a_commands_table_beats_the_top_of_the_file(values):
    toml = "min_segment = 10\nevery = 1\nwindow = 500\nsensitivity = 1\n"
    toml += "[serve]\nmin-segment = 20\nevery = 2\nwindow = 600"
    environment = {"CLUBCHAPO_MIN_SEGMENT": "30", "CLUBCHAPO_EVERY": "3", "CLUBCHAPO_WINDOW": ""}
    given = values(toml, environment=environment, min_segment="40").of(DETECTION)
    assert given == {"min_segment": 40, "every": 3, "window": 600, "sensitivity": 1}


def test_another_commands_keys_are_left_to_it(values):
    given = values("topic = 'in'\n[alert]\ngroup = 'pager'", "serve")
    assert (given.get("topic"), given.get("group")) == (None, None)


def test_a_variable_can_name_the_file(tmp_path):
    (tmp_path / "site.toml").write_text("\ufeffregimes = 'auto'")
    given = Values("watch", {}, {"CLUBCHAPO_CONFIG": str(tmp_path / "site.toml")})
    assert given.of(DETECTION) == {"regimes": None}


def test_the_first_matching_pattern_overrides_the_general_settings(values):
    toml = "[overrides.'pump-7']\nmethod = 'paper'\n[overrides.'pump-*']\nmin_segment = 50"
    settings_for, methods = values(toml, min_segment="100", sensitivity="4").settings()
    assert settings_for("pump-7") == Settings(min_segment=100, sensitivity=4, method="paper")
    assert settings_for("pump-8") == Settings(min_segment=50, sensitivity=4)
    assert settings_for("fan") == Settings(min_segment=100, sensitivity=4)
    assert methods == {"calibrated", "paper"}


@pytest.mark.parametrize(
    ("toml", "message"),
    [
        ("min_segmnt = 5", "unknown key 'min_segmnt'; did you mean 'min_segment'"),
        ("[serv]\nlisten = 'x'", "did you mean 'serve'"),
        ("[send]\nlisten = 'x'", r"\[send\] unknown key 'listen'"),
        ("[overrides.'a*']\nlisten = 'x'", "unknown key 'listen'"),
        ("[series.'a*']\nmin_segment = 50", r"\[overrides"),
        ("[overrides]\nmin_segment = 50", "must be a table"),
        ("min_segment = 1.5", "min_segment must be a whole number"),
        ("min_segment = true", "min_segment must be a whole number"),
        ("min_segment = ", "line 1|end of document"),
        ("window = 500\n[overrides.'a*']\nmin_segment = 300", r'"a\*"\] window must be'),
    ],
)
def test_a_mistake_in_the_file_is_named(values, toml, message):
    with pytest.raises(SettingsError, match=message):
        values(toml).settings()


def test_a_bad_value_names_where_it_came_from(values):
    with pytest.raises(SettingsError, match="CLUBCHAPO_TLS must be true or false, not 'maybe'"):
        values(environment={"CLUBCHAPO_TLS": "maybe"})


@pytest.mark.parametrize(
    ("name", "text", "value"),
    [
        ("columns", 'Volume Flow, "Flow, l/s",b', ("Volume Flow", "Flow, l/s", "b")),
        ("interval", "0.5", 0.5),
        ("expire_after", "7d", 7 * 86_400),
        ("brokers", "a:1, b:2", "a:1,b:2"),
    ],
)
def test_kinds_of_value(values, name, text, value):
    assert values(**{name: text}).get(name) == value


def test_a_secret_comes_from_a_variable_or_a_file_beside_the_configuration(values, tmp_path):
    (tmp_path / "token.txt").write_text(" from-file \r\n")
    assert values("token_file = 'token.txt'").of(HTTP) == {"token": "from-file"}
    assert values(environment={"CLUBCHAPO_TOKEN": "\tset\n"}).of(HTTP) == {"token": "set"}
    with pytest.raises(SettingsError, match=r"--token-file .*No such file"):
        values("token_file = 'gone.txt'").of(HTTP)


def test_a_secret_in_the_configuration_is_refused_and_not_repeated(values):
    with pytest.raises(SettingsError, match="CLUBCHAPO_SASL_PASSWORD") as refusal:
        values("sasl_password = 'hunter2'")
    assert "hunter2" not in str(refusal.value)


def test_only_near_misses_among_variables_are_pointed_out():
    names = ["MINSEGMENT", "MIN_SEGMENT", "TOKEN", "SERVICE_HOST", "PORT"]
    found = misspelt_variables({f"CLUBCHAPO_{name}": "1" for name in names})
    assert found == {"CLUBCHAPO_MINSEGMENT": "CLUBCHAPO_MIN_SEGMENT"}


def test_options_and_the_fields_of_their_targets_correspond():
    composed = {"connection", "layout", "reloads", "scoring", "webhook", "labels"}
    for target in {group.target for group in GROUPS} - {None}:
        arguments = {
            option.argument for group in GROUPS if group.target is target for option in group.options
        }
        borrowed = {"KafkaOptions": {"series_field"}, "ProcessingOptions": {"limits"}}.get(
            target.__name__, set()
        )
        assert arguments == inspect.signature(target).parameters.keys() - composed - borrowed, target


def test_the_manual_names_every_flag():
    manual = "".join(page.read_text() for page in (Path(__file__).parents[3] / "docs").rglob("*.md"))
    flags = {option.flag for group in GROUPS for option in group.options}
    assert flags - set(re.findall(r"--[a-z-]+", manual)) == set()
