"""What the daemon decides must not depend on `--batch`."""

from collections import Counter
from functools import partial

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from rnpstream.daemon.intake.admission import AdmissionFilter
from rnpstream.decoding.result import DecodedBatch
from rnpstream.engine.coordinator import Engine
from rnpstream.engine.shard import LocalShards
from rnpstream.model.events import Events
from rnpstream.model.limits import Limits
from rnpstream.model.options import Mining, PatternFilters, Retention
from tests.support import coding, oracle
from tests.support.command import records
from tests.support.daemon import read
from tests.support.tuning import tuned

# A user, the items, a pause, how late the event is, its tie-break and its partition.
EVENTS = st.lists(
    st.tuples(
        st.sampled_from("uuuv"),
        st.lists(st.sampled_from("aaabbc"), min_size=1, max_size=2),
        st.sampled_from([0, 1, 1, 1, 2, 7]),
        st.sampled_from([0, 0, 0, 0, 1, 3, 9]),
        st.integers(0, 2),
        st.sampled_from("pppq"),
    ),
    min_size=8,
    max_size=30,
)
PATTERNS = st.lists(st.sampled_from([("a",), ("b",), ("a", "b")]), min_size=1, max_size=3).map(
    tuple
)
RETENTIONS = st.builds(
    lambda group, window, history: Retention(
        group=group, window=window[0], slide=window[1], max_history=history
    ),
    st.sampled_from(["time", "record"]),
    st.sampled_from([(None, None), (8, 1), (5, 3)]),
    st.sampled_from([None, None, 2, 5]),
)


def one_at_a_time(rows, tracked, level, limits, retention, partitions):
    """Yield each match as (event, pattern, user), by mining every user anew after each event."""
    newest, before = dict.fromkeys(partitions), Counter()
    for n, (_, time, _, _, partition) in enumerate(rows):
        newest[partition] = time if newest[partition] is None else max(time, newest[partition])
        watermark = None if None in newest.values() else min(newest.values())
        kept = retention.group, retention.window_start(watermark), retention.max_history
        in_order = sorted(rows[: n + 1], key=lambda row: row[3])
        for user in "uv":
            own = oracle.sequences_of([row[:3] for row in in_order if row[0] == user], *kept)
            for pattern in tracked:
                support = oracle.counts(pattern, own, **limits)[0]
                if before[pattern, user] < level <= support:
                    yield n, pattern, user
                before[pattern, user] = support


@settings(max_examples=400)
@given(
    events=EVENTS,
    tracked=st.lists(PATTERNS, min_size=1, max_size=2, unique=True),
    level=st.integers(1, 3),
    limits=st.just({}) | st.just({"max_skip": 0}) | coding.limits,
    retention=RETENTIONS,
    batch=st.sampled_from([1, 2, 5, 11, 100]),
    shards=st.sampled_from([1, 2]),
    most_steps=st.sampled_from([1, 1000]),
    partitioned=st.booleans(),
    tie_breaks=st.booleans(),
)
def test_matches_are_those_of_an_oracle_that_goes_event_by_event(
    events, tracked, level, limits, retention, batch, shards, most_steps, partitioned, tie_breaks
):
    tie_breaks &= retention.group == "record"
    times = np.cumsum([pause for _, _, pause, *_ in events]).tolist()
    rows = [
        (user, now - delay, items, tie_break * tie_breaks, partition if partitioned else "p")
        for now, (user, items, _, delay, tie_break, partition) in zip(times, events, strict=True)
    ]
    partitions = {row[4] for row in rows}
    mining = Mining(minsup=1000, limits=Limits(**limits))
    engine = Engine(mining, retention, PatternFilters(), partial(LocalShards, count=shards))
    engine.track(tracked, level)
    admission, found = AdmissionFilter(retention.window, retention, gap_records=1), []
    with tuned({"rnpstream.engine.tracking.MOST_STEPS": most_steps}):
        for start in range(0, len(rows), batch):
            for *row, tie_break, partition in rows[start : start + batch]:
                extras = {"tie_break": np.array([tie_break])} if tie_breaks else {}
                one = Events.of([row], **extras), np.zeros(1, np.int64)
                admission.take(DecodedBatch(1, *one, Counter(), [], None, partition), partitions)
            found += engine.refresh(admission.collect()).matches
    expected = one_at_a_time(rows, tracked, level, limits, retention, partitions)
    assert Counter((m.epoch, m.itemsets, m.user) for m in found) == Counter(
        (n // batch + 1, pattern, user) for n, pattern, user in expected
    )
    assert all(match.support >= level for match in found)


@pytest.mark.parametrize("batch", [1, 2, 10_000])
def test_a_user_matches_though_the_window_passes_her_within_the_epoch(batch):
    rows = ["ann,0,checkout", "ann,1,error", "ann,3000,checkout", "ann,3001,error", "bob,4000,x"]
    options = ["--window", "1h", "--track", "[checkout][error]", "--batch", batch]
    text = "\n".join(["user,time,item", *rows, ""])
    found = records("run", "-", *options, "--matches", "-", "--output", "/dev/null", stdin=text)
    assert [(match["user"], match["support"]) for match in found] == [("ann", 2)]


def test_a_real_log_gives_the_same_matches_and_totals_at_any_batch(data, tmp_path):
    import pyarrow.parquet as pq

    source = data / "streams" / "bpi12.parquet"
    table = pq.read_table(source).to_pydict()
    [(item, _)] = Counter(table["item"]).most_common(1)
    options = ["--window", "2d", "--top", 20, "--track", f'["{item}"]["{item}"]']
    results = []
    for batch in 2500, 1_000_000:
        output = tmp_path / f"{batch}.jsonl"
        matches = records(
            "run", source, *options, "--batch", batch, "--matches", "-", "--output", output
        )
        published = read(output)
        last = published[-1] | {"epoch": None}
        results.append((Counter(m["user"] for m in matches), oracle.fold(published), last))
    assert results[0] == results[1]
    assert results[0][0].total() > 3615  # what comparing the ends of epochs of 250 records finds
