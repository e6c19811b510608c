"""The future-timestamp filter and the watermark. Times are small numbers, and the window is 10."""

from collections import Counter

import msgspec
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from rnpstream.daemon.intake.admission import AdmissionFilter
from rnpstream.decoding.result import DecodedBatch, Rejection
from rnpstream.model.events import Events
from rnpstream.model.options import Retention
from rnpstream.state.checkpoint import HeldRecord

WINDOW, SLIDE, FUTURE = 10, 2, 10**6


def batch(records, first=0, stream=""):
    """Record n has an event of user n at each of its times, which may be none."""
    records = [[times] if isinstance(times, int) else times for times in records]
    origins = [at for at, times in enumerate(records) for _ in times]
    rows = [(str(first + at), t, ["a", "b"]) for at, times in enumerate(records) for t in times]

    def reject(at, cause):
        return Rejection(str(first + at), cause, b"raw")

    return DecodedBatch(
        len(records), Events.of(rows), np.array(origins), Counter(), [], reject, stream
    )


class Bench:
    def __init__(self, gap_records=3):
        self.admission = AdmissionFilter(WINDOW, Retention(window=WINDOW, slide=SLIDE), gap_records)
        self.count = 0

    def take(self, *records, stream="", active=()):
        self.admission.take(batch(records, self.count, stream), active)
        self.count += len(records)
        return self

    def flush(self, active=(), ended=False):
        self.admission.flush(active, ended)
        return self

    def restart(self):
        saved = msgspec.msgpack.encode(self.admission.held)
        self.admission.held = msgspec.msgpack.decode(saved, type=dict[str, list[HeldRecord]])

    @property
    def times(self):
        return [
            time for part in self.admission.accepted if len(part) for time in part.times.tolist()
        ]

    @property
    def rejected(self):
        return [int(rejection.place) for rejection in self.admission.rejected]

    @property
    def watermark(self):
        return self.admission.watermark.now


def naive(records, gap):
    """Record by record: accepted times, rejected records, the late count and the watermark."""
    timed = [(at, times) for at, times in enumerate(records) if times]
    firsts = [max(times) for _, times in timed[:gap]]
    middle = sorted(firsts)[(len(firsts) - 1) // 2] if firsts else None
    odd = [at for at, time in enumerate(firsts) if abs(time - middle) > WINDOW]
    overruled = 0 in odd and 1 not in odd and len(odd) < len(firsts) / 3
    newest = middle if overruled or not firsts else min(firsts[0], middle)
    accepted, rejected, held = [], [], []

    def offer(record):
        nonlocal newest, held
        if max(record[1]) <= newest + WINDOW:
            rejected.extend(at for at, _ in held)
            accepted.append(record)
            held, newest = [], max(newest, *record[1])
            return
        held.append(record)
        if len(held) == gap:
            run, held = held, []
            times = sorted(max(times) for _, times in run)
            agreed = times[gap // 2] - times[0] <= WINDOW
            newest = times[gap // 2] if agreed else times[-1]
            for again in run:
                offer(again)

    for record in timed:
        offer(record)
    admitted, late, watermark = [], 0, None
    for _, times in accepted:
        before = len(admitted)
        for time in times:
            watermark = time if watermark is None else max(watermark, time)
            if time >= (watermark - WINDOW) // SLIDE * SLIDE:
                admitted.append(time)
        late += len(admitted) == before
    return admitted, rejected + [at for at, _ in held], late, watermark


@st.composite
def streams(draw):
    now, records = 0, []
    for _ in range(draw(st.integers(0, 30))):
        now += draw(st.sampled_from([0, 0, 1, 1, 3, 10, 11, 40]))
        offsets = st.sampled_from([0, 0, 0, 0, 0, 0, -3, -11, -50, 12, FUTURE])
        count = draw(st.sampled_from([1, 1, 1, 1, 0, 2, 3]))
        records.append([now + draw(offsets) for _ in range(count)])
    return records


@settings(max_examples=400)
@given(streams(), st.integers(1, 5), st.data())
def test_any_cutting_into_batches_agrees_with_the_naive_rule(records, gap, data):
    bench, rest = Bench(gap), records
    while rest:
        size = data.draw(st.integers(1, 12))
        bench.take(*rest[:size]).restart()
        if bench.watermark is not None:
            bench.flush()
        rest = rest[size:]
    bench.flush(ended=True)
    assert (bench.times, bench.rejected, bench.admission.late, bench.watermark) == naive(
        records, gap
    )


@given(
    st.lists(
        st.tuples(st.sampled_from("pqr"), streams(), st.sets(st.sampled_from("pqr"))), max_size=6
    )
)
def test_on_any_partitions_each_record_has_one_fate_and_the_watermark_never_goes_back(reads):
    bench, watermarks, offered = Bench(), [], 0
    for stream, records, active in reads:
        records = [times[0] for times in records if times]
        offered += len(records)
        watermarks.append(bench.take(*records, stream=stream, active=active | {stream}).watermark)
        watermarks.append(bench.flush(active).watermark)
    watermarks.append(bench.flush(ended=True).watermark)
    assert len(bench.times) + len(bench.rejected) + bench.admission.late == offered
    assert watermarks == sorted(
        watermarks, key=lambda watermark: -FUTURE if watermark is None else watermark
    )
    assert bench.watermark == max(bench.times, default=None)


@pytest.mark.parametrize(
    ("times", "rejected", "watermark"),
    [
        pytest.param([1, 2, 3, FUTURE, 4], [3], 4, id="a lone future timestamp"),
        pytest.param([1, 2, 3, 50, 51, 4], [3, 4], 4, id="too few in a row"),
        pytest.param([1, 2, 3, 50, 51, 52], [], 52, id="a real gap"),
        pytest.param([1, 2, 3, 13, 23], [], 23, id="just a window ahead"),
        pytest.param([1, 2, 3, 14], [3], 3, id="held at the end"),
        pytest.param([1, 2, 3, 50, FUTURE, 51, 52], [4], 52, id="future within a pause"),
        pytest.param([1, 2, 3, 50, 51, FUTURE, 52], [5], 52, id="future at the end of a pause"),
        pytest.param([1, 2, 3, 50, 100, 150], [], 150, id="sparse input"),
        pytest.param([FUTURE, 1, 2, 3], [0], 3, id="future first"),
        pytest.param([FUTURE, 1], [0], 1, id="future first of two"),
        pytest.param([-FUTURE, 1, 2, 3], [], 3, id="ancient first"),
        pytest.param([1, FUTURE, FUTURE, 2], [1, 2], 2, id="future second and third"),
        pytest.param([7], [], 7, id="the only record"),
    ],
)
def test_the_future_timestamp_filter(times, rejected, watermark):
    bench = Bench().take(*times).flush(ended=True)
    assert (bench.rejected, bench.watermark) == (rejected, watermark)
    assert all(rejection.cause.startswith("far ahead: ") for rejection in bench.admission.rejected)


def test_an_ancient_first_record_does_not_set_the_watermark_even_if_others_like_it_follow():
    bench = Bench(gap_records=10).take(*[-FUTURE, 1, 2, 3, 4, 5] * 3).flush(ended=True)
    assert (bench.rejected, bench.admission.late, bench.watermark) == ([], 2, 5)


def test_a_late_record_is_placed_or_skipped():
    bench = Bench().take(19, 20, 21, 10, 9, [9, 15])
    assert (bench.times, bench.admission.late, bench.watermark) == ([19, 20, 21, 10, 15], 1, 21)


def test_a_live_start_needs_two_records_that_agree():
    bench = Bench(gap_records=10)
    assert bench.take(FUTURE).flush().watermark is None
    assert bench.take(1).flush().watermark is None
    assert bench.take(2).flush().times == [1, 2]
    assert bench.rejected == [0]


def test_the_watermark_follows_the_slowest_partition():
    bench, both = Bench(), {"p", "q"}
    assert bench.take(100, 101, 102, stream="p", active=both).flush(both).watermark is None
    assert bench.take(1, 2, 3, stream="q", active=both).watermark == 3
    assert bench.take(4, stream="q", active=both).flush(both).watermark == 4
    assert bench.times == [100, 101, 102, 1, 2, 3, 4]


def test_the_watermark_passes_an_idle_partition_and_never_goes_back():
    bench, both = Bench(), {"p", "q"}
    bench.take(1, 2, 3, stream="q", active=both).take(20, 21, 22, stream="p", active=both)
    assert bench.flush({"p"}).watermark == 22
    assert bench.take(4, stream="q", active=both).flush(both).watermark == 22
    assert bench.admission.late == 1


def test_when_all_are_idle_the_watermark_is_the_newest():
    bench, both = Bench(), {"p", "q"}
    bench.take(1, 2, 3, stream="q", active=both).take(4, 5, 6, stream="p", active=both)
    assert bench.flush(set()).watermark == 6


def test_a_partition_that_wakes_after_a_long_rest_is_not_filtered():
    bench = Bench().take(1, 2, 3, stream="q").take(*range(3, 60), stream="p")
    assert bench.take(60, stream="q").times[-1] == 60


def test_a_future_record_alone_in_its_partition_does_not_set_the_watermark():
    bench, both = Bench(), {"p", "q"}
    bench.take(FUTURE, stream="q", active=both).take(1, 2, 3, stream="p", active=both)
    assert bench.flush(set()).watermark == 3
    assert bench.flush(ended=True).rejected == [0]


def test_a_few_records_of_a_partition_wait_for_the_others_to_catch_up():
    bench = Bench().take(1, 2, 3, stream="p").take(50, stream="q", active={"p", "q"})
    bench.flush({"p"}).take(*range(4, 45), stream="p").flush(ended=True)
    assert (bench.rejected, bench.watermark) == ([], 50)


def test_a_short_partition_in_the_future_is_judged_by_its_own_records():
    bench = Bench(gap_records=5).take(100, 101, stream="q", active={"p", "q"})
    bench.take(*range(8), stream="p", active={"p"})
    assert bench.flush({"p"}).watermark == 7
    assert (bench.flush(ended=True).watermark, bench.rejected, bench.admission.late) == (101, [], 0)


def test_a_few_future_records_in_a_partition_that_was_empty_do_not_move_the_watermark():
    bench = Bench().take(1, 2, 3, stream="p").take(FUTURE, FUTURE, stream="q").flush(ended=True)
    assert (bench.watermark, bench.rejected) == (3, [3, 4])


def test_the_upper_bound_holds_the_watermark_during_a_rereading():
    bench = Bench()
    bench.admission.watermark.upper_bound = 5
    bench.take(100, 101, 102, stream="p").flush().take(1, 2, 3, stream="q").flush()
    assert (bench.watermark, bench.admission.late) == (5, 0)
