"""MQTT as a source, with a real Mosquitto."""

import json
import signal
import subprocess

import httpx
import pytest

from tests.support import tools
from tests.support.broker import security
from tests.support.mosquitto import Mosquitto
from tests.support.processing import START, embedded, step
from tests.support.waiting import PATIENCE, wait_until


def subscribed(shell, tmp_path, command, environment=None):
    """Starts a command, and gives its process and a function that reads what it has printed."""
    with (log := tmp_path / "printed").open("w") as output:
        process = shell.start(f"exec clubchapo {command}", environment, stdout=output, stderr=output)
    wait_until(lambda: "subscribed to" in log.read_text() or process.poll() is not None, "the subscription")
    return process, log.read_text


def count(service, name):
    return httpx.get(f"{service.url}/v1/series/", params={"name": name}).json().get("count")


def test_watch_reads_numbers_words_and_json_and_passes_over_the_rest(shell, tmp_path):
    with Mosquitto(tmp_path) as broker:
        broker.publish("plant/flow", [1e9], "--retain")
        options = "--mqtt-topic 'plant/+' --min-segment 60 --limits value=:1000"
        _, printed = subscribed(shell, tmp_path, f"watch --mqtt mqtt://127.0.0.1:{broker.port} {options}")
        broker.publish("plant/valve", ["OPEN"] * 200 + ["{broken"] + ["JAMMED"] * 10)
        broker.publish(
            "plant/pump", (json.dumps({"time": START + n, "heat": x}) for n, x in enumerate(step()))
        )
        broker.publish("plant/flow", [20.5, 2000])
        wait_until(lambda: '"kind":"limit"' in printed(), "the last incident")
    events = [json.loads(line) for line in printed().splitlines() if line.startswith("{")]
    opened = {(one["series"], one["index"]) for one in events if one["type"] == "incident"}
    assert opened >= {("plant/valve", 200), ("plant/pump", 400), ("plant/flow", 1)}
    assert "on 'plant/valve'" in printed()


def test_nothing_is_acknowledged_before_the_service_has_it(shell, tmp_path):
    with embedded(tmp_path / "state.db") as service:
        address = service.url.removeprefix("http://")
    with Mosquitto(tmp_path) as broker:
        command = f"send --mqtt mqtt://127.0.0.1:{broker.port} --mqtt-topic '#' --to http://{address}"
        process, printed = subscribed(shell, tmp_path, command)
        broker.publish("flow", [*range(50), '"not a number"', *range(50)])
        wait_until(lambda: "trying again" in printed(), "the attempt to post")
        process.send_signal(signal.SIGKILL)
        process.wait(PATIENCE)
        with embedded(tmp_path / "state.db", address) as service:
            _, printed = subscribed(shell, tmp_path, command)
            wait_until(lambda: count(service, "flow") == 100, "all the numbers")
    assert "a message is left out" in printed()


@pytest.mark.kafka
def test_send_feeds_kafka(shell, tmp_path, broker, topic):
    from confluent_kafka import Consumer

    with Mosquitto(tmp_path) as mqtt:
        source = f"--mqtt mqtt://127.0.0.1:{mqtt.port} --mqtt-topic flow"
        subscribed(shell, tmp_path, f"send {source} --brokers {broker.bootstrap} --topic {topic}")
        mqtt.publish("flow", range(100))
        settings = {
            "group.id": topic,
            "auto.offset.reset": "earliest",
            "topic.metadata.refresh.interval.ms": 200,
        }
        consumer, found = Consumer({"bootstrap.servers": broker.bootstrap, **settings}), []
        consumer.subscribe([topic])
        wait_until(
            lambda: found.extend(m for m in consumer.consume(100, 0.2) if not m.error()) or len(found) >= 100,
            "all",
        )
        consumer.close()
    assert [(one.key(), json.loads(one.value())["value"]) for one in found] == [
        (b"flow", n) for n in range(100)
    ]


def test_tls_and_a_login(shell, tmp_path, clubchapo, monkeypatch):
    security.make_certificates(tmp_path)
    subprocess.run(
        [tools.required("mosquitto_passwd"), "-c", "-b", "users", "plant", "s3cret"], cwd=tmp_path, check=True
    )
    with Mosquitto(tmp_path, "password_file users\ncertfile broker.pem\nkeyfile broker.key") as broker:
        source = ["watch", "--mqtt", f"mqtts://plant@127.0.0.1:{broker.port}", "--mqtt-topic", "flow"]
        trusting = [*source, "--mqtt-ca", str(tmp_path / "ca.pem")]
        monkeypatch.setenv("CLUBCHAPO_MQTT_PASSWORD", "guess")
        assert "certificate verify failed" in clubchapo(*source).err
        refused = clubchapo(*trusting)
        assert (refused.code, "Not authorized" in refused.err, "guess" in refused.err) == (1, True, False)
        password = {"CLUBCHAPO_MQTT_PASSWORD": "s3cret"}
        _, printed = subscribed(shell, tmp_path, " ".join([*trusting, "--limits", ":5"]), password)
        broker.publish("flow", [9], "--cafile", "ca.pem", "-u", "plant", "-P", "s3cret")
        wait_until(lambda: '"kind":"limit"' in printed(), "the incident")


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["--mqtt", "127.0.0.1", "--mqtt-topic", "a"], "must be a URL"),
        (["--mqtt", "mqtt://127.0.0.1"], "needs --mqtt-topic"),
        (["--mqtt", "mqtt://127.0.0.1", "--mqtt-topic", "a/#/b"], "must be a filter"),
        (["--mqtt", "mqtt://127.0.0.1", "--mqtt-topic", "a", "--sheet", "b"], "is for files"),
        (["a.csv", "--mqtt", "mqtt://127.0.0.1"], "one or the other"),
    ],
)
def test_mistakes(clubchapo, arguments, words):
    ran = clubchapo("watch", *arguments)
    assert (ran.code, words in ran.err) == (2, True)
