"""What the daemon tells those who watch it: the web server, the terminal, alert receivers."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

from rnpstream.engine.outcome import Outcome
from rnpstream.model.pattern import Pattern
from rnpstream.model.records import Alert, Epoch

if TYPE_CHECKING:
    from rnpstream.alerts.status import Detection
    from rnpstream.engine.sequences import Sequences
    from rnpstream.sinks.http import Deliveries


@dataclass(frozen=True, slots=True)
class RecordCounts:
    """Records by outcome, from the start of the input and across restarts."""

    records: int = 0
    skipped: int = 0
    rejected: int = 0
    held: int = 0  # far ahead of the input, and not yet accepted or rejected

    @property
    def accepted(self) -> int:
        return self.records - self.skipped - self.rejected - self.held


@dataclass(frozen=True, slots=True)
class EpochResult:
    """An epoch that the state and every output have taken."""

    record: Epoch
    outcome: Outcome
    alerts: Sequence[Alert]
    counts: RecordCounts
    seconds: Mapping[str, float]  # by stage: read, mine, alerts, state, output


@dataclass(frozen=True, slots=True)
class Status:
    """How the daemon is doing right now."""

    waiting_for: str | None  # why it is not ready; None if it is
    counts: RecordCounts
    lag: Mapping[str, int]  # unread records by Kafka partition, such as "orders[2]"


class Observer:
    """Override what you need. All calls come on the daemon's thread, and must not block it."""

    def restored(
        self, patterns: Sequence[Pattern], record: Epoch | None, alerts: Sequence[Alert]
    ) -> None:
        """What had been published before this start, with the alerts that still fire.

        Called before any epoch, on a first start too. It replaces all that was told before.
        """

    def committed(self, epoch: EpochResult) -> None:
        """The next epoch. Its changes apply to the patterns told so far."""

    def turned(self, status: Status, sequences: Sequences | None) -> None:
        """A turn of the loop: several a second, even when idle, except while an epoch is mined.

        The sequences are those of the last epoch, and may be used during this call only. They
        are None while the daemon starts, or waits for an output.
        """

    def alerting(
        self, status: Detection, deliveries: Callable[[], Mapping[str, Deliveries]]
    ) -> None:
        """With --alerts, after `restored` and each `committed`. Any thread may ask `deliveries`."""
