"""`rnpstream mine`, against the oracle."""

import csv
import io
import json
import random

import pytest

from rnpstream.model.pattern import parse_pattern
from tests.support import oracle
from tests.support.command import ROOT, records, rnpstream
from tests.support.terminal import on_terminal

PAPER = ROOT / "docs/examples/paper.txt"
HOUR = 3600
START = 1_700_000_000 // HOUR * HOUR

_random = random.Random(4)
EVENTS = [
    (f"u{_random.randrange(6)}", START + _random.randrange(20) * HOUR, [_random.choice("aabbcd")])
    for _ in range(70)
]
AWKWARD = ["=1+1", 'a "b" [c]', "\x1b[2J", "\x9b2J", "x\ny", "[bold]:smile:", "é 猫", "-1", "#SUP:"]


def lines_of(events):
    return "".join(json.dumps({"user": u, "time": t, "items": i}) + "\n" for u, t, i in events)


def mined(options):
    found = records("mine", "-", *options.split(), stdin=lines_of(EVENTS))
    supports = [record["support"] for record in found]
    assert supports == sorted(supports, reverse=True)
    return oracle.fold(record | {"type": "added"} for record in found)


@pytest.fixture
def awkward(tmp_path):
    path = tmp_path / "awkward.jsonl"
    path.write_text(lines_of((str(n), START, [item]) for n, item in enumerate(AWKWARD)))
    return path


def test_mining_options():
    sequences = oracle.sequences_of(EVENTS)
    _, expected = oracle.mine(sequences, minsup="50%", top=40, min_users=5, max_length=3)
    assert mined("--minsup 50% --top 40 --min-users 5 --max-length 3") == expected != {}


def test_which_events_are_kept():
    start = (max(time for _, time, _ in EVENTS) - 13 * HOUR) // (4 * HOUR) * 4 * HOUR
    expected = oracle.rnps(oracle.sequences_of(EVENTS, "record", start, max_history=8), 5)
    assert mined("--minsup 5 --window 13h --slide 4h --max-history 8 --group record") == expected
    assert expected != oracle.rnps(oracle.sequences_of(EVENTS, "record", None, 8), 5)


def test_filters_come_after_only():
    closed = oracle.closed(oracle.rnps(oracle.sequences_of(EVENTS), 4))
    filters = {
        "--starts-with a": lambda pattern, _: "a" in pattern[0],
        "--ends-with a": lambda pattern, _: "a" in pattern[-1],
        "--contains b": lambda pattern, _: any("b" in itemset for itemset in pattern),
        "--min-length 4": lambda pattern, _: sum(map(len, pattern)) >= 4,
        "--min-repeat-users 2": lambda _, counts: counts[2] >= 2,
    }
    expected = {p: n for p, n in closed.items() if all(keep(p, n) for keep in filters.values())}
    assert mined(f"--minsup 4 --only closed {' '.join(filters)}") == expected != {}


def test_the_defaults_are_announced_and_a_line_closes_the_run():
    done = rnpstream("mine", "-", stdin="user,item\nu,a\n,b\n")
    assert done.stdout == '{"pattern":[["a"]],"support":1,"users":1,"repeat_users":0}\n'
    assert "using --top 1000 --max-length 5" in done.stderr.splitlines()[0]
    assert done.stderr.splitlines()[-1].startswith("Found 1 pattern at minsup 1. Read 2 records")
    assert "skipped 1 (no user)" in done.stderr


def test_the_pattern_cap_refuses_and_suggests_a_threshold():
    done = rnpstream("mine", PAPER, "--minsup=1", "--max-patterns=8", "--log-level=error", status=2)
    assert done.stdout == ""
    assert done.stderr.startswith("error: minsup 1 leaves more than 8 patterns. Try --minsup 6")


def test_csv_gives_the_patterns_back(awkward):
    done = rnpstream("mine", awkward, "--minsup", 1, "--output-format", "csv", env={"LC_ALL": "C"})
    rows = list(csv.DictReader(io.StringIO(done.stdout)))
    assert {parse_pattern(row["pattern"]) for row in rows} == {((item,),) for item in AWKWARD}


def test_spmf_keeps_one_pattern_a_line(awkward):
    lines = rnpstream("mine", awkward, "--minsup", 1, "--output-format", "spmf").stdout.splitlines()
    items = [line.removesuffix(" -1 #SUP: 1") for line in lines]
    assert {json.loads(item) if item[0] == '"' else item for item in items} == set(AWKWARD)
    assert not {"-1", "#SUP:"} & set(items)


def test_a_terminal_gets_a_table_and_progress_that_goes_away(awkward):
    shown = on_terminal("mine", awkward, "--minsup", 1)
    heading, *rows, closing = (line for line in shown.text.split("\n") if "ompiling" not in line)
    assert heading.split("  ") == ["support", "users", "repeat users", "pattern"]
    printed = {parse_pattern(row[heading.index("pattern") :]) for row in rows}
    assert printed == {((item,),) for item in AWKWARD}
    assert closing.startswith("Found 9 patterns")
    assert b"Mining" in shown.received


def test_json_on_a_terminal_cannot_steer_it(awkward):
    shown = on_terminal("mine", awkward, "--minsup", 1, "--json", "--log-level", "warning")
    assert {json.loads(line)["pattern"][0][0] for line in shown.text.split("\n")} == set(AWKWARD)


def test_groceries(data):
    options = "--user Member_number --time Date --item itemDescription --minsup 100"
    found = records("mine", data / "groceries.csv", *options.split())
    best = next(record for record in found if len(record["pattern"]) > 1)
    assert len(found) == 274
    assert list(best.values()) == [[["whole milk"], ["whole milk"]], 577, 459, 99]


def test_a_topic_is_referred_to_run():
    assert "run --until-end" in rnpstream("mine", "kafka://127.0.0.1:1/events", status=2).stderr
