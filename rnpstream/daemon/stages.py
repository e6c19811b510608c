"""This module gathers the parts of one daemon, which its start, its loop and its commit share."""

from __future__ import annotations

from dataclasses import dataclass
from threading import Event

from rnpstream.daemon.batcher import Batcher
from rnpstream.daemon.config import DaemonConfig
from rnpstream.daemon.erasures import Erasures
from rnpstream.daemon.notifier import Notifier
from rnpstream.daemon.processor import Processor
from rnpstream.daemon.rebuild import Rebuild
from rnpstream.daemon.targets import Targets
from rnpstream.state.facts import Progress


@dataclass(frozen=True, slots=True)
class Stages:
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

    def horizon(self, progress: Progress) -> int | None:
        """Return the time before which stored events are no longer needed."""
        return self.config.kept.window_start(progress.watermark)

    def compact(self, held_itemsets: int) -> None:
        """Remove from the disk what `--max-history` has trimmed. A window does so by expiry."""
        state, retention = self.targets.state, self.config.retention
        cap = None if retention.window else retention.max_history
        if state and cap and state.worth_compacting(held_itemsets):
            with self.rebuild.on_loss():
                state.compact(self.processor.engine.sequences.held(), cap)
