import enum
import json
import re
import subprocess
import sys
from datetime import date
from decimal import Decimal
from uuid import UUID

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import rnpstream
from rnpstream import TooManyPatternsError, UsageError, mine
from rnpstream.decoding.decoder import Decoder
from rnpstream.decoding.options import Reading
from tests.support import oracle
from tests.support.command import ROOT
from tests.support.library_cases import PAPER, counts_of, databases, supports_of


def test_the_papers_example():
    found = mine(PAPER, minsup=6)
    assert supports_of(found) == {
        "[c]": 12, "[c][c]": 9, "[a]": 7, "[a c]": 7, "[a][c]": 7, "[a c][c]": 7, "[e]": 6,
        "[c][c][c]": 6,
    }  # fmt: skip
    assert [p.support for p in found] == [12, 9, 7, 7, 7, 7, 6, 6]
    assert counts_of(found)[("a", "c"), ("c",)] == (7, 3, 2)


@given(
    databases,
    st.sampled_from([2, 3, "60%", "150%"]),
    st.fixed_dictionaries(
        {"max_length": st.integers(1, 4)},
        optional={"top": st.integers(1, 20), "min_users": st.integers(1, 3)},
    ),
    st.sampled_from([None, "closed", "maximal"]),
    st.none() | st.integers(1, 3),
)
def test_it_agrees_with_the_oracle(sequences, minsup, limits, only, history):
    found = mine(sequences, minsup, only=only, max_history=history, **limits)
    kept = [sequence[-(history or 99) :] for sequence in sequences if sequence]
    threshold, expected = oracle.mine(kept, minsup, **limits)
    assert counts_of(found) == (getattr(oracle, only)(expected) if only else expected)
    assert found.minsup == threshold


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({"min_length": 3}, {"[a c][c]", "[c][c][c]"}),
        ({"contains": ["a", "c"]}, {"[a c]", "[a][c]", "[a c][c]"}),
        ({"starts_with": " a ", "ends_with": "a"}, {"[a]", "[a c]"}),
        ({"min_repeat_users": 3}, {"[c]"}),
    ],
)
def test_filters(options, expected):
    assert set(supports_of(mine(PAPER, 6, **options))) == expected


def test_the_defaults_bound_the_result():
    assert list(supports_of(mine([["a"] * 9]))) == ["[a]" * n for n in range(1, 6)]
    assert mine(PAPER, None, top=None, min_users=None, contains=None) == mine(PAPER)


def test_the_pattern_cap_suggests_a_threshold_that_works():
    with pytest.raises(TooManyPatternsError) as refusal:
        mine(PAPER, 2, max_patterns=8)
    assert len(mine(PAPER, refusal.value.suggested_minsup, max_patterns=8)) == 8


@pytest.mark.parametrize(
    "shape",
    [
        lambda rows: (map(iter, row) for row in rows),
        lambda rows: tuple(tuple(map(frozenset, row)) for row in rows),
        lambda rows: dict(zip("xyz", rows, strict=True)),
        lambda rows: [list(map(np.array, row)) for row in rows],
        lambda rows: pd.Series(rows, index=[9, 3, 5]),
        lambda rows: [[], *([[], *row, [None, " ", float("nan"), pd.NA]] for row in rows)],
        lambda rows: [[items * 2 if items[1:] else items[0] for items in row] for row in rows],
    ],
)
def test_sequences_in_other_shapes(shape):
    assert mine(shape(PAPER), 3) == mine(PAPER, 3)


def test_a_string_is_one_item():
    assert supports_of(mine([["view", "buy", "view"]], 2)) == {"[view]": 2}


@pytest.mark.parametrize("sequence", [[1, "1", 1.0], [[1.0], [1], ["1"]], [1, " 1", "1.0", ""]])
def test_equal_numbers_that_print_differently_are_different_items(sequence):
    assert supports_of(mine([sequence], 1, max_length=1)) == {"[1]": 2, "[1.0]": 1}


def test_the_input_is_left_alone():
    sequences = [[["b", "a", "a"], []], []]
    mine(sequences, 1)
    assert sequences == [[["b", "a", "a"], []], []]


class Kind(str, enum.Enum):  # noqa: UP042 (it prints as Kind.VIEW)
    VIEW = "view"


@pytest.mark.parametrize(
    ("value", "text"),
    [
        (np.int8(7), "7"),
        (np.float32(0.1), "0.1"),
        (np.str_(" é "), "é"),
        (Decimal("7.10"), "7.10"),
        (b"caf\xc3\xa9", "café"),
        (date(2024, 1, 5), "2024-01-05"),
        (UUID(int=1), "00000000-0000-0000-0000-000000000001"),
        (Kind.VIEW, "view"),
    ],
)
def test_other_values_become_text(value, text):
    (found,) = mine([[[value]]], 1)
    assert found.itemsets == ((text,),)
    assert type(found.itemsets[0][0]) is str


@pytest.mark.parametrize("value", [7, -3, 2**70, 7.0, 0.25, " a b\t", "", None, True, {"a": 1}])
def test_a_value_is_the_item_that_its_json_is(value):
    record = json.dumps({"user": "u", "items": [value]}).encode()
    batch = Decoder(Reading()).json_records([record], str)
    if batch.rejected:
        with pytest.raises(UsageError, match="must be text or a number"):
            mine([[[value]]], 1)
    else:
        assert [p.itemsets[0][0] for p in mine([[[value]]], 1)] == batch.events.items


@pytest.mark.parametrize(
    ("sequences", "options", "message"),
    [
        (7, {}, "must be lists of itemsets"),
        ("absent.csv", {}, "can't read absent.csv"),
        ([["a"], "abc"], {}, "sequence 2 must be a list"),
        ([[["a"]], {"a"}], {}, "sequence 2 must be a list"),
        ([[[["a"]]]], {}, "must be text or a number"),
        ([[["\ud800"]]], {}, "lone surrogate"),
        (PAPER, {"minsup": 0}, "minsup must be"),
        (PAPER, {"minsup": 0.5}, "minsup must be"),
        (PAPER, {"only": "best"}, "only must be"),
        (PAPER, {"max_history": 0}, "max_history must be"),
        (PAPER, {"user": "id"}, "user= is for a data frame"),
        (PAPER, {"window": "7d"}, "window= is for a data frame"),
    ],
)
def test_wrong_input(sequences, options, message):
    with pytest.raises(UsageError, match=message):
        mine(sequences, **options)


def test_a_misspelt_option_suggests_the_right_one():
    with pytest.raises(TypeError, match="unknown option 'max_len'; try 'max_length'"):
        mine(PAPER, max_len=3)


def test_the_manual_lists_the_public_names():
    page = (ROOT / "docs/reference/library.md").read_text().split("## What is public")[1]
    listed = set(re.findall(r"^\| `rnpstream\.([\w.]+)`", page, re.MULTILINE))
    assert listed == {*rnpstream.__all__, "sklearn.RNPVectorizer"}
    assert all(hasattr(rnpstream, name) for name in rnpstream.__all__)


def test_optional_libraries_are_imported_only_when_used():
    script = """if True:
        import sys, rnpstream
        print(rnpstream.mine([["a", "a"]], 2)._repr_html_(), rnpstream.Miner(2), file=sys.stderr)
        print(sorted(sys.modules.keys() & {"pandas", "polars", "pyarrow", "sklearn"}))
        sys.modules["sklearn"] = None
        try:
            import rnpstream.sklearn
        except ImportError as error:
            print(error)
    """
    output = subprocess.check_output([sys.executable, "-c", script], cwd=ROOT, text=True)
    imported, refusal = output.splitlines()
    assert imported == "[]"
    assert "[sklearn]" in refusal
