"""Running the command line as a user does, in a process of its own."""

import json
import os
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]


def environment(**variables):
    """This process's variables, less any that set options, so that the checkout is what runs."""
    kept = {key: value for key, value in os.environ.items() if not key.startswith("RNPSTREAM_")}
    return kept | {"PYTHONPATH": str(ROOT)} | variables


def command_line(*arguments):
    return [sys.executable, "-m", "rnpstream", *map(str, arguments)]


def rnpstream(*arguments, status=0, stdin="", env=None, cwd=None):
    """Run to the end, which must come with `status` and no traceback."""
    done = subprocess.run(
        command_line(*arguments),
        input=stdin,
        capture_output=True,
        encoding="utf-8",
        env=environment(**env or {}),
        cwd=cwd,
    )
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
