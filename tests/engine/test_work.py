"""An epoch costs what changed, and what has expired is given back. All by counters."""

import random
import tracemalloc
from unittest.mock import patch

import pytest

import rnpstream
from rnpstream.engine import recount
from rnpstream.engine.coordinator import Engine
from rnpstream.engine.epoch import EpochInput, Work
from rnpstream.mining import csc_lanes
from rnpstream.model.events import Events
from rnpstream.model.options import Mining, PatternFilters, Retention


def supports(engine):
    return {str(pattern): pattern.support for pattern in engine.patterns()}


@pytest.fixture
def shop():
    """10,000 users who each took a, then one of 50 products, then b."""
    engine = Engine(Mining(minsup=100), Retention(), PatternFilters())
    steps = [(str(user), step) for user in range(10_000) for step in ("a", f"p{user % 50}", "b")]
    engine.refresh(EpochInput(Events.of((user, None, [item]) for user, item in steps)))
    return engine


def test_an_epoch_that_touches_10_of_10000_users_visits_only_those(shop):
    with patch.object(csc_lanes, "csc_lanes", wraps=csc_lanes.csc_lanes) as kernel:
        outcome = shop.refresh(EpochInput(Events.of((str(u), None, ["b"]) for u in range(10))))
    assert outcome.work == Work(affected_sequences=10, backfilled_sequences=0, rounds=1)
    assert {len(call.args[1].starts) for call in kernel.call_args_list} == {10}
    assert [(c.type, c.itemsets, c.support) for c in outcome.changes] == [
        ("updated", (("b",),), 10_010)
    ]


def test_a_new_candidate_is_counted_only_where_its_rarest_item_is(shop):
    outcome = shop.refresh(EpochInput(Events.of((str(u), None, ["new"]) for u in range(120))))
    assert supports(shop)["[a][b][new]"] == 120
    assert outcome.work.backfilled_sequences == 120 * (outcome.work.rounds - 1) > 0


def test_a_pair_outside_the_border_is_found_when_its_bound_crosses(shop):
    watched = len(shop.search.border)
    assert watched < 52 * 52
    for epoch in range(1, 11):
        users = range(500 * epoch, 500 * (epoch + 1), 50)  # ten who took p0
        work = shop.refresh(EpochInput(Events.of((str(u), None, ["p1"]) for u in users))).work
        assert (work.backfilled_sequences > 0) == (epoch == 10)
        assert supports(shop).get("[p0][p1]") == (100 if epoch == 10 else None)


def test_a_long_sequence_is_extended_from_its_cached_po():
    engine = Engine(Mining(minsup=100, max_length=2), Retention(), PatternFilters())
    engine.refresh(EpochInput(Events.of(("bot", None, [item]) for item in "ab" * 500)))
    with patch.object(recount, "csc", wraps=recount.csc) as counted_again:
        for item in "ab" * 10:
            engine.refresh(EpochInput(Events.of([("bot", None, [item])])))
    assert counted_again.call_count == 1
    assert (supports(engine)["[a][b]"], supports(engine)["[b][a]"]) == (510, 509)


def fashion(engine, day, users=400):
    """A day of users and items that never come back."""
    pick = random.Random(day)
    events = [
        (f"{day}-{user}", day, [f"{day}-{int(pick.paretovariate(0.4))}"])
        for user in range(users)
        for _ in range(5)
    ]
    return engine.refresh(EpochInput(Events.of(events), day))


def test_memory_is_steady_while_users_and_items_are_ever_new():
    engine = Engine(
        Mining(minsup=8), Retention(group="record", window=3, slide=1), PatternFilters()
    )
    for day in range(5):  # loads every kernel
        fashion(engine, day)
    tracemalloc.start()
    try:
        used = []
        for day in range(5, 85):
            fashion(engine, day)
            used.append(tracemalloc.get_traced_memory()[0])
    finally:
        tracemalloc.stop()
    assert max(used[-20:]) < 1.25 * max(used[:20])


def test_when_all_has_expired_nothing_is_held():
    engine = Engine(
        Mining(minsup=8), Retention(group="record", window=3, slide=1), PatternFilters()
    )
    new = engine.refresh(EpochInput(Events.of([])))
    full = fashion(engine, 0)
    empty = engine.refresh(EpochInput(Events.of([]), 10))
    assert full.patterns == len(empty.changes) > 50
    assert (empty.items, empty.border_size, len(engine.sequences.items)) == (0, 0, 0)
    assert empty.shards == new.shards


def test_trimmed_itemsets_and_late_events_are_counted():
    engine = Engine(Mining(minsup=1, max_length=1), Retention(max_history=2), PatternFilters())
    first = engine.refresh(
        EpochInput(Events.of(("u", t, [item]) for t, item in enumerate("abc", 5)))
    )
    second = engine.refresh(EpochInput(Events.of([("u", 1, ["d"])])))
    assert (first.work.trimmed_itemsets, first.work.late_events) == (1, 0)
    assert (second.work.late_events, second.changes) == (1, [])


def test_the_pattern_cap_refuses_and_suggests_a_threshold_that_passes():
    bot = [["a", "b", "c"] * 200]
    with pytest.raises(rnpstream.TooManyPatternsError) as refusal:
        rnpstream.mine(bot, 5, max_patterns=5000)
    suggested = refusal.value.suggested_minsup
    assert 0 < len(rnpstream.mine(bot, suggested)) <= 5000 < len(rnpstream.mine(bot, suggested - 1))


@pytest.mark.parametrize(
    "events",
    [
        [("bot", None, [item]) for item in "abc" * 2000],
        [("u", None, [str(item) for item in range(500)])],
    ],
    ids=["a bot", "one huge itemset"],
)
def test_an_explosion_raises_the_threshold_before_it_is_built(events):
    engine = Engine(Mining(minsup=1, max_patterns=2000), Retention(), PatternFilters())
    outcome = engine.refresh(EpochInput(Events.of(events)))
    assert outcome.guarded
    assert outcome.patterns <= 2000
    assert outcome.work.candidates_counted < 100_000


def test_a_long_run_of_one_item_does_not_take_a_round_for_each_length():
    engine = Engine(Mining(minsup=5), Retention(), PatternFilters())
    outcome = engine.refresh(EpochInput(Events.of([("bot", None, ["a"])] * 600)))
    assert [p.support for p in engine.patterns()] == list(range(600, 4, -1))
    assert outcome.work.rounds < 30
