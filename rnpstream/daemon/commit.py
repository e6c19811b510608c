"""This module commits an epoch in numbered steps.

The epoch is saved, with the bytes to be sent, before any output gets it. After a crash at any step,
recovery.py can therefore finish the commit. Files and topics then have each epoch exactly once. The
horizon is the time before which stored events are no longer needed.
"""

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
from rnpstream.daemon.watermark import watermark_for_offsets
from rnpstream.model.events import Events
from rnpstream.model.outbox import Outbox, lines_of
from rnpstream.model.records import Alert, Epoch
from rnpstream.sinks.base import Sink
from rnpstream.sinks.receivers import Receivers
from rnpstream.state.facts import Checkpoint, Progress
from rnpstream.state.store import StateStore

if TYPE_CHECKING:
    from rnpstream.kafka.group import Group


class Step(IntEnum):
    """The steps of a commit, in the order in which `Commit.epoch` takes and explains them."""

    ENCODE = 1
    SAVE = 2
    DEAD_LETTERS = 3
    OUTPUT = 4
    OFFSETS = 5
    MARK_SENT = 6


@dataclass(frozen=True, slots=True)
class Targets:
    """All that an epoch is committed to. Whoever opened these closes them.

    Attributes:
        outputs: The sinks that get each epoch's records, in this order.
        dead_letter: The sink that gets the rejected records.
        state: The folder from which a restart goes on.
        group: The consumer group of a Kafka source, which has the offsets and the lease.
        passed: A function that is called after each step, with the epoch's number. Tests use it to
            crash there.
    """

    outputs: Sequence[Sink] = ()
    dead_letter: Sink | None = None
    state: StateStore | None = None
    group: Group | None = None
    passed: Callable[[Step, int], None] = field(default=lambda step, epoch: None)


class Commit:
    """Makes each epoch durable, and then publishes it.

    No output gets an epoch that the state lacks. With a Kafka source, the group's lease is checked
    before the save and before each send. `last_record` is the epoch that the outputs end with at
    the start. `close` closes the alert `receivers`, but not the targets.
    """

    def __init__(
        self,
        targets: Targets,
        config: DaemonConfig,
        processor: Processor,
        notifier: Notifier,
        rebuild: Rebuild,
        last_record: Epoch | None,
        receivers: Receivers | None,
    ) -> None:
        self.receivers = receivers
        self._targets = targets
        self._last_record = last_record
        self._config = config
        self._processor = processor
        self._notifier = notifier
        self._rebuild = rebuild
        self._saved: Checkpoint | None = None
        self._position: object = None

    def epoch(self, micro_batch: MicroBatch, epoch: EpochResult) -> EpochResult:
        """Commit an epoch, and return it with the time of the state and output stages added."""
        targets, record, outcome = self._targets, epoch.record, epoch.outcome
        began = time.monotonic()
        self._confirm_lease()

        # 1. Encode the epoch once, so that what is sent again is the same to the byte.
        letters = micro_batch.rejected.lines(record.epoch) if targets.dead_letter else b""
        lines = lines_of([*outcome.changes, *epoch.alerts, record])
        outbox = Outbox(self._last_record, record, lines, letters)
        targets.passed(Step.ENCODE, record.epoch)

        # 2. Save events, positions, published set and outbox together. The epoch now exists.
        saving = time.monotonic()
        if targets.state:
            checkpoint = self._checkpoint(micro_batch.progress, epoch.alerts)
            trimmed = outcome.work.trimmed_itemsets + outcome.work.late_events
            horizon = self._horizon(micro_batch.progress)
            targets.state.save(
                checkpoint, micro_batch.events, horizon, outbox, outcome.changes, trimmed
            )
            self._saved = checkpoint
        self._last_record = record
        saved = time.monotonic()
        targets.passed(Step.SAVE, record.epoch)

        # 3. Send the dead letters.
        self._send(targets.dead_letter, letters)
        targets.passed(Step.DEAD_LETTERS, record.epoch)

        # 4. Send the epoch to each output. A topic takes the input offsets in its transaction.
        self._advance(micro_batch.progress)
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
        """Commit a position that has moved without an epoch, such as that of a first start."""
        if group := self._targets.group:
            group.lease.is_held()  # an idle daemon, too, stops once it is replaced
        if progress.position != self._position or (group and group.is_ageing()):
            self._confirm_lease()
            if state := self._targets.state:
                checkpoint = self._checkpoint(progress)
                state.save(checkpoint, Events.of([]), self._horizon(progress))
                self._saved = checkpoint
            self._advance(progress)
            self._commit_offsets()

    def rejections(self, micro_batch: MicroBatch) -> None:
        """Send only the dead letters, for an input of which nothing was usable."""
        epoch = self._last_record.epoch + 1 if self._last_record else 1
        self._send(self._targets.dead_letter, micro_batch.rejected.lines(epoch))

    def finish(self) -> None:
        """Close the receivers at a clean stop, and save which alerts are still undelivered."""
        if self.receivers:
            self.receivers.close()
            undelivered, self.receivers = tuple(self.receivers.undelivered()), None
            if (
                self._targets.state
                and self._saved
                and undelivered != self._saved.undelivered_alerts
            ):
                checkpoint = msgspec.structs.replace(self._saved, undelivered_alerts=undelivered)
                self._targets.state.save(checkpoint, Events.of([]), None)

    def close(self) -> None:
        if self.receivers:
            self.receivers.close()

    def _checkpoint(self, progress: Progress, alerts: Sequence[Alert] = ()) -> Checkpoint:
        undelivered = (*self.receivers.undelivered(), *alerts) if self.receivers else ()
        return self._processor.checkpoint(progress, undelivered)

    def _horizon(self, progress: Progress) -> int | None:
        return self._config.kept.window_start(progress.watermark)

    def _send(self, sink: Sink | None, lines: bytes) -> None:
        if sink and lines:
            self._confirm_lease()
            self._notifier.during(sink.name, sink.send, lines)

    def _confirm_lease(self) -> None:
        if (group := self._targets.group) and not group.lease.is_held():
            self._notifier.during("the lease of the consumer group", group.lease.confirm)

    def _advance(self, progress: Progress) -> None:
        self._position = progress.position
        if self._targets.group:
            self._targets.group.advance(progress.position, watermark_for_offsets(progress))

    def _commit_offsets(self) -> None:
        if (group := self._targets.group) and group.pending:
            self._notifier.during("the group's offsets", group.commit)

    def _compact(self, held_itemsets: int) -> None:
        """Remove from the disk what `--max-history` has trimmed. A window does so by expiry."""
        state, retention = self._targets.state, self._config.retention
        cap = None if retention.window else retention.max_history
        if state and cap and state.worth_compacting(held_itemsets):
            with self._rebuild.on_loss():
                state.compact(self._processor.engine.sequences.held(), cap)
