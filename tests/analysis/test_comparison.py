"""Comparison: exact counts on both sides, and p-values that don't cry wolf."""

import numpy as np
import pytest
from hypothesis import assume, given, settings
from msgspec.structs import astuple
from scipy.stats import fisher_exact

from rnpstream.analysis.comparison import (
    SIGNIFICANT,
    caveats,
    compare,
    split_at,
    split_by,
    strongest,
)
from rnpstream.errors import UsageError
from rnpstream.model.options import Mining, PatternFilters
from rnpstream.util.times import DAY, SECOND
from tests.support import oracle, small_logs
from tests.support.shuffling import dataset_of, shop
from tests.support.small_logs import dataset_of_log

AT = 10 * SECOND


@pytest.mark.parametrize("by_time", [False, True])
@settings(max_examples=25)
@given(small_logs.logs, small_logs.limits)
def test_it_has_the_rnps_of_either_side_with_exact_counts(by_time, log, limits):
    def in_a(user, time, _):
        return time >= AT if by_time else user == "u"

    a, b = (oracle.sequences_of([e for e in log if in_a(*e) == side]) for side in (True, False))
    assume(a and b)
    dataset = dataset_of_log(log, **limits)
    sides = split_at(dataset, AT) if by_time else split_by(dataset, {"u"}, "u")
    found = compare(sides, Mining(minsup=3, max_length=3), PatternFilters())
    wanted = {p for side in (a, b) for p in oracle.rnps(side, 3, max_length=3, **limits)}
    assert sorted(each.itemsets for each in found) == sorted(wanted)
    for each in found:
        assert astuple(each.a) == oracle.counts(each.itemsets, a, **limits)
        assert astuple(each.b) == oracle.counts(each.itemsets, b, **limits)
        shares = each.a.users / len(a), each.b.users / len(b)
        assert each.ratio == (pytest.approx(shares[0] / shares[1]) if shares[1] else None)


def test_p_is_fishers_times_the_number_of_patterns():
    lists = [["x"]] * 30 + [["y"]] * 10 + [["x"]] * 15 + [["y"]] * 45
    sides = split_by(dataset_of(lists), set(map(str, range(1, 41))), "the first")
    x, y = found = sorted(compare(sides, Mining(minsup=5), PatternFilters()), key=str)
    one_sided = fisher_exact([[30, 10], [15, 45]], alternative="greater").pvalue
    assert [x.p, y.p] == pytest.approx([2 * one_sided * len(found)] * 2)
    assert strongest(found, 5) == ([x], [y])


@pytest.mark.parametrize("size", [750, 100, 8])
def test_a_random_split_has_no_significant_difference(size):
    random = np.random.default_rng(size)
    dataset = dataset_of(shop(random).shuffled(random))
    for _ in range(3):
        sides = split_by(dataset, set(random.choice(dataset.users, size, replace=False)), "luck")
        assert min(each.p for each in compare(sides, Mining(), PatternFilters())) > SIGNIFICANT


def test_the_strongest_evidence_comes_first():
    random = np.random.default_rng(1)
    dataset = dataset_of(shop(random).shuffled(random, [[120, 121, 122]]))
    planted = dataset.occurrences([(("new0",),)]).sequences
    users = {*dataset.users[::10], *(dataset.users[number] for number in planted)}
    found = compare(split_by(dataset, users, "a plant"), Mining(), PatternFilters(min_steps=3))
    assert (str(found[0]), found[0].ratio) == ("[new0][new1][new2]", None)
    assert found[0].p < 1e-40
    assert [each.p for each in found] == sorted(each.p for each in found)


def test_sides_that_are_not_alike_get_a_caveat():
    dataset = dataset_of_log([("u", day * DAY, ["a"]) for day in range(101)] + [("v", 0, ["a"])])
    [caveat] = caveats(split_at(dataset, 90 * DAY))
    assert "covers 10 days and side b 90 days" in caveat
    assert "--window 20d" in caveat
    assert "side a have 101 times as many items" in next(caveats(split_by(dataset, {"u"}, "u")))


def test_an_empty_side_is_refused():
    dataset = dataset_of_log([("u", 0, ["a"]), ("v", DAY, ["a"])])
    for users, side in ({"x"}, "a"), ({"u", "v"}, "b"):
        with pytest.raises(UsageError, match=f"side {side} empty"):
            split_by(dataset, users, "it")
    for time, side in (DAY + 1, "a"), (0, "b"):
        with pytest.raises(UsageError, match=f"side {side} empty"):
            split_at(dataset, time)
