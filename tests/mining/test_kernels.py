"""Each form of CSC against the oracle, and the oracle against the paper's definition."""

from itertools import product
from unittest.mock import patch

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rnpstream.mining.counting import count_patterns, count_tails
from rnpstream.mining.csc import csc, extend_supports
from rnpstream.mining.csc_pairs import Scope, scan_pairs
from rnpstream.mining.database import count_itemsets
from rnpstream.mining.pruning import Pruner, prune_items
from tests.support import oracle
from tests.support.coding import (
    LETTERS,
    database_of,
    number,
    patterns,
    sequences,
    steps_of,
    walk_of,
)

some_patterns = st.lists(patterns, min_size=1, max_size=6)
cut_sequences = st.lists(st.tuples(sequences, sequences), max_size=5)


@given(patterns, sequences)
def test_leftmost_occurrences_are_the_most_that_do_not_overlap(pattern, sequence):
    assert oracle.support(pattern, sequence[:7]) == oracle.support_by_search(pattern, sequence[:7])


@given(some_patterns, sequences, sequences)
def test_lists_and_their_extension(patterns, head, tail):
    walk, places = walk_of(patterns)
    database = prune_items(database_of([head, tail]), walk.items)
    supports, _ = csc(walk, database.sequence(0))
    assert supports[places].tolist() == [oracle.support(p, head) for p in patterns]
    extend_supports(walk, supports, database.sequence(1))
    assert supports[places].tolist() == [oracle.support(p, head + tail) for p in patterns]


@given(some_patterns, cut_sequences, st.sampled_from([1, 30]))
def test_lanes_count_what_tails_add(patterns, parts, copies):
    walk, places = walk_of(patterns)
    heads, wholes = [head for head, _ in parts], [head + tail for head, tail in parts]
    before, after = (prune_items(database_of(s * copies), walk.items) for s in (heads, wholes))
    rows = count_itemsets(*before)
    counts = count_tails(walk, after, rows, count_itemsets(*after) - rows)
    added = [np.subtract(oracle.counts(p, wholes), oracle.counts(p, heads)) for p in patterns]
    assert counts[places].tolist() == (copies * np.array(added)).tolist()


@given(st.lists(sequences, max_size=5), st.lists(st.sets(st.sampled_from(LETTERS)), max_size=5))
def test_pruning_round_after_round_equals_pruning_afresh(whole, rounds):
    pruner = Pruner(database_of(whole))
    for letters in map(sorted, rounds):
        pruned = pruner.prune(np.array([number(letter) for letter in letters], np.int32))
        for s, sequence in enumerate(whole):
            itemsets = [[x for x in itemset if x in letters] for itemset in sequence]
            steps = [letters.index(x) << 1 | (x != kept[0]) for kept in itemsets for x in kept]
            assert pruned.sequence(s).tolist() == steps


@pytest.mark.parametrize("length", [254, 255, 256, 257, 600])
def test_no_lane_overflows(length):
    walk, places = walk_of([["a"], ["a", "a"], ["ab", "b", "a"]])
    counts = count_patterns(walk, prune_items(database_of([["ab"] * length] * 70), walk.items))
    assert counts[places].tolist() == [[70 * (length - lost), 70, 70] for lost in range(3)]


@pytest.mark.parametrize("in_table", [False, True])
@given(cut_sequences, st.integers(0, 2), st.integers(1, 4), st.integers(0, 8))
def test_a_scan_names_the_best_pairs_and_bounds_the_rest(in_table, parts, removed, floor, most):
    def net(pattern):
        gains = [oracle.support(pattern, h + t) - oracle.support(pattern, h) for h, t in parts]
        return sum(gains[removed:]) - sum(gains[:removed])

    database = database_of([head + tail for head, tail in parts])
    cuts = database.starts + np.array([len(steps_of(head)) for head, _ in parts], np.int64)
    every, known = np.ones(4, np.bool_), np.array([number("b") << 1], np.int32)
    scope = Scope(every, ~every, np.array([0, 1, 1, 1, 1]), known, floor, most)  # knows [a][b]
    with patch("rnpstream.mining.csc_pairs._suits_table", return_value=in_table):
        scan = scan_pairs(database, cuts, removed, scope)

    for first in LETTERS:
        others = {
            number(second) << 1 | joins: net([first + second] if joins else [first, second])
            for second, joins in product(LETTERS, (0, 1))
            if (first < second or not joins) and (first, second, joins) != ("a", "b", 0)
        }
        common = sorted((value for value in others.values() if value >= floor), reverse=True)
        named = [others.pop(step) for step in scan.seconds[scan.firsts == number(first)]]
        assert sorted(named, reverse=True) == common[:most]
        assert scan.upper_bounds[number(first)] == max([0, *others.values()])
