"""The faults of the soak. Each strikes a daemon at work, and ends when output comes again."""

import time
from concurrent.futures import ThreadPoolExecutor

from tools.soaking.daemons import OUTPUT

# How often each fault comes. Each is a method of Faults.
WEIGHTS = {
    "kill_daemon": 34,
    "kill_starting_daemon": 8,
    "lose_state": 2,
    "pause_daemon": 20,
    "start_second_daemon": 8,
    "replace_paused_daemon": 8,
    "kill_broker": 10,
    "pause_broker": 10,
}
_DRIP = 20  # rows, which are added each second while output is awaited


class Faults:
    """Strikes two daemons, of which one runs between faults, and a cluster.

    A broker recovers in the background while the next faults strike, but only one at a time.
    """

    def __init__(self, cluster, feed, daemons, rng, piece):
        self._cluster, self._feed, self._rng, self._piece = cluster, feed, rng, piece
        self.current, self._other = daemons
        self._pool = ThreadPoolExecutor(1)
        self._recovery = self._pool.submit(lambda: None)
        self._startup = 1.0  # seconds that the last start took

    def strike(self, name):
        if name.endswith("broker"):
            self.heal()
        if not self.current.running:
            self._start()
        self._feed.add(self._piece)
        self._await_output()
        time.sleep(self._rng.uniform(0, 0.05))  # to some place in one of the next epochs
        self.current.expect(self.current.running, "ended by itself")
        getattr(self, name)()

    def heal(self):
        """Wait until all brokers are well."""
        self._recovery.result()

    def close(self):
        for daemon in (self.current, self._other):
            daemon.kill()
        self._pool.shutdown()

    def kill_daemon(self):
        self.current.kill()

    def kill_starting_daemon(self):
        self.current.kill()
        self.current.start()
        time.sleep(self._rng.uniform(0.5, 1) * self._startup)
        self.current.kill()

    def lose_state(self):
        self.current.kill()
        self.current.lose_state()

    def pause_daemon(self):
        self.current.pause()
        time.sleep(self._rng.choice([0.1, 0.5, 2.5]))  # the last outlasts its lease
        self.current.resume()
        self._await_output()

    def start_second_daemon(self):
        self._other.start()
        self._await_one_giving_way()

    def replace_paused_daemon(self):
        paused = self.current
        paused.pause()
        self.current, self._other = self._other, paused
        self._start()
        self._feed.add(self._piece // 4)
        paused.resume()
        self._await_one_giving_way()

    def kill_broker(self):
        port = self._some_broker()
        self._cluster.tool("stop", port, "--kill")
        self._recovery = self._pool.submit(self._cluster.restart, port)
        self._sometimes_await_output()

    def pause_broker(self):
        port, seconds = self._some_broker(), self._rng.choice([0.5, 2, 6])

        def resume():
            time.sleep(seconds)
            self._cluster.tool("resume", port)
            self._cluster.wait_until_in_sync()

        self._cluster.tool("pause", port)
        self._recovery = self._pool.submit(resume)
        self._sometimes_await_output()

    def _some_broker(self):
        return self._rng.choice([self._cluster.leader(OUTPUT), *self._cluster.ports])

    def _sometimes_await_output(self):
        """Either the daemon outlasts the broker's fault, or it dies in the middle of it."""
        if self._rng.random() < 0.25:
            time.sleep(self._rng.uniform(0, 1))
            self.current.kill()
        else:
            self._await_output()

    def _start(self):
        began = time.monotonic()
        self.current.start()
        self._await_output()
        self._startup = min(time.monotonic() - began, 2 * self._startup)

    def _await_output(self):
        daemon, size, dripped = self.current, self.current.size, time.monotonic() - 0.8

        def has_grown():
            nonlocal dripped
            daemon.expect(daemon.running, "ended by itself")
            if time.monotonic() - dripped > 1:
                self._feed.add(_DRIP)
                dripped = time.monotonic()
            return daemon.size > size

        daemon.wait(has_grown, "published nothing")

    def _await_one_giving_way(self):
        """Which one does is open, since a broker's fault may have cost the first its lease."""
        first, second = self.current, self._other
        second.wait(lambda: not (first.running and second.running), "ran beside another")
        if not first.running:
            self.current, self._other = second, first
        self._other.expect_to_have_given_way()
