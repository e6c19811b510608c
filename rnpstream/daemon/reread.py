"""This module rereads a Kafka source: it takes in what an earlier or another daemon has published.

Such input lies before the consumer group's offsets. It is loaded and saved, and nothing is sent.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING

from rnpstream.daemon.batcher import MicroBatch
from rnpstream.daemon.saved import SavedState
from rnpstream.daemon.stages import Stages

if TYPE_CHECKING:
    from rnpstream.kafka.group import GroupOffsets

_CHUNK = 250_000  # events that are reread before the engine is given them


class Reread:
    """Reads up to the group's offsets, as often as they move, and never past them.

    The watermark stays at or below the one that was committed with them.

    Attributes:
        begun: Whether the source has been given an end.
        erased: The users whom `keep` has erased, of whom no observer has been told.
    """

    def __init__(self, stages: Stages, saved: SavedState) -> None:
        self._stages, self._saved = stages, saved
        self.begun = False
        self.erased: list[str] = []

    def aim_at(self, committed: GroupOffsets) -> None:
        """Make the source end at these offsets."""
        source = self._stages.batcher.source.partitioned
        assert source is not None
        if self.begun:
            source.extend(committed.offsets)
        else:
            source.reread(committed.start, committed.offsets)
        self.begun = True

    def read(self, watermark: int | None, report: Callable[[], None]) -> MicroBatch:
        """Read to the source's end, or until the daemon is stopped. `report` is called meanwhile.

        The last of what was read is returned. The caller must `keep` it, or mine and save it.
        """
        batcher, parts = self._stages.batcher, list[MicroBatch]()
        with batcher.rereading(upper_bound=watermark):
            while True:
                report()
                batcher.read()
                last = batcher.ended or self._stages.stop.is_set()
                if last or batcher.due():
                    parts.append(batcher.take(final=False))
                    if last:
                        return MicroBatch.joined(parts)
                    if sum(len(part.events) for part in parts) >= _CHUNK:
                        self.keep(MicroBatch.joined(parts))
                        parts = []

    def keep(self, micro_batch: MicroBatch) -> None:
        """Load and save a micro-batch, and make no epoch of it."""
        stages, events, progress = self._stages, micro_batch.events, micro_batch.progress
        erased, processor = micro_batch.erased, stages.processor
        stages.rebuild.retrying(processor.load, events, progress.watermark, erased)
        if state := stages.targets.state:
            checkpoint = processor.checkpoint(progress, self._saved.undelivered)
            state.save(checkpoint, events, stages.horizon(progress), erased=erased)
        self._saved.forget(erased)
        self.erased += erased
