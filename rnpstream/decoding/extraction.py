"""Extracts events from records in columns, by the rules that all formats share."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from itertools import chain, compress

import numpy as np

from rnpstream.decoding.batch import DecodedBatch, Rejection
from rnpstream.decoding.fields import Condition, Field
from rnpstream.decoding.record_limits import MAX_EVENT_ITEMS, MAX_TEXT_LENGTH
from rnpstream.decoding.rows import Column, Faults, Rows
from rnpstream.decoding.selection import Selection
from rnpstream.decoding.texts import all_texts, single_texts
from rnpstream.decoding.timestamps import TimeReader
from rnpstream.model.events import Events
from rnpstream.util.arrays import Bools, Ints
from rnpstream.util.text import is_unicode

NO_USER, NO_ITEM, FILTERED = "no user", "no item", "filtered out"

# How spreadsheets, databases, R and pandas write a missing value.
_NOBODY = frozenset(("", "NA", "N/A", "#N/A", "<NA>", "NULL", "null", "NaN", "\\N"))


@dataclass(slots=True)
class Table:
    """Consecutive records, parsed into columns. Each column has a value for every record."""

    count: int
    columns: Mapping[str, Column]
    reject: Callable[[int, str], Rejection]
    faults: Faults = field(default_factory=dict)  # the records that could not be parsed
    skips: dict[int, str] = field(default_factory=dict)  # and those that hold nothing, with why
    short: bool = False  # whether it is known that every value is valid text within the limit

    def rows(self) -> Rows:
        """The records that were parsed. Faults found in them later are the rows' own."""
        parsed = np.ones(self.count, np.bool_)
        parsed[[*self.faults, *self.skips]] = False
        return Rows(self.columns, self.count, dict(self.faults)).select(parsed)

    def times(self, time: Field) -> Column:
        """All the values of the time field, unread."""
        return _time_values(time, self.rows().explode(time.walk)[0])


def extract(table: Table, selection: Selection, time_reader: TimeReader | None) -> DecodedBatch:
    """The events of the records, untimed without a reader. A record is rejected whole or not."""
    rows = table.rows()
    if time_reader is not None:
        rows, _ = rows.explode(selection.time.walk)
    stages = [(NO_ITEM, rows.records)]

    for condition in selection.conditions:
        if not any(_filters_items(condition, item, rows) for item in selection.items):
            rows = rows.select(_satisfied(condition, rows))
    stages.append((FILTERED, rows.records))

    users = _single(selection.user, rows)
    if not _NOBODY.isdisjoint(users):
        named = [user not in _NOBODY for user in users]
        rows, users = rows.select(np.array(named)), list(compress(users, named))
    stages.append((NO_USER, rows.records))

    items, sizes = _items(selection, rows)
    events = Events(users, None, items, sizes).where(sizes > 0)
    rows = rows.select(sizes > 0)
    stages.append((NO_ITEM, rows.records))

    if time_reader is not None:
        times, faults = time_reader.read(_time_values(selection.time, rows))
        events = Events(events.users, times, events.items, events.sizes)
        for row, cause in faults.items():
            rows.fail(row, cause)
    if not table.short or any(each.around for each in (selection.user, *selection.items)):
        check_limits(events, rows)
    return batch_of(table, events, rows, stages)


def _time_values(time: Field, rows: Rows) -> Column:
    return single_texts(time, rows) if time.around else rows.values(time.paths[0])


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
        if max(map(len, texts), default=0) <= MAX_TEXT_LENGTH and is_unicode("".join(texts)):
            continue
        owners = np.repeat(np.arange(len(rows)), events.sizes if what == "item" else 1).tolist()
        for row, text in zip(owners, texts, strict=True):
            if len(text) > MAX_TEXT_LENGTH:
                rows.fail(row, f"{what} too long: over {MAX_TEXT_LENGTH:,} characters")
            elif not is_unicode(text):
                rows.fail(row, f"lone surrogate: in the {what}")


def _single(user: Field, rows: Rows) -> list[str]:
    """One text a row, though the field may walk a list that the rows have not."""
    elements, owners = rows.explode(user.walk)
    texts = single_texts(user, elements)
    if elements is rows:
        return texts
    found = [""] * len(rows)
    for row, text in zip(owners.tolist(), texts, strict=True):
        if text and found[row] not in ("", text):
            rows.fail(row, f"several users: {user.name!r} walks a list that --time does not")
        found[row] = text or found[row]
    return found


def _items(selection: Selection, rows: Rows) -> tuple[list[str], Ints]:
    """The items of all the rows, end to end, and how many each has."""
    parts: list[tuple[list[str], Ints]] = []
    sizes = np.zeros(len(rows), np.int64)
    for item in selection.items:
        if not rows.has(item.columns):
            continue
        wanting = sizes == 0 if selection.first_only else np.ones(len(rows), np.bool_)
        texts, owners = _item_texts(item, selection.conditions, rows.select(wanting))
        if texts:
            parts.append((texts, owners if wanting.all() else np.flatnonzero(wanting)[owners]))
            sizes += np.bincount(parts[-1][1], minlength=len(rows))
    if len(parts) < 2:
        return parts[0][0] if parts else [], sizes
    texts = list(chain.from_iterable(texts for texts, _ in parts))
    order = np.argsort(np.concatenate([owners for _, owners in parts]), kind="stable")
    return [texts[index] for index in order.tolist()], sizes


def _item_texts(
    item: Field, conditions: tuple[Condition, ...], rows: Rows
) -> tuple[list[str], Ints]:
    elements, owners = rows.explode(item.walk)
    for condition in conditions:
        if _filters_items(condition, item, rows):
            keep = _satisfied(condition, elements)
            elements, owners = elements.select(keep), owners[keep]
    texts, within = all_texts(item, elements)
    owners = owners if within is None else owners[within]
    if all(texts):
        return texts, owners
    return list(filter(None, texts)), owners[np.array(list(map(bool, texts)))]


def _filters_items(condition: Condition, item: Field, rows: Rows) -> bool:
    """Whether the condition picks among the elements that make up one event's items."""
    walk = condition.field.walk
    return rows.walk[: len(walk)] != walk and item.walk[: len(walk)] == walk


def _satisfied(condition: Condition, rows: Rows) -> Bools:
    elements, owners = rows.explode(condition.field.walk)
    texts, within = all_texts(condition.field, elements, booleans=True)
    hits = np.fromiter(map(condition.values.__contains__, texts), np.bool_, len(texts))
    matched = _any((owners if within is None else owners[within])[hits], len(rows))
    return ~matched if condition.negated else matched


def _any(indexes: Ints, count: int) -> Bools:
    marks = np.zeros(count, np.bool_)
    marks[indexes] = True
    return marks
