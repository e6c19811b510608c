"""This module holds all that the routes serve."""

from __future__ import annotations

import time
from collections import deque
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING

from rnpstream.alerts.status import Detection
from rnpstream.daemon.observers import EpochResult, Observer, RecordCounts, Status
from rnpstream.engine.epoch import ShardSize
from rnpstream.model.limits import NO_LIMITS
from rnpstream.model.options import Retention
from rnpstream.model.pattern import Pattern, pattern_id
from rnpstream.model.records import Alert, Epoch
from rnpstream.web.analysis import Analyst, Timelines
from rnpstream.web.history import History
from rnpstream.web.lookups import TimeShare
from rnpstream.web.metrics import Totals
from rnpstream.web.ranking import Ranking

if TYPE_CHECKING:
    from rnpstream.alerts.options import Schedule
    from rnpstream.daemon.config import DaemonConfig
    from rnpstream.engine.sequences import Sequences
    from rnpstream.sinks.http import Deliveries

THROUGHPUT_SECONDS = 10


class SiteSnapshot(Observer):
    """The observer that keeps the daemon's latest news for the web server.

    The daemon's thread writes it, and never waits for a client. Its plain attributes are replaced
    whole, so other threads read them without a lock.
    """

    def __init__(
        self, retention: Retention, url: str, now: Callable[[], float] = time.monotonic
    ) -> None:
        self.url = url
        self.window = retention.window
        self.ranking = Ranking()
        self.history = History(self.ranking, retention.window)
        self.share = TimeShare(now)
        self.timelines = Timelines(self.share)
        self.analyst = Analyst(self.share)
        self.limits = NO_LIMITS
        self.tracking: Sequence[Pattern] = ()
        self.totals = Totals()
        self.status = Status("the daemon to start", RecordCounts(), {})
        self.record: Epoch | None = None
        self.counts = RecordCounts()  # those of the last epoch
        self.committed_at: float | None = None  # Unix seconds
        self.shards: Sequence[ShardSize] = ()
        self.items: int | None = None
        self.border_size: int | None = None
        self.schedule: Schedule | None = None  # None without --alerts
        self.detection: Detection | None = None  # None then too, in a standby, and at the start
        self.deliveries: Callable[[], Mapping[str, Deliveries]] = dict
        self.throughput = 0.0  # records a second
        self._now = now
        self._readings: deque[tuple[float, int]] = deque()

    def configured(self, config: DaemonConfig) -> None:
        self.limits = config.mining.limits
        self.schedule = config.alerting.schedule(config.retention) if config.alerting else None
        if not config.alerting:
            self.detection, self.deliveries = None, dict

    def restored(
        self, patterns: Sequence[Pattern], record: Epoch | None, alerts: Sequence[Alert]
    ) -> None:
        self.ranking.reset(record.epoch if record else 0, patterns)
        self.record = record
        self._readings.clear()
        if record:
            self.totals.resume(RecordCounts(record.records, record.skipped, record.rejected))

    def committed(self, epoch: EpochResult) -> None:
        outcome = epoch.outcome
        if epoch.erased:
            self.timelines.forget()
            self.analyst.forget()
        self.ranking.fold(outcome.epoch, outcome.changes)
        self.history.record(outcome.epoch, outcome.watermark, outcome.tracked)
        self.totals.add(epoch)
        self.shards, self.items, self.border_size = (
            outcome.shards,
            outcome.items,
            outcome.border_size,
        )
        self.record, self.counts, self.committed_at = epoch.record, epoch.counts, time.time()
        self._measure_throughput(epoch.counts.records)

    def tracked(self, patterns: Sequence[Pattern]) -> None:
        self.tracking = tuple(patterns)
        self.totals.track([pattern.id for pattern in patterns])

    def turned(self, status: Status, sequences: Sequences | None) -> None:
        self.status = status
        if self.record and status.counts.records == self.record.records:
            self.counts = status.counts  # a restart may close no epoch for a long time
        if status.waiting_for is None:  # while it starts, the counts leap to where they were
            self.totals.count(status.counts)
            self._measure_throughput(status.counts.records)
        else:
            self.throughput = 0.0
        if sequences is not None:
            self.shards = sequences.sizes  # a restart may close no epoch for a long time
            self.timelines.answer(sequences, self.ranking.epoch)
            self.analyst.answer(sequences, self.ranking.epoch)

    def alerting(
        self, status: Detection, deliveries: Callable[[], Mapping[str, Deliveries]]
    ) -> None:
        self.detection, self.deliveries = status, deliveries
        self.history.follow(pattern_id(report.itemsets) for report in status.firing)

    def _measure_throughput(self, records: int) -> None:
        now, readings = self._now(), self._readings
        if readings and now - readings[-1][0] < 0.5:
            return
        readings.append((now, records))
        while len(readings) > 2 and now - readings[1][0] >= THROUGHPUT_SECONDS:
            readings.popleft()
        then, before = readings[0]
        self.throughput = max(0, records - before) / (now - then) if now > then else 0.0
