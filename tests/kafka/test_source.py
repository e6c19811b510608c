"""What is read from a real broker, and in which order."""

import itertools
import time

import pytest

from rnpstream.decoding.options import Reading
from rnpstream.errors import RnpstreamError, UsageError
from rnpstream.kafka import source as source_module
from rnpstream.kafka.source import TURN
from rnpstream.kafka.wire.errors import TransientError
from rnpstream.kafka.wire.fetcher import Fetcher
from rnpstream.util.times import SECOND
from tests.support.broker import encode, unique
from tests.support.kafka_reading import (
    START,
    events,
    numbers,
    opened,
    read_all,
    read_records,
    read_until,
)
from tests.support.waiting import PATIENCE, wait_for


def spread(partitions):
    return lambda event: int(event["item"]) % partitions


def test_all_partitions_of_all_topics_are_read_once_and_in_order(broker):
    first, second = broker.topic(3), broker.topic(1)
    broker.produce(first, events(range(300)), spread(3))
    broker.produce(second, events(range(300, 350)))
    with opened(broker.url(first), broker.url(second), broker.url(first), until_end=True) as s:
        batches = read_all(s, limit=17)
        assert s.lag() == dict.fromkeys([*(f"{first}[{n}]" for n in range(3)), f"{second}[0]"], 0)
    for n in range(3):
        own = [batch for batch in batches if batch.stream == f"{first}[{n}]"]
        assert numbers(own) == list(range(n, 300, 3))
    assert sorted(numbers(batches)) == list(range(350))


def test_either_name_of_a_reader_is_still_taken(broker):
    topic = broker.topic()
    broker.produce(topic, events(range(3)))
    for reader in ("kafka-python", "confluent"):
        with opened(broker.url(topic), until_end=True, reader=reader) as s:
            assert numbers(read_all(s)) == [0, 1, 2]


def test_until_end_leaves_what_came_later(broker):
    topic = broker.topic(2)
    broker.produce(topic, events(range(10)))
    with opened(broker.url(topic), until_end=True) as s:
        s.open()
        assert s.idle() == {f"{topic}[0]": False, f"{topic}[1]": True}
        broker.produce(topic, events(range(10, 20)), spread(2))
        assert numbers(read_all(s)) == list(range(10))
        assert s.position()["offsets"] == {f"{topic}[0]": 10, f"{topic}[1]": 0}


def test_tombstones_are_skipped_and_undecodable_records_rejected_once(broker):
    topic = broker.topic()
    broker.produce(topic, [*events([0]), None, b"\xff{", b"", *events([1])], key="k")
    with opened(broker.url(topic), until_end=True) as s:
        batches = read_all(s)
    assert numbers(batches) == [0, 1]
    assert sum(batch.records for batch in batches) == 5
    assert sum(batch.skipped["tombstone"] for batch in batches) == 1
    rejected = [rejection for batch in batches for rejection in batch.rejected]
    assert (rejected[0].place, rejected[0].raw) == (f"{topic}[0] offset 2", b"\xff{")


def test_the_schema_registry_prefix_is_passed_over_before_json_only(broker):
    topic, prefix = broker.topic(), b"\x00\x00\x00\x00\x07"
    avro, protobuf = b"\x06ann\x08cart", b"\x00\x0a\x03ann\x12\x04cart"
    broker.produce(topic, [prefix + body for body in (encode(events([5])[0]), avro, protobuf)])
    with opened(broker.url(topic), until_end=True) as s:
        batches = read_all(s)
    assert numbers(batches) == [5]
    causes = [rejection.cause for batch in batches for rejection in batch.rejected]
    assert "Avro" in causes[0]
    assert "Protobuf" in causes[1]


def test_the_key_and_the_timestamp_can_be_user_and_time(broker):
    topic = broker.topic()
    with broker.producer() as producer:
        producer.send(topic, b'{"item":"a"}', key=b"ann", timestamp_ms=START * 1000 + 5).get(
            PATIENCE
        )
    reading = Reading(user="@key", time="@timestamp")
    with opened(broker.url(topic), reading=reading, until_end=True) as s:
        (batch,) = read_all(s)
    assert batch.events.users == ["ann"]
    assert batch.events.times.tolist() == [START * SECOND + 5_000_000]


def test_a_records_own_timestamp_has_a_spelling_and_a_warning(broker, caplog):
    topic = broker.topic()
    broker.produce(topic, [{"user": "ann", "item": "a", "@timestamp": "2023-11-14T22:13:20Z"}])
    for name, is_own in ("value.@timestamp", True), ("@timestamp", False):
        with opened(broker.url(topic), reading=Reading(time=name), until_end=True) as s:
            (batch,) = read_all(s)
        assert (batch.events.times.tolist() == [START * SECOND]) == is_own
        assert ("value.@timestamp" in caplog.text) != is_own


def test_binary_keys_stay_distinct_and_text_keys_stay_text(broker):
    topic, keys = (
        broker.topic(),
        iter([b"\0\0\0\n", b"\0\0\0 ", b"\n", b" ", b"\xff", b" zo\xc3\xab "]),
    )
    broker.produce(topic, [{"item": "a"}] * 6, key=lambda _: next(keys))
    with opened(broker.url(topic), reading=Reading(user="@key"), until_end=True) as s:
        users = [user for batch in read_all(s) for user in batch.events.users]
    assert users == ["0x0000000a", "0x00000020", "0x0a", "0x20", "0xff", "zoë"]


def test_every_compression_is_read(broker):
    topic = broker.topic()
    for n, codec in enumerate(["gzip", "snappy", "lz4", "zstd"]):
        broker.produce(topic, events(range(n * 100, n * 100 + 100)), compression_type=codec)
    with opened(broker.url(topic), until_end=True) as s:
        assert numbers(read_all(s)) == list(range(400))


def test_only_committed_transactions_are_read_and_a_marker_can_be_last(broker):
    topic = broker.topic()
    with broker.producer(transactional_id=unique("writer")) as producer:
        producer.init_transactions()
        for n, ending in enumerate(["abort", "commit", "abort", "commit", "abort", None]):
            producer.begin_transaction()
            producer.send(topic, encode(events([n])[0])).get(PATIENCE)
            if ending:
                getattr(producer, f"{ending}_transaction")()
        with opened(broker.url(topic), until_end=True) as s:
            assert numbers(read_all(s, limit=1)) == [1, 3]
            assert s.position()["offsets"] == {f"{topic}[0]": 10}  # where the open one begins
        producer.abort_transaction()


def test_a_marker_that_compaction_has_emptied_is_passed_over(broker):
    eager = {"delete.retention.ms": "1", "segment.ms": "1", "min.cleanable.dirty.ratio": "0"}
    topic, name = broker.topic(configs={"cleanup.policy": "compact", **eager}), unique("writer")
    with (
        broker.producer(transactional_id=name) as old,
        broker.producer(transactional_id=name) as new,
    ):
        old.init_transactions()
        old.begin_transaction()
        old.send(topic, b"aborted", key=b"k").get(PATIENCE)
        new.init_transactions()
    # The marker is emptied by the cleaning after the one that drops its transaction's records.
    for n in itertools.count():
        broker.produce(topic, events([n]), key="k")
        with opened(broker.url(topic), until_end=True) as s:
            read = numbers(read_all(s))
        assert read[-1] == n
        if read[0] >= 5:
            break


def test_records_are_not_lost_with_a_poll_that_fails_after_taking_them(broker, monkeypatch):
    topic = broker.topic()
    broker.produce(topic, events(range(5)))
    poll = Fetcher.poll

    def failing_once(*arguments):
        if poll(*arguments):
            monkeypatch.undo()
            raise TransientError("a broker is not ready")
        return []

    monkeypatch.setattr(Fetcher, "poll", failing_once)
    with opened(broker.url(topic), until_end=True) as s:
        assert numbers(read_all(s)) == list(range(5))


def test_a_damaged_batch_stops_the_run(broker):
    topic = broker.topic()
    broker.produce(topic, events([0]))
    broker.produce(topic, events([1]))
    with open(broker.segment(topic), "r+b") as segment:
        segment.seek(-4, 2)
        segment.write(b"7")
    with opened(broker.url(topic), until_end=True) as s, pytest.raises(RnpstreamError) as caught:
        read_all(s)
    assert "crc" in str(caught.value).lower()


def test_a_slow_epoch_loses_no_partition_and_the_lag_stays_fresh(broker):
    topic = broker.topic()
    broker.produce(topic, events(range(5)))
    with opened(broker.url(topic), settings=["max.poll.interval.ms=100"], idle=SECOND // 5) as s:
        first = read_records(s, 5)
        broker.produce(topic, events(range(5, 9)))
        time.sleep(0.3)
        wait_for(lambda: s.lag() == {f"{topic}[0]": 4})
        assert s.idle() == {f"{topic}[0]": False}
        assert numbers(first + read_records(s, 4)) == list(range(9))


def test_a_partition_is_idle_only_at_its_end_and_without_new_events(broker):
    topic = broker.topic(2)
    busy, empty = f"{topic}[0]", f"{topic}[1]"
    broker.produce(topic, events(range(2)))
    with opened(broker.url(topic), idle=SECOND // 2) as s:
        read_records(s, 1, limit=1)
        wait_for(lambda: s.idle()[empty])
        assert not s.idle()[busy]
        began = time.monotonic()
        read_until(s, lambda _: s.idle()[busy])
        assert time.monotonic() - began >= 0.5
        broker.produce(topic, events([2]), partition=1)
        began = time.monotonic()
        read_records(s, 1)
        idle = s.idle()
        assert idle[busy]
        assert not idle[empty] or time.monotonic() - began >= 0.5


def test_a_replay_keeps_the_partitions_abreast_in_bounded_memory(broker, monkeypatch):
    monkeypatch.setattr(source_module, "BUFFER", 300_000)  # so that partitions are paused
    monkeypatch.setattr(source_module, "MAX_HOLD_BACK", 120)
    topic, count = broker.topic(3), 4 * TURN
    wild = {"user": "u", "time": START + 10**9, "item": "-1"}
    broker.produce(topic, [wild, *events(range(count))], 0, batch_size=8000)
    broker.produce(topic, events(range(count, 2 * count)), 1, batch_size=8000)
    broker.produce(topic, events(range(2 * count, 3 * count)), 2, batch_size=8000)
    settings = ["max.partition.fetch.bytes=50000"]
    with opened(broker.url(topic), until_end=True, settings=settings) as s:
        read = numbers(read_all(s, limit=1000))
    assert sorted(read) == list(range(-1, 3 * count))
    assert read.index(count - 1) <= count + 2 * 1000  # the others have had one turn each
    assert read.index(2 * count - 1) <= 2 * count + 1000


def test_added_partitions_are_read_from_their_start(broker):
    topic = broker.topic()
    broker.produce(topic, events([0]))
    with opened(broker.url(topic), start="latest", idle=SECOND // 2) as s:
        s.open()
        broker.produce(topic, events([1]))
        first = read_records(s, 1)
        with broker.admin() as admin:
            admin.create_partitions({topic: 2})
            wait_for(lambda: len(admin.describe_topics([topic])[0]["partitions"]) == 2)
        broker.produce(topic, events([2, 3]), spread(2))
        assert sorted(numbers(first + read_records(s, 2))) == [1, 2, 3]
        assert s.position()["start"] == {f"{topic}[0]": 1, f"{topic}[1]": 0}


def test_a_live_run_waits_for_a_missing_topic_and_does_not_create_it(broker, caplog):
    topic = unique("late")
    with opened(broker.url(topic)) as s:
        read_until(s, lambda _: topic in s.waiting_for)
        assert f"waiting for the topic {topic}" in caplog.text
        broker.topic(name=topic)
        broker.produce(topic, events([0]))
        assert numbers(read_records(s, 1)) == [0]
        wait_for(lambda: s.waiting_for is None)


def test_until_end_refuses_a_missing_topic(broker):
    with opened(broker.url("absent"), until_end=True) as s, pytest.raises(UsageError, match="abs"):
        read_all(s)


def test_topics_of_two_clusters_and_other_formats_are_refused():
    with pytest.raises(UsageError, match="one cluster"):
        opened("kafka://127.0.0.1:1/a", "kafka://127.0.0.1:2/b")
    with pytest.raises(UsageError, match="JSON"):
        opened("kafka://127.0.0.1:1/a", reading=Reading(format="csv"))
