from contextlib import closing

import pytest
from kafka import OffsetAndMetadata, TopicPartition
from kafka.errors import KafkaConnectionError
from kafka.net.compat import KafkaNetClient

from stream.kafka.adapter.membership import Membership
from stream.kafka.adapter.transactions import Outgoing, Transactions
from stream.kafka.errors import BrokerError, UnavailableError
from stream.kafka.topics import ensure_topic
from tests.support.pipeline import Pipeline
from tests.support.waiting import PATIENCE, wait_until

pytestmark = pytest.mark.kafka


def generation_of_a_member_that_left(pipeline):
    options = pipeline.options
    with closing(Membership(pipeline.connection, options.group, options.input_topic, 6)) as member:
        wait_until(lambda: member.poll(0) or not member.joining, "an assignment")
        return member.generation


def commit(pipeline, transactions, value, generation, *delayed):
    offsets = {TopicPartition(pipeline.options.input_topic, 0): OffsetAndMetadata(1)}
    message = Outgoing(pipeline.options.output_topic, value, b"key")
    return transactions.commit([message], offsets, generation, *delayed)


def test_a_member_that_was_replaced_cannot_commit(pipeline):
    options = pipeline.options
    ensure_topic(pipeline.admin, options.output_topic, 1)
    stale = generation_of_a_member_that_left(pipeline)
    with (
        closing(Transactions(pipeline.connection, options.group, PATIENCE)) as transactions,
        pytest.raises(UnavailableError, match="metadata mismatch"),
    ):
        commit(pipeline, transactions, b"from a zombie", stale)
    Transactions(pipeline.connection, options.group, PATIENCE).close()
    assert len(pipeline.read(options.output_topic, "read_uncommitted")) == 1
    assert pipeline.read(options.output_topic) == []


def test_a_write_that_the_broker_refuses_fails_the_commit_for_good(pipeline):
    options = pipeline.options
    ensure_topic(pipeline.admin, options.output_topic, 1, {"max.message.bytes": "1000"})
    with (
        closing(Transactions(pipeline.connection, options.group, PATIENCE)) as transactions,
        pytest.raises(BrokerError, match=f"{options.output_topic}.*MessageSizeTooLarge") as caught,
    ):
        commit(pipeline, transactions, bytes(2000), options.group)
    assert not isinstance(caught.value, UnavailableError)


@pytest.mark.parametrize("request_number", range(5))
def test_a_request_is_sent_again_if_its_coordinator_is_out_of_reach(pipeline, monkeypatch, request_number):
    ensure_topic(pipeline.admin, pipeline.options.output_topic, 1)
    asked, await_ready = [], KafkaNetClient.await_ready

    def refuse_once(network, node, timeout_ms):
        if str(node).startswith("coordinator"):
            asked.append(node)
            if len(asked) == request_number + 1:
                raise KafkaConnectionError(f"Node {node} not ready")
        return await_ready(network, node, timeout_ms)

    monkeypatch.setattr(KafkaNetClient, "await_ready", refuse_once)
    with closing(Transactions(pipeline.connection, pipeline.options.group, 10)) as transactions:
        commit(pipeline, transactions, b"once", pipeline.options.group)
    assert len(asked) > request_number + 1
    assert [record.value for record in pipeline.read(pipeline.options.output_topic)] == [b"once"]


def test_a_commit_to_a_broker_that_hangs_gives_up_or_is_written_again(local_broker, topic):
    setbacks = []

    def wait_on(error):
        setbacks.append(str(error))
        local_broker.wake()

    with Pipeline(local_broker, topic) as pipeline:
        ensure_topic(pipeline.admin, pipeline.options.output_topic, 1)
        with closing(Transactions(pipeline.connection, topic, timeout=1)) as transactions:
            commit(pipeline, transactions, b"first", topic, wait_on)
            setbacks.clear()
            try:
                local_broker.freeze()
                commit(pipeline, transactions, b"delayed", topic, wait_on)
                local_broker.freeze()
                with pytest.raises(UnavailableError, match="took more than 1 s"):
                    commit(pipeline, transactions, b"stuck", topic)
            finally:
                local_broker.wake()
        assert "took more than 1 s" in setbacks[0]
        values = [record.value for record in pipeline.read(pipeline.options.output_topic)]
    assert values == [b"first", b"delayed"]
