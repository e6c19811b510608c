"""How long output stalls when one of three brokers is killed, beside a librdkafka producer.

That producer writes a message every 50 ms to each partition of the daemon's input, which has a
leader on every broker. Its stall is the longest that one of them waits for its acknowledgement. The
daemon's is the longest gap between two epochs.
"""

import json
import shutil
import subprocess
import tempfile
import time
from itertools import count, pairwise
from pathlib import Path

from confluent_kafka import Producer

from tests.support.broker import Cluster
from tools.benchmarks.measuring import QUICK, RNPSTREAM, header, row

PERIOD = 0.05  # seconds
SETTLED = 3  # seconds of steady output, before a kill and after it
TIMEOUT = 120


class Traffic:
    """Feeds the daemon, and notes when its file grows, which is just after its topic commits."""

    def __init__(self, cluster, topic, file):
        settings = {"enable.idempotence": True, "log_level": 0}
        self._producer = Producer({"bootstrap.servers": cluster.address, **settings})
        self._topic, self._file, self._numbers = topic, file, count()
        self.latencies, self.epochs = [], []

    def until_steady(self):
        """Go on until both have had no stall for a while."""
        began = troubled = time.monotonic()
        size, self.latencies, self.epochs = self._file.stat().st_size, [], [began]
        while (now := time.monotonic()) - troubled < SETTLED:
            assert now - began < TIMEOUT, "the output did not come back"
            for partition in range(3):
                number = next(self._numbers)
                event = {"user": f"u{number % 50}", "item": str(number % 7)}
                self._producer.produce(
                    self._topic, json.dumps(event), partition=partition, on_delivery=self._note
                )
            time.sleep(PERIOD)
            self._producer.poll(0)
            if size != (size := self._file.stat().st_size):
                self.epochs.append(time.monotonic())
            if now - self.epochs[-1] > 1 or len(self._producer) > 3 / PERIOD / 2:
                troubled = now

    def _note(self, error, message):
        assert error is None, error
        self.latencies.append(message.latency())


def measure(cluster, folder):
    topic, file = cluster.topic(3), folder / "output"
    file.touch()
    options = ["--minsup=2", "--max-length=2", "--max-history=20", "--interval=100ms"]
    options += ["--output", cluster.url("patterns"), "--output", file, "--state", folder / "state"]
    command = [*RNPSTREAM, "run", cluster.url(topic), *options, "--listen=off", "--log-level=error"]
    traffic = Traffic(cluster, topic, file)
    header("Killed", "librdkafka's stall", "rnpstream's stall", "Difference")
    with subprocess.Popen(command) as daemon:
        try:
            traffic.until_steady()
            first = cluster.leader("patterns")
            for port in [first] if QUICK else sorted(cluster.ports, key=lambda port: port != first):
                leads = ", the output's leader" if port == cluster.leader("patterns") else ""
                cluster.tool("stop", port, "--kill")
                traffic.until_steady()
                theirs = max(traffic.latencies)
                ours = max(later - earlier for earlier, later in pairwise(traffic.epochs))
                name = f"Broker {cluster.ports.index(port) + 1}{leads}"
                row(name, f"{theirs:.1f} s", f"{ours:.1f} s", f"{ours - theirs:+.1f} s")
                if not QUICK:
                    cluster.restart(port)
                    with cluster.admin() as admin:
                        admin.elect_leaders(0)  # the preferred ones, so that each broker has some
                    traffic.until_steady()
        finally:
            daemon.kill()


def main():
    if not (shutil.which("java") and shutil.which("mvn")):
        print("Failover is skipped: its brokers need Java 17 and Maven.")
        return
    with Cluster() as cluster, tempfile.TemporaryDirectory() as folder:
        measure(cluster, Path(folder))


if __name__ == "__main__":
    main()
