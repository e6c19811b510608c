"""One shard's sequences: their users, their window and their position dictionary."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from rnpstream.engine.encoded_batch import EncodedBatch
from rnpstream.engine.interner import Interner
from rnpstream.engine.merge import (
    Arrivals,
    Merged,
    Rules,
    count_items,
    first_from,
    merge,
    newest_from,
)
from rnpstream.mining.database import Database, Ragged, copy_runs
from rnpstream.mining.positions import PositionDictionary
from rnpstream.model.events import TIE_BREAK
from rnpstream.model.options import Retention
from rnpstream.util.arrays import Array, Bools, Ids, Ints, distinct, grown, offsets_of

_NEVER = np.iinfo(np.int64).max
_ALWAYS = np.iinfo(np.int64).min
_NO_TIE_BREAKS = np.zeros(0, np.int64)


class Edit(NamedTuple):
    """The affected sequences of an epoch, in two versions. Void once the store changes again."""

    numbers: Ints
    before: Database
    kept: Database  # like `before`, but the sequences of removed users are empty
    events: EncodedBatch
    arrivals: Arrivals  # the same events, as the kernel took them
    rules: Rules
    merged: Merged
    times: Ints  # of the steps of both versions
    tie_breaks: Ints
    shared: Ints  # how many leading steps the versions are known to share, in whole itemsets
    supports: Ints  # the change in each item's

    @property
    def after(self) -> Database:
        return self.merged.database

    def precedes_old(self, rows: Ints) -> Bools:
        """Tell which events, given each one's sequence, belong before its last old step."""
        events = np.arange(len(rows))
        return _precede(self.kept.select(rows), self.times, self.tie_breaks, self.arrivals, events)

    def versions(
        self, rows: Ints, events: Ints, counts: Ints, oldest: Ints, itemsets: Ints
    ) -> tuple[Database, Ints]:
        """Return copies of sequences as they were partway through this edit, with their times.

        Copy v is the old sequence `rows[v]` with the next `counts[v]` of the `events` merged in. It
        keeps at most `itemsets[v]` of its newest itemsets, and none older than `oldest[v]`.
        """
        old, new = self.kept.select(rows), Arrivals.of(self.events.take(events), offsets_of(counts))
        old = old._replace(starts=newest_from(old, self.times, oldest, itemsets))
        lengths = old.ends - old.starts
        starts = offsets_of(2 * lengths + np.diff(new.offsets[new.firsts]))
        size, starts = starts[-1], starts[:-1]

        def twice(column: Array) -> Array:  # `merge` reads one copy, and writes over the other
            copy: Any = np.empty(size, column.dtype)
            for places in starts, starts + lengths:
                copy_runs(column, old.starts, lengths, copy, places)
            return copy  # type: ignore[no-any-return]

        copies, times = Database(twice(old.steps), starts, starts + lengths), twice(self.times)
        tie_breaks = twice(self.tie_breaks) if len(new.tie_breaks) else _NO_TIE_BREAKS
        rules = Rules(_ALWAYS, False, _NEVER, self.rules.by_time)
        whole = merge(copies, lengths, times, tie_breaks, new, rules, len(self.supports)).database
        return whole._replace(starts=newest_from(whole, times, oldest, itemsets)), times


class SequenceStore:
    """The sequences of one shard, each in time order and cut to the window and the history."""

    def __init__(self, retention: Retention) -> None:
        self.users = Interner()
        self.itemsets = 0
        self._retention = retention
        self._rows = Ragged(np.int32, np.int64)  # a sequence's steps, and the time of each
        self._eldest: Ints = np.zeros(0, np.int64)  # each sequence's first time
        self._window_start = _ALWAYS
        self._items = 0
        self._emptied: list[Ints] = []
        self._dictionary: PositionDictionary | None = None  # made when it is first needed

    @property
    def nbytes(self) -> int:
        parts = self.users, self._rows, self._eldest, self._dictionary
        return sum(part.nbytes for part in parts if part is not None)

    @property
    def times(self) -> Ints:
        """The time of each step of `database()`."""
        return self._rows.columns[1]

    @property
    def tie_breaks(self) -> Ints:
        """The tie-break of each step under --tie-break. Without it, this is empty."""
        return self._rows.columns[2] if len(self._rows.columns) > 2 else _NO_TIE_BREAKS

    def database(self, numbers: Ints | slice | None = None) -> Database:
        """These sequences, or all, until the next edit. A number with no user has an empty one."""
        which = slice(self.users.span) if numbers is None else numbers
        return Database(self._rows.columns[0], self._rows.starts[which], self._rows.ends[which])

    def between(self, start: int | None, end: int | None) -> Database:
        """All sequences, cut to the times from `start` up to but not including `end`."""
        steps, starts, ends = self.database()
        if start is not None:
            starts = first_from(self.times, starts, ends, start)
        if end is not None:
            ends = first_from(self.times, starts, ends, end)
        return Database(steps, starts, ends)

    def holding(self, items: Ids) -> Database:
        """At least the sequences that hold one of the items."""
        if self._dictionary is None:
            self._dictionary = PositionDictionary(self.database(), self._items)
        return self.database(self._dictionary.holding(items, self.users.span))

    def numbered(self, encoded: EncodedBatch) -> EncodedBatch:
        """The batch with the number of each event's sequence as its owner."""
        sequences = self.users.number(encoded.users)
        owners = sequences if encoded.owners is None else sequences[encoded.owners]
        return encoded._replace(users=(), owners=owners)

    def reserve(self, items: int) -> None:
        """Expect edits that add so many items."""
        self._rows.reserve(items)

    def edit(
        self,
        encoded: EncodedBatch,
        items: int,
        window_start: int | None,
        removed: Sequence[str] = (),
    ) -> Edit:
        """Add `numbered` events that are in order `by_owner`, and move the window.

        The `removed` users lose all that they had before these events.
        """
        self._items, rows, owners = items, self._rows, encoded.owners
        assert owners is not None
        rows.allow(self.users.span)
        self._eldest = grown(self._eldest, self.users.span, _NEVER)
        if TIE_BREAK in encoded.extras and len(rows.columns) == 2:
            rows.columns.append(np.zeros_like(self.times))

        firsts = _run_offsets(owners)
        numbers = owners[firsts[:-1]].astype(np.int64)
        known = self.users.find_all(removed) if removed else owners[:0]
        known = known[known >= 0]
        expiring = self._move_window(window_start)
        if len(known) or len(expiring):
            numbers = distinct(np.concatenate([numbers, expiring, known]))
            firsts = np.append(np.searchsorted(owners, numbers.astype(np.int32)), len(owners))

        new = Arrivals.of(encoded, firsts)
        spans = rows.make_room(numbers, np.diff(new.offsets[firsts]), self._overtaken(numbers, new))
        before = kept = Database(rows.columns[0], *spans)
        if len(known):
            kept = before._replace(starts=np.where(np.isin(numbers, known), *spans[::-1]))
        by_time = encoded.times is not None and self._retention.joins_equal_times
        most = self._retention.max_history or _NEVER
        rules = Rules(self._window_start, len(expiring) > 0, most, by_time)
        moved_to = rows.starts[numbers]
        times, tie_breaks = self.times, self.tie_breaks
        merged = merge(kept, moved_to - before.starts, times, tie_breaks, new, rules, items)
        shared = np.where(merged.database.starts == moved_to, merged.cuts - moved_to, 0)
        supports = np.zeros(items, np.int64)
        edit = Edit(
            numbers, before, kept, encoded, new, rules, merged, times, tie_breaks, shared, supports
        )
        self._record(edit)
        return edit

    def _move_window(self, start: int | None) -> Ints:
        """Returns the sequences that lose something by it."""
        if start is None or start <= self._window_start:
            return np.zeros(0, np.int64)
        self._window_start = start
        return np.flatnonzero(self._eldest < start)

    def _overtaken(self, numbers: Ints, new: Arrivals) -> Bools:
        """Tell which of the sequences have a step that belongs after their first new event."""
        old, firsts = self.database(numbers), new.firsts[:-1]
        old = old._replace(starts=np.where(firsts < new.firsts[1:], old.starts, old.ends))
        return _precede(old, self.times, self.tie_breaks, new, firsts)

    def _record(self, edit: Edit) -> None:
        """Bring up to date all that is known about the sequences, from their changed parts."""
        numbers, (_, starts, ends) = edit.numbers, edit.after
        self._rows.set_spans(numbers, starts, ends)
        lost, gained = edit.before.tails(edit.shared), edit.after.tails(edit.shared)
        self.itemsets += count_items(gained, 1, edit.supports) - count_items(
            lost, -1, edit.supports
        )
        if self._dictionary is not None:
            self._dictionary.update(numbers, lost, gained, self._items)
            if self._dictionary.size > 2 * self._rows.size:
                self._dictionary = None  # mostly stale
        emptied, begun = numbers[starts == ends], (edit.shared == 0) & (starts < ends)
        self._eldest[emptied], self._eldest[numbers[begun]] = _NEVER, self.times[starts[begun]]
        self._emptied.append(emptied)

    def release_empty(self) -> bool:
        """Forget the users that edits have left with nothing. Says whether that renumbered all."""
        emptied, self._emptied = distinct(np.concatenate(self._emptied)), []
        self.users.release(emptied[self._rows.starts[emptied] == self._rows.ends[emptied]])
        self._rows.shrink()
        if self.users.span <= 4 * len(self.users):
            return False
        numbers = np.flatnonzero(self.users.in_use())
        names, self.users = self.users[numbers], Interner()
        self.users.number(names)
        self._rows.keep(numbers)
        self._eldest, self._dictionary = self._eldest[numbers], None
        return True


def _precede(old: Database, times: Ints, tie_breaks: Ints, new: Arrivals, events: Ints) -> Bools:
    """Tell for each old sequence whether its last step belongs after the event given for it."""
    compared: Bools = old.starts < old.ends
    if not compared.any():
        return compared
    last, events = np.where(compared, old.ends - 1, 0), np.where(compared, events, 0)
    later: Bools = times[last] > new.times[events]
    if len(new.tie_breaks):
        later |= (times[last] == new.times[events]) & (tie_breaks[last] > new.tie_breaks[events])
    return compared & later


def _run_offsets(ascending: Ids | Ints) -> Ints:
    """Where each run of equal numbers starts, and then where the last one ends."""
    edges = np.ones(len(ascending) + 1, np.bool_)
    np.not_equal(ascending[1:], ascending[:-1], out=edges[1:-1])
    return np.flatnonzero(edges)
