"""`rnpstream run` and `rnpstream patterns` on files, as a user runs them."""

import fcntl
import json
import resource
import signal
import sys
import termios
import threading
import time
from functools import partial
from pathlib import Path

import pytest

from rnpstream.errors import UsageError
from tests.support import oracle
from tests.support.command import records, rnpstream, started
from tests.support.daemon import RETAIL, assert_whole, config, epochs, read, run, shop, write
from tests.support.terminal import on_terminal
from tests.support.waiting import wait_for

OPTIONS = ["--minsup", 4, "--max-length", 3]
FOLLOW = ["--follow", "--listen", "off", "--interval", "50ms"]


@pytest.fixture
def source(tmp_path):
    return write(tmp_path / "in.jsonl", shop(100))


def test_online_retail_ends_in_328_rnps(data, tmp_path):
    files = sorted((data / "online-retail").glob("*.csv"))
    output = records("run", *files, *RETAIL.split(), "--state", tmp_path)
    found = oracle.fold(output)
    assert (len(found), found[("23084",), ("23084",)]) == (328, (132, 85, 29))
    assert output[-1] == {
        "type": "epoch",
        "epoch": 55,
        "records": 541_909,
        "skipped": 135_080,
        "rejected": 0,
        "minsup": 60,
        "patterns": 328,
        "time": "2011-12-09T12:50:00Z",
        "window_start": "2011-11-09T00:00:00Z",
    }
    assert (
        oracle.fold({"type": "added"} | p for p in records("patterns", "--state", tmp_path))
        == found
    )


def test_stdin_goes_to_stdout_and_a_file_which_a_second_run_replaces(source, tmp_path):
    out = tmp_path / "out"
    run(source, config(9), out)
    done = rnpstream("run", "-", *OPTIONS, "--output", out, "--output=-", stdin=source.read_text())
    assert done.stdout == out.read_text()
    assert_whole(read(out), shop(100), config())
    assert "Read 100 records" in done.stderr


def test_a_terminal_shows_the_top_patterns_instead_of_json(source):
    screen = on_terminal("run", source, *OPTIONS).text
    assert "[b][c]" in screen.replace(" ", "")
    assert '"type"' not in screen


def test_the_defaults_and_the_pattern_cap_are_announced(source):
    done = rnpstream("run", source, "--max-patterns", 10)
    last = json.loads(done.stdout.splitlines()[-1])
    assert last["guarded"]
    assert "--top 1000 --max-length 5" in done.stderr
    assert f"--max-patterns 10 has raised the threshold to {last['minsup']}" in done.stderr


def test_input_of_which_nothing_is_usable_gives_dead_letters_and_no_epoch(tmp_path):
    source = write(tmp_path / "in.jsonl", [{"user": "u", "time": "soon", "item": "a"}])
    done = rnpstream("run", source, "--dead-letter", tmp_path / "dead", status=2)
    assert not done.stdout
    assert "line 1" in read(tmp_path / "dead")[0]["place"]


@pytest.mark.parametrize(
    ("output", "options", "message"),
    [
        ("in.jsonl", {}, "is an input"),
        ("a", {"dead_letter": "./a"}, "given twice"),
        ("no/such", {}, "can't write to no/such"),
        ("s3://bucket", {}, "output goes to"),
        ("a", {"state": Path("in.jsonl")}, "must name a folder"),
    ],
)
def test_wrong_endpoints_are_named(source, monkeypatch, output, options, message):
    before = source.read_bytes()
    monkeypatch.chdir(source.parent)
    with pytest.raises(UsageError, match=message):
        run(source, config(), output, **options)
    assert source.read_bytes() == before


def test_a_running_daemon_can_be_read_but_not_joined_and_stops_cleanly(source, tmp_path):
    out, state = tmp_path / "out", ["--state", tmp_path / "state"]
    with started("run", source, *OPTIONS, *FOLLOW, *state, "--output", out) as daemon:
        wait_for(lambda: b'"records":100,' in out.read_bytes())
        assert rnpstream("patterns", *state).stdout == rnpstream("mine", source, *OPTIONS).stdout
        assert "in use" in rnpstream("run", source, *state, status=1).stderr
        daemon.send_signal(signal.SIGTERM)
        assert daemon.wait(10) == 0
        assert "Read 100 records" in daemon.stderr.read()


def test_an_interrupt_closes_the_open_epoch_of_a_live_source(source):
    with started("run", source, *OPTIONS, *FOLLOW, "--interval", "1h", "--batch", 99) as daemon:
        output = [json.loads(daemon.stdout.readline())]
        while output[-1]["type"] != "epoch":
            output.append(json.loads(daemon.stdout.readline()))
        # Rejections are logged as they are read, which shows that the daemon has come that far.
        write(source, ["{bad"])
        wait_for(lambda: "line 101" in daemon.stderr.readline())
        daemon.send_signal(signal.SIGINT)
        output += map(json.loads, daemon.stdout)
        assert daemon.wait(10) == 0
    assert [epoch["records"] for epoch in epochs(output)] == [99, 101]


def test_a_closed_pipe_ends_it_quietly(source):
    with started("run", source, *OPTIONS, *FOLLOW) as daemon:
        daemon.stdout.readline()
        daemon.stdout.close()
        write(source, shop(10, first=100))
        assert daemon.wait(60) == 0
        assert "rror" not in daemon.stderr.read()


def test_a_stop_publishes_all_that_was_read_of_a_live_source(tmp_path):
    source, out, stop = write(tmp_path / "in", shop(300)), tmp_path / "out", threading.Event()

    def passed(step, epoch):
        if epoch >= 2:
            time.sleep(0.02)  # so that the next micro-batch is read meanwhile
            stop.set()

    tally = run(source, config(batch=10), out, follow=True, stop=stop, passed=passed)
    assert tally.records == read(out)[-1]["records"] < 300


def test_a_reader_that_is_stuck_holds_back_the_input_but_not_a_stop(tmp_path):
    source, state = write(tmp_path / "in.jsonl", shop(3000)), tmp_path / "state"
    with started("run", source, *OPTIONS, "--batch", 50, "--state", state) as daemon:

        def unread():
            return int.from_bytes(
                fcntl.ioctl(daemon.stdout, termios.FIONREAD, b"\0" * 4), sys.byteorder
            )

        wait_for(lambda: unread() > 50_000)
        daemon.send_signal(signal.SIGTERM)
        assert daemon.wait(10) == 0
        printed = list(map(json.loads, daemon.stdout))
    assert epochs(printed)[-1]["records"] < 3000


def test_a_full_disk_stops_it_and_it_resumes_whole(tmp_path):
    """A limit on the size of files stands for the disk: writes fail part of the way."""
    source, out = write(tmp_path / "in.jsonl", shop(3000)), tmp_path / "out"
    state = tmp_path / "state"
    arguments = ["run", source, *OPTIONS, "--batch", 50, "--state", state, "--output", out]
    resume = partial(run, source, config(batch=50), out, state=state)
    run(source, config(batch=50), tmp_path / "unbroken")
    unbroken = (tmp_path / "unbroken").read_bytes()

    def error_with(room):
        limit = partial(resource.setrlimit, resource.RLIMIT_FSIZE, (room, room))
        with started(*arguments, preexec_fn=limit) as daemon:
            error = daemon.communicate()[1]
        assert daemon.returncode == 1
        assert "Traceback" not in error
        return error

    assert "can't write the state in" in error_with(200_000)
    resume()
    assert out.read_bytes() == unbroken
    # As if a kill had come just before the last append, for which there is then no room.
    end_of_previous = unbroken.index(b"\n", unbroken.rindex(b'{"type":"epoch","epoch":59')) + 1
    out.write_bytes(unbroken[:end_of_previous])
    assert f"can't write {out}" in error_with(len(unbroken) - 30)
    assert out.read_bytes() == unbroken[:-30]
    resume()
    assert out.read_bytes() == unbroken


@pytest.mark.parametrize("lines", ["user,item\nann,tea\nbob,%s\n", '{"user":1,"item":1}\n"%s"\n'])
def test_the_dead_letter_of_a_record_past_the_size_limit_says_that_it_is_cut(tmp_path, lines):
    (tmp_path / "input").write_text(lines % ("x" * 2**21))
    options = "--minsup", 1, "--output", "/dev/null", "--dead-letter", "-"
    (letter,) = records("run", tmp_path / "input", *options)
    assert len(letter["record"]) <= 1024
    assert letter["truncated"]
