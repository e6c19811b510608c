"""This module defines what /metrics reports: totals that add up, and gauges read at each scrape."""

from __future__ import annotations

import time
from collections import Counter as Tally
from collections.abc import Collection, Iterable, Iterator, Mapping
from datetime import datetime
from typing import TYPE_CHECKING

from prometheus_client import CollectorRegistry, Counter, Histogram, ProcessCollector
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from rnpstream.daemon.observers import EpochResult, RecordCounts
from rnpstream.model.pattern import pattern_id
from rnpstream.util.times import SECOND
from rnpstream.version import VERSION

if TYPE_CHECKING:
    from rnpstream.web.snapshot import SiteSnapshot

_OUTCOMES = ("accepted", "skipped", "rejected")
_SECONDS = (0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10, 30, 60, 300)
_IDENTITY = {
    "duplicates": ("duplicate_records", "Records skipped as resends, with --event-id."),
    "links": ("links", "Anonymous ids linked to a user, with --anonymous-id."),
}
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
        records = self._counter("records", "Records read.", outcome=_OUTCOMES)
        # The counter of each attribute of `RecordCounts`.
        self._of_counts = {outcome: records.labels(outcome) for outcome in _OUTCOMES}
        self._of_counts |= {name: self._counter(*metric) for name, metric in _IDENTITY.items()}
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
        self._counted = dict.fromkeys(self._of_counts, 0)
        self._earlier_records = 0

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
        self._earlier_records = counts.records
        self._note(counts)

    def count(self, counts: RecordCounts) -> None:
        for name, counted in self._counted.items():
            # An epoch's record lacks these two, so only now is it known what earlier runs had.
            if name not in _IDENTITY or counts.records > self._earlier_records:
                self._of_counts[name].inc(max(0, getattr(counts, name) - counted))
        self._note(counts)

    def _note(self, counts: RecordCounts) -> None:
        # The counts step back when an open epoch is dropped, and a counter must not.
        for name, counted in self._counted.items():
            self._counted[name] = max(counted, getattr(counts, name))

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


class Metrics(Collector):
    """The Prometheus collector: the totals, and gauges read from the snapshot at each scrape.

    No label holds a user or an item.
    """

    def __init__(self, snapshot: SiteSnapshot) -> None:
        self._snapshot = snapshot
        self._started = time.time()
        self._process = ProcessCollector(registry=None)

    def collect(self) -> Iterable[Metric]:
        for family in self._snapshot.totals.registry.collect():
            family.samples = [one for one in family.samples if not one.name.endswith("_created")]
            yield family
        for part in (
            self._stream,
            self._patterns,
            self._tracked,
            self._held,
            self._alerts,
            self._own,
        ):
            yield from part()

    def _stream(self) -> Iterator[Metric]:
        status = self._snapshot.status
        yield _gauge("ready", "1 if /readyz says so.", status.waiting_for is None)
        yield _gauge("standby", "1 while another daemon publishes.", status.standby)
        yield _gauges(
            "input_stalled_seconds",
            "Seconds for which a partition has had records that can't be read, as behind an open "
            "transaction.",
            "partition",
            status.stalled,
        )
        yield _gauges(
            "consumer_lag_records", "Kafka records not yet read.", "partition", status.lag
        )
        yield _gauge(
            "held_back_records", "Records held by the future-timestamp filter.", status.counts.held
        )
        yield _gauge("clock_timestamp_seconds", "The watermark, in event time.", self._watermark())
        yield _gauge(
            "last_epoch_timestamp_seconds",
            "When this process last committed an epoch.",
            self._snapshot.committed_at,
        )

    def _watermark(self) -> float | None:
        record = self._snapshot.record
        return _unix(record.time) if record and record.time else None

    def _patterns(self) -> Iterator[Metric]:
        record = self._snapshot.record
        yield _gauge("patterns", "Patterns reported.", record.patterns if record else 0)
        yield _gauge("minsup", "The threshold in force.", record.minsup if record else None)
        yield _gauge(
            "minsup_guarded",
            "1 if --max-patterns has raised the threshold.",
            record is not None and record.guarded,
        )
        yield _gauge(
            "watched_patterns",
            "Patterns in the frequent set and its negative border.",
            self._snapshot.border_size,
        )

    def _tracked(self) -> Iterator[Metric]:
        patterns = self._snapshot.tracking
        for name, text in (
            ("support", "The support of a tracked pattern."),
            ("users", "Users who have a tracked pattern."),
            ("repeat_users", "Users who have a tracked pattern at least twice."),
        ):
            values = {pattern.id: getattr(pattern, name) for pattern in patterns}
            yield _gauges(f"tracked_{name}", text, "id", values)

    def _held(self) -> Iterator[Metric]:
        shards = self._snapshot.shards
        for name, text, field in (
            ("users_held", "Users with events in the window.", "users"),
            ("itemsets_held", "Itemsets in the window.", "itemsets"),
            ("shard_memory_bytes", "Size of a shard's arrays.", "bytes"),
        ):
            values = {str(number): getattr(held, field) for number, held in enumerate(shards)}
            yield _gauges(name, text, "shard", values)
        yield _gauge("items_held", "Distinct items in the window.", self._snapshot.items)

    def _alerts(self) -> Iterator[Metric]:
        detection = self._snapshot.detection
        yield _gauge("alerts_firing", "Alerts firing.", len(detection.firing) if detection else 0)
        yield _gauge(
            "alerts_ready",
            "1 if there is enough baseline for an alert to fire.",
            detection.quiet is None if detection else None,
        )
        yield _gauge(
            "baseline_missing_seconds",
            "Event time that must still pass before an alert can fire.",
            self._missing_baseline(),
        )
        family = CounterMetricFamily(
            "rnpstream_alert_deliveries",
            "Requests to receivers that were sent or failed, and alerts that were dropped.",
            labels=["receiver", "outcome"],
        )
        for receiver, deliveries in self._snapshot.deliveries().items():
            for outcome in ("sent", "failed", "dropped"):
                family.add_metric([receiver, outcome], getattr(deliveries, outcome))
        yield family

    def _missing_baseline(self) -> float | None:
        """Return None while that is unknown, as when most of the baseline has no events."""
        snapshot, watermark = self._snapshot, self._watermark()
        detection, schedule = snapshot.detection, snapshot.schedule
        if detection is None or schedule is None:
            return None
        if detection.quiet is None:
            return 0
        if watermark is None:
            return schedule.span / SECOND
        return max(0, _unix(detection.quiet_until) - watermark) if detection.quiet_until else None

    def _own(self) -> Iterator[Metric]:
        process = {one.name: one.value for kind in self._process.collect() for one in kind.samples}
        resident = process.get("process_resident_memory_bytes")  # known on Linux only
        yield _gauge("resident_memory_bytes", "Resident memory of this process.", resident)
        yield CounterMetricFamily(
            "rnpstream_cpu_seconds", "CPU time of this process.", time.process_time()
        )
        yield _gauge("start_timestamp_seconds", "When this process started.", self._started)
        yield _gauges("build_info", "Always 1.", "version", {VERSION: 1})


def _unix(instant: str) -> float:
    return datetime.fromisoformat(instant).timestamp()


def _gauge(name: str, text: str, value: float | None) -> Metric:
    """Make a gauge. An unknown value gives no sample, as a zero would look like a measurement."""
    return GaugeMetricFamily(f"rnpstream_{name}", text, value)


def _gauges(name: str, text: str, label: str, values: Mapping[str, float]) -> Metric:
    family = GaugeMetricFamily(f"rnpstream_{name}", text, labels=[label])
    for key, value in values.items():
        family.add_metric([key], value)
    return family
