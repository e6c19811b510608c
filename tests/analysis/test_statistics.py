"""Confidence, expected support, lift and gaps, against their definitions."""

from itertools import pairwise, permutations

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from rnpstream.analysis.statistics import Shuffles, expected_supports, statistics
from rnpstream.model.options import Mining, PatternFilters
from rnpstream.util.times import SECOND
from tests.support import oracle, small_logs
from tests.support.shuffling import dataset_of, shop
from tests.support.small_logs import dataset_of_log, sequences_by_user


@settings(max_examples=60)
@given(small_logs.logs, st.lists(small_logs.patterns, min_size=1, max_size=6), small_logs.limits)
def test_counts_confidence_and_gaps_are_exact(log, patterns, limits):
    sequences = list(sequences_by_user(log).values())
    rows = statistics(dataset_of_log(log, **limits), patterns)
    for pattern, row in zip(patterns, rows, strict=True):
        counts = oracle.counts(pattern, sequences, **limits)
        assert (row.itemsets, row.support, row.users, row.repeat_users) == (pattern, *counts)
        prefix = len(pattern) > 1 and oracle.counts(pattern[:-1], sequences, **limits)[0]
        assert row.confidence == (row.support / prefix if prefix else None)
        assert row.lift == row.support / max(row.expected, 1)
        seconds = [
            [(sequence[b].time - sequence[a].time) / SECOND for a, b in pairwise(places)]
            for sequence in sequences
            for places in oracle.leftmost(pattern, sequence, **limits)
        ]
        if len(pattern) == 1:
            assert row.gaps == ()
        elif seconds:
            assert np.allclose(row.gaps, np.percentile(seconds, [25, 50, 75], axis=0).T)
        else:
            assert row.gaps is None


@pytest.mark.parametrize("limits", [{}, {"max_skip": 1}])
def test_expected_is_near_the_mean_of_many_shuffles(limits):
    random = np.random.default_rng(1)
    places = shop(random, users=600)
    dataset = dataset_of(places.shuffled(random), **limits)
    patterns = [each.itemsets for each in dataset.mine(Mining(top=600), PatternFilters())[0]]
    shuffles = [
        dataset_of(places.shuffled(random), **limits).count(patterns)[:, 0] for _ in range(25)
    ]
    means, expected = np.mean(shuffles, 0), expected_supports(dataset, dataset.numbered(patterns))
    near = (abs(expected - means) <= 0.2 * means)[means >= 20]
    assert len(near) > 50
    assert near.mean() >= 0.95


def test_every_shuffle_is_equally_likely_and_twins_count_once():
    dataset = dataset_of([[["a", "b"], ["a"], ["c"]]])
    shuffles, seen = Shuffles(dataset), []
    for number in range(2400):
        first, second, third, fourth = (shuffles[number] >> 1).tolist()
        seen.append((frozenset({first, second} - {dataset.blank}), third, fourth))
    wanted = [(frozenset(order[:2]), *order[2:]) for order in permutations([0, 0, 1, 2])]
    for outcome in wanted:
        assert seen.count(outcome) == pytest.approx(100 * wanted.count(outcome), rel=0.2)
    assert set(seen) == set(wanted)


@settings(max_examples=15)
@given(small_logs.logs, st.randoms())
def test_neither_the_order_of_the_input_nor_the_other_patterns_matter(log, random):
    pattern, other = (("a",), ("b",)), (("c",), ("a", "b"), ("unknown",))
    alone = statistics(dataset_of_log(log), [pattern])
    assert statistics(dataset_of_log(random.sample(log, len(log))), [other, pattern])[1:] == alone


def test_gaps_are_the_same_in_many_batches(monkeypatch):
    random = np.random.default_rng(2)
    dataset = dataset_of(shop(random, users=200).shuffled(random))
    patterns = [each.itemsets for each in dataset.mine(Mining(top=200), PatternFilters())[0]]
    whole = statistics(dataset, patterns)
    monkeypatch.setattr("rnpstream.analysis.statistics._BATCH_STEPS", 500)
    assert statistics(dataset, patterns) == whole


def test_without_times_there_are_no_gaps():
    [row] = statistics(dataset_of([["a", "b"]]), [(("a",), ("b",))])
    assert (row.support, row.confidence, row.gaps) == (1, 1.0, None)
