"""The worked example and the databases of Geng et al., "RNP-Miner"."""

import numpy as np
import pytest

import rnpstream
from rnpstream.api.lists import encode_lists
from rnpstream.engine.coordinator import Engine
from rnpstream.mining.counting import occurrences
from rnpstream.mining.csc import csc
from rnpstream.mining.positions import PositionDictionary, item_positions
from rnpstream.model.limits import Limits
from rnpstream.model.options import Mining, PatternFilters, Retention
from rnpstream.model.pattern import parse_pattern, pattern_text
from tests.support.coding import database_of, number, walk_of
from tools import reference

EXAMPLE = [
    parse_pattern("[a c][a c][c][a c e][c]"),
    parse_pattern("[b f][a c e][c][d e]"),
    parse_pattern("[a c d][f][a b c][c e][a c e f][c e]"),
]
DATABASE = database_of(EXAMPLE)


def test_position_dictionary():
    d = number("d")
    holders = PositionDictionary(DATABASE, 6).holding(np.array([d]), 3)
    laid_out = [item_positions(DATABASE.sequence(s), 6, 0) for s in range(3)]
    assert holders.tolist() == [1, 2]
    assert [lists[at[d] : at[d + 1]].tolist() for lists, at in laid_out] == [[], [4], [1]]


@pytest.mark.parametrize(
    ("pattern", "expected"),
    [("[a c]", [[1, 2, 4], [2], [1, 3, 5]]), ("[a c][c]", [[2, 3, 5], [3], [3, 4, 6]])],
    ids=["rule 1", "rule 2"],
)
def test_csc_gives_the_po_lists(pattern, expected):
    walk, _ = walk_of([*"bcdef", parse_pattern(pattern)])  # with every item, none needs pruning
    assert [csc(walk, DATABASE.sequence(s))[1].tolist() for s in range(3)] == expected


def test_occurrences_may_share_a_position_in_different_roles():
    walk, places = walk_of([["ac", "c"]])
    third, times = DATABASE.select(np.array([2])), np.zeros(len(DATABASE.steps), np.int64)
    found = occurrences(walk, places, third, times, Limits())
    assert found.positions.reshape(-1, 2).tolist() == [[1, 3], [3, 4], [5, 6]]


def test_the_eight_rnps():
    assert [(str(p), p.support) for p in rnpstream.mine(EXAMPLE, 6)] == [
        ("[c]", 12),
        ("[c][c]", 9),
        ("[a]", 7),
        ("[a][c]", 7),
        ("[a c]", 7),
        ("[a c][c]", 7),
        ("[e]", 6),
        ("[c][c][c]", 6),
    ]


def test_pruning_and_the_join_leave_few_candidates():
    engine = Engine(Mining(minsup=6), Retention(), PatternFilters(), once=True)
    engine.deliver(encode_lists(EXAMPLE, engine.sequences.items))
    engine.find_rnps()
    border, spelled = engine.search.border, [()]
    for parent, step in zip(border.parents[1:], border.steps[1:], strict=True):
        prefix, item = spelled[parent], tuple(engine.sequences.items[np.array([step >> 1])])
        spelled.append((*prefix[:-1], prefix[-1] + item) if step & 1 else (*prefix, item))
    longer = {pattern_text(p) for p in spelled if sum(map(len, p)) > 2}
    assert {item for p in spelled for itemset in p for item in itemset} == {"a", "c", "e"}
    assert longer == {"[a c][c]", "[a][c][c]", "[c][c][c]", "[a c][c][c]", "[c][c][c][c]"}


@pytest.mark.parametrize(
    ("name", "minsup", "rnps"),
    [
        ("SDB1", 800, 1014),
        ("SDB2", 1500, 288),
        ("SDB3", 170, 736),
        ("SDB4", 200, 50),
        ("SDB5", 3000, 8),
        ("SDB6", 2000, 5),
        ("SDB7", 300, 461),
        ("SDB8", 4000, 13),
        ("SDB17", 150, 273),
        ("SDB18", 35, 165),
        pytest.param("SDB19", 6000, 101, marks=pytest.mark.long),
    ],
)
def test_the_databases(data, name, minsup, rnps):
    sequences = reference.read_spmf(data / "paper" / f"{name}.txt")
    found = rnpstream.mine(sequences, minsup)
    assert len(found) == rnps
    counts = {p.itemsets: (p.support, p.users, p.repeat_users) for p in found}
    assert counts == reference.mine(sequences, minsup)
