"""Exactly once, from a topic to a topic on the real broker."""

import json
import shutil
from collections import Counter
from functools import partial
from itertools import pairwise

import pytest

from rnpstream.daemon.commit import Step
from rnpstream.errors import RnpstreamError, UsageError
from rnpstream.kafka.wire.client import BrokerClient
from rnpstream.kafka.wire.errors import TransientError
from tests.support import oracle
from tests.support.broker import unique
from tests.support.daemon import (
    CrashError,
    assert_whole,
    config,
    crash_at,
    epochs,
    event,
    exact,
    read,
    run,
    running,
    shop,
    write,
)
from tests.support.kafka_pipeline import Pipeline, published
from tests.support.waiting import PATIENCE

EVENTS = shop(100)
WINDOW = config(window=60)


@pytest.fixture
def pipe(broker, tmp_path):
    return Pipeline(broker, tmp_path)


def test_the_output_topic_is_made_compacted_and_its_keys_hold_the_current_set(pipe, broker):
    pipe.produce(EVENTS).run(WINDOW)
    assert_whole(pipe.published(), EVENTS, WINDOW)
    raw = broker.read(pipe.output)
    for record, after in pairwise(raw):
        assert (after.value is None) == (b'"removed"' in (record.value or b""))
    compacted = {record.key.decode(): record.value for record in raw}
    left = {key: json.loads(value) for key, value in compacted.items() if value}
    assert left.pop("epoch")["patterns"] == len(left) < len(compacted) - 1
    assert all(key == change["id"] for key, change in left.items())
    assert {record.partition for record in raw} == {0}
    assert pipe.configs() == {"cleanup.policy": "compact", "min.compaction.lag.ms": "86400000"}


@pytest.mark.parametrize(
    ("step", "state"),
    [*((step, True) for step in Step), (Step.DEAD_LETTERS, False), (Step.OUTPUT, False)],
)
def test_a_crash_after_this_step_loses_and_repeats_nothing(pipe, broker, step, state):
    bad = [f"{{bad {n}" for n in range(20)]
    pipe.produce([record for n in range(20) for record in (*EVENTS[n * 5 : n * 5 + 5], bad[n])])
    letters = unique("dead")
    options = {"state": state, "dead_letter": broker.url(letters)}
    with pytest.raises(CrashError):
        pipe.run(WINDOW, passed=crash_at(step, 3), **options)
    assert sum(pipe.committed().values()) == pipe.published()[-1]["records"]
    pipe.run(WINDOW, **options)
    records = pipe.published()
    assert_whole(records, EVENTS, WINDOW)
    assert [epoch["records"] for epoch in epochs(records)][:6] == list(range(20, 121, 20))
    assert (records[-1]["records"], records[-1]["rejected"]) == (120, 20)
    dead = Counter(json.loads(record.value)["record"] for record in broker.read(letters))
    assert dead == Counter(bad) if state else set(dead) == set(bad)


def test_a_transaction_that_is_cut_short_or_never_answered_counts_once(pipe, monkeypatch):
    ask = BrokerClient.ask

    def lose_the_request(*arguments):
        raise TransientError("no answer")

    def lose_the_answer(*arguments):
        ask(*arguments)
        raise TransientError("no answer")

    def crash(*arguments):
        raise CrashError

    fates = {
        "ProduceRequest": iter([lose_the_answer, ask, lose_the_request]),
        "EndTxnRequest": iter([ask, lose_the_request, ask, lose_the_answer, ask, crash]),
        "InitProducerIdRequest": iter([lose_the_request, lose_the_answer]),
    }

    def unreliable(client, request, node=None):
        return next(fates.get(type(request).__name__, iter([])), ask)(client, request, node)

    monkeypatch.setattr(BrokerClient, "ask", unreliable)
    with pytest.raises(CrashError):
        pipe.produce(EVENTS).run(WINDOW)
    assert sum(pipe.committed().values()) == pipe.published()[-1]["records"] == 60
    records = pipe.run(WINDOW).published()
    assert_whole(records, EVENTS, WINDOW)
    assert [epoch["records"] for epoch in epochs(records)][:5] == [20, 40, 60, 80, 100]


@pytest.mark.parametrize("backup", [False, True])
def test_after_lost_state_the_input_is_reread_silently(pipe, tmp_path, backup):
    pipe.produce(EVENTS[:30]).run(WINDOW)
    shutil.copytree(pipe.state, tmp_path / "backup")
    before = pipe.produce(EVENTS[30:70]).run(WINDOW).published()
    shutil.rmtree(pipe.state)
    if backup:
        (tmp_path / "backup").rename(pipe.state)
    assert pipe.run(WINDOW).published() == before
    records = pipe.produce(EVENTS[70:]).run(WINDOW).published()
    assert_whole(records, EVENTS, WINDOW)
    assert records[-1]["records"] == 100


@pytest.mark.parametrize(("unsent", "taken_over"), [(1, 100), (2, 100), (2, 35)])
def test_a_file_does_not_get_an_epoch_that_another_daemon_has_replaced(
    pipe, broker, tmp_path, unsent, taken_over
):
    def sets_by_epoch(records):
        ends = (at for at, record in enumerate(records) if record["type"] == "epoch")
        return {records[at]["epoch"]: oracle.fold(records[: at + 1]) for at in ends}

    file, source = tmp_path / "file", broker.url(pipe.input)
    given = source, WINDOW, file, broker.url(pipe.output)
    first = partial(run, *given, state=pipe.state, group_id=pipe.group, until_end=True)
    pipe.produce(EVENTS[:30])
    with pytest.raises(CrashError):
        first(passed=crash_at(Step.SAVE, unsent))
    pipe.produce(EVENTS[30:taken_over]).run(config(window=60, batch=17), state=False)
    pipe.produce(EVENTS[taken_over:])
    first()
    assert sets_by_epoch(read(file)).items() <= sets_by_epoch(pipe.published()).items()
    assert oracle.fold(read(file)) == exact(EVENTS, WINDOW)
    assert_whole(pipe.published(), EVENTS, WINDOW)


def test_patterns_of_records_that_are_gone_do_not_stay_in_the_topic(broker, tmp_path):
    pipe = Pipeline(broker, tmp_path, partitions=1)
    before = pipe.produce(EVENTS).run(config(), state=False).published()
    pipe.delete_records(before=50)
    records = pipe.run(config(), state=False).published()
    assert_whole(records, EVENTS[50:], config())
    assert records[-1]["epoch"] == before[-1]["epoch"] + 1
    pipe.delete_records(before=100)
    assert oracle.fold(pipe.run(config(), state=False).published()) == {}


def test_an_output_topic_that_has_lost_patterns_is_warned_of_and_refilled(pipe, broker, caplog):
    broker.topic(1, name=pipe.output)  # not compacted
    last = (
        pipe.produce(EVENTS).run(config(), state=False).run(config(), state=False).published()[-1]
    )
    assert "no longer has" not in caplog.text
    pipe.delete_records(broker.read(pipe.output)[-1].offset, pipe.output)
    records = pipe.run(config(), state=False).published()
    assert f"no longer has {last['patterns']} of the {last['patterns']} patterns" in caplog.text
    assert len(oracle.fold(records)) == records[-1]["patterns"] == last["patterns"] > 0


def test_a_rereading_begins_where_the_first_start_began(pipe):
    pipe.produce(EVENTS[:50]).run(config(), state=False, start="latest")
    pipe.produce(EVENTS[50:70]).run(config(), state=False, start="latest")
    pipe.produce(EVENTS[70:]).run(config(), state=False)
    assert_whole(pipe.published(), EVENTS[50:], config())


def test_a_rereading_does_not_take_the_watermark_past_the_slowest_partition(broker, tmp_path):
    pipe, slow, fast = Pipeline(broker, tmp_path, partitions=2), shop(40), shop(20, 1, first=500)
    broker.produce(pipe.input, fast, partition=1)
    for events, count in (slow[:20], 40), (slow[20:], 60):
        broker.produce(pipe.input, events, partition=0)
        with pipe.running(WINDOW, state=False, idle=3600 * 10**9) as daemon:
            daemon.until_read(count)
        assert daemon.epochs[-1].record.skipped == 0
        assert daemon.epochs[-1].outcome.watermark < fast[0]["time"] * 10**9


def test_offsets_are_committed_when_the_output_is_a_file(pipe, broker, tmp_path):
    out = tmp_path / "out"
    for events, count in (EVENTS[:40], 40), (EVENTS[40:], 100):
        pipe.produce(events)
        run(broker.url(pipe.input), WINDOW, out, group_id=pipe.group, until_end=True)
        assert sum(pipe.committed().values()) == count
    assert_whole(read(out), EVENTS, WINDOW)


@pytest.mark.parametrize("step", [Step.SAVE, Step.OUTPUT])
def test_files_go_to_a_topic_of_several_partitions_exactly_once(broker, tmp_path, step):
    source, topic = write(tmp_path / "in", EVENTS), broker.topic(3)
    with pytest.raises(CrashError):
        run(source, WINDOW, broker.url(topic), state=tmp_path / "s", passed=crash_at(step, 2))
    run(source, WINDOW, broker.url(topic), state=tmp_path / "s")
    run(source, WINDOW, tmp_path / "unbroken")
    values = [record.value for record in broker.read(topic) if record.value]
    assert sorted(values) == sorted((tmp_path / "unbroken").read_bytes().splitlines())


def test_a_second_daemon_is_refused_and_the_first_goes_on(pipe, tmp_path):
    with pipe.produce(EVENTS[:50]).running(config()) as first:
        first.until_read(50)
        with pytest.raises(RnpstreamError, match="another daemon is running"):
            pipe.run(config(), state=False)
        with pytest.raises(RnpstreamError, match="in use"):
            pipe.run(config())
        pipe.produce(EVENTS[50:])
        first.until_read(100)
    assert_whole(pipe.published(), EVENTS, config())


def test_a_stale_writer_is_fenced(broker, tmp_path):
    source, topic = write(tmp_path / "in", EVENTS[:50]), unique("out")
    with running(source, config(), broker.url(topic), follow=True) as stale:
        stale.until_read(50)
        run(write(tmp_path / "other", EVENTS[50:]), config(), broker.url(topic))
        write(source, EVENTS[50:60])
        with pytest.raises(RnpstreamError, match="fenced"):
            stale.result.result(PATIENCE)
    assert_whole(published(broker, topic), EVENTS[50:], config())


def test_a_record_too_large_stops_the_run_until_the_limit_is_raised(pipe, broker):
    broker.topic(configs={"max.message.bytes": "1500"}, name=pipe.output)
    long = [event(f"u{n}", 100, *[letter * 700 for letter in "xy"]) for n in range(4)]
    before = pipe.produce(EVENTS).run(config()).published()
    with pytest.raises(RnpstreamError, match=r"too large.*max\.message\.bytes"):
        pipe.produce(long).run(config())
    assert pipe.published() == before
    pipe.set_config("max.message.bytes", "100000")
    assert_whole(pipe.run(config()).published(), EVENTS + long, config())


def test_a_topic_that_holds_other_records_is_not_written_to(pipe, broker):
    broker.produce(broker.topic(name=pipe.output), [{"order": 1}])
    with pytest.raises(UsageError, match="something other"):
        pipe.produce(EVENTS).run(config())
    assert len(broker.read(pipe.output)) == 1


def test_an_idle_partition_lets_the_window_move_with_no_new_record(pipe, broker):
    broker.produce(pipe.input, EVENTS, partition=0)
    with pipe.running(WINDOW, idle=10**9) as daemon:
        daemon.until(lambda: daemon.epochs and daemon.epochs[-1].record.window_start)
        daemon.until_read(100)
    assert_whole(pipe.published(), EVENTS, WINDOW)
