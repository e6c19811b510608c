"""This module reads the source, and divides what it reads into micro-batches."""

from __future__ import annotations

import logging
import time
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass, replace
from threading import Event
from typing import TYPE_CHECKING

from rnpstream.daemon.config import DaemonConfig
from rnpstream.daemon.intake.admission import AdmissionFilter
from rnpstream.daemon.intake.watermark import Disorder, Watermark
from rnpstream.daemon.observers import RecordCounts, Status
from rnpstream.decoding.diagnose.warnings import Warnings
from rnpstream.decoding.result import DUPLICATE, DecodedBatch, Tally
from rnpstream.engine.epoch import EpochInput
from rnpstream.identity.links import NO_CHANGES, LinkChanges, LinkTable, StoredLink
from rnpstream.identity.resends import Lateness, SeenEvents
from rnpstream.sinks.dead_letter import DeadLetters
from rnpstream.sources.base import OffsetRange, Source
from rnpstream.sources.inputs import require_usable
from rnpstream.state.checkpoint import Progress
from rnpstream.state.reader import StateReader
from rnpstream.util.times import LATEST, SECOND, instant_text

if TYPE_CHECKING:
    from rnpstream.kafka.group import GroupOffsets

log = logging.getLogger(__name__)

_LONGEST_READ = 0.2  # seconds that a read may wait


@dataclass(frozen=True, slots=True)
class MicroBatch:
    """All that was read since the micro-batch before. It becomes at most one epoch.

    Attributes:
        input: The accepted events, the watermark after them, and the users to be removed.
        rejected: The records that go to the dead-letter output.
        progress: How far the input has been read, up to the end of this micro-batch.
        counts: The totals of records since the start of the input.
        changed: Whether records were read or judged, or the window moved, so that an epoch is due.
        seconds: The time spent on reading, without the reads that found nothing.
        erased: The removed users of whom nothing may stay on the disk or in an output queue. The
            input has only what they did after their erasure.
        link_changes: What the state must change of its links.
        caught_up: Whether all the input that was waiting at the daemon's start has been read.
        ends_history: Whether it is the last of the files that come before the topics.
    """

    input: EpochInput
    rejected: DeadLetters
    progress: Progress
    counts: RecordCounts
    changed: bool
    seconds: float
    erased: Sequence[str] = ()
    link_changes: LinkChanges = NO_CHANGES
    caught_up: bool = False
    ends_history: bool = False

    @staticmethod
    def joined(parts: Sequence[MicroBatch]) -> MicroBatch:
        """Return consecutive micro-batches as one, which has only the last one's dead letters."""
        kept, dropped = dict[str, StoredLink](), list[str]()
        for part in parts:
            if gone := {*part.erased, *part.link_changes.dropped}:
                kept = {key: link for key, link in kept.items() if key not in gone}
            kept |= {link.anonymous_id: link for link in part.link_changes.kept}
            dropped += part.link_changes.dropped
        return replace(
            parts[-1],
            input=EpochInput.joined([part.input for part in parts]),
            changed=any(part.changed for part in parts),
            erased=list(dict.fromkeys(user for part in parts for user in part.erased)),
            link_changes=LinkChanges(kept.values(), dropped),
        )


class Batcher:
    """Reads records, passes them through the admission filter, and gathers micro-batches.

    Call `read` until `due` is true, and then `take`. No micro-batch reads more than `--batch`
    records, or has both history and live records. Given the `saved` progress of an earlier run, it
    goes on from exactly there.

    Attributes:
        source: The source that is read.
        ended: Whether the source has no more records.
        tally: What has become of all records since the start of the input.
        watermark: The watermark after the last record read.
        forced: Whether a reload or a request to erase has made the open micro-batch due.
        in_history: Whether the open micro-batch is one of the files that come before the topics.
        warnings: Those on the input as a whole. Each decoder has its own.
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
        if config.drops_resends:
            self._admission.seen = SeenEvents(config.reading.dedupe_for, config.kept.max_history)
        if config.follows_links:
            self._admission.links = LinkTable(waiting=bool(config.alerting))
        self._config = config
        if saved:
            source.seek(saved.position)
        self.warnings = Warnings()
        if source.decoders and config.retention.window:
            self._admission.disorder = Disorder(self.warnings, config.retention.window)
        self.in_history = self._has_history_left()
        self._history_decoders = source.decoders if self.in_history else ()
        if self.in_history:
            log.info("Reading the files as history, of which no alert or match is sent.")
        elif source.partitioned:
            self._admission.begin_live()
        self._upper_bound = LATEST
        self._backlog_end: int | None = None  # the count of records at which it has caught up
        self._replay: OffsetRange | None = None
        self._was_full = False
        self._deferred: Exception | None = None
        self._begin()

    def load(self, reader: StateReader) -> None:
        """Take back the links and the ids of the counted events, before the first read."""
        if links := reader.links():
            self._admission.links = LinkTable(links, waiting=bool(self._config.alerting))
        if (seen := self._admission.seen) is not None:
            for events in reader.events():
                seen.resends(events, Lateness())

    def _begin(self) -> None:
        self.forced = self._drained = False
        self._rejected = DeadLetters()
        self._before = self.counts()
        self._watermark_before = self.watermark.now
        self._seconds = 0.0
        self._deadline: float | None = None

    @property
    def is_live(self) -> bool:
        """Whether the open micro-batch's records arrive as they happen."""
        return self.source.live and not self.in_history

    def read(self, longest_wait: float = _LONGEST_READ) -> bool:
        """Read once, and no further than the end of the open micro-batch. Say if records came."""
        self._raise_deferred()
        began = time.monotonic()
        self._deadline = self._deadline or began + self._config.interval / SECOND
        wait = min(longest_wait, max(0, self._deadline - began)) if self.is_live else longest_wait
        room = self._config.batch - self._records()
        # It may have been read ahead, or a reload may have lowered --batch.
        if room <= 0 or self.ended or self._ends_history():
            return False
        if self._replay and (source := self.source.partitioned):
            batches = source.read(room, wait, self._replay)
        else:
            batches = self.source.read(room, wait)
        self.ended = batches is None
        self._drained |= self.ended or (not batches and wait > 0 and self._has_no_lag())
        if batches:
            active = self._active() | {batch.stream for batch in batches}
            for batch in batches:
                self._warn_of_overlap(batch)
                self.tally.add(batch)
                self._rejected.add(batch.rejected)
                self._admission.take(batch, active)
            self._count_verdicts()
            self._seconds += time.monotonic() - began
        return bool(batches)

    @contextmanager
    def reading_ahead(self) -> Iterator[None]:
        """Read on another thread during the block, if the last micro-batch was full.

        The block may ask for the `status`, but must not otherwise use the batcher. An error is
        raised by the next `read` or `take`, so that the micro-batch before it is still committed.
        """
        done = Event()

        def read_on() -> None:
            try:
                while self.read(longest_wait=0) and not (done.is_set() or self.due()):
                    pass
            except Exception as error:
                self._deferred = error

        with ThreadPoolExecutor(1, "rnpstream-ahead") as pool:
            if self._was_full:
                pool.submit(read_on)
            try:
                yield
            finally:
                done.set()

    def _raise_deferred(self) -> None:
        if self._deferred:
            raise self._deferred

    def due(self) -> bool:
        """Tell whether the micro-batch is complete. Wall time counts only for a live source."""
        overdue = self.is_live and time.monotonic() >= (self._deadline or 0)
        return (
            self.ended
            or self._ends_history()
            or overdue
            or self.forced
            or self._records() >= self._config.batch
        )

    def erase(self, users: Sequence[str]) -> None:
        """Erase all events of these users that have been read, and make the micro-batch due."""
        names = self._admission.erase(users)
        for decoder in self.source.decoders:
            decoder.forget(names)
        self._count_verdicts()
        self.forced = True

    @property
    def erasing(self) -> bool:
        """Whether the open micro-batch may hold an erasure that `erase` was asked for."""
        return self.forced and bool(self._admission.erased)

    def configure(self, config: DaemonConfig) -> None:
        """Go on under other options, and make the micro-batch due if there is anything to mine."""
        self._config, self.forced = config, self.forced or self.tally.events > 0
        self._admission.kept, self._admission.gap_records = config.kept, config.gap_records
        if self._admission.links:
            self._admission.links.waiting = bool(config.alerting)
        for decoder in self.source.decoders:
            decoder.needs_time = decoder.needs_time or config.mining.limits.needs_time

    def log_warnings(self) -> None:
        """Log the warnings that the input so far raises."""
        for decoder in self.source.decoders:
            decoder.log_warnings()
        self.warnings.flush()

    def note_backlog(self, published_records: int) -> None:
        """Note how much input is waiting, since a busy topic may never be read to its end."""
        if source := self.source.partitioned:
            waiting = self.tally.records + sum(source.lag().values())
            self._backlog_end = max(waiting, published_records) + self._config.batch

    def take(self, final: bool) -> MicroBatch:
        """Close the open micro-batch, return it, and begin the next.

        `final` says that no record will follow, so the held records get their last verdict.
        """
        self._raise_deferred()
        self._was_full = self._records() >= self._config.batch
        ends_history = self._ends_history()
        final |= ends_history
        self._admission.flush(set() if final else self._active(), final)
        self._count_verdicts()
        start = self._config.retention.window_start
        now, before = self.watermark.now, self._watermark_before
        moved = now != before if final else start(now) != start(before)
        counts = self.counts()
        given = self._admission.collect()
        changed = moved or counts != self._before or self.forced or ends_history
        end = self._backlog_end
        caught_up = self._drained or (end is not None and counts.records >= end)
        micro_batch = MicroBatch(
            given,
            self._rejected,
            self.progress(),
            counts,
            changed,
            self._seconds,
            given.removed,
            self._link_changes(),
            caught_up and not self.in_history,
            ends_history,
        )
        if ends_history:
            self._begin_live()
        self._begin()
        return micro_batch

    def replay_to(self, committed: GroupOffsets | None) -> None:
        """Make a Kafka source end at the group's offsets, or with None read on past them."""
        source = self.source.partitioned
        assert source is not None
        self._replay = OffsetRange(committed.start, committed.offsets) if committed else None
        source.read(0, 0, self._replay)

    @property
    def is_replaying(self) -> bool:
        return self._replay is not None

    @contextmanager
    def bounded(self, upper_bound: int | None) -> Iterator[None]:
        """Keep the watermark at or below `upper_bound` in the block, and then read on as usual.

        History is always read whole, and so has no bound. Within the block, `ended` means that the
        part of the input to be replayed has ended.
        """
        self._upper_bound = LATEST if upper_bound is None else upper_bound
        self.watermark.upper_bound = LATEST if self.in_history else self._upper_bound
        yield
        self.watermark.upper_bound = self._upper_bound = LATEST
        self.ended = False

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
        tally = self.tally
        resent = tally.skips[DUPLICATE]
        return RecordCounts(tally.records, tally.skipped, tally.rejected, held, resent, tally.links)

    def status(self, waiting_for: str | None, standby: bool) -> Status:
        """Return the status for observers. What the source waits for comes before `waiting_for`."""
        source = self.source.partitioned
        if source is None:
            return Status(waiting_for, self.counts(), {})
        waiting_for = source.waiting_for or waiting_for
        return Status(waiting_for, self.counts(), source.lag(), standby, source.stalled())

    def _link_changes(self) -> LinkChanges:
        """A link is needed while its id may have a stored event, and for `--link-for`."""
        if (links := self._admission.links) is None:
            return NO_CHANGES
        now, span = self.watermark.now, self._config.reading.link_for
        start, newest = self._config.kept.window_start(now), self.watermark.newest.values()
        stored = self._config.ids_needed_for
        needed_from = None if now is None or start is None else min(start - stored, now - span)
        return links.changes(max(newest, default=None), needed_from, step=span // 16 + 1)

    def _has_history_left(self) -> bool:
        return bool((source := self.source.partitioned) and source.in_history)

    def _ends_history(self) -> bool:
        return self.in_history and not self._has_history_left()

    def _begin_live(self) -> None:
        """Go on from the history to the topics. It is an error if the files gave no event."""
        self.warnings.flush()
        require_usable(self.tally, self._history_decoders)
        self.in_history, self._history_decoders = False, ()
        self.watermark.upper_bound = self._upper_bound
        self._admission.begin_live()
        if self._backlog_end is not None:
            self.note_backlog(self._backlog_end)
        end = "" if self.watermark.now is None else f" at {instant_text(self.watermark.now)}"
        log.info("The history ends%s, and Kafka comes next. %s", end, self.tally.summary())

    def _warn_of_overlap(self, batch: DecodedBatch) -> None:
        """Warn if a partition begins before the history ends, and resends can't be told."""
        end, times = self._admission.history_end, batch.events.times
        if end is None or times is None or not len(times) or batch.stream in self.watermark.newest:
            return
        if times[0] < end and not all(reading.event_id for reading in self._config.readings):
            self.warnings.warn(
                f"{batch.stream} begins at {instant_text(int(times[0]))}, before the history ends "
                f"at {instant_text(end)}. A record that is in both counts twice, unless both are "
                "read with --event-id. Give that, or end the files where the topic begins.",
                "overlap",
            )

    def _has_no_lag(self) -> bool:
        source = self.source.partitioned
        return source is None or (not source.waiting_for and set(source.lag().values()) == {0})

    def _records(self) -> int:
        return self.tally.records - self._before.records

    def _active(self) -> set[str]:
        if self.source.partitioned is None or self.in_history:
            return set()
        # Until the partitions are known, none of them is known to be idle.
        idle = self.source.partitioned.idle() or dict.fromkeys(self.watermark.newest, False)
        return {stream for stream, is_idle in idle.items() if not is_idle}

    def _count_verdicts(self) -> None:
        """Move the admission filter's verdicts into the tally and the dead letters."""
        admission = self._admission
        self.tally.skip("late", admission.late)
        self.tally.skip("erased", admission.erased_while_held)
        for rejection in admission.rejected:
            self.tally.reject(rejection)
        self._rejected.add(admission.rejected)
        self.tally.skip_resends(*admission.resent)
        self.tally.links += admission.linked
        admission.late, admission.erased_while_held, admission.rejected = 0, 0, []
        admission.resent, admission.linked = (0, 0), 0
