"""Notices events that are read twice, because they were resent or because two files overlap.

The two copies may lie far apart, where a random sample would seldom hold both. So events are
sampled by a hash of what copies share. The sample is halved whenever it is full, which bounds the
memory, and only the sampled events are looked at one by one.
"""

from __future__ import annotations

import shlex
from collections import Counter, deque
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rnpstream.decoding.cells import object_in
from rnpstream.decoding.columns import MISSING, Column, as_list, take
from rnpstream.decoding.diagnose.ids import (
    IdField,
    Sighting,
    event_id_names,
    is_general,
    parents_of,
)
from rnpstream.decoding.diagnose.warnings import Findings, quoted
from rnpstream.decoding.fields import EACH, Field, FieldNames
from rnpstream.decoding.options import Reading
from rnpstream.decoding.result import DecodedBatch
from rnpstream.decoding.rows import Rows
from rnpstream.decoding.selection import Selection
from rnpstream.decoding.table import Table
from rnpstream.decoding.values import field_values, one_text_each
from rnpstream.model.events import Events
from rnpstream.model.texts import among, picked, utf8_of
from rnpstream.util.arrays import Ints, offsets_of
from rnpstream.util.text import printable
from rnpstream.util.times import DAY, instant_text

Hashes = NDArray[np.uint64]

_EVERY_HASH = 2**64 - 1
_MIXER = np.uint64(0x9E3779B97F4A7C15)

_SAMPLED_IDS = 16_000  # so that one resend in 1,000 is seldom missed
_FIRST_IDS = 2000  # events that are sampled whatever their hash
_NAMING = 100  # events in whose records the fields are looked for
_MOST_FIELDS = 3

_SAMPLED_EVENTS = 600
_PER_TIME = 10  # events of one time and batch that are sampled
_RUN = 8  # events at each end of a file that are looked for in the later files
_JOINED = 500  # a batch of fewer events is searched together with the end of the one before
_TRIED = 50  # places for such a run, at each end of a batch
_RECENT_FILES = 4  # whose ends are kept
# Without times a run is costly to find, so only the starts of the first files are searched.
_UNTIMED_FILES, _UNTIMED_EVENTS = 10, 20_000


class Resends:
    """Watches the fields that look like an event's id, unless `--event-id` names one.

    They are not among the selected columns, so they can't change how a record is read.
    """

    def __init__(self, reading: Reading) -> None:
        self._reading = reading
        self._fields: dict[str, IdField | None] = {}  # None once it has been ruled out
        self._sources: dict[str, Field] = {}
        self._events = 0
        self._limit = _EVERY_HASH  # the greatest hash that is sampled
        self._over = bool(reading.event_id or reading.fill_down)

    def columns(self, names: Iterable[str]) -> list[str]:
        """Return the further columns to read of a table that has no `Table.peek`."""
        found = [] if self._over else event_id_names(names, "")[:_MOST_FIELDS]
        return [name for name in found if self._fields.get(name, True)]

    def watch(self, table: Table, selection: Selection, batch: DecodedBatch, size: int) -> None:
        """Sample the batch's ids. `size` is the whole input's in bytes, or 0 if it is unknown."""
        if self._over or not len(batch.events):
            return
        if self._events < _NAMING:
            first = _records(table, np.unique(batch.origins[:_NAMING]), table.columns)
            self._find_fields(first, selection)
            if self._fields and table.peek and not self._events:
                # Starting near the final share saves sampling what would be dropped again.
                expected = size * len(first) / len(str(first)) * len(batch.events) / table.count
                self._limit //= max(1, int(expected / _SAMPLED_IDS))
        fields = list(filter(None, self._fields.values()))
        if fields:
            self._compare(fields, table, batch)
        self._events += len(batch.events)
        self._over = self._events >= _NAMING and not fields

    def findings(self, ended: bool) -> Findings:
        for field in () if self._over else filter(None, self._fields.values()):
            is_enough = ended or field.records >= (200 if is_general(field.name) else 20)
            if field.repeats and field.names_events and is_enough:
                self._over, self._fields = True, {}
                sampled = "" if self._limit == _EVERY_HASH else " sampled"
                yield (
                    "resends",
                    f"In {field.repeats:,} of {field.records:,}{sampled} records, {field.name!r} "
                    f"is that of an earlier record with the same user and items, such as "
                    f"{quoted(field.example)}. If they are resends, give --event-id "
                    f"{printable(shlex.quote(field.name))} to skip them.",
                )
                return

    def _find_fields(self, records: Sequence[Mapping[str, Any]], selection: Selection) -> None:
        names = dict.fromkeys(str(name) for record in records for name in record)
        user, columns = selection.user.name, FieldNames(names)
        for parent in parents_of(user) - {""}:
            if EACH not in parent:
                field, rows = columns.field(parent), _rows(records, names)
                for value in field_values(field, rows):
                    inner = object_in(value) if isinstance(value, str) else value
                    keys = inner if isinstance(inner, dict) else ()
                    names |= dict.fromkeys(f"{parent}.{key}" for key in keys)
        used = {".".join(path) for path in selection.paths}
        for name in event_id_names(names, user):
            if name not in used and len(self._fields) < _MOST_FIELDS:
                self._sources[name] = columns.field(name)
                self._fields.setdefault(name, IdField(name, self._reading.dedupe_for))

    def _compare(self, fields: list[IdField], table: Table, batch: DecodedBatch) -> None:
        events = batch.events
        picks = self._picks(fields, events)
        picks = picks[(picks == 0) | (batch.origins[picks] != batch.origins[picks - 1])]
        if not len(picks):
            return
        sources = [self._sources[field.name] for field in fields]
        columns = {column for source in sources for column in source.columns}
        records = _records(table, batch.origins[picks], columns)
        sightings = _sightings(events, picks)
        for field, source in zip(fields, sources, strict=True):
            ids = one_text_each(source, rows := _rows(records, source.columns))
            for row, (value, sighting) in enumerate(zip(ids, sightings, strict=True)):
                if value not in MISSING and row not in rows.faults:
                    field.add(value[:200], sighting)
            if field.records >= _FIRST_IDS and not field.names_events:
                self._fields[field.name] = None

    def _picks(self, fields: list[IdField], events: Events) -> Ints:
        """Sample all of some users' days, which keeps a resend with the record that it repeats."""
        hashes = _day_hashes(events.users, events.times)
        hashes[: max(0, _FIRST_IDS - self._events)] = 0
        while True:
            picks = np.flatnonzero(hashes <= self._limit)
            if len(picks) + max(len(each.first) for each in fields) <= _SAMPLED_IDS:
                return picks
            if not self._limit:
                self._over = True
                return picks[:0]
            self._limit //= 2
            for field in (each for each in fields if each.first):
                users, _, times = zip(*field.first.values(), strict=True)
                own = _day_hashes(users, None if times[0] is None else np.array(times))
                pairs = zip(field.first.items(), (own <= self._limit).tolist(), strict=True)
                field.first = dict(pair for pair, is_kept in pairs if is_kept)


class Overlaps:
    """Looks for events that are in two files, unless `--event-id` is given.

    Equal events may be chance, as where times are only dates. So it takes either a run of them from
    one end of a file, or most of the events that a file has at the sampled times of an earlier one.
    """

    def __init__(self, reading: Reading) -> None:
        self._over = bool(reading.event_id)
        self._found: tuple[int, Sighting] | None = None  # an earlier file, and an event in both
        self._warning = ""
        self._files: list[str] = []
        self._events = 0  # of the current file
        self._first = self._last = Events.of([])  # the runs at its ends so far
        self._ends: deque[tuple[int, Events]] = deque(maxlen=2 * _RECENT_FILES)
        self._limit = _EVERY_HASH
        self._sampled: dict[int, dict[Sighting, int]] = {}  # by time, each with its file
        self._size = 0
        self._same: Counter[int] = Counter()  # by earlier file, of the current one's sampled events
        self._others: Counter[int] = Counter()

    def begin(self, name: str) -> None:
        """Note that the next events are another file's. Until then, nothing is watched."""
        self._judge()
        self._ends += ((len(self._files) - 1, run) for run in (self._first, self._last) if len(run))
        self._files.append(name)
        self._events, self._first, self._last = 0, Events.of([]), Events.of([])
        self._same, self._others = Counter(), Counter()

    def watch(self, events: Events) -> None:
        if self._over or not self._files or not len(events):
            return
        if events.times is not None:
            self._sample(events, events.times)
        elif len(self._files) > _UNTIMED_FILES:
            return
        self._events += len(events)
        if len(events) < _JOINED:  # so that a run is seldom cut in two
            events = Events.concat([self._last, events])
        for file, run in self._ends_within(events):
            if _holds_run(events, sightings := _sightings(run, np.arange(len(run)))):
                self._report(file, sightings[0])
                return
        if len(self._first) < _RUN:
            self._first = events.between(0, _RUN)
        self._last = events.between(max(0, len(events) - _RUN), len(events))

    def findings(self) -> Findings:
        self._judge()
        if self._warning:
            yield "overlap", self._warning

    def _ends_within(self, events: Events) -> list[tuple[int, Events]]:
        """Return the ends of earlier files that are worth a search in these events."""
        if events.times is None:
            return list(self._ends) if self._events - len(events) < _UNTIMED_EVENTS else []
        first, last = events.times.min(), events.times.max()
        return [
            (f, r) for f, r in self._ends if r.times is not None and first <= r.times[0] <= last
        ]

    def _sample(self, events: Events, times: Ints) -> None:
        hashes, current = _mixed(times), len(self._files) - 1
        while self._size + len(picks := self._picks(times, hashes)) > _SAMPLED_EVENTS:
            self._limit //= 2
            kept = np.array(list(self._sampled), np.int64)
            kept = kept[_mixed(kept) < self._limit]
            self._sampled = {time: self._sampled[time] for time in kept.tolist()}
            self._size = sum(map(len, self._sampled.values()))
        if not len(picks):
            return
        for time, event in zip(times[picks].tolist(), _sightings(events, picks), strict=True):
            known = self._sampled.setdefault(time, {})
            if (file := known.get(event, current)) != current:
                self._same[file] += 1
                self._found = file, event
            elif known and (file := next(iter(known.values()))) != current:
                self._others[file] += 1
            if event not in known and len(known) < 4 * _PER_TIME:
                known[event] = current
                self._size += 1

    def _picks(self, times: Ints, hashes: Hashes) -> Ints:
        """Return the first few events of each sampled time."""
        picks = np.flatnonzero(hashes < self._limit)
        if len(picks) <= _PER_TIME:
            return picks
        picks = picks[np.argsort(times[picks], kind="stable")]
        is_early = np.ones(len(picks), np.bool_)
        is_early[_PER_TIME:] = times[picks[_PER_TIME:]] != times[picks[:-_PER_TIME]]
        return picks[is_early]

    def _judge(self) -> None:
        if self._found and not self._over:
            file, event = self._found
            if self._same[file] >= 3 and self._same[file] > 2 * self._others[file]:
                self._report(file, event)

    def _report(self, file: int, event: Sighting) -> None:
        self._over, self._sampled = True, {}
        when = "" if event.time is None else f" at {instant_text(event.time)}"
        self._warning = (
            f"{self._files[file]} and {self._files[-1]} seem to overlap: they have some of the "
            f"same events, such as one of {quoted(event.user)}{when}. To skip a record that is "
            "read again, give --event-id the field with each event's id, or --event-id @content."
        )


def _holds_run(events: Events, run: list[Sighting]) -> bool:
    """Say whether the events hold a run that is too varied for chance. Few places are tried."""
    head = run[0]
    if len(set(run)) < (_RUN - 2 if head.time is None else 3):
        return False
    if events.times is None:
        starts = np.flatnonzero(among(events.users, {head.user}))
    else:
        starts = np.flatnonzero(events.times == head.time)
        starts = starts[among(picked(events.users, starts), {head.user})]
    rows = np.unique(np.add.outer(np.append(starts[:_TRIED], starts[-_TRIED:]), range(len(run))))
    near = _sightings(events, rows[rows < len(events)])
    return any(near[n : n + len(run)] == run for n in range(len(near)))


def _sightings(events: Events, picks: Ints) -> list[Sighting]:
    users = picked(events.users, picks)
    times = [None] * len(picks) if events.times is None else events.times[picks].tolist()
    itemsets: Iterable[object]
    if len(events.items) == len(events):
        itemsets = picked(events.items, picks)
    else:
        offsets = offsets_of(events.sizes)
        spans = zip(offsets[picks].tolist(), offsets[picks + 1].tolist(), strict=True)
        itemsets = ("\0".join(sorted(set(events.items[start:end]))) for start, end in spans)
    return list(map(Sighting, users, itemsets, times))


def _records(table: Table, records: Ints, names: Iterable[str]) -> Sequence[Mapping[str, Any]]:
    """Return some records with at least these of their fields."""
    if table.peek is not None:
        return table.peek(records.tolist())
    columns = {n: as_list(take(table.columns[n], records)) for n in names if n in table.columns}
    return [{n: column[row] for n, column in columns.items()} for row in range(len(records))]


def _rows(records: Sequence[Mapping[str, Any]], names: Iterable[str]) -> Rows:
    columns: dict[str, Column] = {name: [each.get(name) for each in records] for name in names}
    return Rows(columns, len(records), {})


def _day_hashes(users: Sequence[str], times: Ints | None) -> Hashes:
    """Hash each user with the day. Of a long name, only 8 bytes at each of three places count."""
    data, starts, ends = utf8_of(users)
    first, sizes = int(starts[0]), ends - starts
    padded = np.append(data[first : ends[-1]], np.zeros(8, np.uint8))
    words = np.ndarray(len(padded) - 7, np.uint64, padded, strides=(1,))
    starts, spare = starts - first, np.maximum(sizes - 8, 0)
    hashes = words[starts] << (8 * (8 - sizes + spare)).astype(np.uint64)
    if spare.any():
        is_long = spare > 0
        for offsets in (spare // 2, spare):
            hashes = np.where(is_long, _mixed(hashes) ^ words[starts + offsets], hashes)
    return _mixed(hashes if times is None else _mixed(hashes) + (times // DAY).view(np.uint64))


def _mixed(numbers: NDArray[Any]) -> Hashes:
    """Return hashes of 64-bit numbers, whose upper bits are spread evenly."""
    hashes: Hashes = numbers.view(np.uint64) * _MIXER
    hashes ^= hashes >> np.uint64(32)
    hashes *= _MIXER
    return hashes
