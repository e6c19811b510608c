"""Starts that can't simply go on: the state is lost, or was made under other options."""

import shutil

import pytest

from rnpstream.daemon.parts import Step
from rnpstream.daemon.processor import Processor
from rnpstream.daemon.recovery.start import Recovery
from rnpstream.decoding.options import Reading
from rnpstream.errors import RnpstreamError, UsageError
from tests.support.daemon import (
    CrashError,
    assert_whole,
    config,
    crash_at,
    epochs,
    event,
    read,
    run,
    shop,
    write,
)
from tests.support.kafka_pipeline import Pipeline

EVENTS = shop(100)
WINDOW = config(window=60)
WITH_A_WRONG_DATE = [*EVENTS[:50], event("future", 2 * 10**9, "z"), *EVENTS[50:70]]


@pytest.fixture
def pipe(broker, tmp_path):
    return Pipeline(broker, tmp_path, partitions=1)


def test_a_rereading_that_is_cut_short_begins_again(pipe, monkeypatch):
    def crash(*_):
        raise CrashError

    pipe.run(config(), start="latest").produce(EVENTS[:70]).run(config())
    shutil.rmtree(pipe.state)
    with monkeypatch.context() as patch:
        patch.setattr(Recovery, "_replay", crash)
        with pytest.raises(CrashError):
            pipe.run(config(), start="latest")
    pipe.produce(EVENTS[70:]).run(config(), start="latest")
    assert_whole(pipe.published(), EVENTS, config())


def test_a_loss_of_unread_records_is_refused_at_every_start(pipe):
    pipe.produce(EVENTS[:30]).run(config()).produce(EVENTS[30:]).delete_records(before=60)
    shutil.rmtree(pipe.state)
    for _ in range(2):
        with pytest.raises(RnpstreamError, match="--accept-data-loss"):
            pipe.run(config())


def test_a_rereading_does_not_restore_a_watermark_that_a_wrong_date_has_set(pipe):
    pipe.produce(WITH_A_WRONG_DATE).run(config(), state=False)
    pipe.produce(EVENTS[70:]).run(WINDOW, state=False)
    assert_whole(pipe.published(), EVENTS, WINDOW)


def test_a_new_window_is_refused_where_a_wrong_date_has_set_the_watermark(tmp_path):
    source, out, state = write(tmp_path / "in", WITH_A_WRONG_DATE), tmp_path / "out", tmp_path / "s"
    run(source, config(), out, state=state)
    with pytest.raises(UsageError, match=r"--window 1m .* 2087-"):
        run(source, WINDOW, out, state=state)
    run(source, WINDOW, out, state=tmp_path / "new")
    assert_whole(read(out), EVENTS[:70], WINDOW)


def test_events_expire_while_rereading_what_a_failed_attempt_has_passed(pipe, monkeypatch):
    load, held = Processor.load, []

    def recorded(processor, *arguments):
        load(processor, *arguments)
        processor.engine.sequences.flush()
        held.extend(shard.itemsets for shard in processor.engine.sequences.sizes)

    pipe.produce(EVENTS).run(config(reading=Reading(user="misspelt")), state=False)
    monkeypatch.setattr(Processor, "load", recorded)
    assert_whole(pipe.run(WINDOW, state=False).published(), EVENTS, WINDOW)
    assert held == [61]


def test_a_watermark_that_waits_for_a_partition_still_waits_after_a_rereading(broker, tmp_path):
    pipe = Pipeline(broker, tmp_path, partitions=2)
    for count in 20, 40:
        broker.produce(pipe.input, EVENTS[count - 20 : count], partition=0)
        with pipe.running(WINDOW, state=False, idle=3600 * 10**9) as daemon:
            daemon.until_read(count)
        assert daemon.epochs[-1].record.time is None


def test_without_a_state_a_crash_between_two_outputs_repeats_nothing(pipe, broker, tmp_path):
    pipe.produce(EVENTS)
    given = broker.url(pipe.input), config(), tmp_path / "out", broker.url(pipe.output)
    with pytest.raises(CrashError):
        run(*given, group_id=pipe.group, until_end=True, passed=crash_at(Step.OUTPUT, 3))
    run(*given, group_id=pipe.group, until_end=True)
    for records in pipe.published(), read(tmp_path / "out"):
        assert [epoch["records"] for epoch in epochs(records)] == [20, 40, 60, 80, 100]
        assert_whole(records, EVENTS, config())
