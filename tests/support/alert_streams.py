"""A small site, in which a window is eight hours, and a daemon's worth of wiring."""

import json

import numpy as np

from rnpstream.alerts.detector import Detector
from rnpstream.alerts.options import Alerting
from rnpstream.engine.epoch import EpochInput, EpochOutput
from rnpstream.model.events import Events
from rnpstream.model.options import Mining, Retention
from rnpstream.util.times import HOUR, SECOND

RETENTION = Retention(window=8 * HOUR, max_history=500)
ALERTING = Alerting(baseline=32 * HOUR)  # so the first check is at hour 40
MINING = Mining(top=60, max_length=4)
PAGES = "abcdefghijklmnop"


def browsing(start, end, visits=80, seed=0):
    """Rows of 600 users, who between them make so many visits an hour."""
    random = np.random.default_rng([seed, start])
    weights = 1 / np.arange(1, len(PAGES) + 1)
    count = (end - start) * visits
    sizes = random.geometric(0.3, count)
    users = np.repeat(random.integers(600, size=count), sizes)
    times = np.repeat(random.integers(start * HOUR, end * HOUR, count), sizes)
    times += random.integers(300 * SECOND, size=len(times))
    pages = random.choice(list(PAGES), len(times), p=weights / weights.sum())
    return [
        (f"u{u}", t, [p]) for u, t, p in zip(users, times.tolist(), pages.tolist(), strict=True)
    ]


def looping(steps, start, end, first_user=0, gap=1):
    """Each hour ten more users go three times round. A step of several letters is an itemset."""
    return [
        (
            f"u{(first_user + hour * 10 + user) % 600}",
            hour * HOUR + (user * 300 + at * gap) * SECOND,
            list(step),
        )
        for hour in range(start, end)
        for user in range(10)
        for at, step in enumerate(steps.split() * 3)
    ]


def burst(steps, hour, users=30, first_user=0):
    """So many users go three times round, seconds apart, all within twenty minutes."""
    return [
        (f"u{first_user + user}", hour * HOUR + (user * 1200 // users + 5 * at) * SECOND, [step])
        for user in range(users)
        for at, step in enumerate(steps.split() * 3)
    ]


class Run:
    def __init__(self, alerting=ALERTING, retention=RETENTION):
        self.alerting, self.stored, self.watermark, self.alerts = alerting, [], None, []
        self.retention, self.epochs = retention, 0
        self.detector = Detector(alerting, retention)

    def feed(self, rows, hours=2, restarting=False):
        """In epochs of so many hours."""
        epochs = {}
        for row in sorted(rows, key=lambda row: row[1]):
            epochs.setdefault(row[1] // (hours * HOUR), []).append(row)
        for epoch in epochs.values():
            self.epoch(epoch)
            if restarting:
                self.restart(self.detector.snapshot())
        return self

    def epoch(self, rows):
        events = Events.of(rows)
        self.stored.append(events)
        self.watermark = max(self.watermark or 0, int(events.times.max()))
        self.epochs += 1
        self.detector.step(EpochInput(events, self.watermark), output := EpochOutput(self.epochs))
        self.alerts += output.alerts

    def restart(self, state):
        stored = Events.concat(self.stored)
        kept = stored.where(
            stored.times >= self.alerting.history(self.retention).window_start(self.watermark)
        )
        self.stored = [kept]
        self.detector = Detector(self.alerting, self.retention, json.loads(json.dumps(state)))
        self.detector.load(EpochInput(kept, self.watermark))

    def story(self):
        return [(a.status, " ".join(map("".join, a.itemsets))) for a in self.alerts]
