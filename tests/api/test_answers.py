"""The library's `highlights`, `compare`, `due` and `explain`, and `mine` with statistics."""

import pickle
from datetime import date
from pathlib import Path

import pandas as pd
import polars as pl
import pytest

import rnpstream
from rnpstream import Pattern, PatternStats, UsageError, compare, due, explain, highlights, mine
from tests.support.command import ROOT

FILE = ROOT / "docs/examples/purchases.csv"
COLUMNS = {"user": "customer", "time": "date", "item": "product"}
HOSTILE = "<b>$x$\n"
VISITS = [[HOSTILE, "pay"]] * 40 + [[f"page{n % 7}", f"page{n % 9}"] for n in range(200)]

CALLS = {
    "mine": lambda given: mine(given, 3, stats=True, **COLUMNS),
    "compare by": lambda given: compare(given, by="product=tea", minsup=2, **COLUMNS),
    "compare at": lambda given: compare(given, at=date(2025, 3, 15), minsup=2, **COLUMNS),
    "due": lambda given: due("[coffee][coffee]", given, **COLUMNS),
    "explain": lambda given: explain([["coffee"], "oat milk"], given, **COLUMNS),
}


@pytest.mark.parametrize("call", CALLS.values(), ids=CALLS)
def test_paths_and_frames_give_the_same(call):
    found = call(FILE)
    assert found
    wildcard = str(FILE.with_name("purch*.csv"))
    for given in str(FILE), [FILE], iter([FILE]), wildcard, pd.read_csv(FILE), pl.read_csv(FILE):
        assert call(given) == found


@pytest.mark.parametrize("call", [*CALLS.values(), lambda _: highlights(VISITS)])
def test_results_convert_show_and_pickle(call):
    found = call(FILE)
    for part in found, found[:0]:
        in_pandas, in_polars = part.to_pandas(), part.to_polars()
        assert list(in_pandas.columns) == in_polars.columns == found.to_polars().columns
        assert in_polars.schema == found.to_polars().schema
        assert len(in_pandas) == len(in_polars) == len(part)
        assert part._repr_html_().count("<tr>") == len(part) + bool(part)
    assert len(repr(found).splitlines()) == min(len(found), 20) + 2
    assert "<b>" not in found._repr_html_()
    again = pickle.loads(pickle.dumps(found))
    assert (again, repr(again)) == (found, repr(found))


def test_frames_have_plain_typed_columns():
    users = CALLS["due"](FILE).to_pandas().set_index("user")
    assert users.since["c3"] == pd.Timestamp("2025-03-09", tz="UTC")
    assert users.waited_seconds["c3"] == 23 * 86_400
    row = CALLS["mine"](FILE).to_polars().row(2, named=True)
    assert (row["pattern"], row["confidence"]) == ("[coffee][coffee]", 0.5)
    assert row["gaps"] == [[14 * 86_400] * 3]
    assert {"a_users", "b_repeat_users", "ratio", "p"} < set(CALLS["compare by"](FILE).to_pandas())


def test_only_statistics_change_the_type_of_a_pattern():
    assert {type(each) for each in mine(FILE, 3, sort="users", **COLUMNS)} == {Pattern}
    found = mine(FILE, 3, sort="confidence", **COLUMNS)
    assert {type(each) for each in found} == {PatternStats}
    assert [each.confidence for each in found] == [0.6, 0.5, 0.5, None, None]


def test_a_row_of_one_result_is_a_pattern_for_another():
    [highlight] = highlights(VISITS)
    assert len(explain(highlight, VISITS)) == highlight.users == 40
    assert len(explain(highlight, VISITS, limit=3)) == 3


def test_the_users_of_a_dict_are_its_keys():
    visits = {"nobody": [], **{f"u{n}": ["cart", "pay"] for n in range(11)}, "bob": ["cart"]}
    assert [each.user for each in due("cart -> pay", visits)] == ["bob"]


def test_by_may_list_the_users():
    assert compare(FILE, by={"c3"}, minsup=2, **COLUMNS) == CALLS["compare by"](FILE)


def test_an_empty_result_says_why(caplog):
    assert "only 3 users" in repr(highlights(FILE, **COLUMNS))
    assert due("[cofee][tea]", FILE, **COLUMNS) == []
    assert "Did you mean [coffee]?" in caplog.text


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: highlights(), "or else state="),
        (lambda: highlights(VISITS, 0), "count must be"),
        (lambda: highlights(Path("absent.csv")), "absent.csv"),
        (lambda: highlights(VISITS, within="1h"), "within=.* needs times"),
        (lambda: highlights(state="absent", user="id"), "user= is for a data frame or files"),
        (lambda: compare(VISITS), "either by="),
        (lambda: compare(VISITS, by="type=pay"), "by= is for a data frame"),
        (lambda: compare(FILE, at="soon", **COLUMNS), "at=.*'soon'"),
        (lambda: due("[pay]", VISITS), "two steps or more"),
        (lambda: rnpstream.explain(FILE, "[tea]"), "first argument must be a pattern"),
    ],
)
def test_wrong_usage(call, message):
    with pytest.raises(UsageError, match=message):
        call()
