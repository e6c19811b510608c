"""Resuming, rereading, and offsets that are gone."""

import json

import pytest
from kafka import TopicPartition

from rnpstream.errors import RnpstreamError, UsageError
from rnpstream.sources.base import OffsetRange
from tests.support.kafka_reading import events, numbers, opened, read_all, read_records


@pytest.fixture
def topic(broker):
    name = broker.topic()
    broker.produce(name, events(range(10)))
    return name


def position_after(broker, topic, count):
    with opened(broker.url(topic)) as source:
        read_records(source, count, limit=1)
        return json.loads(json.dumps(source.position()))


def delete_before(broker, topic, offset):
    with broker.admin() as admin:
        admin.delete_records({TopicPartition(topic, 0): offset})


def recreate(broker, topic, values):
    broker.delete(topic)
    broker.topic(name=topic)
    broker.produce(topic, values)


def test_it_resumes_in_the_middle_of_a_batch(broker, topic):
    position = position_after(broker, topic, 4)
    with opened(broker.url(topic), position=position, start="latest", until_end=True) as s:
        assert numbers(read_all(s)) == list(range(4, 10))
        assert s.position()["start"] == {f"{topic}[0]": 0}


def test_a_topic_left_out_of_one_run_keeps_its_place(broker, topic):
    position = position_after(broker, topic, 4)
    with opened(broker.url(broker.topic()), position=position, until_end=True) as source:
        assert read_all(source) == []
        assert source.position()["offsets"][f"{topic}[0]"] == 4


def test_the_position_of_a_file_is_refused():
    with pytest.raises(UsageError, match="files"):
        opened("kafka://127.0.0.1:1/a", position={"file": 0})


@pytest.mark.parametrize(("start", "deleted", "first"), [(2, 0, 2), (2, 4, 4), (None, 1, 1)])
def test_rereading_ends_at_the_bound_and_then_goes_on(broker, topic, start, deleted, first):
    delete_before(broker, topic, deleted)
    stream = f"{topic}[0]"
    with opened(broker.url(topic), start="latest", until_end=True) as s:
        s.open()
        replay = OffsetRange({} if start is None else {stream: start}, {stream: 7})
        assert numbers(read_all(s, replay=replay)) == list(range(first, 7))
        assert s.position()["offsets"] == {stream: 7}
        assert numbers(read_all(s)) == [7, 8, 9]


def test_rereading_goes_on_from_a_state_that_is_older_than_the_commit(broker, topic):
    with opened(broker.url(topic), position=position_after(broker, topic, 4)) as source:
        source.open()
        replay = OffsetRange({f"{topic}[0]": 0}, {f"{topic}[0]": 7})
        assert numbers(read_all(source, replay=replay)) == [4, 5, 6]


def test_a_later_range_reads_on_and_never_goes_back(broker, topic):
    def up_to(offset):
        return numbers(read_all(s, replay=OffsetRange({}, {f"{topic}[0]": offset})))

    with opened(broker.url(topic)) as s:
        assert up_to(2) == [0, 1]
        fetching = s._fetcher
        assert up_to(2) == []
        broker.produce(topic, events(range(10, 15)))
        assert up_to(12) == list(range(2, 12))
        assert numbers(read_records(s, 1, limit=1)) == [12]
        assert up_to(14) == [13]
        assert s._fetcher is fetching


def test_a_read_of_no_records_undoes_the_placing_of_a_first_start(broker, topic):
    stream = f"{topic}[0]"
    replay = OffsetRange({stream: 2}, {stream: 4})
    with opened(broker.url(topic), start="latest") as source:
        source.open()
        assert source.position()["offsets"] == {stream: 10}
        assert source.read(0, 0, replay) == []
        assert (source.position()["offsets"], source.position()["start"]) == ({}, {stream: 2})
        assert numbers(read_all(source, replay=replay)) == [2, 3]


@pytest.mark.parametrize(("committed", "message"), [(3, "lost offsets 3 to 4"), (11, "ends at 10")])
def test_committed_offsets_that_are_gone_stop_a_rereading(broker, topic, committed, message):
    delete_before(broker, topic, 5)
    with (
        opened(broker.url(topic)) as source,
        pytest.raises(RnpstreamError, match=f"{message}.*--accept-data-loss"),
    ):
        read_all(source, replay=OffsetRange({}, {f"{topic}[0]": committed}))


def refused_then_accepted(broker, topic, position, message):
    """What is read once the loss is accepted, after a first run has named it."""
    with (
        opened(broker.url(topic), position=position, until_end=True) as source,
        pytest.raises(RnpstreamError, match=f"{message}.*--accept-data-loss"),
    ):
        read_all(source)
    with opened(broker.url(topic), position=position, until_end=True, accept_data_loss=True) as s:
        read, position = numbers(read_all(s)), s.position()
    with opened(broker.url(topic), position=position, until_end=True) as source:
        assert read_all(source) == []  # the flag is needed only once
    return read


def test_an_offset_that_fell_out_of_retention(broker, topic):
    position = position_after(broker, topic, 4)
    delete_before(broker, topic, 6)
    assert refused_then_accepted(broker, topic, position, "lost offsets 4 to 5") == [6, 7, 8, 9]


@pytest.mark.parametrize("count", [2, 20])
def test_a_recreated_topic_whether_shorter_or_longer(broker, topic, count):
    position = position_after(broker, topic, 4)
    recreate(broker, topic, events(range(100, 100 + count)))
    read = refused_then_accepted(broker, topic, position, "deleted and made again")
    assert read == list(range(100, 100 + count))


def test_an_offset_past_the_end_of_the_same_topic(broker, topic):
    position = position_after(broker, topic, 4)
    position["offsets"][f"{topic}[0]"] = 12
    assert refused_then_accepted(broker, topic, position, "ends at 10") == []


def test_retention_overtakes_a_running_source(broker):
    topic = broker.topic()
    with opened(broker.url(topic)) as s:
        s.open()  # nothing is fetched before the first read
        broker.produce(topic, events(range(10)))
        delete_before(broker, topic, 6)
        with pytest.raises(RnpstreamError, match=r"lost offsets 0 to 5.*--accept-data-loss"):
            read_records(s, 1)


def test_a_topic_recreated_under_a_running_source(broker, topic, caplog):
    with opened(broker.url(topic), accept_data_loss=True) as s:
        read_records(s, 10)
        recreate(broker, topic, events([100, 101]))
        assert numbers(read_records(s, 2)) == [100, 101]
    assert "deleted and made again" in caplog.text
