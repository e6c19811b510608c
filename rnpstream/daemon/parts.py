"""This module gathers the parts of one daemon, which its start, its loop and its commit share."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from enum import IntEnum
from threading import Event
from typing import TYPE_CHECKING

from rnpstream.engine.epoch import Outcome, Work
from rnpstream.sinks.base import Sink
from rnpstream.sinks.webhook import MatchWebhook
from rnpstream.state.store import StateStore
from rnpstream.util.times import LATEST

if TYPE_CHECKING:
    from rnpstream.daemon.config import DaemonConfig
    from rnpstream.daemon.control import Erasures
    from rnpstream.daemon.intake.batcher import Batcher, MicroBatch
    from rnpstream.daemon.observers import Notifier
    from rnpstream.daemon.processor import Processor
    from rnpstream.daemon.recovery.rebuild import Rebuild
    from rnpstream.kafka.group import Group
    from rnpstream.model.records import Alert, Outbox
    from rnpstream.state.checkpoint import Checkpoint


class Step(IntEnum):
    """The steps of a commit, in the order in which `Commit.epoch` takes and explains them."""

    ENCODE = 1
    SAVE = 2
    DEAD_LETTERS = 3
    MATCHES = 4
    OUTPUT = 5
    OFFSETS = 6
    MARK_SENT = 7


@dataclass(frozen=True, slots=True)
class Targets:
    """All that an epoch is committed to. Whoever opened these closes them.

    Attributes:
        outputs: The sinks that get each epoch's records, in this order.
        dead_letter: The sink that gets the rejected records.
        state: The folder from which a restart goes on.
        group: The consumer group of a Kafka source, which has the offsets and the lease.
        matches: The sink that gets the matches of tracked patterns.
        passed: A function that is called after each step, with the epoch's number. Tests use it to
            crash there.
    """

    outputs: Sequence[Sink] = ()
    dead_letter: Sink | None = None
    state: StateStore | None = None
    group: Group | None = None
    matches: Sink | None = None
    passed: Callable[[Step, int], None] = field(default=lambda step, epoch: None)

    @property
    def sinks(self) -> list[Sink]:
        return [sink for sink in (self.dead_letter, self.matches, *self.outputs) if sink]

    @property
    def webhook(self) -> MatchWebhook | None:
        """The sink of the matches if it is a webhook, whose queue the state must keep."""
        return self.matches if isinstance(self.matches, MatchWebhook) else None

    def unposted(self) -> bytes:
        """Return the matches that a webhook has yet to get."""
        return self.webhook.unposted() if self.webhook else b""


@dataclass(frozen=True, slots=True)
class DaemonParts:
    """The parts of one daemon. Each lasts as long as the daemon, and is used on its thread."""

    targets: Targets
    batcher: Batcher
    processor: Processor
    notifier: Notifier
    rebuild: Rebuild
    erasures: Erasures
    stop: Event

    @property
    def config(self) -> DaemonConfig:
        """The options in force, which a reload replaces."""
        return self.processor.config

    def save(
        self,
        micro_batch: MicroBatch,
        undelivered: Sequence[Alert],
        outbox: Outbox | None = None,
        outcome: Outcome | None = None,
    ) -> Checkpoint | None:
        """Save a micro-batch, and its epoch if it made one. Return the checkpoint, if any."""
        if (state := self.targets.state) is None:
            return None
        checkpoint = self.processor.checkpoint(micro_batch.progress, undelivered)
        keep_from = self.config.kept.window_start(micro_batch.progress.watermark)
        keep_from = None if keep_from is None else keep_from - self.config.ids_needed_for
        changes, work = (outcome.changes, outcome.work) if outcome else ((), Work())
        trimmed, erased = work.trimmed_itemsets + work.late_events, micro_batch.erased
        events, links = micro_batch.input.events, micro_batch.link_changes
        state.save(checkpoint, events, keep_from, outbox, changes, trimmed, erased, links)
        return checkpoint

    def compact(self, outcome: Outcome) -> None:
        """Remove from the disk what `--max-history` has trimmed. A window does so by expiry."""
        state, retention = self.targets.state, self.config.retention
        held = sum(shard.itemsets for shard in outcome.shards)
        is_capped = retention.max_history and not retention.window
        if state and is_capped and state.worth_compacting(held):
            now, spared_from = outcome.watermark, LATEST + 1
            if self.config.drops_resends and now is not None:
                spared_from = now - self.config.ids_needed_for
            state.compact(retention, spared_from)
