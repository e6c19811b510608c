"""An output topic that another daemon takes, that is deleted, or that is too slow."""

import json
import math
import time
from contextlib import closing

import pytest

from rnpstream.errors import RnpstreamError
from rnpstream.kafka.address import parse_address
from rnpstream.kafka.options import Settings
from rnpstream.kafka.sink import KafkaSink, MatchTopic
from rnpstream.kafka.wire import producer as producer_module
from rnpstream.kafka.wire.fetcher import Fetcher
from rnpstream.kafka.wire.producer import Producer
from rnpstream.model.records import Outbox
from tests.support import oracle
from tests.support.broker import unique
from tests.support.daemon import assert_whole, config, epochs, exact, run, shop, write
from tests.support.kafka_pipeline import Pipeline, published
from tests.support.waiting import wait_for

EVENTS = shop(100)
COMPACTED = {"cleanup.policy": "compact", "min.compaction.lag.ms": "86400000"}


@pytest.fixture
def pipe(broker, tmp_path):
    return Pipeline(broker, tmp_path, partitions=1)


def once_before(monkeypatch, method, action):
    """Have the action happen when a producer is first about to call this method."""
    original = getattr(Producer, method)

    def interrupted(producer, *arguments, **options):
        monkeypatch.setattr(Producer, method, original)
        action(producer)
        return original(producer, *arguments, **options)

    monkeypatch.setattr(Producer, method, interrupted)


@pytest.mark.parametrize("before", ["add", "send", "end"])
@pytest.mark.parametrize("timeout", [300_000, 1500])
def test_a_daemon_that_is_replaced_in_mid_epoch_never_writes_again(
    broker, tmp_path, monkeypatch, before, timeout
):
    topic, newer = unique("out"), write(tmp_path / "newer", EVENTS[50:70])

    def replace_it(_):
        run(newer, config(), broker.url(topic), state=tmp_path / "state")
        time.sleep(timeout / 1000 if timeout < 2000 else 0)  # its transaction may have timed out

    once_before(monkeypatch, before, replace_it)
    settings = Settings.parse([f"transaction.timeout.ms={timeout}"])
    with pytest.raises(RnpstreamError, match="fenced"):
        run(write(tmp_path / "older", EVENTS[:50]), config(), broker.url(topic), settings=settings)
    assert_whole(published(broker, topic), EVENTS[50:70], config())
    assert [epoch["epoch"] for epoch in epochs(published(broker, topic))] == [1]


def test_a_replaced_daemon_leaves_its_successor_the_topic(broker, monkeypatch):
    address = parse_address(broker.url(unique("out")))
    with (
        closing(KafkaSink(address, Settings())) as old,
        closing(KafkaSink(address, Settings())) as new,
    ):
        old.open()
        once_before(monkeypatch, "send", lambda _: new.open())
        with pytest.raises(RnpstreamError, match="fenced"):
            old.send(b'{"type":"epoch","by":"old"}')
        new.send(b'{"type":"epoch","by":"new"}')
    assert published(broker, address.topic) == [{"type": "epoch", "by": "new"}]


def time_out(producer):
    wait_for(lambda: producer._describe().transaction_state == "CompleteAbort")


def test_a_transaction_that_times_out_once_is_sent_again(pipe, monkeypatch):
    once_before(monkeypatch, "send_offsets", time_out)
    pipe.produce(EVENTS).run(config(), settings=Settings.parse(["transaction.timeout.ms=3000"]))
    assert_whole(pipe.published(), EVENTS, config())


def test_one_that_always_times_out_names_the_setting_to_raise(pipe, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(Producer, "send", lambda producer, *_: time_out(producer))
        with pytest.raises(RnpstreamError, match=r"100 ms.*Raise --kafka transaction\.timeout\.ms"):
            pipe.produce(EVENTS).run(
                config(), settings=Settings.parse(["transaction.timeout.ms=100"])
            )
    assert_whole(pipe.run(config()).published(), EVENTS, config())


def test_a_batch_that_is_too_large_is_split(pipe, broker):
    broker.topic(configs={"max.message.bytes": "1000"}, name=pipe.output)
    settings = Settings.parse(["compression.type=lz4"])
    assert_whole(
        pipe.produce(EVENTS).run(config(), settings=settings).published(), EVENTS, config()
    )


@pytest.mark.parametrize("when", ["between epochs", "in an epoch", "idle", "stopped"])
@pytest.mark.parametrize("made_again", [False, True])
def test_a_deleted_output_gets_the_whole_set_compacted(
    pipe, broker, caplog, monkeypatch, when, made_again
):
    def delete(*_):
        # An idle daemon must leave the topic to its owner, however long this takes.
        monkeypatch.setattr(producer_module, "_GRACE", math.inf)
        broker.delete(pipe.output)
        if made_again:
            broker.topic(name=pipe.output)
        monkeypatch.setattr(producer_module, "_GRACE", 0)

    def is_whole():
        records = pipe.published()
        return records and records[-1].get("records") == len(EVENTS)

    monkeypatch.setattr(producer_module, "_CHECK_PERIOD", 0.1 if when == "idle" else math.inf)
    early = len(EVENTS) if when in ("idle", "stopped") else 80
    with pipe.produce(EVENTS[:early]).running(config()) as daemon:
        daemon.until_read(early)
        if when == "in an epoch":
            once_before(monkeypatch, "send_offsets", delete)
        elif when != "stopped":
            delete()
        pipe.produce(EVENTS[early:])
        daemon.until(is_whole)
    if when == "stopped":
        delete()
        pipe.run(config())
    assert_whole(pipe.published(), EVENTS, config())
    wait_for(lambda: pipe.configs() == COMPACTED)  # the broker learns of a change after it answers
    assert "gets the whole set" in caplog.text


def test_without_a_state_the_groups_offsets_show_that_the_output_is_gone(pipe, broker, caplog):
    pipe.produce(EVENTS).run(config(), state=False)
    assert "gets the whole set" not in caplog.text
    broker.delete(pipe.output)
    assert_whole(pipe.run(config(), state=False).published(), EVENTS, config())
    assert "gets the whole set" in caplog.text


def test_a_restart_repairs_a_topic_that_ends_with_the_right_epoch(pipe, broker, caplog):
    broker.topic(name=pipe.output)  # not compacted, so that records can be deleted
    pipe.produce(EVENTS).run(config())
    pipe.delete_records(broker.read(pipe.output)[-1].offset, pipe.output)
    records = pipe.run(config()).published()
    assert oracle.fold(records) == exact(EVENTS, config())
    assert records[-1] == records[0]
    assert "no longer has" in caplog.text


def test_a_followed_topic_is_not_read_again_at_a_takeover(pipe, broker, monkeypatch):
    pipe.produce(EVENTS[:80]).run(config())
    poll, fetched = Fetcher.poll, []

    def noting(reader, *arguments):
        found = poll(reader, *arguments)
        fetched.extend(at for stream, part in found if pipe.output in stream for at in part.offsets)
        return found

    with closing(KafkaSink(parse_address(broker.url(pipe.output)), Settings())) as sink:
        monkeypatch.setattr(Fetcher, "poll", noting)
        sink.follow()
        more = broker.read(pipe.output)[-1].offset
        wait_for(lambda: more in fetched)
        monkeypatch.undo()
        run(write(pipe.state.parent / "other", EVENTS), config(), broker.url(pipe.output))
        fetched.clear()
        monkeypatch.setattr(Fetcher, "poll", noting)
        sink.open()
        view = sink.resume(Outbox(), True)
    assert all(offset > more for offset in fetched)
    assert view.epoch == pipe.published()[-1]["epoch"]
    assert len(view.patterns) == len(exact(EVENTS, config()))


def test_matches_are_committed_with_their_epoch_or_not_at_all(broker):
    output, matches = (parse_address(broker.url(name)) for name in (unique("o"), broker.topic(2)))
    lines = [json.dumps({"epoch": 1 + n // 100, "user": f"u{n}"}).encode() for n in range(300)]
    with (
        closing(KafkaSink(output, Settings())) as carrier,
        closing(MatchTopic(matches, Settings(), "g", None, carrier)) as sink,
    ):
        sink.open()
        carrier.open()
        for epoch in range(3):
            sink.send(b"\n".join(lines[epoch * 100 : epoch * 100 + 100]))
            if epoch < 2:
                carrier.send(b'{"type":"epoch"}')
        wait_for(lambda: len(broker.read(matches.topic)) == 200)
        assert sorted(sink.lines_after(1)) == sorted(lines[100:200])
    for record in broker.read(matches.topic):
        assert record.key.decode() == json.loads(record.value)["user"]
