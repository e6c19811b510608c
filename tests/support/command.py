"""Running the command line as a user does, in a process of its own."""

import io
import json
import os
import subprocess
import sys
import threading
from contextlib import contextmanager
from pathlib import Path

from tests.support.fork_server import ForkServer

ROOT = Path(__file__).resolve().parents[2]

WARM_UP = "from rnpstream.daemon.warm_up import warm_up_daemon; warm_up_daemon()"

_servers = {}


def environment(**variables):
    """This process's variables, less any that set options, so that the checkout is what runs."""
    kept = {key: value for key, value in os.environ.items() if not key.startswith("RNPSTREAM_")}
    return kept | {"PYTHONPATH": str(ROOT)} | variables


def command_line(*arguments):
    return [sys.executable, "-m", "rnpstream", *map(str, arguments)]


def fork_server(variables, warm_up=WARM_UP):
    """A server that was started with these variables, but for those that each run reads anew."""
    fixed = {k: v for k, v in variables.items() if not k.startswith(("RNPSTREAM_", "PYTEST_"))}
    key = frozenset(fixed.items())
    if key in _servers and not _servers[key].is_running():
        _servers.pop(key).close()
    if key not in _servers:
        while len(_servers) > 1:  # each holds Numba in memory; two serve to compare versions
            _servers.pop(next(iter(_servers))).close()
        _servers[key] = ForkServer(fixed, warm_up)
    _servers[key] = _servers.pop(key)  # the one that was used longest ago stays first
    return _servers[key]


def _text(output):
    """Decode as `subprocess` does, which makes every line end a newline."""
    return io.TextIOWrapper(io.BytesIO(output), "utf-8").read()


def _run(arguments, stdin, env, cwd):
    """In a fork of a warm process, unless the run could tell that from a new process."""
    variables = environment(**env)
    if (
        all(name.startswith("RNPSTREAM_") for name in env)
        and "--ray" not in arguments
        and threading.current_thread() is threading.main_thread()
    ):
        done = fork_server(variables).run(arguments, (stdin or "").encode(), variables, cwd)
        done.stdout, done.stderr = _text(done.stdout), _text(done.stderr)
        return done
    return subprocess.run(
        command_line(*arguments),
        input=stdin,
        capture_output=True,
        encoding="utf-8",
        env=variables,
        cwd=cwd,
    )


def rnpstream(*arguments, status=0, stdin="", env=None, cwd=None):
    """Run to the end, which must come with `status` and no traceback."""
    done = _run(list(map(str, arguments)), stdin, env or {}, cwd)
    assert done.returncode == status, done.stderr
    assert "Traceback" not in done.stderr, done.stderr
    return done


def records(*arguments, **settings):
    """The JSON Lines that a successful run prints."""
    return [json.loads(line) for line in rnpstream(*arguments, **settings).stdout.split("\n")[:-1]]


@contextmanager
def started(*arguments, env=None, **settings):
    """A running process with text pipes, unless `settings` differ. It ends with the block."""
    pipes = dict.fromkeys(["stdin", "stdout", "stderr"], subprocess.PIPE)
    settings = {**pipes, "encoding": "utf-8", "env": environment(**env or {}), **settings}
    with subprocess.Popen(command_line(*arguments), **settings) as process:
        try:
            yield process
        finally:
            process.kill()
