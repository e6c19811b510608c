"""Which events get in, by the gap rule and the clock. No I/O, and no wall clock."""

from __future__ import annotations

from collections.abc import Callable, Collection
from dataclasses import dataclass, field
from statistics import median_high, median_low

import numpy as np

from rnpstream.daemon import future_times
from rnpstream.daemon.watermark import Watermark
from rnpstream.decoding.batch import DecodedBatch, Rejection
from rnpstream.model.events import Events
from rnpstream.model.options import Retention
from rnpstream.state.facts import HeldRecord
from rnpstream.util.arrays import Bools, Bytes, Ints, offsets_of
from rnpstream.util.times import duration_text, instant_text


@dataclass(slots=True)
class Admitted:
    """What has come of the records so far."""

    events: list[Events] = field(default_factory=list)
    rejected: list[Rejection] = field(default_factory=list)
    late: int = 0  # records of which every event is older than all that is kept


@dataclass(slots=True)
class AdmissionFilter:
    window: int | None
    kept: Retention
    gap_records: int
    watermark: Watermark = field(default_factory=Watermark)
    held: dict[str, list[HeldRecord]] = field(default_factory=dict)  # by partition

    def take(self, batch: DecodedBatch, active: Collection[str], into: Admitted) -> None:
        events, stream = batch.events, batch.stream
        if not len(events):
            return
        if events.times is None:
            into.events.append(events)
            return
        starts = np.flatnonzero(np.diff(batch.origins, prepend=-1))

        def source_of(record: int) -> Rejection:
            return batch.reject(int(batch.origins[starts[record]]), "")

        sizes = np.diff(starts, append=len(events))
        self._judge(stream, events, sizes, source_of, self._awaited(active), into)

    def flush(self, active: Collection[str], into: Admitted, ended: bool = False) -> None:
        """Look again at what is held, as an epoch closes. At the end, the rest is rejected."""
        self.watermark.follow(self._awaited(active))
        for stream in sorted(self.held, key=lambda stream: _time(self.held[stream][0])):
            none, guess = np.zeros(0, np.int64), self._guess(stream, ended)
            self._judge(stream, Events.of([]), none, None, self._awaited(active), into, guess)
            self.watermark.follow(self._awaited(active))
        if ended:
            for records in self.held.values():
                into.rejected += map(self._rejection, records)
            self.held = {}

    def _awaited(self, active: Collection[str]) -> Collection[str]:
        """Before the clock first moves, it waits also for partitions that are about to get in."""
        if self.watermark.now is not None:
            return active
        opening = self.held.keys() - self.watermark.newest.keys()
        return {*active, *(stream for stream in opening if self._agree(self.held[stream]))}

    def _guess(self, stream: str, ended: bool) -> int | None:
        """What stands for the input so far, in a partition that has given only a few records."""
        records = self.held[stream]
        if not self._agree(records):
            if self.watermark.newest:
                return max(self.watermark.newest.values())
            records = [record for records in self.held.values() for record in records]
        if ended or self._agree(records):
            return future_times.opening(list(map(_time, records)), self.window or 0)
        return None

    def _agree(self, records: list[HeldRecord]) -> bool:
        """Whether there are several, and they are not split evenly between distant times."""
        times = list(map(_time, records))
        return len(times) > 1 and median_high(times) - median_low(times) <= (self.window or 0)

    def _judge(
        self,
        stream: str,
        events: Events,
        sizes: Ints,
        source_of: Callable[[int], Rejection] | None,
        active: Collection[str],
        into: Admitted,
        guess: int | None = None,
    ) -> None:
        """Judge the partition's held records, then new ones with `sizes` events each."""
        held = self.held.pop(stream, [])
        if held:
            events = Events.concat([Events.of(row for r in held for row in r.events), events])
            sizes = np.concatenate([[len(record.events) for record in held], sizes])
        assert events.times is not None
        offsets = offsets_of(sizes)
        verdicts = self._verdicts(stream, np.maximum.reduceat(events.times, offsets[:-1]), guess)
        doubtful = np.flatnonzero(verdicts != future_times.ACCEPTED).tolist()
        item_offsets = offsets_of(events.sizes) if doubtful else offsets
        for at in doubtful:
            if at < len(held) or source_of is None:
                record = held[at]
            else:
                found = source_of(at - len(held))
                rows = _rows(events, item_offsets, range(offsets[at], offsets[at + 1]))
                record = HeldRecord(rows, found.place, found.raw)
            if verdicts[at] == future_times.HELD:
                self.held.setdefault(stream, []).append(record)
            else:
                into.rejected.append(self._rejection(record))
        self._admit(stream, events, sizes, verdicts == future_times.ACCEPTED, active, into)

    def _verdicts(self, stream: str, times: Ints, guess: int | None) -> Bytes:
        if self.window is None:
            return np.full(len(times), future_times.ACCEPTED, np.uint8)
        # The clock counts too, or a partition that wakes after a long rest would seem wild.
        known = [
            t for t in (self.watermark.newest.get(stream), self.watermark.now) if t is not None
        ]
        if not known and len(times) >= self.gap_records:
            guess = future_times.opening(times[: self.gap_records].tolist(), self.window)
        if (newest := max(known, default=guess)) is None:
            return np.full(len(times), future_times.HELD, np.uint8)
        return future_times.judge(times, newest, self.window, self.gap_records)

    def _admit(
        self,
        stream: str,
        events: Events,
        sizes: Ints,
        accepted: Bools,
        active: Collection[str],
        into: Admitted,
    ) -> None:
        events = events.where(np.repeat(accepted, sizes))
        if len(events) and events.times is not None:
            in_time = self.watermark.advance(stream, events.times, active, self.kept)
            into.events.append(events.where(in_time))
            if not in_time.all():
                used = np.logical_or.reduceat(in_time, offsets_of(sizes[accepted])[:-1])
                into.late += int((~used).sum())

    def _rejection(self, record: HeldRecord) -> Rejection:
        cause = (
            f"far ahead: {instant_text(_time(record))} is more than the window of "
            f"{duration_text(self.window or 0)} ahead of the records around it"
        )
        return Rejection(record.place, cause, record.raw)


def _time(record: HeldRecord) -> int:
    return max(time for _, time, _ in record.events)


def _rows(events: Events, offsets: Ints, which: range) -> list[tuple[str, int, list[str]]]:
    assert events.times is not None
    return [
        (events.users[at], int(events.times[at]), events.items[offsets[at] : offsets[at + 1]])
        for at in which
    ]
