"""The input of the soak, and the daemons that mine it."""

import shutil
import signal
import subprocess
import sys
import time
from itertools import islice

import msgspec
from confluent_kafka import Producer

from tests.support.command import command_line, environment
from tools.benchmarks.measuring import RETAIL

MINSUP, WINDOW_DAYS = 60, 30
OUTPUT = "patterns"
TIMEOUT = 300  # seconds

_OPTIONS = ("--minsup", MINSUP, "--window", f"{WINDOW_DAYS}d", "--listen", "off")
_SMALL_EPOCHS = ("--batch", 100, "--interval", "50ms")


class Feed:
    """Writes rows to a topic of three partitions, each exactly once, whatever a broker suffers."""

    def __init__(self, cluster, rows):
        self.topic = cluster.topic(3)
        self.fed = []
        self._unfed, self._failures = iter(rows), []
        settings = {"enable.idempotence": True, "message.timeout.ms": 0, "log_level": 0}
        self._producer = Producer({"bootstrap.servers": cluster.address, **settings})

    def add(self, count):
        for row in islice(self._unfed, count):
            value = msgspec.json.encode(row)
            self._producer.produce(self.topic, value, row["InvoiceNo"], on_delivery=self._note)
            self.fed.append(row)
        self._producer.poll(0)

    def flush(self):
        if self._producer.flush(TIMEOUT) or self._failures:
            sys.exit(f"FAILED: the input could not be written: {self._failures[:1]}")

    def _note(self, error, _):
        if error:
            self._failures.append(error)


class Daemon:
    """A daemon with a state and an output file of its own, which may be started many times."""

    def __init__(self, cluster, feed, folder):
        folder.mkdir()
        self.file, self._state, self._log = folder / "output", folder / "state", folder / "log"
        self._line = command_line("run", cluster.url(feed.topic), *RETAIL, *_OPTIONS)
        self._line += ["--output", cluster.url(OUTPUT), "--output", self.file]
        self._line += ["--state", self._state, *map(str, _SMALL_EPOCHS)]
        self._process = None
        self.file.touch()

    @property
    def size(self):
        """It grows with each epoch, once the topic has that."""
        return self.file.stat().st_size

    @property
    def running(self):
        return self._process is not None and self._process.poll() is None

    def start(self, *options):
        with open(self._log, "w") as log:
            self._process = subprocess.Popen([*self._line, *options], stderr=log, env=environment())

    def pause(self):
        self._process.send_signal(signal.SIGSTOP)

    def resume(self):
        self._process.send_signal(signal.SIGCONT)

    def kill(self):
        if self._process:
            self._process.kill()
            self._process.wait()

    def lose_state(self):
        shutil.rmtree(self._state, ignore_errors=True)

    def run_to_end(self, *options):
        self.start("--until-end", *options)
        self.wait(lambda: not self.running, "did not reach the end")
        self.expect(self._process.returncode == 0, "failed")

    def expect_to_have_given_way(self):
        said = "another daemon" in self._log.read_text()
        self.expect(self._process.returncode == 1 and said, "ended without giving way")

    def wait(self, condition, otherwise):
        deadline = time.monotonic() + TIMEOUT
        while not condition():
            self.expect(time.monotonic() < deadline, otherwise)
            time.sleep(0.005)

    def expect(self, condition, otherwise):
        if not condition:
            sys.exit(f"FAILED: a daemon {otherwise}. Its log:\n{self._log.read_text()}")
