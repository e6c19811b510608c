"""--shards and --ray, as a user types them."""

import ipaddress
import json
import os
import re
import signal
from contextlib import contextmanager, suppress
from itertools import chain

import httpx
import pytest

from tests.support.command import ROOT, rnpstream, started
from tests.support.daemon import wait_for, write
from tests.support.ports import reserved_port
from tests.support.ray_nodes import require_ray
from tests.support.receivers import held_port
from tests.support.shard_inputs import SHOP

PAPER = ROOT / "docs/examples/paper.txt"
RUN = ["--minsup", 4, "--max-length", 3, "--window", "40s", "--batch", 20]


@pytest.fixture
def psutil():
    require_ray()
    import psutil

    return psutil


@contextmanager
def local_daemon(folder, *options, shards=1):
    """A daemon that has published an epoch, and the address of its dashboard."""
    arguments = [write(folder / "in.jsonl", SHOP[:20]), *RUN, "--follow", *options]
    arguments += ["--shards", shards, "--ray", "local"]
    with (
        held_port() as port,
        started("run", *arguments, "--listen", f"127.0.0.1:{port}", process_group=0) as daemon,
    ):
        while '"type":"epoch"' not in (line := daemon.stdout.readline()):
            assert line, daemon.stderr.read()
        url = f"http://127.0.0.1:{port}"
        # The site hears of an epoch after the output has it.
        wait_for(lambda: httpx.get(f"{url}/api/status", timeout=None).json()["records"] == 20)
        yield daemon, url


def ask_each(psutil, processes, question):
    """The answers of those processes that still run. Ray's helpers come and go."""
    answers = {}
    for process in processes:
        with suppress(psutil.NoSuchProcess):
            answers[process] = question(process)
    return answers


def all_end(psutil, processes):
    def ended(process):
        with suppress(psutil.NoSuchProcess):
            return not process.is_running() or process.status() == psutil.STATUS_ZOMBIE
        return True

    wait_for(lambda: all(map(ended, processes)))


def test_a_local_cluster_keeps_to_loopback_serves_the_dashboard_and_leaves_nothing(
    psutil, tmp_path
):
    with local_daemon(tmp_path, shards=2) as (daemon, url):
        processes = psutil.Process(daemon.pid).children(recursive=True)
        lines = ask_each(psutil, processes, lambda process: " ".join(process.cmdline()))
        commands = " ".join(lines.values())
        assert "dashboard.py" not in commands  # the API server, which would call out
        [head] = [process for process in lines if "gcs_server " in lines[process]]
        assert head.environ()["RAY_AUTH_MODE"] == "token"
        everyone = [psutil.Process(daemon.pid), *processes]
        sockets = list(chain(*ask_each(psutil, everyone, psutil.Process.net_connections).values()))
        assert sum(s.status == "LISTEN" for s in sockets) >= 6
        for end in filter(None, (end for s in sockets for end in (s.laddr, s.raddr))):
            assert ipaddress.ip_address(end.ip.removeprefix("::ffff:")).is_loopback

        def get(path):
            return httpx.get(url + path, timeout=None)

        held = re.findall(r'users_held{shard="(\d)"} (\d)', get("/metrics").text)
        assert [shard for shard, _ in held] == ["0", "1"]
        assert sum(int(users) for _, users in held) == len({e["user"] for e in SHOP[:20]})
        best = get("/api/patterns").json()["patterns"][0]
        wait_for(lambda: '"occurrences"' in get(f"/api/patterns/{best['id']}").text)

        os.killpg(daemon.pid, signal.SIGINT)  # as a terminal does
        stderr = daemon.communicate()[1]
    assert daemon.returncode == 0
    assert sum("Waiting for" not in line for line in stderr.splitlines()) <= 4, stderr
    all_end(psutil, processes)
    assert not os.path.exists(re.search(r"--temp-dir=(\S+)", commands)[1])


def test_sigterm_to_all_its_processes_is_a_clean_stop(psutil, tmp_path):
    """As from systemd."""
    with local_daemon(tmp_path) as (daemon, _):
        processes = psutil.Process(daemon.pid).children(recursive=True)
        write(tmp_path / "in.jsonl", SHOP[20:25])
        for process in [daemon, *processes]:
            with suppress(psutil.NoSuchProcess):
                process.terminate()
        stderr = daemon.communicate()[1]
    assert daemon.returncode == 0, stderr
    assert "Traceback" not in stderr
    all_end(psutil, processes)


def test_a_killed_daemon_leaves_no_cluster(psutil, tmp_path):
    with local_daemon(tmp_path) as (daemon, _):
        processes = psutil.Process(daemon.pid).children(recursive=True)
    assert len(processes) >= 5
    all_end(psutil, processes)


def test_without_a_state_a_dead_shard_is_a_clear_error(psutil, tmp_path):
    with local_daemon(tmp_path) as (daemon, _):
        processes = psutil.Process(daemon.pid).children(recursive=True)
        lines = ask_each(psutil, processes, lambda process: " ".join(process.cmdline()))
        next(process for process in lines if lines[process].startswith("ray::Shard")).kill()
        write(tmp_path / "in.jsonl", SHOP[20:40])
        stdout, stderr = daemon.communicate()
    assert (daemon.returncode, stdout) == (1, "")
    assert re.search(r"error: Shard \d is lost: .* --state can rebuild a shard$", stderr), stderr
    all_end(psutil, processes)


@pytest.mark.long
def test_the_number_of_shards_may_change_between_runs(nodes, tmp_path):
    whole = rnpstream("run", write(tmp_path / "whole.jsonl", SHOP), *RUN).stdout
    source, printed = tmp_path / "in.jsonl", ""
    for first, last, shards in [(0, 40, 2), (40, 80, 1), (80, 100, 0)]:
        write(source, SHOP[first:last])
        sharding = ["--shards", shards, "--ray", nodes.address] if shards else []
        printed += rnpstream("run", source, *RUN, "--state", tmp_path / "state", *sharding).stdout
    assert printed == whole


def test_mine_prints_the_same_and_only_ray_imports_ray(nodes):
    def mine(*options):
        done = rnpstream(
            "mine", PAPER, "--minsup=6", *options, env={"PYTHONPROFILEIMPORTTIME": "1"}
        )
        return done.stdout, bool(re.search(r"\| +ray\b", done.stderr, re.MULTILINE))

    printed, imported = mine()
    assert (len(list(map(json.loads, printed.splitlines()))), imported) == (8, False)
    assert mine("--shards", 1, "--ray", nodes.address) == (printed, True)


def test_run_does_not_import_ray_either():
    stderr = rnpstream("run", PAPER, "--minsup=6", env={"PYTHONPROFILEIMPORTTIME": "1"}).stderr
    imported = set(re.findall(r"\| +(\w+)", stderr, re.MULTILINE))
    assert {"numba", "ray"} & imported == {"numba"}


def test_a_head_that_is_not_there_is_named():
    require_ray()
    with reserved_port() as port:
        address = f"127.0.0.1:{port}"
        done = rnpstream("mine", PAPER, "--shards", 2, "--ray", address, status=1)
    assert f"can't reach Ray at {address}: Connection refused" in done.stderr


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--shards", 2], "--shards needs --ray"),
        (["--ray", "local"], "--ray needs --shards"),
        (["--shard-cpus", 2], "need --ray"),
        (["--shards", 2, "--ray", "ray://127.0.0.1:10001"], "not `local`, or HOST:PORT"),
    ],
)
def test_wrong_usage(options, message):
    assert message in rnpstream("mine", PAPER, *options, status=2).stderr
