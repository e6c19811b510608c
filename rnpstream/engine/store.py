"""One shard's sequences: their users, their window and their position dictionary."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from rnpstream.engine.encoded_batch import EncodedBatch
from rnpstream.engine.merge import Arrivals, Merged, Rules, count_items, first_from, merge
from rnpstream.engine.names import Names
from rnpstream.mining.database import Database
from rnpstream.mining.positions import PositionDictionary
from rnpstream.mining.ragged import Ragged
from rnpstream.model.options import Retention
from rnpstream.util.arrays import Ids, Ints, grown, offsets_of

_NEVER = np.iinfo(np.int64).max
_ALWAYS = np.iinfo(np.int64).min
_NO_RANKS = np.zeros(0, np.int64)


class Edit(NamedTuple):
    """The affected sequences of an epoch, in two versions. Void once the store changes."""

    numbers: Ints
    before: Database
    times_before: Ints  # of each of its steps
    merged: Merged


class SequenceStore:
    """The sequences of one shard, each in time order and cut to the window and the history."""

    def __init__(self, retention: Retention) -> None:
        self.users = Names()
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
    def ranks(self) -> Ints:
        """The rank of each step under --tie-break. Without it, this is empty."""
        return self._rows.columns[2] if len(self._rows.columns) > 2 else _NO_RANKS

    def database(self, numbers: Ints | slice | None = None) -> Database:
        """These sequences, or all. A number that has no user has an empty one."""
        which = slice(self.users.span) if numbers is None else numbers
        starts = self._rows.starts[which]
        return Database(self._rows.columns[0], starts, starts + self._rows.lengths[which])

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
        """Expect edits of distinct sequences that add so many items. 0 ends that."""
        self._rows.reserve(items)

    def edit(
        self,
        encoded: EncodedBatch,
        items: int,
        window_start: int | None,
        erased: Sequence[str] = (),
    ) -> Edit:
        """What `numbered` events and the window make of the sequences. `write` then makes it so.

        The `erased` users lose all that they had before these events.
        """
        self._items, sequences = items, encoded.owners
        assert sequences is not None
        self._rows.allow(self.users.span)
        self._eldest = grown(self._eldest, self.users.span, _NEVER)

        if encoded.ranks is None:
            order = _order(sequences, encoded.times)
        else:
            keys = encoded.ranks, encoded.times, sequences
            order = np.lexsort([key for key in keys if key is not None])
        numbers = _distinct(sequences[order])
        if window_start is not None and window_start > self._window_start:
            self._window_start = window_start
            expiring = np.flatnonzero(self._eldest < window_start)
            numbers = _distinct(np.sort(np.concatenate([numbers, expiring])))
        known = [number for user in erased if (number := self.users.find(user)) is not None]
        if known:
            numbers = _distinct(np.sort(np.concatenate([numbers, known])))

        timed = encoded.times is not None
        times = np.zeros(len(order), np.int64) if encoded.times is None else encoded.times
        ranks = _NO_RANKS if encoded.ranks is None else encoded.ranks
        arrivals = Arrivals(
            order, sequences, times, offsets_of(encoded.sizes), encoded.items, ranks
        )
        by_time = timed and self._retention.joins_equal_times
        by_rank = len(ranks) > 0 or len(self.ranks) > 0
        rules = Rules(self._window_start, self._retention.max_history or _NEVER, by_time, by_rank)
        before = kept = self.database(numbers)
        if known:
            kept = before._replace(ends=np.where(np.isin(numbers, known), *before[1:]))
        size = kept.size() + len(encoded.items)
        merged = merge(numbers, kept, self.times, self.ranks, arrivals, rules, size, items)
        return Edit(numbers, before, self.times, merged)

    def write(self, edit: Edit) -> Ints:
        """Store the new versions. Returns the change in each item's support."""
        numbers, before, _, (after, times, ranks, *_) = edit
        changes = np.zeros(self._items, np.int64)
        self.itemsets += count_items(after, 1, changes) - count_items(before, -1, changes)
        if self._dictionary is not None:
            self._dictionary.update(numbers, before, after, self._items)
        lengths = after.ends - after.starts
        columns = (
            (after.steps, times, ranks) if len(ranks) or len(self.ranks) else (after.steps, times)
        )
        self._rows.assign(numbers, after.starts, lengths, *columns)
        self._eldest[numbers] = _NEVER
        self._eldest[numbers[lengths > 0]] = times[after.starts[lengths > 0]]
        self._emptied.append(numbers[lengths == 0])
        if self._dictionary is not None and self._dictionary.size > 2 * self._rows.size:
            self._dictionary = None  # mostly stale
        return changes

    def release_empty(self) -> bool:
        """Forget the users that writes have left with nothing. Says whether that renumbered all."""
        emptied, self._emptied = _distinct(np.sort(np.concatenate(self._emptied))), []
        self.users.release(emptied[self._rows.lengths[emptied] == 0])
        if self.users.span <= 4 * len(self.users):
            return False
        numbers = np.flatnonzero(self.users.in_use())
        names, self.users = self.users[numbers], Names()
        self.users.number(names)
        self._rows.keep(numbers)
        self._eldest, self._dictionary = self._eldest[numbers], None
        return True


def _order(sequences: Ids, times: Ints | None) -> Ints:
    """The events by sequence, then time, then arrival."""
    if times is None or (times[:-1] <= times[1:]).all():
        if (sequences[:-1] <= sequences[1:]).all():
            return np.arange(len(sequences))
        # NumPy sorts 16 bits in linear time, so go by the low half and then by the high half.
        order = np.argsort(sequences.astype(np.uint16), kind="stable")
        return order[np.argsort((sequences >> 16).astype(np.uint16)[order], kind="stable")]
    by_time = np.argsort(times, kind="stable")
    return by_time[_order(sequences[by_time], None)]


def _distinct(ascending: Ids | Ints) -> Ints:
    later = ascending[1:]
    return np.concatenate([ascending[:1], later[later != ascending[:-1]]], dtype=np.int64)
