"""OAuth on the real broker, and what can be checked of MSK IAM without AWS."""

import json
import logging
import os
import time
from dataclasses import replace

import pytest
from kafka.net.sasl import get_sasl_mechanism

from clubchapo import SettingsError
from stream.kafka.adapter import clients, credentials
from stream.kafka.errors import BrokerError, UnavailableError
from stream.kafka.options import Connection
from tests.support.broker.issuer import GRACE_SECONDS, Issuer, token
from tests.support.broker.security import PASSWORD, SCOPE, USER
from tests.support.instance import Instance
from tests.support.pipeline import MIN_SEGMENT, Pipeline
from tests.support.waiting import wait_until


@pytest.fixture
def pipeline(local_broker, topic):
    with Pipeline(local_broker, topic) as made:
        yield made


@pytest.fixture
def issuer():
    credentials._tokens.cache_clear()
    with Issuer() as running:
        yield running


@pytest.fixture
def oauth(local_broker, issuer):
    return Connection(
        local_broker.addresses["SASL_SSL"],
        tls_ca=local_broker.folder / "ca.pem",
        sasl_mechanism="oauthbearer",
        sasl_username=USER,
        sasl_password=PASSWORD,
        oauth_token_url=issuer.url,
        oauth_scope=SCOPE,
    )


def test_a_clients_secret_is_form_encoded(issuer):
    issuer.secret = "a+b/c=%41 d:é"
    how = {"sasl_username": USER, "sasl_password": issuer.secret, "oauth_token_url": issuer.url}
    config = credentials.sasl_config(Connection("127.0.0.1:1", sasl_mechanism="oauthbearer", **how))
    assert [config["sasl_oauth_token_provider"].token()] == issuer.issued


@pytest.mark.kafka
def test_tokens_are_renewed_and_an_endpoint_that_is_down_is_waited_for(
    pipeline, sensors, oauth, issuer, caplog
):
    caplog.set_level(logging.DEBUG)
    issuer.seconds, issuer.reply = 1, (503, "")
    pipeline.send(sensors.messages(200))
    with pipeline.serving(connection=oauth) as service:
        wait_until(lambda: "token endpoint at 127.0.0.1" in service.unready(), "the outage to be named")
        issuer.reply = None
        pipeline.settle()
        time.sleep(issuer.seconds + GRACE_SECONDS)  # the broker now takes none of the tokens so far
        pipeline.send(sensors.messages(200))
        pipeline.settle()
    assert pipeline.events() == sensors.expected()
    assert not any(secret in caplog.text for secret in (PASSWORD, *issuer.issued))


@pytest.mark.kafka
def test_the_command_signs_in_with_a_token_file(pipeline, sensors, oauth, tmp_path):
    (tmp_path / "token").write_text(token() + "\n")
    flags = [f"--tls-ca={oauth.tls_ca}", "--sasl-mechanism=OAUTHBEARER", f"--min-segment={MIN_SEGMENT}"]
    flags += [f"--oauth-token-file={tmp_path / 'token'}", "--oauth-extensions=logicalCluster=lkc-1,pool=a"]
    pipeline.send(sensors.messages(400))
    with Instance(replace(pipeline.options, connection=oauth), *flags, forked=True) as instance:
        instance.wait_ready()
        pipeline.settle()
    assert pipeline.events() == sensors.expected()


@pytest.mark.kafka
@pytest.mark.parametrize(
    ("changes", "reply", "words"),
    [
        ({"oauth_scope": "other"}, None, "refused the OAUTHBEARER credentials.*insufficient_scope"),
        ({"sasl_password": "wrong"}, None, f"refused client '{USER}': invalid_client$"),
        ({}, (200, "<html>Sign in</html>"), "did not answer with an access token"),
        ({}, (200, '{"access_token": "two words"}'), "did not answer with an access token"),
    ],
)
def test_a_lasting_refusal_names_who_refused(oauth, issuer, changes, reply, words):
    issuer.reply = reply
    with pytest.raises(BrokerError, match=words) as caught:
        clients.admin(replace(oauth, **changes))
    assert not isinstance(caught.value, UnavailableError)


def test_a_token_outlives_its_endpoint_until_it_expires(issuer, monkeypatch):
    client = {"sasl_username": USER, "sasl_password": PASSWORD, "oauth_token_url": issuer.url}
    tokens, now = credentials._Tokens(Connection("127.0.0.1:1", sasl_mechanism="OAUTHBEARER", **client)), [0]
    monkeypatch.setattr(credentials, "time", type("Clock", (), {"monotonic": lambda: now[0]}))
    assert [tokens.token(), tokens.token()] == issuer.issued * 2
    issuer.reply, now[0] = (500, ""), 3500
    assert [tokens.token()] == issuer.issued
    now[0] = 3600
    with pytest.raises(UnavailableError, match="answered 500"):
        tokens.token()


@pytest.mark.parametrize(
    ("content", "words"), [(None, "No such file"), (b"\xff{}", "must hold an access token")]
)
def test_a_bad_token_file_is_named_before_connecting(tmp_path, content, words):
    if content:
        (tmp_path / "token").write_bytes(content)
    connection = Connection("127.0.0.1:1", sasl_mechanism="OAUTHBEARER", oauth_token_path=tmp_path / "token")
    with pytest.raises(SettingsError, match=f"--oauth-token-file .*{words}"):
        clients.admin(connection)


@pytest.fixture
def aws(monkeypatch, tmp_path):
    """Made-up keys in the environment, where botocore looks first, and nowhere else for it to look."""
    pytest.importorskip("botocore")
    for name in [name for name in os.environ if name.startswith("AWS_")]:
        monkeypatch.delenv(name)
    for name in ("AWS_CONFIG_FILE", "AWS_SHARED_CREDENTIALS_FILE", "BOTO_CONFIG"):
        monkeypatch.setenv(name, str(tmp_path / "none"))
    monkeypatch.setenv("AWS_EC2_METADATA_DISABLED", "true")
    monkeypatch.setenv("AWS_ACCESS_KEY_ID", "MADEUP")
    monkeypatch.setenv("AWS_SECRET_ACCESS_KEY", "made-up")
    credentials._aws_session.cache_clear()


def greeting(host):
    """What the client would say to a broker of this name. Nothing is sent."""
    config = clients._common(Connection("127.0.0.1:1", sasl_mechanism="aws_msk_iam"))
    return json.loads(get_sasl_mechanism(config["sasl_mechanism"])(host=host, **config).auth_bytes())


def test_msk_iam_signs_for_the_brokers_region(aws, monkeypatch):
    signed = greeting("boot-ab12.c1.kafka-serverless.eu-west-3.amazonaws.com")["x-amz-credential"].split("/")
    assert (signed[0], signed[2:]) == ("MADEUP", ["eu-west-3", "kafka-cluster", "aws4_request"])
    with pytest.raises(BrokerError, match="set AWS_REGION"):
        greeting("kafka.example")
    monkeypatch.setenv("AWS_REGION", "us-east-2")
    assert "/us-east-2/" in greeting("kafka.example")["x-amz-credential"]


def test_msk_iam_names_the_package_that_it_lacks(monkeypatch):
    monkeypatch.setattr(credentials, "find_spec", lambda _: None)
    with pytest.raises(SettingsError, match=r"clubchapo\[msk\]"):
        clients.admin(Connection("127.0.0.1:1", sasl_mechanism="AWS_MSK_IAM"))
