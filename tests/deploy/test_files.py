"""What can be checked of deploy/ with nothing running."""

import json
import re
import subprocess
import sys

import kubernetes_validate
import pytest
import yaml

from stream.config.catalog.commands import COMMANDS
from tests.support.shell import ROOT
from tests.support.tools import required

DEPLOY = ROOT / "deploy"
KUBERNETES_VERSION = "1.33"


def load(name):
    return yaml.safe_load((DEPLOY / name).read_text())


def succeed(*command):
    result = subprocess.run(command, capture_output=True, text=True, cwd=ROOT)
    assert result.returncode == 0, result.stdout + result.stderr


@pytest.mark.prometheus
def test_promtool_accepts_the_configurations_and_the_rules_pass_their_tests():
    promtool = required("promtool")
    files = "deploy/prometheus/prometheus.yml", "deploy/prometheus/kubernetes.yml"
    succeed(promtool, "check", "config", "--syntax-only", *files)  # the token's file is not here
    succeed(promtool, "test", "rules", "tests/deploy/rules_test.yml")


def test_every_rule_is_tested_and_documented():
    names = [rule["alert"] for group in load("prometheus/rules.yml")["groups"] for rule in group["rules"]]
    for path in ("tests/deploy/rules_test.yml", "docs/reference/monitoring.md"):
        assert set(re.findall(r"Clubchapo[A-Z]\w+", (ROOT / path).read_text())) == set(names)


def test_compose_follows_its_schema_and_mounts_what_exists():
    succeed(
        sys.executable,
        "-m",
        "check_jsonschema",
        "--builtin-schema=vendor.compose-spec",
        "deploy/compose.yaml",
    )
    services = load("compose.yaml")["services"].values()
    assert all(
        (DEPLOY / mount.split(":")[0]).exists()
        for each in services
        for mount in each.get("volumes", [])
        if ":" in mount
    )
    assert all(port.startswith("127.0.0.1:") for each in services for port in each.get("ports", []))


def test_grafana_may_call_the_service_that_its_dashboard_names():
    (target,) = load("prometheus/prometheus.yml")["scrape_configs"][0]["static_configs"][0]["targets"]
    sources = load("grafana/provisioning/datasources/clubchapo.yaml")["datasources"]
    assert f"http://{target}" in sources[1]["jsonData"]["allowedHosts"]
    assert target.split(":")[0] in load("compose.yaml")["services"]
    variables = json.loads((DEPLOY / "grafana/dashboards/series.json").read_text())["templating"]["list"]
    assert [each["query"] for each in variables if each["name"] == "service"] == [f"http://{target}"]
    assert [each["query"] for each in variables if each["type"] == "datasource"] == [
        s["type"] for s in sources
    ]


@pytest.mark.parametrize("name", load("kubernetes/kustomization.yaml")["resources"])
def test_manifests_follow_the_kubernetes_schemas_and_select_their_pods(name):
    *services, workload = yaml.safe_load_all((DEPLOY / "kubernetes" / name).read_text())
    for resource in (*services, workload):
        kubernetes_validate.validate(resource, KUBERNETES_VERSION, strict=True)
    labels = workload["spec"]["template"]["metadata"]["labels"]
    assert workload["spec"]["selector"]["matchLabels"] == labels
    assert all(service["spec"]["selector"] == labels for service in services)
    (container,) = workload["spec"]["template"]["spec"]["containers"]
    options = [option for group in COMMANDS[container["args"][0]] for option in group.options]
    assert {each["name"] for each in container["env"]} <= {
        name for o in options for name in (o.variable, o.secret)
    }


def test_the_image_is_built_from_files_that_reach_the_builder_and_does_not_run_as_root():
    recipe = (DEPLOY / "Dockerfile").read_text()
    copied = {
        name for line in re.findall(r"^COPY (?!--from)(.*) \S+$", recipe, re.M) for name in line.split()
    }
    assert copied == set(re.findall(r"^!(.*)", (DEPLOY / "Dockerfile.dockerignore").read_text(), re.M))
    assert all((ROOT / name).exists() for name in copied)
    assert int(re.findall(r"^USER (.*)", recipe, re.M)[-1]) > 0
