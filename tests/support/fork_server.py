"""Runs commands in forks of a process that has already loaded the libraries and the kernels.

Loading them is most of the time that a short command takes. A fork still has its own pipes,
environment, folder and exit status.
"""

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
from contextlib import suppress
from importlib import import_module

PRELOADED = (
    *("rnpstream.api.answers", "rnpstream.api.batch", "rnpstream.cli.commands.run"),
    *(
        "rnpstream.cli.main",
        "rnpstream.cli.running",
        "pyarrow.compute",
        "rich.table",
        "scipy.stats",
    ),
)


class ForkServer:
    """The server's process. It runs one command at a time, and ends when this process does."""

    def __init__(self, environment):
        self._channel, theirs = socket.socketpair()
        with theirs:
            self._process = subprocess.Popen(
                [sys.executable, "-P", __file__, str(theirs.fileno())],
                # Python sets up sys.stdin and sys.stdout for the kind of file that it starts with.
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                env=environment,
                pass_fds=[theirs.fileno()],
                process_group=0,
            )

    def run(self, arguments, stdin, environment, cwd):
        """As `subprocess.run` of `python -m rnpstream`, with text in and out."""
        (its_in, to_in), (from_out, its_out), (from_err, its_err) = (os.pipe() for _ in range(3))
        socket.send_fds(self._channel, [b"!"], [its_in, its_out, its_err])
        for descriptor in its_in, its_out, its_err:
            os.close(descriptor)
        request = [arguments, environment, os.path.abspath(cwd or ".")]
        self._channel.sendall(json.dumps(request).encode() + b"\n")
        with ThreadPoolExecutor(3) as threads:
            try:
                threads.submit(_write, to_in, stdin or "")
                stdout, stderr = threads.map(_read, [from_out, from_err])
                status = int(self._channel.recv(16))
            except BaseException:  # such as the test's timeout
                os.killpg(self._process.pid, signal.SIGKILL)
                self._process.wait()
                raise
        return subprocess.CompletedProcess(arguments, status, stdout, stderr)

    def is_running(self):
        return self._process.poll() is None

    def close(self):
        self._channel.close()
        self._process.communicate()


def _write(descriptor, text):
    with suppress(BrokenPipeError), open(descriptor, "w", encoding="utf-8") as pipe:
        pipe.write(text)


def _read(descriptor):
    with open(descriptor, encoding="utf-8") as pipe:
        return pipe.read()


def _serve(channel):
    """Returns only in a fork, which is then set up to run its command."""
    gc.disable()
    for name in PRELOADED:
        import_module(name)
    import_module("rnpstream.daemon.warm_up").warm_up_daemon()
    gc.freeze()
    gc.enable()
    assert threading.active_count() == 1, "a fork would lack the other threads"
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
    _serve(socket.socket(fileno=int(sys.argv[1])))
    runpy.run_module("rnpstream", run_name="__main__")
