"""Crashes with file output. The measure is an unbroken run, byte for byte."""

import shutil
from dataclasses import replace
from fractions import Fraction

import pytest

from rnpstream.daemon.parts import Step
from rnpstream.model.options import Mining, PatternFilters
from tests.support import oracle
from tests.support.daemon import (
    CrashError,
    assert_whole,
    config,
    crash_at,
    epochs,
    event,
    read,
    run,
    shop,
    write,
)

# At 20 records an epoch, the wrong date and the first records after the pause are held over.
GOOD = shop(39) + shop(36, 1, first=39) + shop(60, 2, first=500)
RECORDS = [*GOOD[:39], event("u1", 10**8, "z"), "{cut off", *GOOD[39:], event("u1", 0, "z"), "[]"]
LAST = 7

CONFIGS = {
    "window": config(window=40),
    "top": replace(config(max_history=8), mining=Mining(top=15)),
    "min-change": replace(
        config(window=40), filters=PatternFilters(only="closed", min_change=Fraction(1, 3))
    ),
}


def attempt(source, folder, config, passed=None):
    folder.mkdir(exist_ok=True)
    outputs, letters = (folder / "one", folder / "two"), folder / "dead"
    run(source, config, *outputs, state=folder / "state", dead_letter=letters, passed=passed)
    return [path.read_bytes() for path in (*outputs, letters)]


@pytest.fixture
def source(tmp_path):
    return write(tmp_path / "in.jsonl", RECORDS)


def test_the_unbroken_run_is_exact_and_accounts_for_every_record(source, tmp_path):
    attempt(source, tmp_path, CONFIGS["window"])
    records = read(tmp_path / "one")
    assert_whole(records, GOOD, CONFIGS["window"])
    last = records[-1]
    assert [last[key] for key in ("epoch", "records", "skipped", "rejected")] == [LAST, 139, 1, 3]
    places = [letter["place"].rpartition(" ")[2] for letter in read(tmp_path / "dead")]
    assert sorted(map(int, places)) == [40, 41, 139]


@pytest.mark.parametrize("name", CONFIGS)
@pytest.mark.parametrize("step", Step)
def test_a_crash_after_this_step_of_every_epoch_changes_no_byte(source, tmp_path, name, step):
    unbroken = attempt(source, tmp_path / "unbroken", CONFIGS[name])
    for epoch in range(1, LAST + 1):
        with pytest.raises(CrashError):
            attempt(source, tmp_path / "broken", CONFIGS[name], crash_at(step, epoch))
    assert attempt(source, tmp_path / "broken", CONFIGS[name]) == unbroken


@pytest.mark.parametrize("step", Step)
def test_stdout_gets_every_epoch_at_least_once(source, tmp_path, capfd, step):
    arguments = {"state": tmp_path / "state", "dead_letter": tmp_path / "dead"}
    with pytest.raises(CrashError):
        run(source, config(window=40), "/dev/stdout", passed=crash_at(step, 3), **arguments)
    run(source, config(window=40), "/dev/stdout", **arguments)
    printed = write(tmp_path / "printed", capfd.readouterr().out.splitlines())
    again = [3] if step in (Step.OUTPUT, Step.OFFSETS) else []
    assert [e["epoch"] for e in epochs(read(printed))] == sorted([*range(1, LAST + 1), *again])


def test_an_output_that_is_added_later_starts_with_the_current_set(source, tmp_path):
    state, window = tmp_path / "state", CONFIGS["window"]
    with pytest.raises(CrashError):
        run(source, window, tmp_path / "old", state=state, passed=crash_at(Step.SAVE, 3))
    run(source, window, tmp_path / "old", tmp_path / "new", state=state)
    assert epochs(read(tmp_path / "new")) == epochs(read(tmp_path / "old"))[2:]
    assert_whole(read(tmp_path / "new"), GOOD, window)


@pytest.mark.parametrize("backup", [False, True])
def test_a_state_that_is_lost_or_old_never_retracts_a_line(source, tmp_path, backup):
    state, out, window = tmp_path / "state", tmp_path / "out", CONFIGS["window"]
    for epoch in 2, 5:
        with pytest.raises(CrashError):
            run(source, window, out, state=state, passed=crash_at(Step.MARK_SENT, epoch))
        if epoch == 2:
            shutil.copytree(state, tmp_path / "backup")
    shutil.rmtree(state)
    if backup:
        (tmp_path / "backup").rename(state)
    before = out.read_bytes()
    run(source, window, out, state=state)
    assert out.read_bytes().startswith(before)
    assert_whole(read(out), GOOD, window)


def test_changes_of_an_epoch_that_was_never_closed_are_built_on(source, tmp_path):
    out, window = tmp_path / "out", CONFIGS["window"]
    run(source, window, out)
    lines = out.read_bytes().splitlines(keepends=True)
    out.write_bytes(b"".join(lines[:-1]) + lines[-1][:9])
    run(write(tmp_path / "other", shop(30, 5)), window, out, state=tmp_path / "state")
    assert oracle.fold(read(out)[: len(lines) - 1])
    assert_whole(read(out), shop(30, 5), window)
