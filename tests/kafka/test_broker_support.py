"""The reader by which other tests see a topic."""

from contextlib import suppress

from kafka import KafkaConsumer
from kafka.errors import KafkaError


def test_a_topic_that_is_replaced_by_a_shorter_one_during_a_read_is_read_anew(broker, monkeypatch):
    topic, end_offsets = broker.topic(), KafkaConsumer.end_offsets
    broker.produce(topic, ["old"] * 5)

    def then_replace(consumer, partitions):
        monkeypatch.undo()
        ends = end_offsets(consumer, partitions)
        broker.delete(topic)
        with suppress(KafkaError):
            consumer._manager.run(consumer._cluster.request_update)  # this must not make the topic
        broker.produce(broker.topic(name=topic), ["new"])
        return ends

    monkeypatch.setattr(KafkaConsumer, "end_offsets", then_replace)
    assert [record.value for record in broker.read(topic)] == [b"new"]


def test_reading_a_missing_topic_does_not_create_it(broker):
    assert broker.read("never-made") == []
    broker.topic()  # a broker that knows this one would know the other
    assert "never-made" not in broker.topics()
