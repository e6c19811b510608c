"""This module keeps the metrics that add up."""

from __future__ import annotations

from collections import Counter as Tally
from collections.abc import Collection

from prometheus_client import CollectorRegistry, Counter, Histogram

from rnpstream.daemon.observer import EpochResult, RecordCounts
from rnpstream.model.pattern import pattern_id

_OUTCOMES = ("accepted", "skipped", "rejected")
_SECONDS = (0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10, 30, 60, 300)
_WORK = {
    "affected_sequences": "Sequences changed by new events or by expiry.",
    "backfilled_sequences": "Sequences read again to count a new candidate or to check a bound.",
    "candidates_counted": "Candidate patterns counted.",
    "trimmed_itemsets": "Itemsets dropped by --max-history.",
    "late_events": "Events older than all of a full history, and so dropped.",
}


class Totals:
    """The Prometheus counters and the histogram. They start with the process, and only rise."""

    def __init__(self) -> None:
        self.registry = CollectorRegistry()
        self._records = self._counter("records", "Records read.", outcome=_OUTCOMES)
        self._epochs = self._counter("epochs", "Epochs committed.")
        self._stages = self._counter("stage_seconds", "Time that epochs took, by stage.", stage=())
        self._changes = self._counter(
            "changes_published", "Pattern changes published.", type=("added", "updated", "removed")
        )
        self._alerts = self._counter(
            "alerts", "Alert records published.", status=("firing", "resolved")
        )
        self._matches = self._counter("matches", "Users who matched a tracked pattern.", id=())
        self._tracked: set[str] = set()
        self._work = {name: self._counter(name, text) for name, text in _WORK.items()}
        self._duration = Histogram(
            "rnpstream_epoch_duration_seconds",
            "Time to read, mine and commit an epoch.",
            buckets=_SECONDS,
            registry=self.registry,
        )
        self._counted = dict.fromkeys(_OUTCOMES, 0)

    def _counter(self, name: str, text: str, **labels: tuple[str, ...]) -> Counter:
        counter = Counter(f"rnpstream_{name}", text, list(labels), registry=self.registry)
        for values in labels.values():
            for value in values:
                counter.labels(value)  # a series that starts at zero shows its first rise
        return counter

    def track(self, ids: Collection[str]) -> None:
        """Keep a series of matches for each of these patterns, and for no other."""
        for id in self._tracked.difference(ids):
            self._matches.remove(id)
        self._tracked = set(ids)
        for id in ids:
            self._matches.labels(id)

    def resume(self, counts: RecordCounts) -> None:
        """Leave out the records of earlier runs, which rate() would take for a burst."""
        for outcome, counted in self._counted.items():
            self._counted[outcome] = max(counted, getattr(counts, outcome))

    def count(self, counts: RecordCounts) -> None:
        # The counts step back when an open epoch is dropped, and a counter must not.
        for outcome, counted in self._counted.items():
            self._records.labels(outcome).inc(max(0, getattr(counts, outcome) - counted))
        self.resume(counts)

    def add(self, epoch: EpochResult) -> None:
        self.count(epoch.counts)
        self._epochs.inc()
        self._duration.observe(sum(epoch.seconds.values()))
        for stage, seconds in epoch.seconds.items():
            self._stages.labels(stage).inc(seconds)
        for kind, count in Tally(change.type for change in epoch.outcome.changes).items():
            self._changes.labels(kind).inc(count)
        for alert in epoch.alerts:
            self._alerts.labels(alert.status).inc()
        for pattern, count in Tally(match.itemsets for match in epoch.matches).items():
            self._matches.labels(pattern_id(pattern)).inc(count)
        for name, counter in self._work.items():
            counter.inc(getattr(epoch.outcome.work, name))
