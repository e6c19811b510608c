"""Limits and `--best` in the commands and the library, and what is said of a short result."""

import csv
import io

import pandas as pd
import pytest

import rnpstream as library
from rnpstream.sklearn import RNPVectorizer
from tests.cli.test_mine import EVENTS, HOUR, PAPER, lines_of
from tests.support import oracle
from tests.support.command import records, rnpstream

IN_ORDER = sorted(EVENTS, key=lambda event: event[1])
SEQUENCES = oracle.sequences_of(EVENTS)
HOURS = {"within": 6, "max_gap": 3, "min_gap": 2, "session_gap": 3}
each_limit = pytest.mark.parametrize(
    "names", [*([name] for name in HOURS), ["max_skip"], [*HOURS, "max_skip"]], ids="+".join
)


def limits_of(names):
    """As flags, and as keywords in seconds."""
    keywords = {name: HOURS[name] * HOUR if name in HOURS else 1 for name in names}
    flags = [f"--{n.replace('_', '-')}={v}{'s' * (n in HOURS)}" for n, v in keywords.items()]
    return flags, keywords


def counts_of(patterns):
    return {p.itemsets: (p.support, p.users, p.repeat_users) for p in patterns}


@each_limit
def test_mine_run_and_the_library_agree_with_the_oracle(names):
    flags, limits = limits_of(names)
    expected = oracle.rnps(SEQUENCES, 2, max_length=3, **limits)
    assert expected != oracle.rnps(SEQUENCES, 2, max_length=3)
    options = "-", "--minsup=2", "--max-length=3", *flags
    mined = records("mine", *options, stdin=lines_of(EVENTS))
    assert oracle.fold({"type": "added", **record} for record in mined) == expected
    assert oracle.fold(records("run", *options, "--batch=9", stdin=lines_of(EVENTS))) == expected

    frame = pd.DataFrame(EVENTS, columns=["user", "time", "items"])
    assert counts_of(library.mine(frame, 2, max_length=3, **limits)) == expected
    miner = library.Miner(2, max_length=3, **limits)
    for user, time, items in IN_ORDER:
        miner.append(user, items, time)
        miner.refresh()
    assert counts_of(miner.patterns()) == expected


def test_explain_and_features_count_under_the_limits():
    flags, limits = limits_of(["within", "max_skip"])
    own = {u: oracle.sequences_of([e for e in EVENTS if e[0] == u])[0] for u, _, _ in EVENTS}
    expected = {u: oracle.leftmost("ab", sequence, **limits) for u, sequence in own.items()}
    found = records("explain", "a -> b", "-", *flags, stdin=lines_of(EVENTS))
    found = {r["user"]: [tuple(at - 1 for at in one) for one in r["occurrences"]] for r in found}
    assert found == {user: some for user, some in expected.items() if some}

    table = rnpstream("features", "-", "--minsup=2", *flags, stdin=lines_of(EVENTS)).stdout
    supports = {row["user"]: int(row["[a][b]"]) for row in csv.DictReader(io.StringIO(table))}
    assert supports == {user: len(some) for user, some in expected.items()}

    drawn = rnpstream(
        "explain", "[a][b]", "-", *flags, "--output-format=table", stdin=lines_of(EVENTS)
    )
    assert "--within 6h --max-skip 1" in drawn.stdout
    assert "time between the steps of 1: " in drawn.stdout


def test_a_state_is_explained_under_its_daemons_limits_unless_others_are_given(tmp_path):
    (path := tmp_path / "in.jsonl").write_text(lines_of(IN_ORDER))
    rnpstream("run", path, "--minsup=3", "--max-skip=0", "--state", tmp_path / "s")
    for given, in_force in ([], ["--max-skip=0"]), (["--within=5h"], ["--within=5h"]):
        from_state = records("explain", "[a][b]", "--state", tmp_path / "s", *given)
        assert from_state == records("explain", "[a][b]", path, *in_force)


def test_the_vectorizer_keeps_to_the_skips_that_it_was_fitted_with():
    fitted = RNPVectorizer(2, min_steps=2, max_length=2, max_skip=0).fit([list("abab")])
    assert fitted.get_feature_names_out().tolist() == ["[a][b]"]
    assert fitted.transform([list("axb"), list("xab")]).toarray().tolist() == [[0], [1]]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--within 1h", "--within needs times"),
        ("--min-gap 2h --max-gap 1h", "no occurrence of two steps"),
        ("--min-gap 2h --session-gap 1h --max-skip 0", "no occurrence of two steps"),
        ("--min-gap 1h --within 1h --min-steps 3", "no occurrence of 3 steps"),
        ("--within 0s", "--group record"),
        ("--best 3 --top 3", "either --best or --top"),
        ("--best 3 --only maximal", "--only maximal"),
    ],
)
@pytest.mark.parametrize("command", ["mine", "run"])
def test_wrong_usage(command, options, message):
    assert message in rnpstream(command, PAPER, *options.split(), status=2).stderr


def test_lists_have_no_times():
    with pytest.raises(library.UsageError, match="max_gap= needs times"):
        library.mine([["a", "a"]], 1, max_gap="1h")
    with pytest.raises(library.UsageError, match="needs a time"):
        library.Miner(1, within=60).append("u", "a")


@pytest.mark.parametrize(
    ("options", "advice"),
    [
        ("--top 4 --min-steps 2", "use --best 4"),
        ("--minsup 900", "Lower the threshold, or use --best 20"),
        ("--contains A", "No event has the item [A]. Did you mean [a]?"),
        ("--min-length 6", "--min-length 6 needs patterns of at least 6 items, but --max-length 5"),
        ("--window 1s --minsup 5", "--window 1s holds almost nothing"),
        ("--best 9 --max-length 1", "Only 4 patterns"),
        ("--best 2 --group 1d --max-gap 1h", "Try a shorter --group"),
    ],
)
@pytest.mark.parametrize("command", ["mine", "run"])
def test_a_short_result_says_why(command, options, advice):
    done = rnpstream(
        command,
        "-",
        *options.split(),
        "--gap-records=1" if command == "run" else "--json",
        stdin=lines_of(IN_ORDER),
    )
    assert advice in done.stderr


@pytest.mark.parametrize(
    "options", ["--top 5", "--minsup 9", "--best 3 --contains d", "--min-steps 2"]
)
def test_a_full_result_has_no_warning(options):
    assert "warning" not in rnpstream("mine", "-", *options.split(), stdin=lines_of(EVENTS)).stderr


def test_the_library_gives_its_advice_with_keywords(caplog):
    assert library.mine([["a", "a", "b"]], top=1, contains="b") == []
    assert "use best=1" in caplog.text
