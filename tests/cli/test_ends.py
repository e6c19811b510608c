"""How commands start and end: help, exit statuses, signals and pipes."""

import logging
import signal
import subprocess
import sys

import pytest

from rnpstream.cli import logs
from rnpstream.util.extras import MissingExtraError, require
from rnpstream.version import VERSION
from tests.support.command import ROOT, command_line, environment, rnpstream, started

PAPER = ROOT / "docs/examples/paper.txt"
COMMANDS = ["demo", "explain", "features", "mine", "patterns", "run"]


def imported(*arguments):
    done = rnpstream(*arguments, env={"PYTHONPROFILEIMPORTTIME": "1"})
    return {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}


@pytest.mark.parametrize("command", [[], *([name] for name in COMMANDS)], ids=str)
def test_help_loads_nothing_heavy(command):
    modules = imported(*command, "--help")
    assert "click" in modules
    assert not modules & {"numba", "scipy", "rich", "kafka", "uvicorn", "ray"}


def test_mining_into_a_pipe_loads_only_what_it_needs():
    modules = imported("mine", PAPER, "--minsup", 6)
    assert "numba" in modules
    assert not modules & {"rich", "kafka", "uvicorn", "ray", "pyarrow", "pandas", "tomllib"}


def test_version():
    assert rnpstream("--version").stdout == f"rnpstream {VERSION}\n"


def test_no_command_lists_them_all():
    done = rnpstream(status=2)
    assert all(f"\n  {name} " in done.stderr for name in COMMANDS)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["mien"], "Did you mean 'mine'?"),
        (["mine"], "Missing argument"),
        (["mine", PAPER, "--minsupp", "3"], "--minsup"),
        (["mine", "absent.csv"], "absent.csv"),
        (["mine", PAPER, "--slide", "1h"], "needs a window"),
        (["mine", PAPER, "--window", "1h"], "--window"),
        (["mine", PAPER, "--json", "--output-format", "csv"], "either --json or"),
    ],
)
def test_wrong_usage_is_one_line_and_status_2(arguments, message):
    done = rnpstream(*arguments, status=2)
    assert done.stdout == ""
    assert done.stderr.splitlines()[-1].startswith("error: ")
    assert message in done.stderr.splitlines()[-1]


@pytest.mark.parametrize("style", ["json", "table"])
def test_a_closed_pipe_ends_quietly(style):
    with started("mine", PAPER, "--minsup", 2, "--output-format", style) as process:
        process.stdout.close()
        assert "rror" not in process.stderr.read()
        assert process.wait() == 0


@pytest.mark.skipif(sys.platform != "linux", reason="needs /dev/full")
def test_a_full_disk_is_status_1():
    with open("/dev/full", "w") as full, started("mine", PAPER, stdout=full) as process:
        assert process.stderr.read().endswith("\nerror: No space left on device\n")
        assert process.wait() == 1


@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGTERM], ids=lambda stop: stop.name)
def test_a_signal_stops_it_with_a_warning(stop):
    with started("mine", "-") as process:
        assert "--top 1000" in process.stderr.readline()
        process.send_signal(stop)
        process.send_signal(stop)
        assert process.stderr.read() == f"warning: Stopped by {stop.name} before the end.\n"
        assert process.wait() == 0


def test_closed_streams_are_no_fault():
    command = ["sh", "-c", '"$@" <&- >&- 2>&-', "sh", *command_line("mine", PAPER, "--top", 1)]
    assert subprocess.run(command, env=environment()).returncode == 0


def test_a_table_spells_out_what_the_locale_lacks():
    options = "--top", 1, "--output-format", "table"
    env = {"PYTHONIOENCODING": "ascii"}
    assert r"[\xe9]" in rnpstream("mine", "-", *options, stdin="user,item\nu,é\n", env=env).stdout


@pytest.mark.parametrize("stall", [0, 0.2], ids=["idle", "busy"])
def test_a_signal_inside_a_finalizer_is_not_lost(stall):
    script = f"""
import signal, threading, time
from rnpstream.cli.main import Interrupts
start = threading.Timer.start
threading.Timer.start = lambda timer: (start(timer), time.sleep({stall}))
class Doomed:
    def __del__(self):
        signal.raise_signal(signal.SIGTERM)
with Interrupts():
    try:
        Doomed()
        time.sleep(60)
    except KeyboardInterrupt:
        print("stopped")
"""
    command = [sys.executable, "-c", script]
    done = subprocess.run(command, capture_output=True, text=True, env=environment())
    assert (done.stdout, done.stderr) == ("stopped\n", "")


def test_text_cannot_forge_a_log_line_or_steer_the_terminal():
    name = "a\nerror: forged\r\x1b[2J\x9b\u2028\u202eé.csv"
    message = rnpstream("mine", name, "--top", 1, status=2).stderr
    assert message.removesuffix("\n").isprintable()
    assert r"a\nerror: forged\r\x1b[2J\x9b\u2028\u202eé.csv" in message


def test_text_in_a_logged_traceback_is_indented():
    error = ValueError("a\nerror: forged\x1b")
    record = logging.LogRecord(
        "rnpstream", logging.ERROR, "", 0, "x", (), (ValueError, error, None)
    )
    lines = logs._handler.format(record).split("\n")
    assert lines == ["error: x", "    ValueError: a", r"    error: forged\x1b"]


def test_a_missing_extra_names_its_install_command():
    assert require("json.decoder", "all", "this").__name__ == "json.decoder"
    with pytest.raises(
        MissingExtraError, match=r'flying needs absent\..*pip install "\.\[wings\]"'
    ):
        require("absent.part", "wings", "flying")
