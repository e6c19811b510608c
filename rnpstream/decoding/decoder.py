"""Turns records into events, and remembers what it has detected about the input.

Each detection is made once, from a fixed sample of a file or from a stream's first fitting
record. So the events depend on the input alone, never on how it was cut into reads.
"""

from __future__ import annotations

import logging
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import chain, islice

import msgspec
import numpy as np

from rnpstream.decoding.codecs.base import Codec, RawRecords, envelope_names
from rnpstream.decoding.codecs.json_codec import JsonCodec
from rnpstream.decoding.columns import Column, between
from rnpstream.decoding.content import row_digests
from rnpstream.decoding.diagnose.checks import check_header, check_sample
from rnpstream.decoding.diagnose.logins import Logins
from rnpstream.decoding.diagnose.repeats import Overlaps, Resends
from rnpstream.decoding.diagnose.sample import InputSample
from rnpstream.decoding.diagnose.warnings import Warnings
from rnpstream.decoding.extract import Extractor
from rnpstream.decoding.fields import FILE, RECORD, TOPIC, Field, Path
from rnpstream.decoding.options import Reading
from rnpstream.decoding.result import DecodedBatch, Erasure, Position, Rejection
from rnpstream.decoding.selection import Selection, origins_named
from rnpstream.decoding.table import Above, Table, filled_down
from rnpstream.decoding.times.reader import TimeReader, are_compact_dates, detect_order, time_text
from rnpstream.decoding.times.spellings import Order
from rnpstream.decoding.usage import WARN_AFTER, IdFields, Inputs, describe_lack
from rnpstream.decoding.where import Filters
from rnpstream.errors import UsageError
from rnpstream.model.events import EXACT_TIME
from rnpstream.util.periods import floor_times

SAMPLE_RECORDS = 1000
TABLE_ROWS = 65_536  # in one part of a table
LARGE_BYTES, LARGE_RECORDS = 4 << 20, 100_000

log = logging.getLogger(__name__)


class Detected(msgspec.Struct):
    """What the decoder has detected so far. It is stored, so its field names must not change."""

    keys: list[str] | None = None  # those of the records that the options select, as spelled
    timed: bool | None = None
    compact_dates: bool | None = None
    order: Order | None = None
    order_settled: bool = False  # whether `order` is final, even if it is None
    numbered: int = 0  # the records so far, if `@record` is used
    above: dict[str, Above] = {}  # by stream, under `--fill-down`
    hex_keys: bool = False  # a state from before binary keys were spelled so keeps its users' names


class Decoder:
    """Turns one input's records into events, and accounts for every record that gives none.

    What it detects is kept by `save` and `restore`, so a resumed run reads as an unbroken one does.
    `needs_time` is the option, such as `--window`, that makes untimed input wrong usage.
    """

    def __init__(self, reading: Reading, needs_time: str | None = None) -> None:
        self.reading = reading
        self.needs_time = needs_time
        if needs_time is None and isinstance(reading.group, int):
            self.needs_time = "a duration for --group"
        # Goes through the whole column of times, for input that can be read twice.
        self.all_times: Callable[[], Iterable[Column]] | None = None
        self.expected_bytes = 0  # the size of the input, as far as its source knows
        self._decoded = 0  # records
        # What holds for all of the current file or topic: its name, and Hive's key=value folders.
        self.file_fields: dict[str, str] = {}
        self.inputs = Inputs(reading)
        self.origins_named = origins_named(reading)
        self._id_fields = IdFields(reading)
        self._detected = Detected(hex_keys=True)
        self._time_reader = TimeReader(reading.timezone, reading.time_format, self._order)
        self._selection = Selection.of(reading, ())
        self.seen = InputSample(reading, self.needs_time)
        self.resends = Resends(reading)
        self._overlaps, self._logins = Overlaps(reading), Logins(reading)
        self.warnings = Warnings()
        filters = Filters(reading, self._time_reader, self.warnings)
        self._extractor = Extractor(reading, filters, self._time_reader, self.warnings)
        self._unusable: int | None = 0  # records so far, while none has given an event
        self._times_ignored = False
        for each in (*self._selection.conditions, *self._selection.erase_when, *self._selection.by):
            filters.bound(each)  # so that one that can't be read is refused at the start

    @property
    def timed(self) -> bool | None:
        return self._detected.timed

    @property
    def is_large(self) -> bool:
        """Whether the input is worth the time that pyarrow takes to load."""
        large = self.expected_bytes >= LARGE_BYTES
        return self._decoded >= (SAMPLE_RECORDS if large else LARGE_RECORDS)

    @property
    def paths(self) -> list[Path] | None:
        """The paths that the options select from records with keys, once those are known."""
        return None if self._detected.keys is None else self._selection.paths

    def save(self) -> Position:
        saved: Position = msgspec.to_builtins(self._detected)
        return saved

    def restore(self, saved: Position) -> None:
        self._detected = msgspec.convert(saved, Detected)
        self._selection = Selection.of(self.reading, self._detected.keys or ())
        if self.timed is False:
            self.set_timed(False, "the input so far")

    def forget(self, users: Collection[str]) -> None:
        """Drop all that `save` would keep of these users."""
        rows = self._detected.above.items()
        self._detected.above = {stream: row for stream, row in rows if not row.mentions(users)}

    def enter_file(self, path: str, name: str, fields: Mapping[str, str]) -> None:
        """Take the next records as a file's. `name` is its `@file`, and `fields` are its path's."""
        self.inputs.enter(path)
        if self.inputs.several:
            self._overlaps.begin(path)
        self.file_fields = {**fields, FILE: name} if FILE in self.origins_named else dict(fields)

    def enter_topic(self, topic: str) -> None:
        """Take the next records as this topic's."""
        self.inputs.enter(f"the topic {topic}")
        self.file_fields = {TOPIC: topic} if TOPIC in self.origins_named else {}

    def json_records(
        self,
        values: Sequence[bytes | None],
        place: Callable[[int], str],
        keys: Sequence[bytes | None] | None = None,
        timestamps: Sequence[int] | None = None,
        stream: str = "",
    ) -> DecodedBatch:
        """Decode records that are known to be JSON. The arguments are those of `records`."""
        return self.records(JsonCodec(self.reading), values, place, keys, timestamps, stream)

    def records(
        self,
        codec: Codec,
        values: Sequence[bytes | None],
        place: Callable[[int], str],
        keys: Sequence[bytes | None] | None = None,
        timestamps: Sequence[int] | None = None,
        stream: str = "",
    ) -> DecodedBatch:
        """Decode Kafka values or lines. `place` says where the record of an index came from.

        `keys` and `timestamps` (in milliseconds) are Kafka's, and a value of None is a tombstone.
        """
        raw = RawRecords(codec, values, place, keys, timestamps, stream)
        records, envelope, reject = raw.records, raw.envelope, raw.reject

        def decode(start: int, end: int, selection: Selection) -> DecodedBatch:
            whole = self._detected.keys is None  # so that it agrees with the search for a fit
            table = raw.table(start, end, selection.columns, whole, self._detected.hex_keys)
            return replace(self.decode(table, selection), stream=stream)

        if self._detected.keys is not None:
            batch = decode(0, len(records), self._selection)
        else:
            self.seen.watch_names([*envelope, *self.file_fields])
            first, unfit = self._first_fitting(codec, records, envelope)
            # These give no events, but their links count, however their names are spelled.
            early = Selection.of(self.reading, unfit if self.reading.anonymous_id else ())
            before = decode(0, first, early)
            if first < len(records):
                self.sample(codec, records[first : first + 1], None, list(envelope))
            batch = before.followed_by(decode(first, len(records), self._selection), reject)
        if self.inputs.wants_names:
            own = list(chain.from_iterable(codec.objects(records[:WARN_AFTER])[0]))
            self.inputs.watch_names([*own, *envelope, *self.file_fields] if own else ())
        return batch

    def columns(
        self,
        names: Sequence[str],
        load: Callable[[str], Column],
        count: int,
        place: Callable[[int], str] = "row {}".format,
    ) -> Iterator[DecodedBatch]:
        """Decode a table that is in memory, in parts. `load` gives a whole column."""
        selection = self.header(names, "the table")
        wanted = dict.fromkeys([*selection.columns, *self.resends.columns(names)])
        columns = {name: load(name) for name in wanted if name in names}
        whole = {name: load(name) for name in names if selection.by_content}

        def part(start: int) -> Table:
            end = min(start + TABLE_ROWS, count)
            own = {name: between(column, start, end) for name, column in columns.items()}
            return Table(
                end - start,
                own,
                lambda n, cause: Rejection(place(start + n), cause, b""),
                digests=lambda: row_digests((n, between(c, start, end)) for n, c in whole.items()),
            )

        starts = range(0, max(count, 1), TABLE_ROWS)
        self.all_times = lambda: (part(start).times(selection.time) for start in starts)
        try:
            yield from (self.decode(part(start), selection) for start in starts)
        finally:
            self.all_times = None

    def header(self, names: Sequence[str], source: str) -> Selection:
        """Select from named columns. The first input must have all that the options name."""
        names = [*names, *(name for name in self.file_fields if name not in names)]
        selection = Selection.of(self.reading, names)
        self.inputs.watch_names(names)
        if selection.only_links and self.inputs.several:  # such as a table of identify calls
            self.seen.watch_names(names)
            return selection
        first = self.timed is None
        lacking = selection.lacking(bool(self.timed or self.reading.time), erasures=first)
        if lacking and first:
            raise UsageError(f"{source} can't be used. {describe_lack(names, lacking)}")
        if lacking:
            self.warn(f"{source} lacks a field. {describe_lack(names, lacking)}")
        self.seen.watch_names(names)
        for warning in check_header(names, selection):
            self.warn(warning)
        if first:
            self.set_timed(selection.has_time, source)
        return selection

    def sample(
        self,
        codec: Codec,
        records: Sequence[bytes],
        source: str | None,
        envelope: Sequence[str] = (),
    ) -> None:
        """Detect the fields from a file's first records, or (no `source`) from a stream's."""
        if self._detected.keys is not None:
            return
        objects = codec.objects(records)[0]
        self.seen.watch_objects(objects)
        self.seen.watch_names(self.file_fields)
        own = dict.fromkeys(key for each in objects for key in each)
        if (selection := self._fitting(own, envelope)) is None:
            return
        self._selection = selection
        for name in sorted(own.keys() & envelope & {*selection.columns}):
            self.warn(
                f"The values have a field {name!r} of their own, but {name!r} is the Kafka "
                f"record's. For theirs, write 'value.{name}'."
            )
        lacking = selection.lacking(timed=False)
        # One record of a stream says little of the fields that later ones have.
        if lacking := [each for each in lacking if source or each[1] in (FILE, TOPIC)]:
            fields = describe_lack(self.seen.names, lacking)
            self.warn(f"{source or 'The input'} may lack a field. {fields}")
            self._id_fields.pass_over(option for option, _ in lacking)
        self._detected.keys = [key for key in selection.columns if key in selection.names.exact]
        if self.timed is None:
            # One record can't show that a stream has no times, if the options say that it has.
            expected = self.reading.time or (source is None and self.needs_time)
            self.set_timed(selection.has_time or bool(expected), source or "the input")

    def set_timed(self, timed: bool, source: str) -> None:
        if not timed and (option := self.needs_time):
            fields = describe_lack(self.seen.names, [("--time", "time")])
            raise UsageError(f"{option} needs times, and {source} has none. {fields}".strip())
        if self.timed and not timed:
            raise UsageError(f"{source} has no times, unlike the input before it")
        if not timed and self.timed is None and (name := self.seen.time_like()):
            log.info("With no field 'time', records keep their order. Is --time %r meant?", name)
        self._detected.timed = timed

    def decode(self, table: Table, selection: Selection) -> DecodedBatch:
        """Return the events of a table. An option that is not used costs nothing here."""
        erasures: list[Erasure] = []
        self._decoded += table.count
        if self.file_fields:
            table = table.with_defaults(self.file_fields, selection.columns)
        if RECORD not in table.columns and RECORD in selection.columns:
            table = self._numbered(table)
        if selection.erase_when:
            table, erasures = self._extractor.erasures(table, selection)
        if selection.fill_down:
            table = self._filled_down(table, selection.fill_down, erasures)
        if self.timed and self._detected.compact_dates is None:
            self._detect_time_spelling(table.times(selection.time))
        self._time_reader.compact = bool(self._detected.compact_dates)
        batch = self._extractor.events(table, selection, bool(self.timed))
        if erasures or selection.by:
            users, ids = self._extractor.marked(table, selection) if selection.by else ((), ())
            batch = replace(batch, erasures=erasures, marked=users, marked_ids=ids)
        self._warn_of_missing_fields(batch, not selection.time.lacking(table.columns))
        self.inputs.watch(batch, selection)
        self._id_fields.watch(batch)
        self.seen.watch_records(table, selection)
        self.seen.watch_events(batch.events)
        self.resends.watch(table, selection, batch, self.expected_bytes)
        self._overlaps.watch(batch.events)
        self._logins.watch(table, selection, batch)
        events, period = batch.events, self.reading.group
        if events.times is None or not isinstance(period, int):
            return batch
        times = floor_times(events.times, period, self.reading.timezone)
        if self.reading.event_id:
            events = events.with_extras({EXACT_TIME: events.times})
        return replace(batch, events=replace(events, times=times))

    def warn(self, message: str) -> None:
        """Log a warning now, unless it has been given."""
        self.warnings.warn(message)

    def log_warnings(self, ended: bool = False) -> None:
        """Log the warnings that the input so far raises. It is cheap enough for each epoch."""
        if self.seen.start_check(ended):
            unmatched = self._extractor.filters.unmatched(ended)
            for key, message in chain(
                unmatched, check_sample(self.seen, self._detected.order, ended)
            ):
                self.warnings.warn(message, key)
        unused = self.inputs.warnings(ended, bool(self.timed or self.reading.time), self._lacking)
        for key, message in chain(unused, self._id_fields.warnings(ended)):
            self.warnings.warn(message, key)
        repeats = chain(self.resends.findings(ended), self._overlaps.findings())
        for key, message in chain(repeats, self._logins.findings()):
            self.warnings.warn(message, key)
        self.warnings.flush()

    def describe(self) -> str:
        """Return the input's fields, and those that the options name and it lacks."""
        return describe_lack(self.seen.names, self._lacking())

    def _numbered(self, table: Table) -> Table:
        first = self._detected.numbered + 1
        self._detected.numbered += table.count
        numbers = np.arange(first, first + table.count)
        return replace(table, columns={**table.columns, RECORD: numbers})

    def _filled_down(self, table: Table, key: Field, erasures: list[Erasure]) -> Table:
        above = self._detected.above.pop(table.stream, Above())
        self.forget([each.user for each in erasures])
        table, self._detected.above[table.stream] = filled_down(table, key, above)
        return table

    def _lacking(self) -> list[tuple[str, str]]:
        return self.seen.lacking(bool(self.timed or self.reading.time))

    def _warn_of_missing_fields(self, batch: DecodedBatch, has_times: bool) -> None:
        """Warn early, as a live source has no end at which to report on its fields."""
        has_links = batch.links is not None and len(batch.links.records)
        if self._unusable is not None and not (len(batch.events) or has_links):
            self._unusable += batch.records
            if self._unusable >= WARN_AFTER and self._lacking():
                self._unusable = None
                self.warn(f"No record so far is usable. {self.describe()}")
        else:
            self._unusable = None
        if self.timed is False and has_times and not self._times_ignored:
            self._times_ignored = True
            self.warn("Times are ignored, as the input began without any. To use them, give --time")

    def _first_fitting(
        self, codec: Codec, records: Sequence[bytes], envelope: Collection[str]
    ) -> tuple[int, list[str]]:
        """Return the first record that can have a part in an event, and the names before it."""
        unfit: dict[tuple[str, ...], None] = {(): None}
        first = len(records)
        for index, record in enumerate(codec.objects(records)[0]):
            if (names := tuple(record)) not in unfit:
                if self._fitting(names, envelope):
                    first = index
                    break
                unfit[names] = None
                self.seen.watch_objects([record])
        return first, list(dict.fromkeys(chain.from_iterable(unfit)))

    def _fitting(self, own: Collection[str], envelope: Collection[str]) -> Selection | None:
        """Select from records with these names, if they can have a part in an event."""
        names = (*envelope_names(envelope, own), *own, *self.file_fields)
        selection = Selection.of(self.reading, names)
        fills = selection.fill_down and selection.names.has(selection.fill_down)
        return selection if selection.fits or fills else None

    def _detect_time_spelling(self, times: Column) -> None:
        sample = list(islice(filter(time_text, times), 1))
        if not sample:
            return
        if self.all_times is not None:
            sample = list(islice(chain.from_iterable(self.all_times()), SAMPLE_RECORDS))
        elif not self.reading.time_format:
            self._detected.order = detect_order([sample])
            self._detected.order_settled = True
        self._detected.compact_dates = not self.reading.time_format and are_compact_dates(sample)

    def _order(self) -> Order | None:
        if not self._detected.order_settled and self.all_times is not None:
            self._detected.order = detect_order(self.all_times())
            self._detected.order_settled = True
        return self._detected.order
