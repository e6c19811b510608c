"""The commit of an epoch, in numbered steps. A crash after any loses and repeats nothing."""

from __future__ import annotations

import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from enum import IntEnum
from typing import TYPE_CHECKING

import msgspec

from rnpstream.daemon.batcher import MicroBatch
from rnpstream.daemon.config import DaemonConfig
from rnpstream.daemon.notifier import Notifier
from rnpstream.daemon.observer import EpochResult
from rnpstream.daemon.processor import Processor
from rnpstream.daemon.rebuild import Rebuild
from rnpstream.daemon.watermark import upper_bound_of
from rnpstream.model.events import Events
from rnpstream.model.outbox import Outbox, lines_of
from rnpstream.model.records import Alert, Epoch
from rnpstream.sinks.base import Sink
from rnpstream.sinks.receivers import Receivers
from rnpstream.state.facts import Checkpoint, Progress, StoredOptions
from rnpstream.state.store import StateStore

if TYPE_CHECKING:
    from rnpstream.kafka.group import Group


class Step(IntEnum):
    ENCODE = 1
    SAVE = 2
    DEAD_LETTERS = 3
    OUTPUT = 4
    OFFSETS = 5
    MARK_SENT = 6


@dataclass(frozen=True, slots=True)
class Targets:
    """Where an epoch is committed to. Whoever made these closes them."""

    outputs: Sequence[Sink] = ()
    dead_letter: Sink | None = None
    state: StateStore | None = None
    group: Group | None = None  # of a Kafka source
    # Told of each step and its epoch. The tests crash in it.
    passed: Callable[[Step, int], None] = field(default=lambda step, epoch: None)


class Commit:
    def __init__(
        self,
        targets: Targets,
        config: DaemonConfig,
        processor: Processor,
        notifier: Notifier,
        rebuild: Rebuild,
    ) -> None:
        self.targets = targets
        self.receivers: Receivers | None = None
        self.undelivered: Sequence[Alert] = ()  # to the receivers, until they are started
        self.record: Epoch | None = None  # of the last epoch
        self._config = config
        self._options = StoredOptions.of(config.reading, config.retention)
        self._processor = processor
        self._notifier = notifier
        self._rebuild = rebuild
        self._saved: Checkpoint | None = None
        self._position: object = None

    def epoch(self, cut: MicroBatch, epoch: EpochResult) -> EpochResult:
        """Returns the epoch with the seconds that this took."""
        targets, record, outcome = self.targets, epoch.record, epoch.outcome
        began = time.monotonic()
        self._confirm_lease()

        # 1. Encode the epoch once, so that what is sent again is the same to the byte.
        letters = cut.rejected.lines(record.epoch) if targets.dead_letter else b""
        lines = lines_of([*outcome.changes, *epoch.alerts, record])
        outbox = Outbox(self.record, record, lines, letters)
        targets.passed(Step.ENCODE, record.epoch)

        # 2. Save events, positions, published set and outbox together. The epoch now exists.
        saving = time.monotonic()
        if targets.state:
            checkpoint = self.checkpoint(cut.progress, epoch.alerts)
            trimmed = outcome.work.trimmed_itemsets + outcome.work.late_events
            horizon = self._horizon(cut.progress)
            targets.state.save(checkpoint, cut.events, horizon, outbox, outcome.changes, trimmed)
            self._saved = checkpoint
        self.record = record
        saved = time.monotonic()
        targets.passed(Step.SAVE, record.epoch)

        # 3. Send the dead letters.
        self._send(targets.dead_letter, letters)
        targets.passed(Step.DEAD_LETTERS, record.epoch)

        # 4. Send the epoch to each output. A topic takes the input offsets in its transaction.
        self._advance(cut.progress)
        for output in targets.outputs:
            self._send(output, lines)
            targets.passed(Step.OUTPUT, record.epoch)

        # 5. Commit the input offsets, if no transaction has.
        self._commit_offsets()
        targets.passed(Step.OFFSETS, record.epoch)

        # 6. Note that all is sent, so that a restart does not print it again.
        if targets.state:
            targets.state.mark_sent()
        if self.receivers:
            self.receivers.send(epoch.alerts)
        targets.passed(Step.MARK_SENT, record.epoch)

        self._compact(sum(shard.itemsets for shard in outcome.shards))
        state, total = saved - saving, time.monotonic() - began
        return replace(epoch, seconds={**epoch.seconds, "state": state, "output": total - state})

    def position(self, progress: Progress) -> None:
        """Keep a position that has moved with no record read, such as that of a first start."""
        if group := self.targets.group:
            group.lease.is_held()  # an idle daemon, too, stops once it is replaced
        if progress.position != self._position or (group and group.is_ageing()):
            self._confirm_lease()
            self.save(progress, Events.of([]))
            self._advance(progress)
            self._commit_offsets()

    def save(self, progress: Progress, events: Events) -> None:
        """Step 2 alone, with no epoch."""
        if self.targets.state:
            checkpoint = self.checkpoint(progress)
            self.targets.state.save(checkpoint, events, self._horizon(progress))
            self._saved = checkpoint

    def rejections(self, cut: MicroBatch) -> None:
        """Step 3 alone, for input of which nothing was usable."""
        epoch = self.record.epoch + 1 if self.record else 1
        self._send(self.targets.dead_letter, cut.rejected.lines(epoch))

    def checkpoint(self, progress: Progress, alerts: Sequence[Alert] = ()) -> Checkpoint:
        detector = self._processor.detector
        undelivered = (
            (*self.receivers.undelivered(), *alerts) if self.receivers else tuple(self.undelivered)
        )
        return Checkpoint(
            self._options, progress, detector.state() if detector else None, undelivered
        )

    def finish(self) -> None:
        """After a clean stop, a restart need not post again what the receivers have by now."""
        if self.receivers:
            self.receivers.close()
            undelivered, self.receivers = tuple(self.receivers.undelivered()), None
            if self.targets.state and self._saved and undelivered != self._saved.undelivered_alerts:
                checkpoint = msgspec.structs.replace(self._saved, undelivered_alerts=undelivered)
                self.targets.state.save(checkpoint, Events.of([]), None)

    def close(self) -> None:
        if self.receivers:
            self.receivers.close()

    def _horizon(self, progress: Progress) -> int | None:
        return self._config.kept.window_start(progress.watermark)

    def _send(self, sink: Sink | None, lines: bytes) -> None:
        if sink and lines:
            self._confirm_lease()
            self._notifier.during(sink.name, sink.send, lines)

    def _confirm_lease(self) -> None:
        if (group := self.targets.group) and not group.lease.is_held():
            self._notifier.during("the lease of the consumer group", group.lease.confirm)

    def _advance(self, progress: Progress) -> None:
        self._position = progress.position
        if self.targets.group:
            self.targets.group.advance(progress.position, upper_bound_of(progress))

    def _commit_offsets(self) -> None:
        if (group := self.targets.group) and group.pending:
            self._notifier.during("the group's offsets", group.commit)

    def _compact(self, held_itemsets: int) -> None:
        """With a window, what was trimmed leaves the disk as it expires."""
        state, retention = self.targets.state, self._config.retention
        cap = None if retention.window else retention.max_history
        if state and cap and state.worth_compacting(held_itemsets):
            with self._rebuild.on_loss():
                state.compact(self._processor.engine.sequences.held(), cap)
