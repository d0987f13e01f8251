"""Whatever befalls the instances or the brokers, the committed output is that of an undisturbed run.

`python -m tests.support.soak` is the long form.
"""

import json
from contextlib import closing

import pytest

from stream.decode.options import Layout
from stream.kafka.adapter import clients
from stream.kafka.adapter.reader import TopicReader
from stream.processing.options import ProcessingOptions
from tests.support.broker import Cluster, LocalKafka
from tests.support.broker.fixtures import required
from tests.support.pipeline import Pipeline, metric
from tests.support.registry import Registry
from tests.support.soak.outages import Outages
from tests.support.soak.trial import Trial
from tests.support.waiting import wait_until

pytestmark = pytest.mark.kafka


@pytest.mark.parametrize("scattered", [False, True])
def test_instances_are_killed_frozen_and_stopped_while_series_sleep(broker, topic, scattered):
    with (
        Pipeline(broker, topic, 4, session_timeout=2) as pipeline,
        Trial(pipeline, scattered=scattered) as trial,
    ):
        trial.join()
        trial.join()
        for instance in trial.instances:
            wait_until(lambda: instance.metric("clubchapo_observations_total"), "a share")  # noqa: B023

        def tracked():
            return sum(instance.metric("clubchapo_series_tracked") for instance in trial.instances)

        wait_until(lambda: tracked() == 8 * len(trial.generations), "each series to be tracked once")
        trial.kill()
        trial.freeze()
        trial.leave()
        trial.kill_while_starting()
        trial.verify()


def test_one_of_three_brokers_is_frozen_and_another_killed(topic, sensors, caplog, monkeypatch):
    """No request's time limit comes to the rescue, and the instance neither joins nor restores again."""
    caplog.set_level("INFO", "stream")
    monkeypatch.setattr(clients, "REQUEST_SECONDS", 100)
    with (
        required(Cluster) as cluster,
        Pipeline(cluster, topic, 3, session_timeout=20) as pipeline,
        closing(TopicReader(pipeline.connection, pipeline.options.input_topic)) as reader,
    ):

        def feed():
            pipeline.send(sensors.messages(150))
            return sum(map(len, reader.bounds(range(3)).values()))

        outages = Outages(pipeline, cluster, meanwhile=feed)
        with pipeline.serving():
            feed()
            pipeline.settle()
            outages.freeze_broker(cluster.node(pipeline.coordinator()))
            assert feed() == 3 * 600  # the leaders that it last heard of have handed back
            outages.kill_broker(cluster.node(pipeline.coordinator()))
        assert pipeline.events() == sensors.expected()
    slowest = max(given_up for pauses in outages.pauses.values() for given_up, _ in pauses)
    if slowest > pipeline.options.session_timeout:
        pytest.skip(f"the cluster took {slowest:.0f} s to give a broker up, so the session had to end")
    assert (caplog.text.count("Assigned partitions"), caplog.text.count("Restored ")) == (1, 3)


def test_a_broker_that_is_down_at_the_start_or_later_is_waited_for(topic, sensors, caplog, monkeypatch):
    monkeypatch.setattr(clients, "CONNECT_SECONDS", 1)
    with required(LocalKafka) as broker, Pipeline(broker, topic) as pipeline:
        pipeline.send(sensors.messages(270))
        broker.stop()
        with pipeline.serving() as service:
            wait_until(lambda: f"no answer from Kafka at {broker.bootstrap}" in caplog.text, "a warning")
            assert broker.bootstrap in service.unready()
            broker.start()
            pipeline.catch_up()
            wait_until(lambda: service.unready() is None, "readiness")
            broker.stop()
            wait_until(service.unready, "the outage to be noticed")
            assert service._unhealthy() is None
            broker.start()
            pipeline.send(sensors.messages(330))
            pipeline.catch_up()
        assert pipeline.events() == sensors.expected()


def test_input_waits_while_the_schema_registry_is_down(pipeline, sensors):
    fields = [{"name": "time", "type": "long"}, {"name": "value", "type": "double"}]
    schema = {"type": "record", "name": "Reading", "fields": fields}
    with Registry() as registry:
        pipeline.send(
            [(key, registry.frame(schema, json.loads(value))) for key, value in sensors.messages(400)]
        )
        registry.down = True
        layout = Layout(format="avro", schema_registry=registry.url)
        with pipeline.serving(processing=ProcessingOptions(layout)) as service:
            wait_until(lambda: "registry" in (service.unready() or ""), "the outage to be named")
            assert (metric(service, "observations_total"), pipeline.lag(), pipeline.members()) == (0, 1600, 1)
            registry.down = False
            pipeline.settle()
            assert service.unready() is None
    assert (pipeline.events(), pipeline.dead_letters()) == (sensors.expected(), [])
