"""Extracts events from a table of records, by the rules that all formats share."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import chain, repeat
from typing import NamedTuple

import numpy as np

from rnpstream.decoding.diagnose.warnings import Warnings
from rnpstream.decoding.fields import EACH, Field
from rnpstream.decoding.identity import Identities, Owners
from rnpstream.decoding.options import Reading
from rnpstream.decoding.result import (
    ERASURE,
    FILTERED,
    MAX_EVENT_ITEMS,
    NO_ITEM,
    NO_USER,
    DecodedBatch,
    Erasure,
)
from rnpstream.decoding.rows import Rows
from rnpstream.decoding.selection import Readers, Selection
from rnpstream.decoding.table import Table
from rnpstream.decoding.times.reader import TimeReader
from rnpstream.decoding.values import (
    all_texts,
    check_texts,
    cleaned_names,
    field_values,
    nested_texts,
    slot_texts,
)
from rnpstream.decoding.where import Condition, Filters
from rnpstream.model.events import ANONYMOUS_ID, EVENT_ID, ID_OWNER, Events
from rnpstream.model.texts import joined, not_empty, picked, selected
from rnpstream.util.arrays import Bools, Ints


class _Items(NamedTuple):
    """The items of some rows, end to end."""

    texts: Sequence[str]
    owners: Ints  # the row of each, ascending
    steps: Ints | None  # under `--group item`: neighbours with one number make one itemset

    def where(self, keep: Bools) -> _Items:
        steps = None if self.steps is None else self.steps[keep]
        return _Items(selected(self.texts, keep), self.owners[keep], steps)


@dataclass(frozen=True, slots=True)
class Extractor:
    """Finds the events, the erasures and the marked users in tables, each record on its own."""

    reading: Reading
    filters: Filters
    times: TimeReader
    warnings: Warnings

    def events(self, table: Table, selection: Selection, timed: bool) -> DecodedBatch:
        """Return the table's events. A fault in any part of a record rejects all of it."""
        rows = table.rows()
        if timed:
            rows, _ = rows.explode(selection.time.walk)
        stages = [(NO_ITEM, rows.records)]

        for condition in selection.conditions:
            if not any(_filters_items(condition, item, rows) for item in selection.items):
                rows = rows.select(self.filters.satisfied(condition, rows))
        stages.append((FILTERED, rows.records))

        identities = self._identities(table)
        owners = identities.owners(selection.user, selection.anonymous_id, rows)
        rows = owners.rows
        stages.append((NO_USER, rows.records))

        items = self._items(selection, rows)
        events, rows = _events(owners, items)
        stages.append((NO_ITEM, rows.records))

        if timed:
            read, faults = self.times.read(field_values(selection.time, rows))
            events = replace(events, times=read)
            for row, cause in faults.items():
                rows.fail(row, cause)
        readers = Readers(self.times, identities)
        for name, (extra, source) in selection.extras.items():
            events = events.with_extras({name: extra.read(source, rows, readers)})
        _, event_id = selection.extras.get(EVENT_ID, (None, None))
        if event_id and event_id.walk and rows.has_walked(event_id.walk) and items.steps is None:
            events = events.with_extras({ID_OWNER: np.arange(len(events))})
        sources = [*selection.naming, *selection.items, *(f for _, f in selection.extras.values())]
        grown = self.reading.normalize or any(source.around for source in sources)
        if not (short := table.short and not grown):
            check_limits(events, rows)
        if selection.by_content:
            events = events.with_extras({EVENT_ID: picked(table.digests(), rows.records)})
        batch = batch_of(table, events, rows, stages)
        if selection.anonymous_id is None:
            return batch
        accepted = replace(table, faults=rows.faults).rows()
        links = identities.links(selection.user, selection.anonymous_id, accepted, short)
        return replace(batch, links=links)

    def erasures(self, table: Table, selection: Selection) -> tuple[Table, list[Erasure]]:
        """Mark the records that meet any `--erase-when` as skipped, and list their users."""
        found: set[Erasure] = set()
        skips, faults = dict(table.skips), dict(table.faults)
        for condition in selection.erase_when:
            rows = self._meeting([condition], table)
            matched = rows.records.tolist()
            rows, users, ids = self._owners(table, selection, rows)
            faults |= {record: rows.faults[record] for record in matched if record in rows.faults}
            skips |= dict.fromkeys(matched, NO_USER)
            is_anonymous = map(bool, ids or [""] * len(rows))
            found.update(map(Erasure, rows.records.tolist(), users, is_anonymous))
        erasures = sorted(each for each in found if each.record not in faults)
        skips |= {each.record: ERASURE for each in erasures}
        skips = {record: reason for record, reason in skips.items() if record not in faults}
        return replace(table, skips=skips, faults=faults), erasures

    def marked(self, table: Table, selection: Selection) -> tuple[list[str], list[str]]:
        """Return the users of the records that meet every `--by`, even if they give no event.

        The anonymous ids of those that name no user are returned apart.
        """
        rows, users, ids = self._owners(table, selection, self._meeting(selection.by, table))
        found: tuple[list[str], list[str]] = [], []
        for record, user, key in zip(rows.records.tolist(), users, ids or repeat(""), strict=False):
            if record not in rows.faults:
                found[bool(key)].append(user)
        return found

    def _meeting(self, conditions: Sequence[Condition], table: Table) -> Rows:
        rows, _ = table.rows().explode(conditions[0].field.walk)
        for condition in conditions:
            rows = rows.select(self.filters.satisfied(condition, rows))
        return rows

    def _owners(self, table: Table, selection: Selection, rows: Rows) -> Owners:
        """Return all who are named in these rows, or in the lists that they have not walked."""
        rows, _ = rows.explode(max((field.walk for field in selection.naming), key=len))
        return self._identities(table).owners(selection.user, selection.anonymous_id, rows)

    def _identities(self, table: Table) -> Identities:
        return Identities(self.reading, self.warnings, table.reject)

    def _items(self, selection: Selection, rows: Rows) -> _Items:
        """Return the items of all the item fields, in the order of the fields within each row."""
        parts: list[_Items] = []
        wanting = np.ones(len(rows), np.bool_)
        for item in filter(rows.has, selection.items):
            part = self._field_items(item, selection, rows.select(wanting))
            if not wanting.all():
                part = part._replace(owners=np.flatnonzero(wanting)[part.owners])
            if part.texts:
                parts.append(part)
            if selection.first_only:
                wanting[part.owners] = False
        if len(parts) < 2:
            return parts[0] if parts else _Items([], np.zeros(0, np.int64), None)
        texts = joined([part.texts for part in parts])
        owners = np.concatenate([part.owners for part in parts])
        order = np.argsort(owners, kind="stable")
        steps = [p.steps * len(parts) + n for n, p in enumerate(parts) if p.steps is not None]
        return _Items(
            picked(texts, order), owners[order], np.concatenate(steps)[order] if steps else None
        )

    def _field_items(self, item: Field, selection: Selection, rows: Rows) -> _Items:
        # Under `--group item`, the elements of the outermost list are the steps.
        deeper = [n + 1 for n, step in enumerate(item.walk) if step == EACH and n >= len(rows.walk)]
        outermost = item.walk[: deeper[0]] if deeper else item.walk
        outer, owners = rows.explode(outermost, item.falls_back)
        elements, steps = outer.explode(item.walk, item.falls_back)
        for condition in selection.conditions:
            if _filters_items(condition, item, rows):
                keep = self.filters.satisfied(condition, elements)
                elements, steps = elements.select(keep), steps[keep]
        owners = owners[steps] if deeper else owners
        separator, by_item = self.reading.item_separator, self.reading.group == "item"

        if separator and item.around:
            texts, within = _split_template(item, elements, separator)
            places, separator = np.arange(len(texts)), None
        elif by_item:
            texts, within, places = nested_texts(item, elements)
        else:
            texts, within = all_texts(item, elements)
        if within is not None:
            owners, steps = owners[within], steps[within]
        items = _Items(texts, owners, (steps if deeper else places) if by_item else None)
        if separator:
            items = _split(items, separator, into_steps=by_item and not deeper and within is None)
        items = items._replace(texts=cleaned_names(items.texts, self.reading))
        return items if (named := not_empty(items.texts)).all() else items.where(named)


def _filters_items(condition: Condition, item: Field, rows: Rows) -> bool:
    """Say whether the condition picks among the elements that make up one event's items."""
    walk = condition.field.walk
    return not rows.has_walked(walk) and item.walk[: len(walk)] == walk


def _split(items: _Items, separator: str, into_steps: bool) -> _Items:
    parts = [text.split(separator) for text in items.texts]
    sizes = np.fromiter(map(len, parts), np.int64, len(parts))
    texts = list(map(str.strip, chain.from_iterable(parts)))
    steps = None if items.steps is None else np.repeat(items.steps, sizes)
    return _Items(texts, items.owners.repeat(sizes), np.arange(len(texts)) if into_steps else steps)


def _split_template(item: Field, rows: Rows, separator: str) -> tuple[Sequence[str], Ints | None]:
    """Fill a template once for each part. A slot with a single part serves them all."""
    texts: list[str] = []
    owners: list[int] = []
    for row, cells in enumerate(zip(*slot_texts(item, rows), strict=True)):
        slots = [[part.strip() for part in cell.split(separator)] for cell in cells]
        count = max(map(len, slots))
        if any(1 < len(parts) < count for parts in slots):
            rows.fail(row, f"lists of different lengths: in {item.name!r}")
            continue
        for parts in zip(*(each if each[1:] else each * count for each in slots), strict=True):
            if all(parts):
                texts.append("".join(chain(*zip(item.around, (*parts, ""), strict=True))).strip())
                owners.append(row)
    return texts, np.array(owners, np.int64)


def _events(owners: Owners, items: _Items) -> tuple[Events, Rows]:
    """Make an untimed event of each row with items, or of each step. Return their rows too."""
    rows, users, ids = owners
    extras = {} if ids is None else {ANONYMOUS_ID: ids}
    if items.steps is None:
        sizes = np.bincount(items.owners, minlength=len(rows))
        events = Events(users, None, items.texts, sizes, extras)
        return events.where(sizes > 0), rows.select(sizes > 0)
    starts = np.flatnonzero(np.diff(items.steps, prepend=-1) | np.diff(items.owners, prepend=-1))
    origins, sizes = items.owners[starts], np.diff(starts, append=len(items.texts))
    extras = {name: picked(column, origins) for name, column in extras.items()}
    return Events(picked(users, origins), None, items.texts, sizes, extras), rows.take(origins)


def batch_of(
    table: Table, events: Events, rows: Rows, stages: list[tuple[str, Ints]]
) -> DecodedBatch:
    """Account for every record. `stages` has those that were left after each reason to skip."""
    origins, faults = rows.records, rows.faults
    skipped = Counter(table.skips.values())
    if faults or not np.array_equal(origins, np.arange(table.count)):
        pending = np.ones(table.count, np.bool_)
        pending[[*faults, *table.skips]] = False
        events, origins = events.where(pending[origins]), origins[pending[origins]]
        for reason, left in stages:
            alive = np.zeros(table.count, np.bool_)
            alive[left] = True
            skipped[reason] += int((pending & ~alive).sum())
            pending &= alive
    rejected = [table.reject(record, faults[record]) for record in sorted(faults)]
    return DecodedBatch(table.count, events, origins, +skipped, rejected, table.reject)


def check_limits(events: Events, rows: Rows) -> None:
    """Fail the rows whose events are past a limit."""
    for row in np.flatnonzero(events.sizes > MAX_EVENT_ITEMS).tolist():
        rows.fail(row, f"too many items: over {MAX_EVENT_ITEMS:,} in one event")
    check_texts("user", events.users, rows)
    check_texts("item", events.items, rows, events.sizes)
    for name, texts in events.extras.items():
        if not isinstance(texts, np.ndarray):
            check_texts(name.replace("_", " "), texts, rows)
