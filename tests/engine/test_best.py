"""`best` gives exactly the first patterns that pass the filters, and searches only among those."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import rnpstream
from rnpstream.engine.coordinator import Engine
from rnpstream.engine.epoch import EpochInput
from rnpstream.model.events import Events
from rnpstream.model.options import Mining, PatternFilters, Retention
from tests.support import oracle
from tests.support.tuning import tuned, tunings

itemsets = st.sampled_from(["a", "a", "b", "b", "c", "d", "ab", "bc", "abd"]).map(tuple)
databases = st.lists(st.lists(itemsets, min_size=2, max_size=9), min_size=2, max_size=4)
some_items = st.lists(st.sampled_from("abc"), min_size=1, max_size=2, unique=True)
filters = st.fixed_dictionaries(
    {},
    optional={
        "contains": some_items,
        "starts_with": some_items,
        "ends_with": some_items,
        "only": st.just("closed"),
        "min_length": st.integers(1, 3),
        "min_steps": st.integers(1, 3),
        "no_runs": st.booleans(),
        "min_repeat_users": st.integers(0, 1),
    },
)
options = st.fixed_dictionaries(
    {"max_length": st.integers(3, 5)},
    optional={"max_skip": st.integers(0, 2), "min_users": st.integers(1, 2)},
)


@settings(max_examples=150)
@given(databases, st.sampled_from([1, 2, 5, 12, 100]), filters, options, tunings)
def test_best_equals_filtering_all_patterns(sequences, count, filters, options, tuning):
    passing = oracle.reported(oracle.rnps(sequences, 2, **options), **filters)
    with tuned(tuning):
        found = rnpstream.mine(sequences, best=count, **filters, **options)
    actual = [(p.itemsets, (p.support, p.users, p.repeat_users)) for p in found]
    assert actual == list(oracle.best(count, passing).items())


@given(filters)
def test_the_default_length_is_the_least_that_the_filters_need(filters):
    filters = {k: v for k, v in filters.items() if k not in ("only", "min_repeat_users")}
    shortest = PatternFilters(**filters).shortest_length
    everything = [[tuple("abcd")] * 4] * 2
    found = rnpstream.mine(everything, best=1, max_length=shortest, **filters)
    assert [sum(map(len, p.itemsets)) for p in found] == [shortest]
    assert shortest == 1 or not rnpstream.mine(
        everything, best=1, max_length=shortest - 1, **filters
    )


def test_the_default_length_grows_past_five():
    [found] = rnpstream.mine([["a"] * 9], best=1, min_steps=7)
    assert (str(found), found.support) == ("[a]" * 7, 3)


@pytest.mark.parametrize(
    ("filters", "first"),
    [
        ({"min_length": 2}, (("000", "001"),)),
        ({"starts_with": ("rare",), "min_steps": 2}, (("rare",), ("000",))),
        ({"contains": ("rare", "077")}, (("rare",), ("077",))),
        ({"starts_with": ("077",), "ends_with": ("rare",)}, None),
    ],
)
def test_a_flood_of_equal_supports_is_not_searched(filters, first):
    """Two users share a basket of 100 items, which holds 75 million patterns of five."""
    basket = [f"{number:03}" for number in range(100)]
    events = Events.of((user, None, items) for user in "uv" for items in (["rare"], basket))
    engine = Engine(Mining(best=3), Retention(), PatternFilters(**filters), once=True)
    outcome = engine.refresh(EpochInput(events))
    assert [p.itemsets for p in engine.patterns()[:1]] == ([first] if first else [])
    assert outcome.work.candidates_counted < 200_000


def test_the_pattern_cap_refuses_a_search_that_can_not_end():
    sequences = [[list("abcdefgh")]] * 2
    with pytest.raises(rnpstream.TooManyPatternsError) as refusal:
        rnpstream.mine(sequences, best=3, min_steps=2, max_patterns=20)
    assert refusal.value.suggested_minsup == 3
