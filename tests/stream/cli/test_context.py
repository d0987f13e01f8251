"""What a user knows, through the commands."""

import json
import signal
import tomllib

import httpx
import numpy as np
import pytest

from tests.support.broker.local import free_ports
from tests.support.processing import START
from tests.support.shell import answers
from tests.support.waiting import wait_until

PODS = "abcde"


def latencies():
    """(time, pod, value), where pod c is slow from the start."""
    values = np.random.default_rng(0).lognormal(0, 0.05, (len(PODS), 300)).round(3)
    return [
        (START + 60 * n, pod, x * (4 if pod == "c" else 1))
        for pod, row in zip(PODS, values, strict=True)
        for n, x in enumerate(row)
    ]


@pytest.mark.parametrize(
    ("line", "series", "options"),
    [
        ("http,dc=x,pod={1} latency={2} {0}000000000", "http_latency,dc=x,pod=(peers)", []),
        ('{{"time": {0}, "series": "latency{{pod=\\"{1}\\"}}", "value": {2}}}', 'latency{pod="(peers)"}', []),
        ('{{"time": {0}, "pod": "{1}", "value": {2}}}', "default,pod=(peers)", []),
        ('{{"time": {0}, "pod": "{1}", "value": {2}}}', "default,pod=(peers)", ["--series-field", "pod"]),
    ],
)
def test_pivot_makes_peers_of_a_label(clubchapo, tmp_path, line, series, options):
    (tmp_path / "export").write_text("".join(line.format(*row) + "\n" for row in latencies()))
    incidents = [
        one
        for one in clubchapo("watch", "export", "--pivot", "pod", *options).lines
        if one["type"] == "incident"
    ]
    assert {(one["series"], *one["channels"]) for one in incidents} == {(series, "c")}
    assert "no such label" in clubchapo("watch", "export", "--pivot", "host").err


def test_a_backtest_says_what_was_expected_and_gives_its_settings_back(clubchapo, tmp_path):
    wind = 8 + 3 * np.sin(np.arange(3000) / 40)
    power = wind**3 * np.random.default_rng(0).normal(1, 0.03, 3000) * (np.arange(3000) < 2950)
    rows = "".join(
        f"{START + 600 * n},{a:.3f},{b:.1f}\n" for n, (a, b) in enumerate(zip(wind, power, strict=True))
    )
    (tmp_path / "turbine.csv").write_text("time,wind,power\n" + rows)
    told = [
        "--drivers",
        "wind",
        "--limits",
        "power=-5:",
        "--timezone",
        "Europe/Berlin",
        "--holidays",
        "DE-BY",
    ]
    assert "is usual for this wind" in clubchapo("backtest", "turbine.csv", *told, "--plot", "out.png").out
    (result,) = clubchapo("backtest", "turbine.csv", *told, "--json").lines
    assert tomllib.loads(result["toml"])["limits"] == {"power": "-5:"}
    (tmp_path / "told.toml").write_text(result["toml"])
    assert clubchapo("backtest", "turbine.csv", "--config", "told.toml", "--json").lines == [result]


def test_serve_pivots_and_reads_its_settings_again_on_sighup(shell, tmp_path):
    (port,), config, log = free_ports(1), tmp_path / "c.toml", tmp_path / "log"
    config.write_text('format = "influx"\npivot = "pod"\n')
    options = f"--config {config} --state {tmp_path / 's.db'} --listen 127.0.0.1:{port}"
    process, url = shell.start(f"exec clubchapo serve {options} 2>{log}"), f"http://127.0.0.1:{port}"
    wait_until(lambda: answers(f"{url}/readyz"), "the service")

    def post(rows):
        lines = "".join(f"http,pod={pod} value={x} {time}000000000\n" for time, pod, x in rows)
        httpx.post(f"{url}/v1/observations", content=lines).raise_for_status()
        return httpx.get(f"{url}/v1/series/", params={"name": "http,pod=(peers)"}).json()

    def hang_up(text, said):
        config.write_text(text)
        process.send_signal(signal.SIGHUP)
        wait_until(lambda: said in log.read_text(), said)

    assert [one["channels"] for one in post(latencies())["incidents"]] == [["c"]]
    hang_up('limits = "9:1"\n', "the lowest and then the highest")
    assert "clubchapo_config_last_reload_successful 0" in httpx.get(f"{url}/metrics").text
    hang_up("limits = { a = [0, 2] }\n", "takes a restart to change format, pivot")
    series = post([(START + 60 * 300, "a", 2.5)])
    assert (series["count"], series["incidents"][-1]["cause"][0]["kind"]) == (301, "limit")
    metrics = httpx.get(f"{url}/metrics").text
    assert f'clubchapo_channel_limit_high{{channel="a",series={json.dumps(series["name"])}}} 2' in metrics
    assert "clubchapo_config_last_reload_successful 1" in metrics
