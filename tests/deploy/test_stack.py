"""The commands and variables of deploy/ as plain processes, on a real Kafka, scraped by a real Prometheus."""

import json
import math
import re
import shlex
import subprocess
import time
import uuid
from contextlib import closing
from pathlib import Path
from urllib.parse import quote

import httpx
import numpy as np
import pytest
import yaml

from stream.kafka.options import Connection
from stream.kafka.sending import send
from tests.support.broker.local import free_ports
from tests.support.receiver import Receiver
from tests.support.shell import ROOT, Shell, answers
from tests.support.tools import required
from tests.support.waiting import wait_until

pytestmark = [pytest.mark.kafka, pytest.mark.prometheus]

DEPLOY = ROOT / "deploy"
NAME, CHANNEL = 'pump "7" \\ <b>& `(ü)`\'!*', 'flow "in" `\\'
TOKEN = "t0ken"
BOARDS = {
    path.stem: json.loads(path.read_text()) for path in sorted(DEPLOY.glob("grafana/dashboards/*.json"))
}
QUERIES = {
    f"{name}: {panel['title']} {target['refId']}": target["expr"]
    for name, board in BOARDS.items()
    for panel in board["panels"]
    for target in panel["targets"]
}


def container(name):
    *_, workload = yaml.safe_load_all((DEPLOY / "kubernetes" / f"{name}.yaml").read_text())
    return workload["spec"]["template"]["spec"]["containers"][0]


class Stack:
    """`serve` and the feed as Compose starts them, and `alert` as Kubernetes does."""

    def __init__(self, shell, brokers, webhook, folder):
        self.shell, self.prefix = shell, uuid.uuid4().hex[:10]
        self.serve, self.alert, self.prometheus = (f"127.0.0.1:{port}" for port in free_ports(3))
        self._places = {"kafka:19092": brokers, "kafka:9092": brokers}
        self._places |= {topic: f"{self.prefix}-{topic}" for topic in ("observations", "events")}
        self._start_prometheus(folder)
        services = yaml.safe_load((DEPLOY / "compose.yaml").read_text())["services"]
        service, feed = services["clubchapo"], services["feed"]
        ours = {"CLUBCHAPO_LISTEN": self.serve, "CLUBCHAPO_TOKEN": f"{TOKEN}\n"}
        ours |= {"CLUBCHAPO_GROUP": self.prefix, "CLUBCHAPO_SPILL_DIR": str(folder)}
        self._start(["clubchapo", *service["command"]], service["environment"] | ours)
        self._start_alert(
            {"webhook": f"{webhook}\n", "webhook-secret": "secret\n", "webhook-old-secret": "old\n"}
        )
        self.health_check = shlex.join(service["healthcheck"]["test"][1:]).replace(
            "127.0.0.1:9464", self.serve
        )
        wait_until(lambda: answers(f"http://{self.serve}/readyz"), "the service")
        self._start(feed["entrypoint"], feed["environment"])

    def ask(self, path, **query):
        response = httpx.get(f"http://{self.prometheus}/api/v1/{path}", params=query, timeout=60)
        assert response.is_success, response.text
        return response.json()["data"]

    def samples(self, expression):
        """A dashboard's query, with its variables filled in as Grafana does, and less any NaN."""
        values = {"$job": "clubchapo.*", "$__rate_interval": "5m", "$__range": "1h"}
        values |= {"${series:percentencode}": quote(NAME, safe=""), "${channel:raw}": quote(CHANNEL, safe="")}
        query = re.sub(r"\$\w+|\$\{.*?\}", lambda name: values[name[0]], expression)
        found = self.ask("query", query=query)["result"]
        return [sample for sample in found if not math.isnan(float(sample["value"][1]))]

    def _start(self, command, environment):
        def local(text):
            return re.sub("|".join(self._places), lambda found: self._places[found[0]], text)

        self.shell.start(
            local(shlex.join(command)), {name: local(text) for name, text in environment.items()}
        )

    def _start_alert(self, secrets):
        (settings,) = yaml.safe_load((DEPLOY / "kubernetes/kustomization.yaml").read_text())[
            "configMapGenerator"
        ]
        environment = dict(literal.split("=") for literal in settings["literals"])
        for each in container("alert")["env"]:
            text = each.get("value") or secrets[each["valueFrom"]["secretKeyRef"]["key"]]
            environment[each["name"]] = re.sub(r"\$\((\w+)\)", lambda name: environment[name[1]], text)
        ours = {"CLUBCHAPO_LISTEN": self.alert, "CLUBCHAPO_GROUP": f"{self.prefix}-alert"}
        self._start(["clubchapo", *container("alert")["args"]], environment | ours)

    def _start_prometheus(self, folder):
        jobs = {"clubchapo": self.serve, "clubchapo-alert": self.alert}
        settings = {
            "global": {"scrape_interval": "1s", "evaluation_interval": "1s"},
            "rule_files": [str(DEPLOY / "prometheus" / "rules.yml")],
            "scrape_configs": [
                {"job_name": job, "static_configs": [{"targets": [at]}]} for job, at in jobs.items()
            ],
        }
        shipped = yaml.safe_load((DEPLOY / "prometheus" / "prometheus.yml").read_text())["scrape_configs"][0]
        (token := folder / Path(shipped["authorization"]["credentials_file"]).name).write_text(TOKEN)
        settings["scrape_configs"][0]["authorization"] = {"credentials_file": str(token)}
        (folder / "prometheus.yml").write_text(yaml.safe_dump(settings))
        flags = [
            f"--config.file={folder}/prometheus.yml",
            f"--storage.tsdb.path={folder}/data",
            "--log.level=warn",
        ]
        self.shell.start(
            shlex.join([required("prometheus"), *flags, f"--web.listen-address={self.prometheus}"])
        )
        wait_until(lambda: answers(f"http://{self.prometheus}/-/ready"), "Prometheus")


@pytest.fixture(scope="module")
def stack(broker, tmp_path_factory):
    """Running, with a series that turned abnormal and a message that was refused after the first scrapes."""
    with closing(Receiver()) as receiver, Shell() as shell:
        stack = Stack(shell, broker.bootstrap, receiver.url, tmp_path_factory.mktemp("prometheus"))
        wait_until(lambda: len(stack.samples("up == 1")) == 2, "the first scrapes")
        values = np.random.default_rng(0).normal(np.repeat([0, 10], 1000))
        points = [{"time": time.time() - 2000 + at, CHANNEL: value} for at, value in enumerate(values)]
        messages = [(NAME, json.dumps(points).encode()), (NAME, b"{")]
        messages += [("held", b'{"control": "silence", "until": "2999-01-01T00:00:00Z"}')]
        messages += [("held", json.dumps(points).encode())]
        send(Connection(broker.bootstrap), f"{stack.prefix}-observations", messages)
        wait_until(lambda: receiver.statuses(NAME), "the alert")
        names = [f"clubchapo_series_score{{series={json.dumps(name)}}}" for name in (NAME, "pump-1")]
        wait_until(lambda: all(map(stack.samples, names)), "that series, and the feed's")
        yield stack


@pytest.mark.parametrize("panel", QUERIES)
def test_every_dashboard_query_returns_data(stack, panel):
    wait_until(lambda: stack.samples(QUERIES[panel]), f"data for {panel}")


def test_a_channel_is_drawn_outside_the_band_that_was_expected_of_it(stack):
    value, low, high = (
        float(
            wait_until(lambda one=one: stack.samples(QUERIES[f"series: ${{channel:text}} {one}"]), one)[0][
                "value"
            ][1]
        )
        for one in "ABC"
    )
    assert -5 < low < 0 < high < 5 < value


def test_the_variables_lead_to_a_series_annotations(stack):
    found = {}
    for variable in BOARDS["series"]["templating"]["list"]:
        if match := re.fullmatch(r"label_values\((.*), \w+\)", variable["query"]):
            samples = wait_until(lambda query=match[1]: stack.samples(query), variable["name"])
            found[variable["name"]] = {sample["metric"][variable["name"]] for sample in samples}
    assert found["job"] == {"clubchapo", "clubchapo-alert"}
    assert {NAME, "pump-1"} <= found["series"]
    (channels,) = (each for each in BOARDS["series"]["templating"]["list"] if each["name"] == "channel")
    listed = stack.samples(channels["query"].removeprefix("query_result"))
    assert [sample["metric"] for sample in listed] == [{"channel": CHANNEL, "key": quote(CHANNEL, safe="")}]
    line = '{{channel="{channel}", key="{key}"}} 1 0'.format(
        **listed[0]["metric"]
    )  # as Grafana writes a result
    option = re.search(channels["regex"].strip("/").replace("(?<", "(?P<"), line)
    assert option.groupdict() == {"text": CHANNEL, "value": quote(CHANNEL, safe="")}

    now = int(time.time() * 1000)
    values = {"${series:raw}": NAME, "${__from}": now - 3_600_000, "${__to}": now}
    target = BOARDS["series"]["annotations"]["list"][0]["target"]
    query = {each["key"]: values[each["value"]] for each in target["url_options"]["params"]}
    url = target["url"].replace("${service}", f"http://{stack.serve}")
    (note,) = httpx.get(url, params=query, headers={"Authorization": f"Bearer {TOKEN}"}).json()
    types = {"number": int, "string": str}
    assert note["timeEnd"] is None  # the incident is open
    note["timeEnd"] = now
    assert all(isinstance(note[column["selector"]], types[column["type"]]) for column in target["columns"])
    assert "flow" in note["text"]


def test_the_rules_read_metrics_that_exist_and_fire_on_the_real_ones(stack):
    for selector in (
        f"alertname='ClubchapoAbnormalRegime', series={json.dumps(NAME)}",
        "alertname='ClubchapoRejects'",
    ):
        wait_until(
            lambda chosen=selector: stack.samples(f"ALERTS{{alertstate='firing', {chosen}}}"), selector
        )
    held = 'clubchapo_series_is_abnormal{series="held"} + clubchapo_series_is_silenced == 2'
    wait_until(
        lambda: stack.samples(f"count_over_time(({held})[1m:1s]) > 3"), "a few evaluations of the rule"
    )
    assert stack.samples("ALERTS{series='held'}") == []
    rules = [rule for group in stack.ask("rules")["groups"] for rule in group["rules"]]
    assert [rule["name"] for rule in rules if rule["health"] == "err"] == []
    used = {name for rule in rules for name in re.findall(r"clubchapo_\w+", rule["query"])}
    assert used <= set(stack.ask("label/__name__/values"))


@pytest.mark.parametrize("process", ["serve", "alert"])
def test_promtool_accepts_the_metrics_and_the_docs_list_them(stack, process):
    text = httpx.get(
        f"http://{getattr(stack, process)}/metrics", headers={"Authorization": f"Bearer {TOKEN}"}
    ).text
    result = subprocess.run(
        [required("promtool"), "check", "metrics"], input=text, capture_output=True, text=True
    )
    assert result.returncode == 0, result.stderr
    names = {name for name in re.findall(r"# TYPE clubchapo_(\w+)", text) if not name.endswith("_created")}
    assert names
    assert names <= set(re.findall(r"`(\w+)[`{]", (ROOT / "docs/reference/monitoring.md").read_text()))


@pytest.mark.parametrize("process", ["serve", "alert"])
def test_the_probes_succeed_with_no_token(stack, process):
    paths = [probe["httpGet"]["path"] for name, probe in container(process).items() if name.endswith("Probe")]
    assert len(paths) >= 2
    wait_until(
        lambda: all(answers(f"http://{getattr(stack, process)}{path}") for path in paths), "the probes"
    )


def test_the_compose_health_check_succeeds(stack):
    assert stack.shell.start(stack.health_check).wait() == 0
