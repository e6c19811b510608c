"""This module loads the last commit's events: at a start, and again whenever a shard is lost."""

from __future__ import annotations

import logging
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from threading import Event
from typing import TypeVar

from rnpstream.daemon.observers import Notifier
from rnpstream.daemon.processor import Processor, Snapshots
from rnpstream.engine.epoch import EpochInput
from rnpstream.errors import RnpstreamError, ShardLostError
from rnpstream.state.reader import read_state
from rnpstream.state.store import StateStore

log = logging.getLogger(__name__)

Result = TypeVar("Result")

MOST_LOSSES = 4  # in a row: by then the work itself is the cause, such as by its need for memory


@dataclass(slots=True)
class Rebuild:
    """Runs work on the shards, and rebuilds them from the state if one is lost.

    Nothing of the interrupted work remains. Without a state, or after MOST_LOSSES losses in a row,
    it raises an error instead.
    """

    processor: Processor
    state: StateStore | None
    notifier: Notifier
    stop: Event
    losses: int = 0

    def load(self, waiting_for: str) -> int:
        """Give the processor all that the state holds, and return the number of its events."""
        assert self.state is not None
        with read_state(self.state.folder) as reader:
            if checkpoint := reader.checkpoint:
                for events in reader.linked_events():
                    self.notifier.busy(waiting_for)
                    self.processor.load(EpochInput(events, checkpoint.progress.watermark))
            return reader.manifest.events

    def retrying(self, step: Callable[..., Result], *arguments: object) -> Result:
        """Call a step that starts from the last commit, and call it again after each loss."""
        while True:
            with self.on_loss():
                return step(*arguments)

    @contextmanager
    def on_loss(self) -> Iterator[None]:
        """End the block if a shard is lost, and put the processor back to the last commit."""
        snapshots = self.processor.snapshots()
        try:
            yield
        except ShardLostError as loss:
            self._rebuild(loss, snapshots)
        else:
            self.losses = 0

    def _rebuild(self, loss: ShardLostError, snapshots: Snapshots) -> None:
        self.losses += 1
        if self.stop.is_set():
            raise loss  # the only loss that is passed on as such
        if self.state is None:
            raise RnpstreamError(f"{loss}. Only a run with --state can rebuild a shard") from loss
        if self.losses >= MOST_LOSSES:
            raise RnpstreamError(f"{loss}. Giving up after {self.losses} losses in a row") from loss
        log.warning("%s. Rebuilding all shards from the last commit.", loss)
        try:
            self.notifier.busy("the shards to be rebuilt")
            self.processor.reopen(snapshots)
            if self.state.exists():
                self.load("the shards to be rebuilt")
                with read_state(self.state.folder) as reader:
                    record = reader.outbox.record
                    self.processor.engine.restore(record.epoch if record else 0, reader.patterns())
        except ShardLostError as another:
            self._rebuild(another, snapshots)
