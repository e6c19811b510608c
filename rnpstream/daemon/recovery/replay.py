"""This module takes in the input that an earlier or another daemon has published already.

Such input lies before the consumer group's offsets. It is loaded and saved, and nothing is sent.
"""

from __future__ import annotations

import logging
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from typing import TYPE_CHECKING

from rnpstream.daemon.control import NewConfig, reload, stop_on_signals
from rnpstream.daemon.intake.batcher import MicroBatch
from rnpstream.daemon.parts import DaemonParts
from rnpstream.daemon.recovery.plan import SavedState
from rnpstream.errors import ShardLostError
from rnpstream.model.records import Outbox

if TYPE_CHECKING:
    from rnpstream.kafka.group import Group, GroupOffsets

log = logging.getLogger(__name__)

_CHUNK = 250_000  # events that are replayed before the engine is given them
_STEP = 0.2  # seconds between looks at the lease and the offsets
_LOOKS_UNTIL_SAID = 6  # a lease that nobody holds comes sooner


class Replayer:
    """Reads up to the group's offsets, as often as they move, and never past them.

    The watermark stays at or below the one that was committed with them.

    Attributes:
        erased: The users whom `keep` has erased, of whom no observer has been told.
        has_checked: Whether `keep` has had the detector make its checks. It does so from the start
            of any history on, so that the detector learns all that it did the first time.
    """

    def __init__(self, parts: DaemonParts, saved: SavedState) -> None:
        self._parts, self._saved = parts, saved
        self.erased: list[str] = []
        self.has_checked = False
        self._checks = parts.batcher.in_history

    def read(self, watermark: int | None, report: Callable[[], None]) -> MicroBatch:
        """Read to the source's end, or until the daemon is stopped. `report` is called meanwhile.

        The last of what was read is returned. The caller must `keep` it, or mine and save it.
        """
        batcher, taken = self._parts.batcher, list[MicroBatch]()
        with batcher.bounded(watermark):
            while True:
                report()
                batcher.read()
                last = batcher.ended or self._parts.stop.is_set()
                if last or batcher.due():
                    taken.append(batcher.take(final=False))
                    if last:
                        return MicroBatch.joined(taken)
                    events = sum(len(each.input.events) for each in taken)
                    if events >= _CHUNK or taken[-1].ends_history:
                        self.keep(MicroBatch.joined(taken))
                        taken = []

    def keep(self, micro_batch: MicroBatch) -> None:
        """Load and save a micro-batch, and make no epoch of it."""
        parts = self._parts
        if self._checks:
            parts.rebuild.retrying(parts.processor.replay, micro_batch)
            self.has_checked = True
        else:
            parts.rebuild.retrying(parts.processor.load, micro_batch.input)
        parts.save(micro_batch, self._saved.undelivered)
        self._saved.forget(micro_batch.erased)
        self.erased += micro_batch.erased


class Standby:
    """Follows the *leader*, the daemon that has the lease, until this one has it or is stopped.

    It replays the input up to the offsets that the leader has committed, mines it and saves it, and
    it follows the outputs. So a takeover has only the last moments left to read, however large the
    window. It writes to nothing but its own state.

    Until another daemon is seen to have published, the saved epoch is left as it is. A daemon that
    gets the lease at once therefore starts just as it would without `--standby`.
    """

    def __init__(
        self,
        parts: DaemonParts,
        group: Group,
        saved: SavedState,
        replayer: Replayer,
        new: NewConfig,
    ) -> None:
        self._parts, self._group, self._saved = parts, group, saved
        self._replayer = replayer
        self._new_config = new
        self._reached: GroupOffsets | None = None

    def run(self) -> None:
        parts, notifier = self._parts, self._parts.notifier
        notifier.standby = True
        parts.processor.restore(self._saved.view)
        notifier.restored(self._saved.view, None)
        looks = 0
        with stop_on_signals(parts.stop), suppress(ShardLostError):
            self._search()
            while not parts.stop.is_set():
                self._turn()
                # Only a standby that has caught up asks, or it would keep out one that is ready.
                if not parts.stop.is_set() and self._group.lease.poll():
                    notifier.standby = False
                    break
                if (looks := looks + 1) == _LOOKS_UNTIL_SAID:
                    log.info("Standing by, as another daemon has the lease.")
                if looks >= _LOOKS_UNTIL_SAID or self._saved.followed:
                    notifier.turned(in_step=self._saved.followed)
                parts.stop.wait(_STEP)
            parts.erasures.finish(now=parts.stop.is_set())
        if not notifier.standby and (self._saved.followed or looks >= _LOOKS_UNTIL_SAID):
            log.info("Taking over, as the lease is free.")

    def _search(self) -> None:
        """Mine the loaded events now, which a takeover would otherwise have to do."""
        parts = self._parts
        if parts.batcher.tally.events:
            parts.notifier.busy("the restored events to be mined")
            parts.rebuild.retrying(lambda: parts.processor.engine.find_rnps())

    def _turn(self) -> None:
        parts, batcher = self._parts, self._parts.batcher
        for output in parts.targets.outputs:
            output.follow()
        reload(parts, self._new_config)
        parts.erasures.take_requests()
        committed = parts.notifier.during("the group's offsets", self._group.committed)
        # A source that ends must be read in one go, so it waits for the lease.
        if batcher.source.live and self._has_leader_published(committed):
            if committed != self._reached or batcher.forced:
                batcher.replay_to(committed)
                micro_batch = self._replayer.read(committed.watermark, self._report)
                self._mine(micro_batch, committed.epoch)
                self._reached = committed
        elif batcher.forced and self._saved.checkpoint:
            with batcher.bounded(batcher.watermark.now):
                self._replayer.keep(batcher.take(final=False))
            self._search()
        parts.erasures.finish()

    def _has_leader_published(self, committed: GroupOffsets) -> bool:
        saved = self._saved
        is_news = saved.view.record is None or saved.is_outdated_by(committed)
        return saved.followed or (bool(committed.offsets) and is_news)

    def _report(self) -> None:
        if self._reached:
            self._parts.notifier.turned(in_step=False)
        else:
            self._parts.notifier.busy("the standby to catch up")

    def _mine(self, micro_batch: MicroBatch, number: int | None) -> None:
        """Make an epoch as the leader did, so that the search and the detector stay current."""
        parts = self._parts
        self._saved.followed = True
        epoch = parts.rebuild.retrying(parts.processor.epoch, micro_batch, None, number)
        assert epoch is not None
        parts.save(micro_batch, (), Outbox(), epoch.outcome)
        self._saved.forget(micro_batch.erased)
        parts.compact(epoch.outcome)
        erased, self._replayer.erased = [*self._replayer.erased, *epoch.erased], []
        parts.notifier.committed(replace(epoch, alerts=(), matches=(), erased=erased), None)
