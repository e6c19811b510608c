"""This module keeps a daemon ready to take over from the *leader*, the one that has the lease.

The standby trails the leader. It reads the input up to the offsets that the leader has committed,
mines it and saves it, and it follows the outputs. So a takeover has only the last moments left to
read, however large the window. It writes to nothing but its own state.
"""

from __future__ import annotations

import logging
from contextlib import suppress
from dataclasses import replace
from typing import TYPE_CHECKING

from rnpstream.daemon.batcher import MicroBatch
from rnpstream.daemon.reload import NewConfig, reload
from rnpstream.daemon.reread import Reread
from rnpstream.daemon.saved import SavedState
from rnpstream.daemon.signals import stop_on_signals
from rnpstream.daemon.stages import Stages
from rnpstream.errors import ShardLostError
from rnpstream.model.outbox import Outbox

if TYPE_CHECKING:
    from rnpstream.kafka.group import Group, GroupOffsets

log = logging.getLogger(__name__)

_STEP = 0.2  # seconds between looks at the lease and the offsets
_LOOKS_UNTIL_SAID = 6  # a lease that nobody holds comes sooner


class Standby:
    """Follows the leader until this daemon has the lease, or is stopped.

    Until another daemon is seen to have published, the saved epoch is left as it is. A daemon that
    gets the lease at once therefore starts just as it would without `--standby`.

    Attributes:
        following: Whether it has mined what another daemon published.
    """

    def __init__(
        self, stages: Stages, group: Group, saved: SavedState, reread: Reread, new: NewConfig
    ) -> None:
        self.following = False
        self._stages, self._group, self._saved, self._reread = stages, group, saved, reread
        self._new_config = new
        self._reached: GroupOffsets | None = None

    def run(self) -> None:
        stages, notifier = self._stages, self._stages.notifier
        notifier.standby = True
        stages.processor.restore(self._saved.view)
        notifier.restored(self._saved.view, None)
        looks = 0
        with stop_on_signals(stages.stop), suppress(ShardLostError):
            self._search()
            while not stages.stop.is_set():
                self._turn()
                # Only a standby that has caught up asks, or it would keep out one that is ready.
                if not stages.stop.is_set() and self._group.lease.poll():
                    notifier.standby = False
                    break
                if (looks := looks + 1) == _LOOKS_UNTIL_SAID:
                    log.info("Standing by, as another daemon has the lease.")
                if looks >= _LOOKS_UNTIL_SAID or self.following:
                    notifier.turned(in_step=self.following)
                stages.stop.wait(_STEP)
            stages.erasures.finish(now=stages.stop.is_set())
        if not notifier.standby and (self.following or looks >= _LOOKS_UNTIL_SAID):
            log.info("Taking over, as the lease is free.")

    def _search(self) -> None:
        """Mine the loaded events now, which a takeover would otherwise have to do."""
        stages = self._stages
        if stages.batcher.tally.events:
            stages.notifier.busy("the restored events to be mined")
            stages.rebuild.retrying(lambda: stages.processor.engine.find_rnps())

    def _turn(self) -> None:
        stages, batcher = self._stages, self._stages.batcher
        for output in stages.targets.outputs:
            output.follow()
        reload(stages, self._new_config)
        stages.erasures.take_requests()
        committed = stages.notifier.during("the group's offsets", self._group.committed)
        # A source that ends must be read in one go, so it waits for the lease.
        if batcher.source.live and (self.following or self._has_leader_published(committed)):
            if committed != self._reached or batcher.forced:
                self._reread.aim_at(committed)
                micro_batch = self._reread.read(committed.watermark, self._report)
                self._mine(micro_batch, committed.epoch)
                self._reached = committed
        elif batcher.forced and self._saved.checkpoint:
            with batcher.rereading(upper_bound=batcher.watermark.now):
                self._reread.keep(batcher.take(final=False))
            self._search()
        stages.erasures.finish()

    def _has_leader_published(self, committed: GroupOffsets) -> bool:
        saved = self._saved
        return bool(committed.offsets) and (
            saved.view.record is None or saved.is_outdated_by(committed)
        )

    def _report(self) -> None:
        if self._reached:
            self._stages.notifier.turned(in_step=False)
        else:
            self._stages.notifier.busy("the standby to catch up")

    def _mine(self, micro_batch: MicroBatch, number: int | None) -> None:
        """Make an epoch as the leader did, so that the search and the detector stay current."""
        stages, processor, progress = self._stages, self._stages.processor, micro_batch.progress
        self.following = True
        epoch = stages.rebuild.retrying(processor.epoch, micro_batch, None, number)
        assert epoch is not None
        work = epoch.outcome.work
        if state := stages.targets.state:
            state.save(
                processor.checkpoint(progress, ()),
                micro_batch.events,
                stages.horizon(progress),
                Outbox(),
                epoch.outcome.changes,
                work.trimmed_itemsets + work.late_events,
                micro_batch.erased,
            )
        self._saved.forget(micro_batch.erased)
        stages.compact(sum(shard.itemsets for shard in epoch.outcome.shards))
        erased, self._reread.erased = [*self._reread.erased, *epoch.erased], []
        stages.notifier.committed(replace(epoch, alerts=(), matches=(), erased=erased), None)
