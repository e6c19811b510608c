"""This module defines what /metrics reports."""

from __future__ import annotations

import time
from collections.abc import Iterable, Iterator, Mapping
from datetime import datetime

from prometheus_client import ProcessCollector
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from rnpstream.version import VERSION
from rnpstream.web.snapshot import SiteSnapshot


def _gauge(name: str, text: str, value: float | None) -> Metric:
    """Make a gauge. An unknown value gives no sample, as a zero would look like a measurement."""
    return GaugeMetricFamily(f"rnpstream_{name}", text, value)


def _gauges(name: str, text: str, label: str, values: Mapping[str, float]) -> Metric:
    family = GaugeMetricFamily(f"rnpstream_{name}", text, labels=[label])
    for key, value in values.items():
        family.add_metric([key], value)
    return family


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
        status, record = self._snapshot.status, self._snapshot.record
        watermark = (
            datetime.fromisoformat(record.time).timestamp() if record and record.time else None
        )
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
        yield _gauge("clock_timestamp_seconds", "The watermark, in event time.", watermark)
        yield _gauge(
            "last_epoch_timestamp_seconds",
            "When this process last committed an epoch.",
            self._snapshot.committed_at,
        )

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
        family = CounterMetricFamily(
            "rnpstream_alert_deliveries",
            "Requests to receivers that were sent or failed, and alerts that were dropped.",
            labels=["receiver", "outcome"],
        )
        for receiver, deliveries in self._snapshot.deliveries().items():
            for outcome in ("sent", "failed", "dropped"):
                family.add_metric([receiver, outcome], getattr(deliveries, outcome))
        yield family

    def _own(self) -> Iterator[Metric]:
        process = {one.name: one.value for kind in self._process.collect() for one in kind.samples}
        resident = process.get("process_resident_memory_bytes")  # known on Linux only
        yield _gauge("resident_memory_bytes", "Resident memory of this process.", resident)
        yield CounterMetricFamily(
            "rnpstream_cpu_seconds", "CPU time of this process.", time.process_time()
        )
        yield _gauge("start_timestamp_seconds", "When this process started.", self._started)
        yield _gauges("build_info", "Always 1.", "version", {VERSION: 1})
