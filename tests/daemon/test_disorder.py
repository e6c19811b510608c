"""The warnings of a run whose window loses events to the order of the input."""

import random

import pytest

from rnpstream.util.times import HOUR
from tests.support.command import rnpstream
from tests.support.daemon import config, event, run, running, write

MINUTE = 60
STEADY = [event(f"u{n % 5}", n * 30, "a") for n in range(40)]


def warnings(tmp_path, caplog, records, **options):
    run(write(tmp_path / "in", records), config(window=3600, **options), tmp_path / "out")
    return [message for message in caplog.messages if "clock" in message]


def test_an_unsorted_file_is_reported_with_a_count_an_example_and_what_to_do(tmp_path):
    by_user = [event(f"u{user}", n * 30 * MINUTE, "a") for user in range(4) for n in range(20)]
    source = write(tmp_path / "in.jsonl", by_user)
    said = rnpstream("run", source, "--window", "1h", "--minsup", 1).stderr
    [warning] = [line for line in said.splitlines() if "warning: " in line and "clock" in line]
    assert "skipped 51 (late)" in said
    for part in "as late: 51 ", "in.jsonl, line 21,", "Sort it", "--window 1h":
        assert part in warning


def test_a_live_run_says_so_at_once(tmp_path, caplog):
    source = write(tmp_path / "in", [*STEADY, event("slow", -2 * 3600, "a")])
    with running(source, config(window=3600), follow=True) as daemon:
        daemon.until(lambda: "as late: 1 " in caplog.text)


@pytest.mark.parametrize("batch", [1, 1000])
@pytest.mark.parametrize(
    ("ahead", "count", "at", "advice"),
    [
        (55, 1, 20, "widen --window"),
        (24 * 60, 12, 20, "--gap-records 13"),
        (24 * 60, 12, 40, "--gap-records 13"),
    ],
)
def test_a_fast_clock_is_named(tmp_path, caplog, batch, ahead, count, at, advice):
    fast = [event("fast", at * 30 + ahead * MINUTE + n, "a") for n in range(count)]
    said = warnings(tmp_path, caplog, [*STEADY[:at], *fast, *STEADY[at:]], batch=batch)
    [warning] = [message for message in said if message.startswith("One clock may be fast")]
    assert "user 'fast'" in warning
    assert advice in warning


def test_pauses_and_a_little_disorder_are_no_cause_for_doubt(tmp_path, caplog):
    rng, days = random.Random(0), range(0, 72 * HOUR // 10**9, 24 * 3600)
    records = [{**e, "time": e["time"] + day + rng.randrange(300)} for day in days for e in STEADY]
    assert warnings(tmp_path, caplog, records) == []
