"""The kernels for limits against the oracle, and the oracle against the definition."""

from itertools import accumulate, product

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from rnpstream.mining.counting import occurrences
from rnpstream.mining.csc_pairs import Scope, scan_limited_pairs
from rnpstream.mining.limited import count_limited
from rnpstream.mining.reach import reach_of
from rnpstream.model.limits import Limits
from rnpstream.util.times import DAY, EARLIEST, LATEST
from tests.support import oracle
from tests.support.coding import LETTERS, database_of, limits, number, steps_of, walk_of


def timed(pauses_and_itemsets):
    times = accumulate(pause for pause, _ in pauses_and_itemsets)
    return [
        oracle.Timed(items, t) for t, (_, items) in zip(times, pauses_and_itemsets, strict=True)
    ]


# Few letters, so that occurrences are many and compete for positions.
itemsets = st.sampled_from(["a", "a", "a", "b", "b", "c", "d", "ab", "ab", "abc"])
sequences = st.lists(st.tuples(st.sampled_from([0, 1, 1, 1, 2, 4]), itemsets), max_size=24).map(
    timed
)
patterns = st.lists(st.sampled_from(["a", "a", "b", "b", "c", "ab"]), min_size=1, max_size=4).map(
    tuple
)
some_patterns = st.lists(patterns, min_size=1, max_size=8, unique=True)
cut_sequences = st.lists(st.tuples(sequences, st.integers(0, 6)), min_size=1, max_size=4)


def laid_out(sequences):
    times = [itemset.time for sequence in sequences for itemset in sequence for _ in itemset]
    return database_of(sequences), np.array(times, np.int64)


def tails_of(parts, items, limits, longest):
    wholes, heads = [whole for whole, _ in parts], [whole[: -tail or None] for whole, tail in parts]
    sizes = np.array([len(steps_of(head)) for head in heads], np.int64)
    return wholes, heads, reach_of(*laid_out(wholes), items, Limits(**limits), sizes, longest)


@given(patterns, sequences, limits)
def test_leftmost_occurrences_are_the_most_under_limits_too(pattern, sequence, limits):
    most = oracle.support_by_search(pattern, sequence[:8], **limits)
    assert oracle.support(pattern, sequence[:8], **limits) == most


@settings(max_examples=400)
@given(some_patterns, cut_sequences, limits)
def test_what_tails_add_to_the_counts(patterns, parts, limits):
    walk, places = walk_of(patterns)
    wholes, heads, reach = tails_of(parts, walk.items, limits, walk.longest)
    before, after = ([oracle.counts(p, s, **limits) for p in patterns] for s in (heads, wholes))
    assert count_limited(walk, reach)[places].tolist() == np.subtract(after, before).tolist()


@settings(max_examples=200)
@given(some_patterns, st.lists(sequences, min_size=1, max_size=3), limits)
def test_occurrences_are_the_leftmost(patterns, sequences, limits):
    found = occurrences(*walk_of(patterns), *laid_out(sequences), Limits(**limits))
    actual = {key: [] for key in product(range(len(patterns)), range(len(sequences)))}
    for at, key in enumerate(zip(found.patterns, found.sequences, strict=True)):
        own = slice(*found.offsets[at : at + 2])
        actual[key].append(tuple(found.positions[own] - 1))
        assert found.times[own].tolist() == [sequences[key[1]][p].time for p in actual[key][-1]]
    assert actual == {
        (p, s): oracle.leftmost(patterns[p], sequences[s], **limits) for p, s in actual
    }


@settings(max_examples=200)
@given(cut_sequences, st.integers(0, 2), limits)
def test_a_scan_names_every_pair_that_gains(parts, removed, limits):
    wholes, heads, reach = tails_of(parts, np.arange(4, dtype=np.int32), limits, 2)
    every = np.ones(4, np.bool_)
    for most in 0, 8:
        scope = Scope(every, ~every, np.zeros(5, np.int64), np.zeros(0, np.int32), 1, most)
        scan = scan_limited_pairs(reach, removed, scope)
        for first in LETTERS:
            net = {}
            for second, joins in product(LETTERS, (0, 1)):
                pair = [first + second] if joins else [first, second]
                old, new = ([oracle.support(pair, s, **limits) for s in v] for v in (heads, wholes))
                gains = np.subtract(new, old)
                if first < second or not joins:
                    net[number(second) << 1 | joins] = gains[removed:].sum() - gains[:removed].sum()
            named = set(scan.seconds[scan.firsts == number(first)])
            assert named == {step for step, gain in net.items() if gain > 0 and most}
            assert scan.upper_bounds[number(first)] == (0 if most else max(0, *net.values()))


def test_choices_chain_through_a_whole_sequence():
    walk, places = walk_of([["a", "b"]])
    for text, gain in ("a" + "ab" * 500 + "b", 1), ("ab" * 500 + "b", 0):
        sequence = [oracle.Timed(item, time) for time, item in enumerate(text)]
        *_, reach = tails_of([(sequence, 1)], walk.items, {"within": 3}, 2)
        assert count_limited(walk, reach)[places[0], 0] == gain


def test_times_centuries_apart_do_not_overflow():
    walk, places = walk_of([["a", "a"]])
    laid = laid_out([[oracle.Timed("a", EARLIEST), oracle.Timed("a", LATEST)]])
    for limit, support in (
        (Limits(min_gap=DAY), 1),
        (Limits(max_skip=0), 1),
        (Limits(within=DAY), 0),
    ):
        assert count_limited(walk, reach_of(*laid, walk.items, limit))[places[0], 0] == support
