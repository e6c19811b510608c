"""A server that outlives the command that started it, and stops by itself in the end.

Its *keeper* is the parent process, which passes on signals and kills it when its time is up.
"""

import fcntl
import os
import random
import shutil
import signal
import socket
import subprocess
import sys
import time
from contextlib import suppress

from tools.servers.java import CACHE

PATIENCE = 180  # seconds, for a start or a stop on a busy machine

# For each signal that the server is to get, the one that asks its keeper to send it.
_ASKED_BY = {
    signal.SIGTERM: signal.SIGTERM,
    signal.SIGKILL: signal.SIGQUIT,
    signal.SIGSTOP: signal.SIGUSR1,
    signal.SIGCONT: signal.SIGUSR2,
}


def spare_ports(count):
    """Free ports of loopback that stay free while a server starts or is down.

    They lie below the range from which the system gives ports to other programs' sockets.
    """
    ports = []
    while len(ports) < count:
        port = random.SystemRandom().randrange(20_000, 32_768)
        if port not in ports and not Server(port).home.exists():
            with suppress(OSError), socket.create_server(("127.0.0.1", port)):
                ports.append(port)
    return ports


class Server:
    """The server on one port of loopback, with its folder in the cache."""

    def __init__(self, port):
        self.port = port
        self.home = CACHE / f"port-{port}"
        self._log = self.home / "server.log"
        self._child = None

    def keeper(self):
        """The id of its keeper, if it is running. A lock tells that from a reused id."""
        try:
            with open(self.home / "keeper.pid") as file:
                try:
                    fcntl.flock(file, fcntl.LOCK_SH | fcntl.LOCK_NB)
                except BlockingIOError:
                    return int(file.read() or 0) or None
        except FileNotFoundError:
            pass
        return None

    def prepare(self, fresh):
        try:
            socket.create_server(("127.0.0.1", self.port)).close()
        except OSError as error:
            sys.exit(f"Port {self.port} is not free: {os.strerror(error.errno)}.")
        if fresh:
            self.delete()
        self.home.mkdir(mode=0o700, parents=True, exist_ok=True)

    def launch(self, command, lifetime):
        self._log.write_text("")
        self._child = os.fork()
        if not self._child:
            try:
                self._keep(command, lifetime)
            finally:
                os._exit(0)

    def wait_for(self, line):
        """Wait until the server that was launched has logged this."""
        deadline = time.monotonic() + PATIENCE
        while line not in (log := self._log.read_text(errors="replace")):
            if os.waitpid(self._child, os.WNOHANG)[0]:
                sys.exit(f"The server did not start. The end of {self._log}:\n{log[-2000:]}")
            if time.monotonic() > deadline:
                self.send(signal.SIGKILL)
            time.sleep(0.1)

    def send(self, number):
        if keeper := self.keeper():
            os.kill(keeper, _ASKED_BY[number])

    def stop(self, kill):
        self.send(signal.SIGCONT)
        self.send(signal.SIGKILL if kill else signal.SIGTERM)
        deadline = time.monotonic() + PATIENCE
        while self.keeper():
            if time.monotonic() > deadline:
                self.send(signal.SIGKILL)
            time.sleep(0.05)

    def delete(self):
        shutil.rmtree(self.home, ignore_errors=True)

    def _keep(self, command, lifetime):
        os.setsid()
        with open(self.home / "keeper.pid", "w") as lock, open(os.devnull, "r+") as null:
            for stream in range(3):
                os.dup2(null.fileno(), stream)
            fcntl.flock(lock, fcntl.LOCK_EX)
            with open(self._log, "a") as log:
                server = subprocess.Popen(command, stdout=log, stderr=log, cwd=self.home)
            for number, asked_by in _ASKED_BY.items():
                signal.signal(asked_by, lambda *_, number=number: server.send_signal(number))
            print(os.getpid(), file=lock, flush=True)
            try:
                server.wait(lifetime)
            except subprocess.TimeoutExpired:
                server.kill()
                server.wait()
