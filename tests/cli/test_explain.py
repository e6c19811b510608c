"""`rnpstream explain`, and the printed form of patterns that it reads."""

from itertools import combinations

import pytest
from hypothesis import given
from hypothesis import strategies as st

from rnpstream.cli.terminal.printing import print_timelines
from rnpstream.engine.sequences import Timeline
from rnpstream.errors import UsageError
from rnpstream.model.pattern import parse_pattern, pattern_text
from rnpstream.util.times import SECOND, instant_text
from tests.cli.test_mine import EVENTS, HOUR, PAPER, lines_of
from tests.support import oracle
from tests.support.command import records, rnpstream
from tests.support.terminal import on_terminal

items = st.text(min_size=1) | st.text(" []\"\\'ab\n\x1f\xa0\u2028", min_size=1)
patterns = st.lists(st.sets(items, min_size=1).map(sorted).map(tuple), min_size=1).map(tuple)


@given(patterns)
def test_the_printed_form_parses_back(pattern):
    text = pattern_text(pattern)
    assert text.isprintable()
    assert parse_pattern(text) == pattern


@given(st.text(' []"\\abu0'))
def test_other_text_is_read_or_refused(text):
    try:
        pattern = parse_pattern(text)
    except UsageError:
        return
    assert parse_pattern(pattern_text(pattern)) == pattern


def test_occurrences_are_real_nonoverlapping_and_all_there():
    pattern = (("a",), ("b",), ("a",))
    found = records("explain", "[a][b][a]", "-", stdin=lines_of(EVENTS))
    expected = {}
    for user in {user for user, _, _ in EVENTS}:
        own = [event for event in EVENTS if event[0] == user]
        expected[user] = oracle.sequences_of(own)[0], sorted({time for _, time, _ in own})
    ranked = sorted((-oracle.support(pattern, s), user) for user, (s, _) in expected.items())
    assert [(-r["support"], r["user"]) for r in found] == [pair for pair in ranked if pair[0]]
    assert found[0]["support"] > 1
    for record in found:
        sequence, times = expected[record["user"]]
        places = [tuple(at - 1 for at in one) for one in record["occurrences"]]
        assert len(places) == record["support"]
        assert set(places) <= set(oracle.occurrences(pattern, sequence))
        assert all(a != b for two in combinations(places, 2) for a, b in zip(*two, strict=True))
        assert record["times"] == [[instant_text(times[at] * SECOND) for at in p] for p in places]


def test_a_state_explains_as_its_files_do(tmp_path):
    path, state = tmp_path / "events.jsonl", tmp_path / "state"
    path.write_text(lines_of(sorted(EVENTS, key=lambda event: event[1])))
    kept = ["--window", "10h", "--slide", "1h", "--max-history", 5]
    rnpstream("run", path, *kept, "--minsup", 3, "--batch", 20, "--state", state)
    from_state = records("explain", "[a][b]", "--state", state)
    # A state that only a variable names gives way to files.
    from_files = records("explain", "[a][b]", path, *kept, env={"RNPSTREAM_STATE": str(state)})
    assert from_state == from_files != []


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["[a]"], "either files or --state"),
        (["[a]", PAPER, "--state", "s"], "either files or --state"),
        (["[a]", "--state", "absent"], "no state in absent"),
        (["[a]", "--state", "s", "--window", "1h"], "--window is for files"),
        (["[a][", PAPER], "from character 4"),
        (["[a]", PAPER, "--output-format", "csv"], "csv"),
    ],
)
def test_wrong_usage(arguments, message):
    assert message in rnpstream("explain", *arguments, status=2).stderr


def test_slips_in_a_pattern_get_a_hint():
    done = rnpstream("explain", "[oat milk][cofee]", "-", stdin="user,item\nu,oat milk\nu,coffee\n")
    assert done.stdout == ""
    assert 'For one, write ["oat milk"].' in done.stderr
    assert "Did you mean [coffee]?" in done.stderr
    assert "has support 0" in done.stderr


def test_a_terminal_gets_a_drawing_of_the_first_users(tmp_path):
    path = tmp_path / "events.jsonl"
    events = [(f"\x1b[2J{n:02}", 10**9 + HOUR * t, ["a"]) for n in range(12) for t in (0, 1)]
    path.write_text(lines_of(events))
    text = on_terminal("explain", "[a][a]", path, rows=70, columns=200).text
    assert "user \\x1b[2J00: 1 occurrence in 2 itemsets\n" in text
    assert text.count("●") == 2 * 10
    assert "support 12: 12 of 12 users, 0 of them twice or more. A higher --limit" in text


def test_a_drawing_folds_long_stretches_and_wide_itemsets(capsys):
    itemsets = [("x",)] * 12
    itemsets[3] = itemsets[4] = ("a",)
    itemsets[8], itemsets[10] = ("b",), (*"0123456", "b")
    print_timelines((("a",), ("b",)), [Timeline("u", tuple(itemsets), None, [[4, 9], [5, 11]])])
    assert capsys.readouterr().out.split("\n") == [
        "user u: 2 occurrences in 12 itemsets",
        "      1 2",
        "   ⋮       3 more itemsets",
        "   4  ●    [a]",
        "   5  │ ●  [a]",
        "   ⋮  │ │  3 more itemsets",
        "   9  ● │  [b]",
        "  10    │  [x]",
        "  11    ●  [b 0 1 2 +4 more]",
        "  12       [x]",
        "",
        "",
    ]
