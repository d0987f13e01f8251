import pytest

from stream.kafka.errors import BrokerError, UnavailableError
from stream.kafka.options import Connection
from stream.kafka.sending import send
from stream.kafka.topics import find_topic
from tests.support.broker.local import free_ports


@pytest.mark.kafka
def test_each_series_arrives_in_order_on_one_partition_of_a_new_topic(pipeline, topic):
    messages = [(f"série-{number % 5}", b"%d" % number) for number in range(1000)]
    assert send(pipeline.connection, topic, iter(messages), partitions=3) == 1000
    assert find_topic(pipeline.admin, topic).partitions == 3
    records = pipeline.read(topic)
    assert len({(record.key, record.partition) for record in records}) == 5
    arrived = [(record.key.decode(), record.value) for record in records]
    assert sorted(arrived, key=lambda pair: pair[0]) == sorted(messages, key=lambda pair: pair[0])


@pytest.mark.kafka
def test_a_message_that_is_too_large_is_reported_after_what_came_before(pipeline, topic):
    with pytest.raises(BrokerError, match=r"MessageSizeTooLarge.*The first 1 message"):
        send(pipeline.connection, topic, [("a", b"1"), ("a", bytes(2**21))])
    assert [record.value for record in pipeline.read(topic)] == [b"1"]


def test_no_broker_is_reported_with_its_address(monkeypatch):
    monkeypatch.setattr("stream.kafka.adapter.clients.CONNECT_SECONDS", 0.2)
    address = f"127.0.0.1:{free_ports(1)[0]}"
    with pytest.raises(UnavailableError, match=f"no answer from Kafka at {address}"):
        send(Connection(address), "readings", [("a", b"1")])
