"""The tutorials and the README, run as they are written but for their ports and topic names."""

import os
import re
import signal
import time
from contextlib import suppress

import httpx
import pytest
from paho.mqtt import client as paho

from stream.alerts.signing import call_headers
from tests.support import tools
from tests.support.shell import ROOT
from tests.support.tutorial import Reader, install
from tests.support.waiting import PATIENCE, wait_until


@pytest.fixture(scope="module")
def installed(tmp_path_factory):
    return install(tmp_path_factory.mktemp("installed"))


def test_the_wheel_is_all_that_is_imported(installed, tmp_path):
    with Reader(installed, tmp_path) as reader:
        reader.run("python -c 'import clubchapo, stream; print(clubchapo.__file__, stream.__file__)'")
        assert reader.printed().count("/venv/lib/") == 2


def test_the_readmes_backtest(installed, tmp_path):
    with Reader(installed, tmp_path) as reader:
        blocks = "".join(re.findall("```sh\n(.*?)```", (ROOT / "README.md").read_text(), re.DOTALL))
        for command in re.findall("^clubchapo .*", blocks, re.MULTILINE):
            reader.run(command)
        assert "Caught 2 of 2 incidents, with 0 needless alerts." in reader.printed()


def test_a_sensors_file(installed, tmp_path):
    for tool in ("curl", "mosquitto", "mosquitto_pub"):
        tools.required(tool)
    with Reader(installed, tmp_path) as reader:
        reader.follow("docs/tutorials/sensor.md")
        wait_until(lambda: reader.printed().count("ALERT pump is abnormal") == 2, "both alerts")
        page = f"http://127.0.0.1:{reader.places['9464']}"
        assert "<script" in httpx.get(page).text
        incidents = httpx.get(f"{page}/v1/series/pump").json()["incidents"]
        flow = stop_the_broker_for_a_while(reader, f"{page}/v1/series/plant%2Fpump-2")
    assert set(flow) >= set(range(1000, 1300))
    assert [incident["name"] for incident in incidents] == ["blocked filter", None]
    assert (tmp_path / "pump.png").stat().st_size


def stop_the_broker_for_a_while(reader, series):
    """A sensor goes on publishing meanwhile. Returns the values that the service has in the end."""

    def values():
        return httpx.get(series, params={"points": 5000}).json()["signal"]["channels"][0]["values"]

    wait_until(lambda: httpx.get(series).json().get("count") == 899, "the tutorial's readings")
    sensor = paho.Client(paho.CallbackAPIVersion.VERSION2, "sensor", clean_session=False)
    sensor.connect("127.0.0.1", int(reader.places["1883"]))
    sensor.loop_start()
    reader.callback(sensor.disconnect)
    for value in range(1000, 1300):
        sensor.publish("plant/pump-2", f'{{"flow": {value}}}', qos=1)
        if value == 1150:
            os.killpg(reader.running["mosquitto"].pid, signal.SIGTERM)
            wait_until(lambda: "has gone" in reader.printed(), "the outage")
    time.sleep(2)
    reader.run("mosquitto -c mosquitto.conf 2>&1 &")
    wait_until(lambda: 1299 in values(), "the last reading")
    return values()


@pytest.mark.prometheus
def test_prometheus(installed, tmp_path):
    for tool in ("curl", "prometheus", "promtool"):
        tools.required(tool)
    with Reader(installed, tmp_path) as reader:
        reader.follow("docs/tutorials/prometheus.md")
        assert not re.search(r"web-[13]\\", reader.printed())


@pytest.mark.kafka
def test_card_payments(installed, tmp_path, broker, topic):
    with Reader(installed, tmp_path, {"127.0.0.1:9092": broker.bootstrap, "bank-": f"{topic}-"}) as reader:
        reader.follow("docs/tutorials/cards.md")
        told = re.findall(r"review '(.*)' from payment \d+ \[\{'(\w+)", reader.printed())
    assert {("card-1002", "amount"), ("card-1003", "amount"), ("till-2", "chargeback")} <= set(told)
    assert "card-1001" not in dict(told)


def test_the_receiver_refuses_forgeries_and_recordings_and_acts_once(installed, tmp_path):
    body = b'{"id": "1", "status": "abnormal", "series": "a", "index": 7}'

    def post(key=b"example-only", age=0, sent=body):
        headers = call_headers("1", body, key, time.time() - age)
        url = f"http://127.0.0.1:{reader.places['8099']}"
        with suppress(httpx.ConnectError):
            return httpx.post(url, content=sent, headers=headers, timeout=PATIENCE).status_code
        return None

    with Reader(installed, tmp_path) as reader:
        reader.run('CLUBCHAPO_WEBHOOK_SECRET=example-only python "$CLONE/examples/fraud/receiver.py" 8099 &')
        assert wait_until(lambda: post(key=None), "the receiver") == 401
        assert [post(key=b"guess"), post(age=3600), post(sent=body.replace(b"7", b"8"))] == [401] * 3
        assert [post(), post()] == [204, 204]
        assert reader.printed() == "review 'a' from payment 7\n"


def test_the_tutorial_shows_the_check_that_the_receiver_makes():
    (check,) = re.findall(r"```python\n(.*?)```", (ROOT / "docs/tutorials/cards.md").read_text(), re.DOTALL)
    assert check in (ROOT / "examples/fraud/receiver.py").read_text()
