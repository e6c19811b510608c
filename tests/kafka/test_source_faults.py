"""Input that is cut, deleted, held back or out of reach."""

import logging

import pytest

from rnpstream.errors import RnpstreamError
from rnpstream.kafka import partitions, positions
from rnpstream.util.times import SECOND
from tests.support.broker import encode, unique
from tests.support.daemon import config, shop
from tests.support.kafka_pipeline import Pipeline
from tests.support.kafka_reading import events, numbers, opened, read_all, read_records, read_until
from tests.support.waiting import PATIENCE


def test_a_log_that_was_cut_and_refilled_is_a_loss_and_a_mere_restart_is_none(broker):
    cut, kept = broker.topic(), broker.topic()
    for topic in (cut, kept):
        broker.produce(topic, events(range(5)))
    size = broker.segment(cut).stat().st_size
    broker.produce(cut, events(range(5, 10)))
    with (
        opened(broker.url(cut)) as running,
        opened(broker.url(kept)) as unharmed,
    ):
        for source, count in (running, 10), (unharmed, 5):
            read_records(source, count)
        position = running.position()
        with broker.down(kill=True), open(broker.segment(cut), "r+b") as segment:
            segment.truncate(size)
        broker.produce(cut, events(range(100, 108)))
        broker.produce(kept, events([5]))
        assert numbers(read_records(unharmed, 1)) == [5]
        with opened(broker.url(cut), position=position) as restarted:
            for source in (running, restarted):
                with pytest.raises(RnpstreamError, match=r"cut back to offset 5 .*--accept-data"):
                    read_records(source, 1)
    with opened(broker.url(cut), position=position, until_end=True, accept_data_loss=True) as s:
        assert numbers(read_all(s)) == list(range(100, 108))
        position = s.position()
    with opened(broker.url(cut), position=position, until_end=True) as source:
        assert read_all(source) == []


def test_a_position_without_leader_epochs_or_topic_ids_still_opens(broker):
    topic = broker.topic()
    broker.produce(topic, events(range(5)))
    with opened(broker.url(topic)) as source:
        read_records(source, 2, limit=1)
        position = source.position()
    old = {**position, "topics": {topic: None}}
    del old["leader_epochs"]
    with opened(broker.url(topic), position=old, until_end=True) as source:
        assert numbers(read_all(source)) == [2, 3, 4]
        assert source.position()["leader_epochs"] == position["leader_epochs"] != {}


def test_a_deleted_input_stops_the_run_and_is_not_made_again(broker, tmp_path, monkeypatch):
    monkeypatch.setattr(positions, "_NEW_TOPIC", 0.5)
    pipe = Pipeline(broker, tmp_path).produce(shop(20))
    stopped = pytest.raises(RnpstreamError, match=f"{pipe.input} was deleted.*--accept-data-loss")
    with pipe.running(config()) as daemon:
        daemon.until_read(20)
        broker.delete(pipe.input)
        with stopped:
            daemon.result.result(PATIENCE)
    with stopped:
        pipe.run(config())
    assert pipe.input not in broker.topics()


def test_no_record_of_a_recreated_topic_is_taken_for_the_old_ones(broker):
    topic = broker.topic()
    broker.produce(topic, events(range(5)))
    with opened(broker.url(topic)) as s:
        read_records(s, 5)
        broker.delete(topic)
        broker.produce(broker.topic(name=topic), events(range(100, 120)))
        with pytest.raises(RnpstreamError, match=r"deleted.*--accept-data-loss"):
            read_records(s, 1)


def test_an_open_transaction_shows_in_the_lag_and_the_log(broker, monkeypatch, caplog):
    monkeypatch.setattr(partitions, "_REMARKABLE", 0.3)
    caplog.set_level(logging.INFO)
    topic = broker.topic(2)
    held, empty = f"{topic}[0]", f"{topic}[1]"
    with broker.producer(transactional_id=unique("writer")) as producer:
        producer.init_transactions()
        producer.begin_transaction()
        producer.send(topic, encode(events([0])[0]), partition=0).get(PATIENCE)
        broker.produce(topic, events(range(1, 50)))
        with opened(broker.url(topic), until_end=True) as s:
            assert read_all(s) == []
        assert "--until-end leaves the 50 records" in caplog.text
        with opened(broker.url(topic), idle=SECOND) as s:
            assert read_until(s, lambda _: "open transaction holds them back" in caplog.text) == []
            assert f"{held} has been stalled at offset 0" in caplog.text
            assert s.lag() == {held: 50, empty: 0}
            assert s.stalled()[held] >= 0.3 > s.stalled()[empty]
            producer.commit_transaction()
            assert numbers(read_records(s, 50)) == list(range(50))
            read_until(s, lambda _: not s.stalled()[held])
    assert f"{held} is being read again" in caplog.text
