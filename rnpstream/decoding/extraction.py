"""Extracts events from records in columns, by the rules that all formats share."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from rnpstream.decoding.batch import DecodedBatch, Erasure, Rejection
from rnpstream.decoding.conditions import Condition
from rnpstream.decoding.fields import Field
from rnpstream.decoding.filters import Filters
from rnpstream.decoding.items import Items, filters_items, items_of
from rnpstream.decoding.names import normalized, renamed
from rnpstream.decoding.options import Reading
from rnpstream.decoding.ranks import ranks_of
from rnpstream.decoding.record_limits import MAX_EVENT_ITEMS, MAX_TEXT_LENGTH
from rnpstream.decoding.rows import MISSING, Column, Faults, Rows
from rnpstream.decoding.selection import Selection
from rnpstream.decoding.texts import field_values, one_text_each
from rnpstream.decoding.timestamps import TimeReader
from rnpstream.model.events import Events
from rnpstream.model.texts import Texts, among, picked, selected, utf8_of
from rnpstream.util.arrays import Bools, Ints
from rnpstream.util.text import is_unicode

NO_USER, NO_ITEM, FILTERED, ERASURE = "no user", "no item", "filtered out", "erasure"


@dataclass(slots=True)
class Table:
    """Consecutive records, parsed into columns. Each column has a value for every record."""

    count: int
    columns: Mapping[str, Column]
    reject: Callable[[int, str], Rejection]
    faults: Faults = field(default_factory=dict)  # the records that could not be parsed
    skips: dict[int, str] = field(default_factory=dict)  # and those that hold nothing, with why
    short: bool = False  # whether it is known that every value is valid text within the limit
    stream: str = ""  # the Kafka partition

    def rows(self) -> Rows:
        """The records that were parsed. Faults found in them later are the rows' own."""
        parsed = np.ones(self.count, np.bool_)
        parsed[[*self.faults, *self.skips]] = False
        return Rows(self.columns, self.count, dict(self.faults)).select(parsed)

    def with_defaults(self, defaults: Mapping[str, str], wanted: Sequence[str]) -> Table:
        """The table with these values wherever a record has none in a wanted column."""
        columns = dict(self.columns)
        for name in defaults.keys() & wanted:
            own = columns.get(name, [None] * self.count)
            if not isinstance(own, np.ndarray):
                columns[name] = [defaults[name] if value is None else value for value in own]
        return replace(self, columns=columns, short=False)

    def times(self, time: Field) -> Column:
        """All the values of the time field, unread."""
        return field_values(time, self.rows().explode(time.walk)[0])


@dataclass(frozen=True, slots=True)
class Extractor:
    """Finds the events, the erasures and the marked users in tables, each record on its own."""

    reading: Reading
    filters: Filters

    def events(self, table: Table, selection: Selection, times: TimeReader | None) -> DecodedBatch:
        """The events, untimed without a reader of times. A record is rejected whole or not."""
        rows = table.rows()
        if times is not None:
            rows, _ = rows.explode(selection.time.walk)
        stages = [(NO_ITEM, rows.records)]

        for condition in selection.conditions:
            if not any(filters_items(condition, item, rows) for item in selection.items):
                rows = rows.select(self.filters.satisfied(condition, rows))
        stages.append((FILTERED, rows.records))

        users, rows = self._named(selection.user, rows)
        stages.append((NO_USER, rows.records))

        items = items_of(selection, rows, self.reading, self.filters.satisfied)
        events, rows = _events(users, items, rows)
        stages.append((NO_ITEM, rows.records))

        if times is not None:
            read, faults = times.read(field_values(selection.time, rows))
            events = replace(events, times=read)
            for row, cause in faults.items():
                rows.fail(row, cause)
        if selection.tie_break:
            texts = one_text_each(selection.tie_break, rows)
            ranks = ranks_of(texts, rows, self.reading.time_format, self.filters.order)
            events = replace(events, ranks=ranks)
        grown = self.reading.normalize or any(f.around for f in (selection.user, *selection.items))
        if grown or not table.short:
            check_limits(events, rows)
        return batch_of(table, events, rows, stages)

    def erasures(self, table: Table, selection: Selection) -> tuple[Table, list[Erasure]]:
        """The table with the records that meet any `--erase-when` skipped, and their users."""
        found: set[Erasure] = set()
        skips, faults = dict(table.skips), dict(table.faults)
        for condition in selection.erase_when:
            rows = self._meeting([condition], table)
            matched = rows.records.tolist()
            users, rows = self._named(selection.user, rows.explode(selection.user.walk)[0])
            faults |= {record: rows.faults[record] for record in matched if record in rows.faults}
            skips |= dict.fromkeys(matched, NO_USER)
            found.update(map(Erasure, rows.records.tolist(), users))
        erasures = sorted(each for each in found if each.record not in faults)
        skips |= {each.record: ERASURE for each in erasures}
        skips = {record: reason for record, reason in skips.items() if record not in faults}
        return replace(table, skips=skips, faults=faults), erasures

    def marked(self, table: Table, selection: Selection) -> list[str]:
        """The users of the records that meet every `--by`, whether or not those give an event."""
        rows = self._meeting(selection.by, table)
        users, rows = self._named(selection.user, rows.explode(selection.user.walk)[0])
        pairs = zip(rows.records.tolist(), users, strict=True)
        return [user for record, user in pairs if record not in rows.faults]

    def _meeting(self, conditions: Sequence[Condition], table: Table) -> Rows:
        rows, _ = table.rows().explode(conditions[0].field.walk)
        for condition in conditions:
            rows = rows.select(self.filters.satisfied(condition, rows))
        return rows

    def _named(self, user: Field, rows: Rows) -> tuple[Sequence[str], Rows]:
        """The rows that have a user, and the user of each."""
        users = one_text_each(user, rows, "users")
        nobody = MISSING.union(self.reading.missing) if self.reading.missing else MISSING
        if (unnamed := among(users, nobody)).any():
            rows, users = rows.select(~unnamed), selected(users, ~unnamed)
        return renamed(users, normalized) if self.reading.normalize else users, rows


def _events(users: Sequence[str], items: Items, rows: Rows) -> tuple[Events, Rows]:
    """An untimed event for each row that has items, or for each step, and the row of each."""
    if items.steps is None:
        sizes = np.bincount(items.owners, minlength=len(rows))
        return Events(users, None, items.texts, sizes).where(sizes > 0), rows.select(sizes > 0)
    starts = np.flatnonzero(np.diff(items.steps, prepend=-1) | np.diff(items.owners, prepend=-1))
    owners, sizes = items.owners[starts], np.diff(starts, append=len(items.texts))
    stepping = picked(users, owners)
    return Events(stepping, None, items.texts, sizes), rows.take(owners)


def batch_of(
    table: Table, events: Events, rows: Rows, stages: list[tuple[str, Ints]]
) -> DecodedBatch:
    """Account for every record. `stages` has those that were left after each reason to skip."""
    origins, faults = rows.records, rows.faults
    skipped = Counter(table.skips.values())
    if faults or not np.array_equal(origins, np.arange(table.count)):
        open_ = np.ones(table.count, np.bool_)
        open_[[*faults, *table.skips]] = False
        events, origins = events.where(open_[origins]), origins[open_[origins]]
        for reason, left in stages:
            alive = _any(left, table.count)
            skipped[reason] += int((open_ & ~alive).sum())
            open_ &= alive
    rejected = [table.reject(record, faults[record]) for record in sorted(faults)]
    return DecodedBatch(table.count, events, origins, +skipped, rejected, table.reject)


def check_limits(events: Events, rows: Rows) -> None:
    """Fail the rows whose events are past a limit."""
    for row in np.flatnonzero(events.sizes > MAX_EVENT_ITEMS).tolist():
        rows.fail(row, f"too many items: over {MAX_EVENT_ITEMS:,} in one event")
    for what, texts in (("user", events.users), ("item", events.items)):
        if _are_within_limits(texts):
            continue
        owners = np.repeat(np.arange(len(rows)), events.sizes if what == "item" else 1).tolist()
        for row, text in zip(owners, texts, strict=True):
            if len(text) > MAX_TEXT_LENGTH:
                rows.fail(row, f"{what} too long: over {MAX_TEXT_LENGTH:,} characters")
            elif not is_unicode(text):
                rows.fail(row, f"lone surrogate: in the {what}")


def _are_within_limits(texts: Sequence[str]) -> bool:
    """A quick test that passes most texts, and none that is too long or has a lone surrogate."""
    if isinstance(texts, Texts):
        return bool(texts.sizes().max(initial=0) <= MAX_TEXT_LENGTH)
    data, starts, ends = utf8_of(texts)
    return bool((ends - starts).max(initial=0) <= MAX_TEXT_LENGTH) and (
        not (data == 0xED).any() or is_unicode("".join(texts))  # a surrogate starts with that byte
    )


def _any(indexes: Ints, count: int) -> Bools:
    marks = np.zeros(count, np.bool_)
    marks[indexes] = True
    return marks
