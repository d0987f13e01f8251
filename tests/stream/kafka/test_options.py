import pytest

from clubchapo import SettingsError
from stream.kafka.adapter import clients
from stream.kafka.options import Connection, KafkaOptions

OAUTH = {"sasl_mechanism": "OAUTHBEARER"}
BROKERS = Connection("127.0.0.1:1")


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"brokers": ""}, "--brokers must be HOST:PORT"),
        ({"brokers": "one:9092,two:70000"}, "--brokers must be HOST:PORT"),
        ({"brokers": "kafka://user:hunter2@one:9092"}, "--brokers must be HOST:PORT"),
        ({"tls_key": "client.key"}, "--tls-key needs --tls-cert"),
        ({"sasl_username": "me"}, "needs --sasl-mechanism"),
        ({"sasl_mechanism": "GSSAPI"}, "must be one of PLAIN"),
        ({"sasl_mechanism": "plain", "sasl_username": "me"}, "CLUBCHAPO_SASL_PASSWORD"),
        ({"oauth_scope": "kafka"}, "need --sasl-mechanism OAUTHBEARER"),
        (OAUTH, "either --oauth-token-url or --oauth-token-file"),
        (OAUTH | {"oauth_token_url": "me:hunter2@id.example"}, "--oauth-token-url must be"),
        (OAUTH | {"oauth_token_url": "https://id.example"}, "needs --sasl-username"),
        (OAUTH | {"oauth_token_path": "token", "oauth_extensions": ("pool",)}, "must be pairs"),
    ],
)
def test_a_bad_connection_names_its_flag(changes, words):
    with pytest.raises(SettingsError, match=words) as caught:
        Connection(**{"brokers": "one:9092"} | changes)
    assert "hunter2" not in str(caught.value)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"output_topic": "in"}, "must all differ"),
        ({"dead_letter_topic": "in"}, "must all differ"),
        ({"input_topic": "my readings"}, "--input-topic must be"),
        ({"group": "team a"}, "--state-topic must be"),
        ({"start": "newest"}, "--start must be"),
        ({"partitions": 0}, "--partitions must be"),
        ({"commit_interval": float("nan")}, "--commit-interval must be"),
        ({"session_timeout": 0}, "--session-timeout must be"),
    ],
)
def test_bad_options_name_their_flag(changes, words):
    with pytest.raises(SettingsError, match=words):
        KafkaOptions(BROKERS, **{"input_topic": "in", "output_topic": "out"} | changes)


def test_several_brokers_and_the_derived_topic_names():
    assert Connection("one:9092, [::1]:9093").addresses == ["one:9092", "[::1]:9093"]
    options = KafkaOptions(BROKERS, "in", "out", "clubchapo")
    names = (options.state, options.register, options.dead_letters)
    assert names == ("clubchapo-in-state", "clubchapo-in-state-series", "out-dead-letters")


@pytest.mark.parametrize("option", ["tls_ca", "tls_cert"])
def test_an_unreadable_certificate_is_named_before_connecting(tmp_path, option):
    (tmp_path / "notes.txt").write_text("not a certificate")
    with pytest.raises(SettingsError, match=f"--{option.replace('_', '-')} .*notes.txt"):
        clients.admin(Connection(BROKERS.brokers, **{option: tmp_path / "notes.txt"}))


def test_only_instances_of_one_service_share_the_default_group():
    services = [
        ("a-b", "c", None),
        ("a", "b-c", None),
        ("a", "c", None),
        ("a", "c", "card"),
        ("a", "c", None),
    ]
    groups = [KafkaOptions(BROKERS, source, out, series_field=field).group for source, out, field in services]
    assert (len(set(groups)), groups[2]) == (4, groups[4])
