"""A real server on loopback, told of epochs by the test rather than by a daemon."""

import socket
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import replace
from threading import Event
from unittest.mock import patch

import httpx

from rnpstream.daemon.config import DaemonConfig
from rnpstream.daemon.observers import EpochResult, RecordCounts, Status
from rnpstream.engine.epoch import Outcome, ShardSize, Work
from rnpstream.model.limits import Limits
from rnpstream.model.options import Mining, Retention
from rnpstream.model.pattern import parse_pattern, pattern_id
from rnpstream.model.records import Change, Epoch
from rnpstream.util.times import DAY, HOUR, instant_text
from rnpstream.web.access import Access
from rnpstream.web.server import running
from rnpstream.web.snapshot import SiteSnapshot

START = 19_800 * DAY  # 2024-03-18
RETENTION = Retention(window=2 * DAY)


def id_of(text):
    return pattern_id(parse_pattern(text))


def changes_between(old, new, epoch):
    """`old` and `new` map itemsets to their three counts."""
    removed = [Change("removed", epoch, pattern_id(p), p) for p in old if p not in new]
    return removed + [
        Change("updated" if p in old else "added", epoch, pattern_id(p), p, *counts)
        for p, counts in new.items()
        if old.get(p) != counts
    ]


def committed(outcome, counts, alerts=()):
    times = [
        None if t is None else instant_text(t) for t in (outcome.watermark, outcome.window_start)
    ]
    totals = counts.records, counts.skipped, counts.rejected
    record = Epoch(
        outcome.epoch, *totals, outcome.minsup, outcome.patterns, *times, outcome.guarded
    )
    return EpochResult(record, outcome, alerts, counts, {"mine": 0.02, "output": 0.01})


class Site:
    def __init__(self, snapshot, client):
        self.snapshot, self.client, self.url = snapshot, client, snapshot.url
        self.epoch, self.patterns, self.counts = 0, {}, RecordCounts()

    def publish(self, patterns, guarded=False, alerts=(), tracked=(), **more):
        """An epoch, an hour after the last, that leaves these patterns (as text) and counts."""
        self.epoch += 1
        new = {parse_pattern(text): counts for text, counts in patterns.items()}
        watermark = START + self.epoch * HOUR
        outcome = Outcome(
            self.epoch,
            changes_between(self.patterns, new, self.epoch),
            len(new),
            minsup=2,
            guarded=guarded,
            watermark=watermark,
            window_start=RETENTION.window_start(watermark),
            work=Work(affected_sequences=7, candidates_counted=11, trimmed_itemsets=1),
            shards=[ShardSize(30, 300, 3000), ShardSize(20, 200, 2000)],
            items=9,
            border_size=99,
            tracked=tracked,
        )
        self.patterns = new
        self.counts = RecordCounts(100 * self.epoch, 10 * self.epoch, self.epoch)
        self.snapshot.committed(replace(committed(outcome, self.counts, alerts), **more))
        self.snapshot.tracked(tracked)
        self.turn()

    def turn(self, sequences=None, waiting_for=None, lag=(), **more):
        self.snapshot.turned(Status(waiting_for, self.counts, dict(lag), **more), sequences)

    def configure(self, alerting=None, **limits):
        mining = Mining(limits=Limits(**limits))
        self.snapshot.configured(
            DaemonConfig(mining=mining, retention=RETENTION, alerting=alerting)
        )

    @contextmanager
    def turning(self, sequences):
        """Play the daemon's loop over these sequences, with no bound on the dashboard's share."""
        stop = Event()

        def loop():
            while not stop.wait(0.01):
                self.turn(sequences)

        with patch("rnpstream.web.lookups.SHARE", 1e9), ThreadPoolExecutor(1) as pool:
            looping = pool.submit(loop)
            try:
                yield
            finally:
                stop.set()
        looping.result()

    def await_all(self, path, *fields, **parameters):
        """Ask again until none of the fields is null."""
        deadline = time.monotonic() + 200  # kernels may have to be compiled
        while True:
            answer = self.get(path, **parameters)
            if all(answer[field] is not None for field in fields):
                return answer
            assert time.monotonic() < deadline, answer
            time.sleep(0.02)

    def get(self, path, **parameters):
        response = self.client.get(path, params=parameters or None)
        assert response.status_code == 200, response.text
        return response.json()


@contextmanager
def open_site(port=0, loopback=True, token=None):
    """It binds to loopback in any case: `loopback` only chooses the rules."""
    with socket.create_server(("127.0.0.1", port)) as listener:
        port = listener.getsockname()[1]
        snapshot = SiteSnapshot(RETENTION, f"http://127.0.0.1:{port}/")
        client = httpx.Client(base_url=snapshot.url, trust_env=False, verify=False, timeout=60)
        with running(snapshot, Access("127.0.0.1", port, loopback, token), listener), client:
            yield Site(snapshot, client)
