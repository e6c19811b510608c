"""This module gathers the options of one daemon."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from rnpstream.alerts.options import Alerting
from rnpstream.decoding.options import Reading
from rnpstream.model import kinds
from rnpstream.model.declaration import option
from rnpstream.model.options import Mining, PatternFilters, Retention
from rnpstream.model.pattern import Itemsets
from rnpstream.sources.inputs import InputSpec
from rnpstream.util.times import SECOND

if TYPE_CHECKING:
    from rnpstream.engine.shard import OpenShards
    from rnpstream.state.checkpoint import StoredOptions


@dataclass(frozen=True, slots=True, kw_only=True)
class DaemonConfig:
    """The immutable options that decide what a daemon publishes.

    They do not say where it reads from or writes to: those are its `Source` and its `Targets`.
    """

    mining: Mining
    retention: Retention
    filters: PatternFilters = field(default_factory=PatternFilters)
    reading: Reading = field(default_factory=Reading)
    inputs: tuple[InputSpec, ...] = ()  # with [[input]], all that is read, and how
    alerting: Alerting | None = None
    shards: OpenShards | None = None  # None is one shard, in this process

    batch: int = option(
        kinds.COUNT, "Close an epoch after N records. Default: {default}.", default=10_000
    )
    interval: int = option(
        kinds.DURATION,
        "On a live source, also close one after D, if anything came. Default: {default}.",
        default=SECOND,
    )
    gap_records: int = option(
        kinds.COUNT,
        "Records more than a window ahead are rejected, unless N come in a row. "
        "Default: {default}.",
        default=10,
    )
    track: tuple[Itemsets, ...] = option(
        kinds.PATTERN,
        "Count this pattern in every epoch, whatever the threshold.",
        repeatable=True,
    )
    match_at: int = option(
        kinds.COUNT,
        "A user matches once their support of a tracked pattern reaches N. Default: {default}.",
        default=2,
    )
    standby: bool = option(
        kinds.SWITCH,
        "If another daemon has the lease, follow the Kafka input silently, and take over when it "
        "stops.",
        default=False,
    )

    def __post_init__(self) -> None:
        self.mining.fitted_to(self.filters, self.retention)  # wrong usage touches no output

    @property
    def kept(self) -> Retention:
        """The events that must be kept: those of the window, and of the baseline before it."""
        return self.alerting.history(self.retention) if self.alerting else self.retention

    @property
    def readings(self) -> list[Reading]:
        """The reading options of each input."""
        return [each.reading for each in self.inputs] or [self.reading]

    def stored_options(self) -> StoredOptions:
        from rnpstream.state.checkpoint import StoredOptions  # `--help` has no need of it

        return StoredOptions.of(self.reading, self.retention, self.mining.limits, self.inputs)

    @property
    def drops_resends(self) -> bool:
        return any(reading.event_id for reading in self.readings)

    @property
    def follows_links(self) -> bool:
        return any(reading.anonymous_id for reading in self.readings)

    @property
    def ids_needed_for(self) -> int:
        """How far before the kept events the state must reach, to know all their resends."""
        period = self.reading.group if isinstance(self.reading.group, int) else 0
        # A stored time is floored by up to a period, which a change of the clocks can lengthen.
        return self.reading.dedupe_for + 2 * period if self.drops_resends else 0
