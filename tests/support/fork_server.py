"""Runs commands in forks of a process that has already loaded the libraries and the kernels.

Loading them is most of the time that a short command takes. A fork still has its own pipes,
environment, folder and exit status.
"""

import fcntl
import gc
import json
import os
import runpy
import signal
import socket
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from importlib.util import find_spec

# What most commands load, by names that every version has.
_PRELOAD = """
import pyarrow.compute, rich.table, scipy.stats
from rnpstream import *
from rnpstream.cli.main import program
program.get_command(None, "run")
"""


class ForkServer:
    """The server's process. It runs one command at a time, and ends when this process does.

    It serves the package that `environment` leads to. `warm_up` is the Python statement that loads
    that version's kernels.
    """

    def __init__(self, environment, warm_up):
        self._channel, theirs = socket.socketpair()
        with theirs:
            self._process = subprocess.Popen(
                [sys.executable, "-P", __file__, str(theirs.fileno()), warm_up],
                # Python sets up sys.stdin and sys.stdout for the kind of file that it starts with.
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                env=environment,
                pass_fds=[theirs.fileno()],
                process_group=0,
            )
        with self._killed_on_failure():
            self._receive()

    def run(self, arguments, stdin, environment, cwd):
        """As `subprocess.run` of `python -m rnpstream`, with bytes in and out."""
        (its_in, to_in), (from_out, its_out), (from_err, its_err) = (os.pipe() for _ in range(3))
        socket.send_fds(self._channel, [b"!"], [its_in, its_out, its_err])
        for descriptor in its_in, its_out, its_err:
            os.close(descriptor)
        request = [arguments, environment, os.path.abspath(cwd or ".")]
        self._channel.sendall(json.dumps(request).encode() + b"\n")
        with ThreadPoolExecutor(3) as threads, self._killed_on_failure():
            threads.submit(_write, to_in, stdin)
            stdout, stderr = threads.map(_read, [from_out, from_err])
            status = int(self._receive())
        return subprocess.CompletedProcess(arguments, status, stdout, stderr)

    def is_running(self):
        return self._process.poll() is None

    def close(self):
        self._channel.close()
        self._process.communicate()

    def _receive(self):
        answer = self._channel.recv(16)
        assert answer, "the fork server has ended, and says why on stderr"
        return answer

    @contextmanager
    def _killed_on_failure(self):
        try:
            yield
        except BaseException:  # such as the test's timeout
            with suppress(ProcessLookupError):
                os.killpg(self._process.pid, signal.SIGKILL)
            self._process.wait()
            raise


def _write(descriptor, data):
    with suppress(BrokenPipeError), open(descriptor, "wb") as pipe:
        pipe.write(data)


def _read(descriptor):
    with open(descriptor, "rb") as pipe:
        return pipe.read()


def _serve(channel, warm_up):
    """Return only in a fork, which is then set up to run its command."""
    gc.disable()
    # One process compiles a version's kernels while the others wait, rather than all at once.
    with open(find_spec("rnpstream").origin) as package:
        fcntl.flock(package, fcntl.LOCK_EX)
        exec(warm_up, {})
    exec(_PRELOAD, {})
    gc.freeze()
    gc.enable()
    assert threading.active_count() == 1, "a fork would lack the other threads"
    channel.sendall(b"ready")
    while pipes := socket.recv_fds(channel, 1, 3)[1]:
        with channel.makefile("rb") as lines:
            arguments, environment, cwd = json.loads(lines.readline())
        if not (child := os.fork()):
            channel.close()
            for standard, pipe in enumerate(pipes):
                os.dup2(pipe, standard)
                os.close(pipe)
            os.chdir(cwd)
            os.environ.clear()
            os.environ.update(environment)
            sys.argv[1:] = arguments
            return
        for pipe in pipes:
            os.close(pipe)
        channel.sendall(b"%d" % os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]))
    sys.exit()


if __name__ == "__main__":
    _serve(socket.socket(fileno=int(sys.argv[1])), sys.argv[2])
    runpy.run_module("rnpstream", run_name="__main__")
