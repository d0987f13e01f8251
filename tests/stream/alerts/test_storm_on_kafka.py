"""One outage across 200 series, through two instances of `serve` and two of `alert` on a real broker."""

import json
import time
from contextlib import ExitStack

import httpx
import numpy as np
import pytest

from stream.kafka.options import Connection, KafkaOptions
from stream.kafka.sending import send
from tests.support.instance import Command, Instance
from tests.support.waiting import PATIENCE, wait_until

pytestmark = pytest.mark.kafka

WEBS = [f"latency,dc=east,host=web-{number:03}" for number in range(200)]
START = 1_773_051_273


def readings(names, first, stop, level):
    for name in names:
        values = np.random.default_rng([first, *name.encode()]).uniform(level, level + 1, stop - first)
        yield (
            name,
            json.dumps([{"time": START + at, "value": x} for at, x in enumerate(values, first)]).encode(),
        )


def test_an_outage_makes_a_few_messages_though_instances_are_killed_in_the_middle(broker, topic, receiver):
    connection = Connection(broker.bootstrap)
    options = KafkaOptions(connection, topic, f"{topic}-out", topic, session_timeout=3)
    send(connection, topic, readings([*WEBS, "db-1"], 0, 600, 0), 4)

    def said():
        return [message["text"] for message in receiver.taken()]

    def fleet(instance, path="/v1/series?limit=0"):
        reply = instance.get(path)
        return reply.json() if reply and reply.json()["group"]["complete"] else {}

    with ExitStack() as stack:
        serves = [stack.enter_context(Instance(options, forked=True)).wait_ready() for _ in range(2)]
        flags = [f"--brokers={broker.bootstrap}", f"--topic={topic}-out", f"--group={topic}-alert"]
        flags += [f"--webhook={receiver.url}", "--webhook-format=slack", "--session-timeout=3"]
        alerts = [stack.enter_context(Command("alert", *flags, forked=True)).wait_ready() for _ in range(2)]
        wait_until(
            lambda: sum("Standing by" in each.log().splitlines()[-1] for each in alerts) == 1, "a standby"
        )
        wait_until(lambda: all(each.metric("clubchapo_series_tracked") for each in serves), "both to track")

        send(connection, topic, readings(WEBS[:120], 600, 700, 30))
        receiver.wait_for(1)
        serves[0].kill()
        next(each for each in alerts if "Delivering" in each.log().rpartition("Standing by")[2]).kill()
        send(connection, topic, readings([*WEBS[120:160], "db-1", *WEBS[160:]], 600, 700, 30))
        wait_until(lambda: fleet(serves[1]).get("abnormal") == 201, "every incident")
        wait_until(lambda: "went abnormal together" in "".join(said()), "a summary")

        storms = wait_until(lambda: fleet(serves[1], "/v1/storms"), "the storms")["storms"]
        assert sorted((storm["series"], storm["shared"]) for storm in storms) == [
            (1, []),
            (200, ["dc=east", "the metric latency"]),
        ]
        body = {"match": "host=web-1*", "control": "accept"}
        accepted = httpx.post(f"{serves[1].url}/v1/controls", json=body, timeout=PATIENCE, trust_env=False)
        assert accepted.json()["touched"] == 100
        send(connection, topic, readings(WEBS[:100], 700, 800, 0))
        wait_until(lambda: "is over" in said()[-1], "the all-clear")
        time.sleep(1)

    about_the_storm = [words for words in said() if not words.partition(": ")[2].startswith("db-1 ")]
    assert len(about_the_storm) <= 6
    assert len(about_the_storm) < len(said())
    assert said()[-1].startswith("The storm of 200 series")
    assert "100 accepted as normal" in said()[-1]
    assert "100 recovered" in said()[-1]
