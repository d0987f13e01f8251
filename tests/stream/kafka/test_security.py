import logging
from dataclasses import replace

import pytest
from kafka.admin import ACL, ACLOperation, ACLPermissionType, ResourcePattern, ResourceType
from kafka.admin import ACLResourcePatternType as Pattern

from stream.kafka.adapter import clients
from stream.kafka.errors import BrokerError, UnavailableError
from stream.kafka.options import PASSWORD_MECHANISMS, Connection
from stream.kafka.topics import find_topic
from tests.support.broker.security import GUEST, KEY_PASSWORD, PASSWORD, USER
from tests.support.instance import Instance
from tests.support.pipeline import MIN_SEGMENT, Pipeline
from tests.support.waiting import wait_until

pytestmark = pytest.mark.kafka


@pytest.fixture
def pipeline(local_broker, topic):
    with Pipeline(local_broker, topic) as made:
        yield made


@pytest.fixture
def sasl(local_broker):
    return Connection(
        local_broker.addresses["SASL_SSL"],
        tls_ca=local_broker.folder / "ca.pem",
        sasl_mechanism="PLAIN",
        sasl_username=USER,
        sasl_password=PASSWORD,
    )


def grant(pipeline, kind, *operations):
    """Let the guest do this to everything that is named after the pipeline."""
    names = ResourcePattern(kind, pipeline.options.group, Pattern.PREFIXED)
    rules = [ACL(f"User:{GUEST}", "*", each, ACLPermissionType.ALLOW, names) for each in operations]
    assert not pipeline.admin.create_acls(rules)["failed"]


def wait_for_grants(pipeline, connection):
    def visible():
        admin = clients.admin(connection)
        try:
            return find_topic(admin, pipeline.options.input_topic)
        except BrokerError:
            return None
        finally:
            admin.close()

    wait_until(visible, "the permissions")


@pytest.mark.parametrize("mechanism", PASSWORD_MECHANISMS)
def test_sasl_over_tls_works_and_no_log_level_shows_the_password(pipeline, sensors, sasl, mechanism, caplog):
    caplog.set_level(logging.DEBUG)
    connection = replace(sasl, sasl_mechanism=mechanism)
    pipeline.process(sensors.messages(400), connection=connection)
    assert pipeline.events() == sensors.expected()
    assert PASSWORD not in caplog.text + repr(connection)


def test_a_client_certificate_with_an_encrypted_key(local_broker, pipeline, sensors):
    folder = local_broker.folder
    files = {"tls_ca": folder / "ca.pem", "tls_cert": folder / "client.pem", "tls_key": folder / "client.key"}
    connection = Connection(local_broker.addresses["SSL"], tls_key_password=KEY_PASSWORD, **files)
    pipeline.process(sensors.messages(400), connection=connection)
    assert pipeline.events() == sensors.expected()


def test_the_command_takes_the_password_from_a_file_and_never_prints_it(pipeline, sensors, sasl, tmp_path):
    (tmp_path / "password").write_text(PASSWORD + "\n")
    flags = [f"--tls-ca={sasl.tls_ca}", "--sasl-mechanism=SCRAM-SHA-512", f"--sasl-username={USER}"]
    flags += [f"--sasl-password-file={tmp_path / 'password'}", "--log-level=debug"]
    pipeline.send(sensors.messages(400))
    with Instance(
        replace(pipeline.options, connection=sasl), *flags, f"--min-segment={MIN_SEGMENT}", forked=True
    ) as instance:
        instance.wait_ready()
        pipeline.settle()
        assert PASSWORD not in instance.log() + instance.get("/metrics").text
    assert pipeline.events() == sensors.expected()


def test_a_wrong_password_from_the_environment_ends_the_command_with_its_cause(pipeline, sasl):
    flags = [f"--tls-ca={sasl.tls_ca}", "--sasl-mechanism=PLAIN", f"--sasl-username={USER}"]
    secret = {"CLUBCHAPO_SASL_PASSWORD": "not-this-one"}
    with Instance(
        replace(pipeline.options, connection=sasl), *flags, environment=secret, forked=True
    ) as instance:
        wait_until(lambda: instance.process.poll() is not None, "the service to give up")
        log = " ".join(instance.log().split())
        assert instance.process.returncode == 1
    assert f"refused the password of SASL user '{USER}'" in log
    assert "not-this-one" not in log
    assert "Traceback" not in log


def test_a_certificate_from_an_unknown_authority_is_refused(sasl):
    with pytest.raises(BrokerError, match="not trusted; see --tls-ca") as caught:
        clients.admin(replace(sasl, tls=True, tls_ca=None))
    assert not isinstance(caught.value, UnavailableError)


def test_the_documented_permissions_suffice_and_missing_topics_are_all_named(pipeline, sensors, sasl):
    guest, options = replace(sasl, sasl_username=GUEST), pipeline.options
    grant(pipeline, ResourceType.GROUP, ACLOperation.READ)
    grant(pipeline, ResourceType.TRANSACTIONAL_ID, ACLOperation.WRITE)
    grant(pipeline, ResourceType.TOPIC, ACLOperation.READ, ACLOperation.WRITE)
    wait_for_grants(pipeline, guest)
    with pytest.raises(BrokerError) as caught:
        pipeline.process(connection=guest)
    lines = str(caught.value).split("; ")
    names = [options.state, options.register, options.repartition, options.output_topic, options.dead_letters]
    assert [line.split()[1] for line in lines] == names
    assert lines[0].endswith("create it with 2 partition(s) and cleanup.policy=compact")

    pipeline.process()  # as an administrator would make them
    pipeline.process(sensors.messages(400), connection=guest)
    assert pipeline.events() == sensors.expected()
