"""Partitions that move, stay and are added."""

import json
from contextlib import closing
from dataclasses import replace
from pathlib import Path

import pytest

from stream.kafka.layout import COMPACTED
from stream.kafka.repartition.register import Register
from stream.kafka.topics import ensure_topic, find_topic, grow_topic
from tests.support.pipeline import Pipeline, Sensors, metric
from tests.support.waiting import wait_until

pytestmark = pytest.mark.kafka


def test_a_partition_that_stays_goes_on_without_a_restore(pipeline, caplog):
    sensors = Sensors(8)
    pipeline.send(sensors.messages(200))
    with pipeline.serving() as first:
        pipeline.settle()
        with pipeline.serving() as second:
            wait_until(lambda: len(first.running()) == len(second.running()) == 1, "a partition for each")
            before = metric(first, "observations_total")
            pipeline.send(sensors.messages(200))
            pipeline.settle()
            wait_until(lambda: metric(first, "observations_total") > before, "the first's share")
            wait_until(lambda: metric(second, "observations_total") > 0, "the second's share")
        wait_until(lambda: len(first.running()) == 2, "the partition's return")
        pipeline.send(sensors.messages(200))
        pipeline.settle()
    assert caplog.text.count("Restored ") == 4  # two at the start, and the moving one there and back
    assert pipeline.events() == sensors.expected()


def test_services_on_different_topics_can_share_a_group(broker, topic, pipeline, sensors):
    others = Sensors(prefix="fan")
    with Pipeline(broker, f"{topic}-other") as other:
        other.options = replace(other.options, group=pipeline.options.group)
        with pipeline.serving():
            wait_until(lambda: pipeline.members() == 1, "the first member")
            other.process(others.messages(400))
            pipeline.send(sensors.messages(400))
            pipeline.settle()
        assert (pipeline.events(), other.events()) == (sensors.expected(), others.expected())


def test_added_partitions_get_state_and_are_read_from_their_beginning(pipeline, sensors):
    late = Sensors(prefix="late")
    with pipeline.serving(start="latest") as service:
        wait_until(lambda: service.unready() is None, "readiness")
        pipeline.send(sensors.messages(270), partition=1)
        grow_topic(pipeline.admin, find_topic(pipeline.admin, pipeline.options.input_topic), 3)
        pipeline.send(late.messages(400), partition=2)
        pipeline.send(sensors.messages(130), partition=1)
        pipeline.settle()
    pipeline.send(late.messages(200), partition=2)
    pipeline.process()
    assert find_topic(pipeline.admin, pipeline.options.state).partitions == 3
    assert pipeline.events() == sensors.expected() | late.expected()


def test_the_register_frees_expired_names_and_renews_lost_claims(pipeline):
    topic = pipeline.options.register
    ensure_topic(pipeline.admin, topic, 1, COMPACTED)
    with (
        closing(Register(pipeline.connection, topic)) as one,
        closing(Register(pipeline.connection, topic)) as two,
    ):
        assert one.homes(0, ["gone", "shared"]) == {"gone": 0, "shared": 0}
        assert two.homes(1, ["shared"]) == {"shared": 0}
        one.reconcile({0: ["unclaimed"]})
        two.refresh(1, ["gone"])
        assert two.homes(1, ["gone", "shared", "unclaimed"]) == {"gone": 1, "shared": 1, "unclaimed": 0}


def test_claims_of_format_1_are_honoured(pipeline):
    topic = pipeline.options.register
    ensure_topic(pipeline.admin, topic, 1, COMPACTED)
    claims = json.loads((Path(__file__).parent / "fixtures/claims-1.json").read_text())
    pipeline.send([(key.encode(), json.dumps(value).encode()) for key, value in claims.items()], topic=topic)
    with closing(Register(pipeline.connection, topic)) as register:
        assert register.homes(5, ["pump-7", "pump-7@5"]) == {"pump-7": 3, "pump-7@5": 5}
