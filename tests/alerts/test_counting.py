"""The log, the screen's kernels and the exact counts, each against a naive twin."""

from itertools import combinations, product

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from rnpstream.alerts.repeats import CountingRules, count_repeats
from rnpstream.alerts.sample import RepeatSample
from rnpstream.engine.event_log import EventLog
from rnpstream.model.events import Events
from rnpstream.model.limits import Limits
from rnpstream.model.options import Retention
from tests.support import oracle

ITEMSETS = st.lists(st.sampled_from("abc"), min_size=1, max_size=2)
ROWS = st.lists(
    st.tuples(st.sampled_from("uvw"), st.integers(0, 23), ITEMSETS), min_size=12, max_size=50
)
GROUPS = st.sampled_from(["time", "record"])
VIEWS = [{}, {"max_skip": 1}, {"max_skip": 1, "max_gap": 3}, {"max_skip": 1, "max_gap": 1}]


def log_of(rows, batch=100, **retention):
    log = EventLog(Retention(**retention))
    for start in range(0, len(rows), batch):
        log.add(Events.of(rows[start : start + batch]))
        if start % 2:
            log.expire(0)
    return log


def rows_of(log):
    for events in log.held():
        items = iter(events.items)
        for user, time, size in zip(events.users, events.times, events.sizes, strict=True):
            yield user, int(time), [next(items) for _ in range(size)]


def by_user(rows, **options):
    rows = list(rows)
    found = {u: oracle.sequences_of([r for r in rows if r[0] == u], **options) for u in "uvw"}
    return {u: [(step.time, set(step)) for step in own[0]] for u, own in found.items() if own}


@given(ROWS, GROUPS, st.integers(1, 9), st.integers(1, 20), st.integers(0, 12))
def test_the_log_holds_the_same_however_it_is_batched(rows, group, batch, most, start):
    log = log_of(rows, batch, group=group, max_history=most)
    log.expire(start)
    log.remove(["w", "nobody"])
    kept = [row for row in rows if row[0] != "w"]
    expected = by_user(kept, group=group, window_start=start, max_history=most)
    assert by_user(rows_of(log), group=group) == expected
    assert len(log.users) == len(expected)


def test_tie_breaks_order_equal_times():
    log = EventLog(Retention(group="record"))
    for tie_break, item in (2, "c"), (0, "a"), (1, "b"):
        log.add(Events.of([("u", 1, [item])], tie_break=np.array([tie_break])))
    [events] = log.held()
    assert (list(events.items), events.extras["tie_break"].tolist()) == (list("abc"), [0, 1, 2])


def goes_round_twice(pattern, sequence, limits):
    if not limits:
        return oracle.support(pattern, sequence) > 1
    found = [
        places
        for places in combinations(range(len(sequence)), len(pattern))
        if all(step[0] in sequence[at] for step, at in zip(pattern, places, strict=True))
        and oracle.keeps_to(places, sequence, **limits)
    ]
    return any(first[-1] <= second[0] for first in found for second in found)


@settings(max_examples=25)
@given(ROWS, GROUPS, st.integers(1, 2))
def test_the_screen_counts_the_users_who_go_round_twice(rows, group, least):
    log, spans = log_of(rows, group=group), [(0, 12), (6, 24)]
    bounds = log.rows.times.searchsorted(spans)
    rules = CountingRules(np.array([3, 1]), np.zeros(log.items.span, bool), log.by_time, least, 3)
    table, _ = count_repeats(log.rows, bounds, log.users.span, rules)
    counted = {
        (span, view, "".join(log.items[np.array([n for n in items if n >= 0])])): count
        for span, view, count, *items in table.tolist()
    }
    expected = {}
    for span, (start, end) in enumerate(spans):
        sequences = oracle.sequences_of([row for row in rows if start <= row[1] < end], group)
        for view, limits in enumerate(VIEWS):
            for steps in (2, 3) if limits else (1, 2):
                for items in product("abc", repeat=steps):
                    pattern = tuple((item,) for item in items)
                    count = sum(goes_round_twice(pattern, own, limits) for own in sequences)
                    if count >= least:
                        expected[span, view, "".join(items)] = count
    assert counted == expected


@given(ROWS, GROUPS, st.sampled_from(VIEWS), st.lists(ITEMSETS, min_size=1, max_size=3))
def test_a_sample_counts_exactly(rows, group, limits, steps):
    pattern = tuple(tuple(sorted(set(step))) for step in steps)
    needed = {item for step in pattern for item in step}
    expected = [
        oracle.counts(pattern, oracle.sequences_of(span, group), **limits)[2]
        for span in ([row for row in rows if row[1] // 12 == half] for half in (1, 0))
    ]
    log = log_of(rows, group=group)
    for sample in RepeatSample(log, 24, 12, 2), RepeatSample(log, 24, 12, 2, needed, bool(limits)):
        assert sample.counts(pattern, Limits(**limits)).tolist() == expected
