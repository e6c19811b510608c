"""This module reads the state at a start, and checks that it can serve the options."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from rnpstream.daemon.config import DaemonConfig
from rnpstream.model.outbox import Outbox
from rnpstream.model.records import Alert
from rnpstream.sinks.view import SinkView
from rnpstream.state.facts import Checkpoint, StoredOptions
from rnpstream.state.fit import check_fit, check_watermark
from rnpstream.state.redaction import outbox_without
from rnpstream.state.snapshot import read_state
from rnpstream.state.store import StateStore

if TYPE_CHECKING:
    from rnpstream.kafka.group import GroupOffsets


@dataclass(slots=True)
class SavedState:
    """All that the state held at the start, except its events. The defaults are a first start.

    Recovery drops from it what another daemon has outdated since.

    Attributes:
        checkpoint: Where the last run stopped.
        outbox: The last epoch, as the bytes that were to be sent.
        sent: Whether every output is known to have those bytes.
        view: The last epoch's record and the published set. A standby has published nothing, so its
            view has no record, and the patterns that it has mined itself.
        undelivered: The alerts that receivers have yet to get. Without `--alerts` there are none.
    """

    checkpoint: Checkpoint | None = None
    outbox: Outbox = field(default_factory=Outbox)
    sent: bool = True
    view: SinkView = field(default_factory=SinkView)
    undelivered: tuple[Alert, ...] = ()

    def is_behind(self, committed: GroupOffsets) -> bool:
        """Tell whether some partition has been published further than this state has read it."""
        return any(at > self._offsets().get(key, -1) for key, at in committed.offsets.items())

    def is_ahead_of(self, committed: GroupOffsets) -> bool:
        """Tell whether this state has read some partition further than it has been published."""
        return any(at > committed.offsets.get(key, 0) for key, at in self._offsets().items())

    def is_outdated_by(self, committed: GroupOffsets) -> bool:
        """Tell whether another daemon has published since, or in place of the saved epoch."""
        last, own = committed.epoch or 0, self.view.epoch
        return (
            self.is_behind(committed)
            or last > own
            or (last == own > 0 and not self.sent and self.is_ahead_of(committed))
        )

    def forget(self, users: Collection[str]) -> None:
        """Drop what names erased users, as the state has done."""
        if users:
            self.outbox = outbox_without(self.outbox, self.sent, set(users))

    def _offsets(self) -> dict[str, int]:
        return self.checkpoint.progress.position["offsets"] if self.checkpoint else {}


def read_saved(state: StateStore | None, config: DaemonConfig) -> SavedState:
    """Read the state, and raise an error if it is damaged or can't serve this config."""
    if state is None or not state.exists():
        return SavedState()
    with read_state(state.folder) as snapshot:
        snapshot.check_pages()
        checkpoint, outbox = snapshot.checkpoint, snapshot.outbox
        options = StoredOptions.of(config.reading, config.retention, config.mining.limits)
        if checkpoint and checkpoint.options != options:
            if checkpoint.progress.tally.get("events"):
                check_fit(options, checkpoint, snapshot.manifest)
                check_watermark(options, checkpoint, snapshot.events(), config.gap_records)
            else:  # a run that accepted no event does not bind the next one to its options
                checkpoint = None
        view = SinkView(outbox.record, {pattern.id: pattern for pattern in snapshot.patterns()})
        undelivered = checkpoint.undelivered_alerts if checkpoint and config.alerting else ()
        return SavedState(checkpoint, outbox, snapshot.sent, view, undelivered)
