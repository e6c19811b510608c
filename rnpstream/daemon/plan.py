"""All the options of one daemon."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from rnpstream.alerts.options import Alerting
from rnpstream.options import Mining, Reading, Reporting, Retention
from rnpstream.times import SECOND

if TYPE_CHECKING:
    from rnpstream.engine.shards import OpenShards

DEFAULT_BATCH = 10_000
DEFAULT_GAP_RECORDS = 10


@dataclass(frozen=True, slots=True)
class Plan:
    mining: Mining
    retention: Retention
    reporting: Reporting = field(default_factory=Reporting)
    reading: Reading = field(default_factory=Reading)
    batch: int = DEFAULT_BATCH
    interval: int = SECOND
    gap_records: int = DEFAULT_GAP_RECORDS
    alerting: Alerting | None = None
    shards: OpenShards | None = None  # None is one shard, in this process

    @property
    def kept(self) -> Retention:
        """Which events are needed: the window's, and before them those of the baseline."""
        return self.alerting.history(self.retention) if self.alerting else self.retention
