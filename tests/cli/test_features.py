"""`rnpstream features`, and text in CSV."""

import csv
import io
import re

import pytest
from hypothesis import given
from hypothesis import strategies as st

from rnpstream.cli.output import cell, print_csv
from rnpstream.model.pattern import parse_pattern
from tests.cli.test_mine import EVENTS, START, lines_of
from tests.support import oracle
from tests.support.command import rnpstream


def table_of(text, **dialect):
    return list(csv.reader(io.StringIO(text, newline=""), **dialect))


def test_cells_are_each_users_support():
    events = [*EVENTS, *((user, START, [f"only {user}"]) for user in ("10", "9", "=1+1"))]
    done = rnpstream("features", "-", "--minsup", 9, stdin=lines_of(events))
    header, *rows = table_of(done.stdout)
    patterns = [parse_pattern(text) for text in header[1:]]
    assert header[0] == "user"
    assert set(patterns) == set(oracle.rnps(oracle.sequences_of(events), 9)) != set()
    assert [row[0] for row in rows] == ["9", "10", "'=1+1", "u0", "u1", "u2", "u3", "u4", "u5"]
    for user, *cells in rows:
        [sequence] = oracle.sequences_of(e for e in events if e[0] == user.lstrip("'"))
        assert cells == [str(oracle.support(pattern, sequence)) for pattern in patterns]


def test_with_no_pattern_there_are_still_users():
    assert rnpstream("features", "-", "--minsup", 5, stdin="user,item\nu,a\n").stdout == "user\nu\n"


@pytest.mark.parametrize(
    ("text", "written"),
    [
        ("=1+1", "'=1+1"),
        ("@SUM(A1)", "'@SUM(A1)"),
        ("-2+3", "'-2+3"),
        (" +1", "' +1"),
        ("'a", "''a"),
        ("[a;=1;]", "[a;'=1;]"),
        ("-17", "-17"),
        ("a=b", "a=b"),
    ],
)
def test_cell(text, written):
    assert cell(text) == written


@given(text=st.text("=+-@'\" ,;\t\r\na1", min_size=1))
def test_no_separator_uncovers_a_formula(text, capsysbinary):
    print_csv(["user", "n"], [[cell(text), 1]])
    written = capsysbinary.readouterr().out.decode()
    assert table_of(written) == [["user", "n"], [cell(text), "1"]]
    for delimiter in ",;\t":
        for row in table_of(written, delimiter=delimiter):
            assert not any(re.match(r" *([=+@]|-(?![0-9]+(,1)?$))", value) for value in row)
