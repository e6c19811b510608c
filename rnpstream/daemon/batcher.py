"""Reading the source, and cutting what comes into epochs."""

from __future__ import annotations

import time
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Protocol, runtime_checkable

from rnpstream.daemon.admission import AdmissionFilter, Admitted
from rnpstream.daemon.config import DaemonConfig
from rnpstream.daemon.observer import RecordCounts, Status
from rnpstream.daemon.watermark import Watermark
from rnpstream.decoding.tally import Tally
from rnpstream.model.events import Events
from rnpstream.sinks.dead_letter import DeadLetters
from rnpstream.sources.base import Source
from rnpstream.state.facts import Progress
from rnpstream.util.times import SECOND

_TURN = 0.2  # seconds that a read may wait


@runtime_checkable
class Partitioned(Source, Protocol):
    """A source whose streams each have their own pace and offsets: Kafka."""

    @property
    def waiting_for(self) -> str | None: ...
    def idle(self) -> dict[str, bool]: ...
    def lag(self) -> dict[str, int]: ...
    def open(self) -> None: ...
    def reread(self, start: Mapping[str, int], until: Mapping[str, int]) -> None: ...
    def go_on(self) -> None: ...


@dataclass(frozen=True, slots=True)
class MicroBatch:
    """All that was read since the last cut."""

    events: Events
    rejected: DeadLetters
    progress: Progress
    counts: RecordCounts
    news: bool  # whether it is worth an epoch
    seconds: float  # spent on it, less the reads that found nothing


class Batcher:
    def __init__(self, source: Source, config: DaemonConfig, saved: Progress | None) -> None:
        self.source = source
        self.partitioned = source if isinstance(source, Partitioned) else None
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
        self._admitted = Admitted()
        self._rejected = DeadLetters()
        self._before = self.counts()
        self._watermark_before = self.watermark.now
        self._seconds = 0.0
        self._deadline: float | None = None

    def read(self) -> None:
        """Take what the source has, up to the end of the epoch."""
        began = time.monotonic()
        self._deadline = self._deadline or began + self._config.interval / SECOND
        wait = min(_TURN, max(0, self._deadline - began)) if self.source.live else _TURN
        batches = self.source.read(self._config.batch - self._records(), wait)
        self.ended = batches is None
        if batches:
            active = self._active() | {batch.stream for batch in batches}
            for batch in batches:
                self.tally.add(batch)
                self._rejected.add(batch.rejected)
                self._admission.take(batch, active, self._admitted)
            self._count_verdicts()
            self._seconds += time.monotonic() - began

    def due(self) -> bool:
        """Only a live source's epochs depend on wall time."""
        overdue = self.source.live and time.monotonic() >= (self._deadline or 0)
        return self.ended or overdue or self._records() >= self._config.batch

    def cut(self, final: bool) -> MicroBatch:
        """If `final`, no record will follow to bear out those that are held."""
        self._admission.flush(set() if final else self._active(), self._admitted, final)
        self._count_verdicts()
        start = self._config.retention.window_start
        now, before = self.watermark.now, self._watermark_before
        moved = now != before if final else start(now) != start(before)
        counts = self.counts()
        events = Events.concat(self._admitted.events)
        news = moved or counts != self._before
        cut = MicroBatch(events, self._rejected, self.progress(), counts, news, self._seconds)
        self._begin()
        return cut

    def progress(self) -> Progress:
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
        if self.partitioned is None:
            return Status(waiting_for, self.counts(), {})
        source = self.partitioned
        return Status(source.waiting_for or waiting_for, self.counts(), source.lag())

    def _records(self) -> int:
        return self.tally.records - self._before.records

    def _active(self) -> set[str]:
        if self.partitioned is None:
            return set()
        # Until the partitions are known, none of them is known to be idle.
        idle = self.partitioned.idle() or dict.fromkeys(self.watermark.newest, False)
        return {stream for stream, resting in idle.items() if not resting}

    def _count_verdicts(self) -> None:
        admitted = self._admitted
        self.tally.skip("late", admitted.late)
        for rejection in admitted.rejected:
            self.tally.reject(rejection)
        self._rejected.add(admitted.rejected)
        admitted.late, admitted.rejected = 0, []
