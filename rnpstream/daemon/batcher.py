"""This module reads the source, and divides what it reads into micro-batches."""

from __future__ import annotations

import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

from rnpstream.daemon.admission import AdmissionFilter
from rnpstream.daemon.config import DaemonConfig
from rnpstream.daemon.observer import RecordCounts, Status
from rnpstream.daemon.watermark import Watermark
from rnpstream.decoding.tally import Tally
from rnpstream.model.events import Events
from rnpstream.sinks.dead_letter import DeadLetters
from rnpstream.sources.base import Source
from rnpstream.state.facts import Progress
from rnpstream.util.times import LATEST, SECOND

_LONGEST_READ = 0.2  # seconds that a read may wait


@dataclass(frozen=True, slots=True)
class MicroBatch:
    """All that was read since the micro-batch before. It becomes at most one epoch.

    Attributes:
        events: The accepted events, in the order in which they were accepted.
        rejected: The records that go to the dead-letter output.
        progress: How far the input has been read, up to the end of this micro-batch.
        counts: The totals of records since the start of the input.
        changed: Whether records were read or judged, or the window moved, so that an epoch is due.
        seconds: The time spent on reading, without the reads that found nothing.
    """

    events: Events
    rejected: DeadLetters
    progress: Progress
    counts: RecordCounts
    changed: bool
    seconds: float


class Batcher:
    """Reads records, passes them through the admission filter, and gathers micro-batches.

    Call `read` until `due` is true, and then `take`. No micro-batch reads more than `--batch`
    records. Given the `saved` progress of an earlier run, it goes on from exactly there.

    Attributes:
        source: The source that is read.
        ended: Whether the source has no more records.
        tally: What has become of all records since the start of the input.
        watermark: The watermark after the last record read.
    """

    def __init__(self, source: Source, config: DaemonConfig, saved: Progress | None) -> None:
        self.source = source
        self.ended = False
        self.tally = Tally.load(saved.tally) if saved else Tally()
        self.watermark = (
            Watermark(saved.watermark, saved.oldest, dict(saved.newest)) if saved else Watermark()
        )
        held = {stream: list(records) for stream, records in saved.held.items()} if saved else {}
        self._admission = AdmissionFilter(
            config.retention.window, config.kept, config.gap_records, self.watermark, held
        )
        self._config = config
        if saved:
            source.seek(saved.position)
        self._begin()

    def _begin(self) -> None:
        self._admission.accepted = []
        self._rejected = DeadLetters()
        self._before = self.counts()
        self._watermark_before = self.watermark.now
        self._seconds = 0.0
        self._deadline: float | None = None

    def read(self) -> None:
        """Read once from the source, and no further than the end of the open micro-batch."""
        began = time.monotonic()
        self._deadline = self._deadline or began + self._config.interval / SECOND
        wait = (
            min(_LONGEST_READ, max(0, self._deadline - began))
            if self.source.live
            else _LONGEST_READ
        )
        batches = self.source.read(self._config.batch - self._records(), wait)
        self.ended = batches is None
        if batches:
            active = self._active() | {batch.stream for batch in batches}
            for batch in batches:
                self.tally.add(batch)
                self._rejected.add(batch.rejected)
                self._admission.take(batch, active)
            self._count_verdicts()
            self._seconds += time.monotonic() - began

    def due(self) -> bool:
        """Tell whether the micro-batch is complete. Wall time counts only for a live source."""
        overdue = self.source.live and time.monotonic() >= (self._deadline or 0)
        return self.ended or overdue or self._records() >= self._config.batch

    def take(self, final: bool) -> MicroBatch:
        """Close the open micro-batch, return it, and begin the next.

        `final` says that no record will follow, so the held records get their last verdict.
        """
        self._admission.flush(set() if final else self._active(), final)
        self._count_verdicts()
        start = self._config.retention.window_start
        now, before = self.watermark.now, self._watermark_before
        moved = now != before if final else start(now) != start(before)
        counts = self.counts()
        events = Events.concat(self._admission.accepted)
        changed = moved or counts != self._before
        micro_batch = MicroBatch(
            events, self._rejected, self.progress(), counts, changed, self._seconds
        )
        self._begin()
        return micro_batch

    @contextmanager
    def rereading(self, upper_bound: int | None) -> Iterator[None]:
        """Keep the watermark at or below `upper_bound` in the block, and then read on as usual.

        Within the block, `ended` means that the part of the input to be reread has ended.
        """
        self.watermark.upper_bound = LATEST if upper_bound is None else upper_bound
        yield
        self.watermark.upper_bound, self.ended = LATEST, False

    def progress(self) -> Progress:
        """Return a copy of all that a restart needs in order to read on from here."""
        watermark = self.watermark
        held = {stream: list(records) for stream, records in self._admission.held.items()}
        position, tally = self.source.position(), self.tally.save()
        return Progress(
            position, tally, watermark.now, watermark.oldest, dict(watermark.newest), held
        )

    def counts(self) -> RecordCounts:
        held = sum(map(len, self._admission.held.values()))
        return RecordCounts(self.tally.records, self.tally.skipped, self.tally.rejected, held)

    def status(self, waiting_for: str | None = None) -> Status:
        """Return the status for observers. What the source waits for comes before `waiting_for`."""
        source = self.source.partitioned
        if source is None:
            return Status(waiting_for, self.counts(), {})
        return Status(source.waiting_for or waiting_for, self.counts(), source.lag())

    def _records(self) -> int:
        return self.tally.records - self._before.records

    def _active(self) -> set[str]:
        if self.source.partitioned is None:
            return set()
        # Until the partitions are known, none of them is known to be idle.
        idle = self.source.partitioned.idle() or dict.fromkeys(self.watermark.newest, False)
        return {stream for stream, is_idle in idle.items() if not is_idle}

    def _count_verdicts(self) -> None:
        """Move the admission filter's late and rejected records into the tally and dead letters."""
        admission = self._admission
        self.tally.skip("late", admission.late)
        for rejection in admission.rejected:
            self.tally.reject(rejection)
        self._rejected.add(admission.rejected)
        admission.late, admission.rejected = 0, []
