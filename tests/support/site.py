"""A real server on loopback, told of epochs by the test rather than by a daemon."""

import socket
from contextlib import contextmanager

import httpx

from rnpstream.daemon.observer import EpochResult, RecordCounts, Status
from rnpstream.engine.outcome import Outcome, ShardSize, Work
from rnpstream.model.options import Retention
from rnpstream.model.pattern import pattern_id
from rnpstream.model.pattern_parser import parse_pattern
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

    def publish(self, patterns, guarded=False, alerts=()):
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
        )
        self.patterns = new
        self.counts = RecordCounts(100 * self.epoch, 10 * self.epoch, self.epoch)
        self.snapshot.committed(committed(outcome, self.counts, alerts))
        self.turn()

    def turn(self, sequences=None, waiting_for=None, lag=()):
        self.snapshot.turned(Status(waiting_for, self.counts, dict(lag)), sequences)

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
