"""This module decides which events are mined. It does no I/O and never reads the wall clock.

The *future-timestamp filter* tells a wrong date from a real pause in the input. A record that is
more than a window ahead of the input so far is held. If `gap_records` of them come in a row, the
input really paused, and they are accepted. If an ordinary record comes first, they are rejected.
Without this, one wrong date would expire the whole window.

An accepted event is late, and is dropped, if it is older than all that the watermark still keeps. A
partition is active unless it is idle.
"""

from __future__ import annotations

from collections.abc import Callable, Collection
from dataclasses import dataclass, field, replace
from statistics import median_high, median_low

import msgspec
import numpy as np

from rnpstream.daemon.intake.watermark import UNSET, Disorder, Watermark, in_time
from rnpstream.decoding.result import DecodedBatch, LinkRecords, Rejection
from rnpstream.engine.epoch import WATERMARK_AFTER, WATERMARK_BEFORE, EpochInput, Links
from rnpstream.identity.links import LinkTable
from rnpstream.identity.resends import Lateness, SeenEvents, keyed
from rnpstream.model.events import ANONYMOUS_ID, Events
from rnpstream.model.options import Retention
from rnpstream.model.texts import sliced
from rnpstream.state.checkpoint import HeldRecord, held_without
from rnpstream.util.arrays import Bools, Bytes, Ints, marked, offsets_of
from rnpstream.util.times import duration_text, instant_text

ACCEPTED, HELD, REJECTED = range(3)
# By this extra column a link finds its place among the events. Of some records with events, number
# n has the slot 2n + 1, and a link with no event of its own has the even slot before the next one.
_SLOT = "slot"
_FILES = ""  # the stream that all files make


@dataclass(slots=True)
class AdmissionFilter:
    """Sorts records into accepted, held, rejected, resent and late, and advances the watermark.

    Each record with an event has exactly one of these fates at any time, and a held one gets
    another later. `collect` hands over the accepted events, and the caller clears the other
    results.

    Attributes:
        window: The window in nanoseconds. With None, no record is held or rejected.
        kept: Which events are still needed. Older ones are late.
        gap_records: How many records in a row prove that a leap in time is real.
        watermark: The watermark, which only accepted events move.
        held: The records of each partition that await a verdict, in the order read.
        accepted: The events to be mined.
        rejected: The records whose timestamps were found to be wrong.
        late: The number of records of which every event was late.
        erased: For each erased user, how many events had been accepted by their last erasure.
        erased_while_held: The number of held records that erasures have dropped.
        disorder: What warns of late records and of a fast clock.
        seen: Under `--event-id`, the events that have been counted.
        resent: The number of records of which every event was a resend, and that of such events.
        links: The links so far, under `--anonymous-id` or from the state.
        linked: The number of new links.
        history_end: The newest time in the files that were read before the partitions, if any were.
    """

    window: int | None
    kept: Retention
    gap_records: int
    watermark: Watermark = field(default_factory=Watermark)
    held: dict[str, list[HeldRecord]] = field(default_factory=dict)
    accepted: list[Events] = field(default_factory=list)
    rejected: list[Rejection] = field(default_factory=list)
    late: int = 0
    erased: dict[str, int] = field(default_factory=dict)
    erased_while_held: int = 0
    disorder: Disorder | None = None
    seen: SeenEvents | None = None
    resent: tuple[int, int] = (0, 0)
    links: LinkTable | None = None
    linked: int = 0
    history_end: int | None = None
    _new_links: list[Links] = field(default_factory=list)
    _active_links: list[Links] = field(default_factory=list)

    def begin_live(self) -> None:
        """Note that only partitions follow. They may begin before the history's end, or long after.

        If all begin long after, their first records are judged as those of a first start are.
        """
        self.history_end = self.watermark.newest.get(_FILES)
        if self.disorder:
            self.disorder.begin_after(self.history_end)

    def take(self, batch: DecodedBatch, active: Collection[str]) -> None:
        """Filter the records of a decoded batch. `active` names the active partitions."""
        batch = replace(batch, events=keyed(batch.events, batch.origins))
        if not batch.erasures:
            self._take_records(batch, active)
            return
        # An erased event still moves the watermark, as it would have in an earlier micro-batch.
        present, start = set(batch.events.users), 0
        for record, user, is_anonymous in batch.erasures:
            if self.links or user in present:
                self._take_records(_between(batch, start, record), active)
                start = record
            self.erase([self.links.user_of(user) if self.links and is_anonymous else user])
        self._take_records(_between(batch, start, batch.records), active)

    def erase(self, users: Collection[str]) -> Collection[str]:
        """Drop these users' held events, and mark their accepted ones to be dropped.

        The same goes for their anonymous ids, with which they are returned.
        """
        if self.links:
            self._follow_held_links()  # they may tell which ids are these users'
            users = self.links.erase(users)
            for links in self._new_links, self._active_links:
                links[:] = [Links.concat(links).without(users)]
        if self.seen is not None:
            self.seen.erase(users)
        self.erased |= dict.fromkeys(users, sum(map(len, self.accepted)))
        before = sum(map(len, self.held.values()))
        self.held = held_without(self.held, set(users))
        self.erased_while_held += before - sum(map(len, self.held.values()))
        return users

    def collect(self) -> EpochInput:
        """Hand over the events accepted, the users erased and the links since the last call."""
        events, erased = Events.concat(self.accepted), self.erased
        links = Links.concat(self._new_links), Links.concat(self._active_links)
        given = EpochInput(events, self.watermark.now, list(erased), *links)
        self.accepted, self.erased, self._new_links, self._active_links = [], {}, [], []
        if not erased:
            return given
        keep = np.ones(len(events), np.bool_)
        for names in filter(None, (events.users, events.texts(ANONYMOUS_ID))):
            keep &= np.arange(len(keep)) >= np.fromiter((erased.get(n, 0) for n in names), np.int64)
        return given.where(keep)

    def _take_records(self, batch: DecodedBatch, active: Collection[str]) -> None:
        """Take records with no erasure among them.

        A resend must not count for or against the records that are held. So the batch is cut where
        one is held, and the known resends are taken out of what follows.
        """
        times = batch.events.times
        if self.seen is None or self.window is None or times is None:
            self._take_events(batch, active)
            return
        at = start = 0
        while start < batch.records:
            is_holding = batch.stream in self.held
            at += self.gap_records if is_holding else self._plain(batch.stream, times[at:]) + 1
            end = int(batch.origins[at - 1]) + 1 if at < len(times) else batch.records
            part = batch if end - start == batch.records else _between(batch, start, end)
            at, start = int(batch.origins.searchsorted(end)), end
            if is_holding and len(part.events):
                known = self.seen.knows(part.events, self._lateness(batch.stream, active))
                origins = part.origins[~known]
                self._count_resends(len(set(part.origins) - set(origins)), marked(known))
                part = replace(part, events=part.events.where(~known), origins=origins)
            self._take_events(part, active)

    def _plain(self, stream: str, times: Ints) -> int:
        """Count the times before the first that is more than a window ahead."""
        now = UNSET if self.watermark.now is None else self.watermark.now
        newest = max(now, self.watermark.newest.get(stream, UNSET))
        before = np.maximum.accumulate(np.append(newest, times))[:-1]
        return int(np.append(times - (self.window or 0) > before, True).argmax())

    def _take_events(self, batch: DecodedBatch, active: Collection[str]) -> None:
        events, stream = batch.events, batch.stream
        starts = np.flatnonzero(np.diff(batch.origins, prepend=-1))
        sizes, links = np.diff(starts, append=len(events)), batch.links
        if links:
            records = batch.origins[starts]
            slots = sum(records.searchsorted(links.records, side) for side in ("left", "right"))
            links = links._replace(records=np.asarray(slots))

        def source_of(record: int) -> Rejection:
            return batch.reject(int(batch.origins[starts[record]]), "")

        if (len(events) and events.times is not None) or (links and stream in self.held):
            self._filter(stream, events, sizes, source_of, self._waited_for(active), links=links)
        else:
            events, _ = self._without_resends(self._slotted(events, sizes), sizes, Lateness())
            self._accept(events, links)

    def _slotted(self, events: Events, sizes: Ints) -> Events:
        if self.links is None:
            return events
        return events.with_extras({_SLOT: np.repeat(2 * np.arange(len(sizes)) + 1, sizes)})

    def _accept(self, events: Events, links: LinkRecords | None) -> None:
        """Accept slotted events under their users, and the links that were read among them."""
        if self.links:
            slots, before = events.numbers(_SLOT), sum(map(len, self.accepted))
            slots = np.zeros(0, np.int64) if slots is None else slots
            events, new, active = self.links.follow(events.without_extras([_SLOT]), links, slots)
            self._new_links.append(new.shifted(before))
            self._active_links.append(active.shifted(before))
            self.linked += len(new.places)
        if len(events):
            self.accepted.append(events)

    def _follow_held_links(self) -> None:
        for records in self.held.values():
            self._accept(Events.of([]), _links_of(records, None))

    def _count_resends(self, records: int, events: int) -> None:
        self.resent = self.resent[0] + records, self.resent[1] + events

    def _without_resends(
        self, events: Events, sizes: Ints, lateness: Lateness
    ) -> tuple[Events, Ints]:
        """Return the other events of records that have `sizes` each, and how many each has left."""
        if self.seen is None or not (resends := self.seen.resends(events, lateness)).any():
            return events, sizes
        left = np.add.reduceat(~resends, offsets_of(sizes)[:-1], dtype=np.int64)
        self._count_resends(marked(left == 0), marked(resends))
        return events.where(~resends), left

    def flush(self, active: Collection[str], ended: bool = False) -> None:
        """Look at the held records again, as a micro-batch closes.

        If the input has `ended`, those that still can't be accepted are rejected.
        """
        self.watermark.follow(self._waited_for(active))
        for stream in sorted(self.held, key=lambda stream: self.held[stream][0].time):
            none, estimate = np.zeros(0, np.int64), self._estimate_newest(stream, ended)
            self._filter(stream, Events.of([]), none, None, self._waited_for(active), estimate)
            self.watermark.follow(self._waited_for(active))
        if ended:
            self._follow_held_links()
            for records in self.held.values():
                self.rejected += map(self._rejection, records)
            self.held = {}
            if self.disorder:
                self.disorder.end(self.gap_records)

    def _waited_for(self, active: Collection[str]) -> Collection[str]:
        """Return the partitions that the watermark must not pass.

        Until it first moves, they include those whose first records are about to be accepted.
        """
        if not self._is_opening():
            return active
        opening = self.held.keys() - self.watermark.newest.keys()
        return {*active, *(stream for stream in opening if self._agree(self.held[stream]))}

    def _is_opening(self) -> bool:
        """Tell whether the watermark has yet to move, or to cross a gap after the history."""
        now, end = self.watermark.now, self.history_end
        if now is None or now != end:
            return now is None
        newest = (time for stream, time in self.watermark.newest.items() if stream != _FILES)
        return all(time - (self.window or 0) > now for time in newest)

    def _estimate_newest(self, stream: str, ended: bool) -> int | None:
        """Estimate the input's current time, for a partition that has given only a few records."""
        records = self.held[stream]
        if not self._agree(records):
            newest = max(self.watermark.newest.values(), default=None)
            if newest is not None and newest != self.history_end:
                return newest
            records = [record for records in self.held.values() for record in records]
        if ended or self._agree(records):
            return initial_time([record.time for record in records], self.window or 0)
        return None

    def _agree(self, records: list[HeldRecord]) -> bool:
        """Tell whether there are several records, not split evenly between distant times."""
        times = [record.time for record in records]
        return len(times) > 1 and median_high(times) - median_low(times) <= (self.window or 0)

    def _filter(
        self,
        stream: str,
        events: Events,
        sizes: Ints,
        source_of: Callable[[int], Rejection] | None,
        active: Collection[str],
        estimate: int | None = None,
        links: LinkRecords | None = None,
    ) -> None:
        """Filter the partition's held records, and then new ones that have `sizes` events each."""
        held = self.held.pop(stream, [])
        if held:
            earlier = [record.events for record in held]
            events = Events.concat([*earlier, events])
            sizes = np.concatenate([list(map(len, earlier)), sizes])
            links = _links_of(held, links)
        assert events.times is not None
        offsets = offsets_of(sizes)
        verdicts = self._verdicts(stream, np.maximum.reduceat(events.times, offsets[:-1]), estimate)
        for at in np.flatnonzero(verdicts != ACCEPTED).tolist():
            if at < len(held) or source_of is None:
                record = held[at]
            else:
                found = source_of(at - len(held))
                own = events.between(offsets[at], offsets[at + 1])
                record = HeldRecord.of(own, found.place, found.raw)
            if verdicts[at] == HELD:
                if links:
                    slots, ids, users = _links_between(links, 2 * at + 1, 2 * at + 3)
                    own_links = tuple(zip(ids, users, (slots % 2 == 1).tolist(), strict=True))
                    record = msgspec.structs.replace(record, links=own_links)
                self.held.setdefault(stream, []).append(record)
            else:
                self.rejected.append(self._rejection(record))

        def place_of(at: int) -> str:
            return (source_of(at - len(held)) if source_of and at >= len(held) else held[at]).place

        if links and stream in self.held:  # the held records are the last
            links = _links_between(links, 0, 2 * (len(sizes) - len(self.held[stream])) + 1)
        events = self._slotted(events, sizes)
        timely = self._admit(stream, events, sizes, verdicts == ACCEPTED, active, place_of)
        self._accept(timely, links)

    def _verdicts(self, stream: str, times: Ints, estimate: int | None) -> Bytes:
        if self.window is None:
            return np.full(len(times), ACCEPTED, np.uint8)
        # The watermark counts too, or a partition that was long idle would have its records held.
        known = [
            t for t in (self.watermark.newest.get(stream), self.watermark.now) if t is not None
        ]
        if not known and len(times) >= self.gap_records:
            estimate = initial_time(times[: self.gap_records].tolist(), self.window)
        if estimate is not None and self._is_opening() and stream not in self.watermark.newest:
            known.append(estimate)
        if (newest := max(known, default=estimate)) is None:
            return np.full(len(times), HELD, np.uint8)
        return verdicts_on(times, newest, self.window, self.gap_records)

    def _admit(
        self,
        stream: str,
        events: Events,
        sizes: Ints,
        accepted: Bools,
        active: Collection[str],
        place_of: Callable[[int], str],
    ) -> Events:
        """Move the watermark by the accepted records. Return their events that count."""
        events = events.where(np.repeat(accepted, sizes))
        records, sizes = np.flatnonzero(accepted), sizes[accepted]
        if self.history_end is not None and len(events):
            self.watermark.newest.setdefault(stream, UNSET)  # even resends show that it has begun
        if self.seen is not None:
            events, sizes = self._without_resends(events, sizes, self._lateness(stream, active))
            records, sizes = records[sizes > 0], sizes[sizes > 0]
        if not len(events) or events.times is None:
            return events
        watermarks = self.watermark.advance(stream, events.times, active)
        timely = in_time(events.times, watermarks, self.kept)
        if self.disorder:
            self.disorder.watch(events, watermarks)
        if not timely.all():
            starts = offsets_of(sizes)[:-1]
            late = np.flatnonzero(~np.logical_or.reduceat(timely, starts))
            self.late += len(late)
            if self.disorder and len(late):
                place, at = place_of(int(records[late[0]])), starts[late[0]]
                self.disorder.note_late(
                    len(late), place, int(events.times[at]), int(watermarks[at])
                )
        marks = {WATERMARK_BEFORE: watermarks[:-1], WATERMARK_AFTER: watermarks[1:]}
        return (events.with_extras(marks) if self.window else events).where(timely)

    def _lateness(self, stream: str, active: Collection[str]) -> Lateness:
        watermark, kept = self.watermark, self.kept
        now = UNSET if watermark.now is None else watermark.now
        newest, limit = watermark.newest.get(stream, UNSET), watermark.limit(stream, active)
        return Lateness(newest, limit, now, kept.window or 0, kept.slide or 1)

    def _rejection(self, record: HeldRecord) -> Rejection:
        cause = (
            f"far ahead: {instant_text(record.time)} is more than the window of "
            f"{duration_text(self.window or 0)} ahead of the records around it"
        )
        return Rejection(record.place, cause, record.raw)


def _between(batch: DecodedBatch, start: int, end: int) -> DecodedBatch:
    """Return the batch with only the events and links of the records from `start` up to `end`."""
    first, last = np.searchsorted(batch.origins, [start, end]).tolist()
    links = batch.links and _links_between(batch.links, start, end)
    events, origins = batch.events.between(first, last), batch.origins[first:last]
    return replace(batch, events=events, origins=origins, links=links)


def _links_between(links: LinkRecords, start: int, end: int) -> LinkRecords:
    low, high = links.records.searchsorted([start, end]).tolist()
    ids, users = sliced(links.anonymous_ids, low, high), sliced(links.users, low, high)
    return LinkRecords(links.records[low:high], ids, users)


def _links_of(held: list[HeldRecord], later: LinkRecords | None) -> LinkRecords | None:
    """Return the links of held records and those of the records after them, by their slots."""
    rows = [(2 * n + 2 - own, *ends) for n, each in enumerate(held) for *ends, own in each.links]
    if later:
        later = later._replace(records=later.records + 2 * len(held))
    if not rows:
        return later
    slots, ids, users = zip(*rows, strict=True)
    if later:
        ids, users = (*ids, *later.anonymous_ids), (*users, *later.users)
    return LinkRecords(np.append(slots, later.records) if later else np.array(slots), ids, users)


def verdicts_on(times: Ints, newest: int, window: int, gap_records: int) -> Bytes:
    """Return a verdict on each record, given the newest time so far. Held records come last."""
    before = np.maximum.accumulate(np.concatenate([[newest], times[:-1]]))
    if (times - window <= before).all():
        return np.full(len(times), ACCEPTED, np.uint8)
    return np.array(_one_by_one(times.tolist(), newest, window, gap_records), np.uint8)


def initial_time(times: list[int], window: int) -> int:
    """Choose the time at which the input starts from its first records, ignoring outliers."""
    middle = median_low(times)
    near = [abs(time - middle) <= window for time in times]
    # The watermark never goes back, so only a clear majority overrules the first record.
    overruled = near[:2] == [False, True] and 3 * sum(near) > 2 * len(near)
    return middle if overruled else min(times[0], middle)


def _one_by_one(times: list[int], newest: int, window: int, gap_records: int) -> list[int]:
    verdicts: list[int] = []
    for at, time in enumerate(times):
        if time - window <= newest:
            verdicts += [REJECTED] * (at - len(verdicts))
            verdicts.append(ACCEPTED)
            newest = max(newest, time)
        elif at + 1 - len(verdicts) >= gap_records:
            run = times[len(verdicts) : at + 1]
            judged = _after_pause(run, window)
            newest = max(t for t, verdict in zip(run, judged, strict=True) if verdict == ACCEPTED)
            verdicts += [verdict for verdict in judged if verdict != HELD]
    return verdicts + [HELD] * (len(times) - len(verdicts))


def _after_pause(run: list[int], window: int) -> list[int]:
    """Judge the records after a pause. If most agree on the new time, outliers are filtered."""
    middle = median_high(run)
    if middle - min(run) > window:
        return [ACCEPTED] * len(run)
    return _one_by_one(run, middle, window, len(run))
