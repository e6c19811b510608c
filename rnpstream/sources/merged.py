"""Reads the files of several inputs as one stream, in order of time.

Each input is read twice. The first reading runs ahead and decodes only the times, which say how
many records the second is to give next. So nothing is decoded before its turn, each input's own
position is exact at all times, and the order depends on the content alone.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from rnpstream.decoding.columns import Column
from rnpstream.decoding.decoder import Decoder
from rnpstream.decoding.result import DecodedBatch, LinkRecords, Position, Rejection
from rnpstream.decoding.selection import Selection
from rnpstream.decoding.table import Table
from rnpstream.decoding.values import field_values
from rnpstream.errors import UsageError
from rnpstream.model.events import Events
from rnpstream.model.texts import joined, picked
from rnpstream.sources.files.find import is_folder, name_of, size_of
from rnpstream.sources.files.source import FileSource
from rnpstream.sources.inputs import InputSpec, check_times, stored_name, unread
from rnpstream.util.arrays import Ints, offsets_of

_MOST_RECORDS = 65_536  # in one merged batch
_FOLLOWERS = 20  # records that are compared with the one before them, to tell a wrong date
_AT_ONCE = np.iinfo(np.int64).min  # the turn of a record that waits for no other input
_PATIENCE = 1.0  # seconds for a record of a followed file that the first reading has seen


class FileInputs:
    """A `Source` that merges the records of file inputs by time. Each keeps its own order.

    Of equal times, the earlier input's goes first, so inputs without times are read one after the
    other. With `follow`, what the files hold at the start is merged, and then records are read as
    they come. The files of a command line alone are read, and stored, as `FileSource` has it.
    """

    partitioned = None

    def __init__(
        self,
        inputs: Sequence[InputSpec],
        follow: bool = False,
        needs_time: str | None = None,
        reread_edited: bool = False,
    ) -> None:
        self._inputs = inputs
        self._sources = [
            FileSource(each.sources, each.reading, follow, needs_time, reread_edited)
            for each in inputs
        ]
        self._scouts = list(map(_Scout, inputs)) if len(inputs) > 1 else []
        for source in self._sources:
            source.decoder.inputs.several |= len(inputs) > 1
        self._unlisted: dict[str, Position] = {}  # of the inputs that only earlier runs had
        self._turn = 0

    @property
    def live(self) -> bool:
        return any(source.live for source in self._sources)

    @property
    def decoders(self) -> list[Decoder]:
        return [source.decoder for source in self._sources]

    @property
    def timed(self) -> dict[str, bool | None]:
        """Whether each input has times, by its name in messages."""
        timed = {name: saved["decoder"]["timed"] for name, saved in self._unlisted.items()}
        return timed | {str(i): d.timed for i, d in zip(self._inputs, self.decoders, strict=True)}

    def seek(self, position: Position) -> None:
        stored: Mapping[str, Position] = position.get("inputs", {"": position})
        if "offsets" in position:
            raise UsageError("the saved position is not one in files")
        names = [stored_name(each, self._inputs, position) for each in self._inputs]
        for number, name in enumerate(names):
            if name is not None:
                self._sources[number].seek(stored[name])
                if self._scouts:
                    self._scouts[number].source.seek(stored[name])
        self._unlisted = {name: unread(stored[name]) for name in stored if name not in names}

    def read(self, limit: int, timeout: float) -> list[DecodedBatch] | None:
        if len(self._sources) == 1:
            batches = self._sources[0].read(limit, timeout)
        else:
            batches = self._merged(min(limit, _MOST_RECORDS)) or self._in_turn(limit, timeout)
        check_times(self.timed)
        return batches

    def position(self) -> Position:
        own = {i.name: s.position() for i, s in zip(self._inputs, self._sources, strict=True)}
        return own[""] if [*own, *self._unlisted] == [""] else {"inputs": self._unlisted | own}

    def progress(self) -> tuple[int, int | None]:
        """Return how many bytes are done, and of how many, which a pipe does not tell."""
        done, totals = zip(*(source.progress() for source in self._sources), strict=True)
        return sum(done), None if None in totals else sum(totals)

    def close(self) -> None:
        for source in (*self._sources, *(scout.source for scout in self._scouts)):
            source.close()

    def _merged(self, limit: int) -> list[DecodedBatch]:
        """Return the next records in order of time, or none once the first reading has ended."""
        turns = [scout.turns(limit) for scout in self._scouts]
        check_times({str(scout.input): scout.source.decoder.timed for scout in self._scouts})
        owners = np.repeat(np.arange(len(turns)), list(map(len, turns)))
        owners = owners[np.argsort(np.concatenate(turns), kind="stable")[:limit]]
        parts: list[tuple[DecodedBatch, Ints]] = []
        for number, (source, scout) in enumerate(zip(self._sources, self._scouts, strict=True)):
            places = np.flatnonzero(owners == number)
            scout.advance(len(places))
            # There may be fewer, if the file has changed since or its last line is unfinished.
            while len(places) and (batches := _next_of(source, len(places))):
                for batch in batches:
                    parts.append((batch, places[: batch.records]))
                    places = places[batch.records :]
        return [_interleaved(parts)] if len(parts) > 1 else [batch for batch, _ in parts]

    def _in_turn(self, limit: int, timeout: float) -> list[DecodedBatch] | None:
        """Read what has been added to the files since the first reading passed their ends."""
        count, ended = len(self._sources), True
        for wait in (0, timeout / count):
            for _ in range(count):
                self._turn = (self._turn + 1) % count
                if batches := self._sources[self._turn].read(limit, wait):
                    return batches
                ended &= batches is None
        return None if ended else []


def require_files(paths: Sequence[str], because: str) -> None:
    """Refuse a pipe among the paths, for a reason that makes it necessary to read them again."""
    for path in paths:
        if not is_folder(path) and size_of(path) is None:
            raise UsageError(f"{name_of(path)} is a pipe, and {because}. Save it in a file")


def _next_of(source: FileSource, limit: int) -> list[DecodedBatch] | None:
    while (batches := source.read(limit, _PATIENCE)) == [] and not source.live:
        pass
    return batches


class _Scout:
    """The first reading of an input, which knows the times of the records that come next."""

    def __init__(self, spec: InputSpec) -> None:
        require_files(spec.sources, "inputs are read twice to be merged by time")
        self.input = spec
        # The second reading is the one to refuse an edited file, and to give the warnings.
        self.source = FileSource(spec.sources, spec.reading, reread_edited=True)
        whole = self.source.decoder
        self.source.decoder = decoder = _TimeDecoder(whole.reading)

        def all_times() -> Iterator[Column]:
            with suppress(UsageError):  # as for a table of links, which can't be read by itself
                yield from whole.all_times() if whole.all_times else ()

        decoder.all_times, decoder.expected_bytes = all_times, whole.expected_bytes
        decoder.warnings.quiet = decoder.inputs.several = True
        self._times: Ints = np.zeros(0, np.int64)  # one for each record
        self._ended = False

    def turns(self, count: int) -> Ints:
        """Return for each of the next records the time at which it is due. They never decrease.

        A record that is ahead of most of its followers has a wrong date, or is out of order. It
        goes at once, as one without a time does, or else it would hold back all that follows it.
        """
        self._read(count + _FOLLOWERS)
        times = self._times[:count]
        padded = np.append(self._times[: count + _FOLLOWERS], np.full(_FOLLOWERS, _AT_ONCE))
        known, votes = padded != _AT_ONCE, np.zeros(len(times), np.int8)
        if (padded[known][1:] < padded[known][:-1]).any():
            for step in range(1, _FOLLOWERS + 1):
                followers = slice(step, step + len(times))
                votes += known[followers] * np.where(padded[followers] < times, 1, -1)
        return np.maximum.accumulate(np.where(votes > 0, _AT_ONCE, times))

    def advance(self, count: int) -> None:
        self._times = self._times[count:]

    def _read(self, count: int) -> None:
        parts, known = [self._times], len(self._times)
        while known < count and not self._ended:
            batches = _next_of(self.source, _MOST_RECORDS)
            self._ended = batches is None
            for batch in batches or ():
                parts.append(times := np.full(batch.records, _AT_ONCE))
                known += batch.records
                if batch.events.times is not None:
                    np.maximum.at(times, batch.origins, batch.events.times)
        self._times = np.concatenate(parts) if len(parts) > 1 else self._times


class _TimeDecoder(Decoder):
    """A decoder that gives a blank event for each time, also of a record that links or erases."""

    def decode(self, table: Table, selection: Selection) -> DecodedBatch:
        self._decoded += table.count
        nothing = DecodedBatch.without_events(table.count, table.reject)
        if self.timed is False:
            return nothing
        table = table.with_defaults(self.file_fields, selection.columns)
        rows, _ = table.rows().explode(selection.time.walk)
        values = field_values(selection.time, rows)
        if self.timed and self._detected.compact_dates is None:
            self._detect_time_spelling(values)
        self._time_reader.compact = bool(self._detected.compact_dates)
        times, faults = self._time_reader.read(values)
        times, origins = np.delete(times, list(faults)), np.delete(rows.records, list(faults))
        blanks = [""] * len(times)
        events = Events(blanks, times, blanks, np.ones(len(times), np.int64))
        return replace(nothing, events=events, origins=origins)


def _interleaved(parts: Sequence[tuple[DecodedBatch, Ints]]) -> DecodedBatch:
    """Return one batch of several, each of which is given with its records' places in the whole."""
    batches = [batch for batch, _ in parts]
    starts = offsets_of(np.array([batch.records for batch in batches]))
    origin_of = np.argsort(np.concatenate([places for _, places in parts]), kind="stable")
    place_of = np.empty_like(origin_of)  # the inverse, and so with no gaps among the places
    place_of[origin_of] = np.arange(len(origin_of))
    placed = list(zip(batches, np.split(place_of, starts[1:-1]), strict=True))

    def reject(record: int, cause: str) -> Rejection:
        part = int(starts.searchsorted(origin_of[record], "right")) - 1
        return batches[part].reject(int(origin_of[record] - starts[part]), cause)

    origins = np.concatenate([places[batch.origins] for batch, places in placed])
    order = np.argsort(origins, kind="stable")
    erasures = (e._replace(record=int(at[e.record])) for b, at in placed for e in b.erasures)
    links = [b.links._replace(records=at[b.links.records]) for b, at in placed if b.links]
    return DecodedBatch(
        len(place_of),
        _reordered(Events.concat(batch.events for batch in batches), order),
        origins[order],
        sum((batch.skipped for batch in batches), Counter[str]()),
        [rejection for batch in batches for rejection in batch.rejected],
        reject,
        erasures=sorted(erasures),
        marked=[user for batch in batches for user in batch.marked],
        marked_ids=[key for batch in batches for key in batch.marked_ids],
        links=_in_order(links) if links else None,
    )


def _reordered(events: Events, order: Ints) -> Events:
    sizes, items = events.sizes[order], order
    if len(events.items) != len(events):
        shifts = offsets_of(events.sizes)[order] - offsets_of(sizes)[:-1]
        items = np.repeat(shifts, sizes) + np.arange(len(events.items))
    extras = {
        name: column[order] if isinstance(column, np.ndarray) else picked(column, order)
        for name, column in events.extras.items()
    }
    times = None if events.times is None else events.times[order]
    return Events(picked(events.users, order), times, picked(events.items, items), sizes, extras)


def _in_order(parts: Sequence[LinkRecords]) -> LinkRecords:
    records, ids, users = zip(*parts, strict=True)
    order = np.argsort(np.concatenate(records), kind="stable")
    return LinkRecords(
        np.concatenate(records)[order], picked(joined(ids), order), picked(joined(users), order)
    )
