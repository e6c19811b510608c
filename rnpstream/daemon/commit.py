"""This module commits an epoch in numbered steps.

The epoch is saved, with the bytes to be sent, before any output gets it. After a crash at any step,
recovery can therefore finish the commit. Files and topics then have each epoch exactly once.
"""

from __future__ import annotations

import time
from collections.abc import Sequence
from dataclasses import replace

import msgspec

from rnpstream.daemon.intake.batcher import MicroBatch
from rnpstream.daemon.intake.watermark import watermark_for_offsets
from rnpstream.daemon.observers import EpochResult
from rnpstream.daemon.old_events import OldEventsWarning
from rnpstream.daemon.parts import DaemonParts, Step
from rnpstream.daemon.processor import MATCHES
from rnpstream.model.events import Events
from rnpstream.model.records import Alert, Epoch, Outbox, lines_of
from rnpstream.sinks.base import Sink
from rnpstream.sinks.receivers import Receivers
from rnpstream.state.checkpoint import Checkpoint, Progress


class Commit:
    """Makes each epoch durable, and then publishes it.

    No output gets an epoch that the state lacks. With a Kafka source, the group's lease is checked
    before the save and before each send. `last_record` is the epoch that the outputs end with at
    the start, and `undelivered` holds the alerts that receivers have yet to get. `close` closes the
    alert `receivers`, but not the targets.
    """

    def __init__(
        self, parts: DaemonParts, last_record: Epoch | None, undelivered: Sequence[Alert]
    ) -> None:
        self._parts, self._targets, self._notifier = parts, parts.targets, parts.notifier
        self._last_record = last_record
        self._saved: Checkpoint | None = None
        self._position: object = None
        self._unposted = self._targets.unposted()
        self._old_events = OldEventsWarning(parts)
        self._open_receivers(undelivered)

    def epoch(self, micro_batch: MicroBatch, epoch: EpochResult) -> EpochResult:
        """Commit an epoch, and return it with the time of the state and output stages added."""
        targets, record, outcome = self._targets, epoch.record, epoch.outcome
        progress, began = micro_batch.progress, time.monotonic()
        self._confirm_lease()
        self._old_events.consider(micro_batch.input, epoch, self._last_record)

        # 1. Encode the epoch once, so that what is sent again is the same to the byte.
        letters = micro_batch.rejected.lines(record.epoch) if targets.dead_letter else b""
        matches = lines_of(epoch.matches) if targets.matches else b""
        lines = lines_of([*outcome.changes, *epoch.alerts, record])
        outbox = Outbox(self._last_record, record, lines, letters, matches)
        targets.passed(Step.ENCODE, record.epoch)

        # 2. Save events, positions, published set and outbox together. The epoch now exists.
        saving = time.monotonic()
        self._saved = self._parts.save(
            micro_batch, self._undelivered(epoch.alerts), outbox, outcome
        )
        if targets.webhook:
            targets.webhook.forget(micro_batch.erased)
        if not letters:  # they may name an erased user, and must be kept until they are sent
            self._parts.erasures.scrub()
        self._last_record = record
        saved = time.monotonic()
        targets.passed(Step.SAVE, record.epoch)

        # 3. Send the dead letters.
        self._send(targets.dead_letter, letters)
        targets.passed(Step.DEAD_LETTERS, record.epoch)

        # 4. Send the matches. They go before the offsets, so a daemon that takes over loses none.
        self._advance(progress)
        self._send(targets.matches, matches)
        targets.passed(Step.MATCHES, record.epoch)

        # 5. Send the epoch to each output. A topic takes the input offsets in its transaction.
        for output in targets.outputs:
            self._send(output, lines)
            targets.passed(Step.OUTPUT, record.epoch)

        # 6. Commit the input offsets, if no transaction has.
        self._commit_offsets()
        targets.passed(Step.OFFSETS, record.epoch)

        # 7. Note that all is sent, so that a restart does not print it again.
        self._mark_sent()
        if self.receivers:
            self.receivers.send(epoch.alerts)
        targets.passed(Step.MARK_SENT, record.epoch)

        self._parts.compact(outcome)
        state, total = saved - saving, time.monotonic() - began
        return replace(epoch, seconds={**epoch.seconds, "state": state, "output": total - state})

    def position(self, micro_batch: MicroBatch) -> None:
        """Commit a position that has moved without an epoch, such as that of a first start."""
        targets, progress = self._targets, micro_batch.progress
        if group := targets.group:
            group.lease.is_held()  # an idle daemon, too, stops once it is replaced
        snapshot = self._parts.processor.deduplicator.snapshot()
        caught_up = self._saved and self._saved.snapshots.get(MATCHES) != snapshot
        if progress.position != self._position or caught_up or (group and group.is_ageing()):
            self._confirm_lease()
            self._saved = self._parts.save(micro_batch, self._undelivered())
            self._advance(progress)
            self._commit_offsets()
        if targets.unposted() != self._unposted:
            self._mark_sent()
        for output in targets.outputs:
            if output.needs_repair():
                self._confirm_lease()
                self._notifier.during(output.name, output.repair)

    def rejections(self, micro_batch: MicroBatch) -> None:
        """Send only the dead letters, for an input of which nothing was usable."""
        epoch = self._last_record.epoch + 1 if self._last_record else 1
        self._send(self._targets.dead_letter, micro_batch.rejected.lines(epoch))

    def configure(self) -> None:
        """Follow a reload. If it has changed the alert options, the receivers are made anew."""
        if self._parts.config.alerting != self._alerting:
            if self.receivers:
                self.receivers.send(self._parts.processor.closing_alerts)
            self._open_receivers(self._close_receivers())

    def finish(self) -> None:
        """Stop cleanly: let the receivers take what they can, and save what is undelivered."""
        targets, undelivered = self._targets, self._close_receivers()
        if targets.state and self._saved and undelivered != self._saved.undelivered_alerts:
            checkpoint = msgspec.structs.replace(self._saved, undelivered_alerts=undelivered)
            targets.state.save(checkpoint, Events.of([]), None)
        if webhook := targets.webhook:
            self._notifier.during(webhook.name, webhook.drain, self._parts.stop)
            if webhook.unposted() != self._unposted:
                self._mark_sent()
        self._parts.erasures.finish(now=True)

    def close(self) -> None:
        self._close_receivers()

    def _open_receivers(self, undelivered: Sequence[Alert]) -> None:
        self._alerting, detector = self._parts.config.alerting, self._parts.processor.detector
        self.receivers: Receivers | None = None
        if self._alerting and detector:
            firing = self._parts.processor.firing()
            self.receivers = Receivers(self._alerting, firing, undelivered)

    def _close_receivers(self) -> tuple[Alert, ...]:
        """Close the receivers, and return the alerts that they have yet to get."""
        receivers, self.receivers = self.receivers, None
        if receivers is None:
            return ()
        receivers.close()
        return tuple(receivers.undelivered())

    def _undelivered(self, alerts: Sequence[Alert] = ()) -> tuple[Alert, ...]:
        return (*self.receivers.undelivered(), *alerts) if self.receivers else ()

    def _send(self, sink: Sink | None, lines: bytes) -> None:
        if sink and lines:
            self._confirm_lease()
            self._notifier.during(sink.name, sink.send, lines)

    def _confirm_lease(self) -> None:
        if (group := self._targets.group) and not group.lease.is_held():
            self._notifier.during("the lease of the consumer group", group.lease.confirm)

    def _advance(self, progress: Progress) -> None:
        self._position = progress.position
        if group := self._targets.group:
            epoch = self._parts.processor.engine.epoch
            group.advance(progress.position, watermark_for_offsets(progress), epoch)

    def _commit_offsets(self) -> None:
        if (group := self._targets.group) and group.pending:
            self._notifier.during("the group's offsets", group.commit)

    def _mark_sent(self) -> None:
        self._unposted = self._targets.unposted()
        if state := self._targets.state:
            state.mark_sent(self._unposted)
