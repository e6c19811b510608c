import pickle
from xml.etree import ElementTree

import polars as pl
import pytest

from rnpstream import mine
from tests.support.library_cases import PAPER


def cells_of(patterns):
    page = ElementTree.fromstring(patterns._repr_html_())
    return [["".join(cell.itertext()) for cell in row] for row in page.iter("tr")], page


def test_it_prints_as_a_table():
    assert repr(mine(PAPER * 100, 900)).splitlines() == [
        "support  users  repeat_users  pattern",
        "  1,200    300           300  [c]",
        "    900    300           200  [c][c]",
        "2 patterns at minsup 900",
    ]
    assert cells_of(mine(PAPER, 12))[0] == [
        ["support", "users", "repeat_users", "pattern"],
        ["12", "3", "3", "[c]"],
    ]


def test_no_patterns():
    nothing = mine([], 5)
    assert repr(nothing) == "0 patterns at minsup 5"
    assert cells_of(nothing)[0] == []


def test_long_results_and_long_patterns_are_cut():
    many = mine(PAPER, 2)
    assert repr(many).endswith(f"{len(many)} patterns at minsup 2; the first 20 are shown")
    assert len(repr(many).splitlines()) == len(cells_of(many)[0]) + 1 == 22
    long = mine([["x" * 4000]], 1)
    assert len(repr(long)) < 400
    assert len(long._repr_html_()) < 1000
    assert long.to_polars()["pattern"][0] == f"[{'x' * 4000}]"


@pytest.mark.parametrize("item", ["<script>alert(1)</script>", "&amp;$x$", "a\x1b[2J\nb\u202e"])
def test_items_stay_text(item):
    found = mine([[item]], 1)
    rows, page = cells_of(found)
    assert rows[1][-1] == str(found[0])
    assert list(next(page.iter("code"))) == []
    assert [line.isprintable() for line in repr(found).split("\n")] == [True] * 3


def test_slices_and_pickles_keep_the_threshold():
    found = mine(PAPER, top=8)
    assert (found[:2].minsup, found[:2], found[-1]) == (6, list(found)[:2], list(found)[-1])
    copy = pickle.loads(pickle.dumps(found))
    assert (copy, copy.minsup) == (found, 6)


def test_it_turns_into_frames():
    found = mine(PAPER, 6, min_length=3)
    first = {"pattern": "[a c][c]", "itemsets": [["a", "c"], ["c"]], "length": 3}
    assert found.to_polars().to_dicts()[0] == first | {"support": 7, "users": 3, "repeat_users": 2}
    assert found.to_pandas().to_dict("records") == found.to_polars().to_dicts()


def test_an_empty_result_has_the_same_columns_and_types():
    some, none = mine(PAPER, 6), mine(PAPER, 99)
    assert none.to_pandas().dtypes.equals(some.to_pandas().dtypes)
    assert none.to_polars().schema == some.to_polars().schema
    assert none.to_polars().schema["support"] == pl.Int64
