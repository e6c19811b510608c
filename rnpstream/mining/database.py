"""The sequence database as flat arrays of steps, and the growing rows that hold such arrays.

A step is `item << 1 | joins`, where `joins` is 1 if the item shares the itemset of the step before
it. Patterns are spelled in steps too: `[a c][c]` is `a, +c, c`.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import DTypeLike, NDArray

from rnpstream.mining.compiled import kernel, lean_kernel, prefetch
from rnpstream.util.arrays import Array, Bools, Ids, Ints, grown, offsets_of


class Database(NamedTuple):
    """Sequence s is `steps[starts[s]:ends[s]]`. No itemset holds an item twice."""

    steps: Ids
    starts: Ints
    ends: Ints

    def select(self, which: Bools | Ints | slice) -> Database:
        return Database(self.steps, self.starts[which], self.ends[which])

    def tails(self, heads: Ints) -> Database:
        """Each sequence without so many of its first steps."""
        return Database(self.steps, self.starts + heads, self.ends)

    def followed_by(self, other: Database) -> Database:
        """The sequences of both, these first. They must lie in the same array of steps."""
        starts, ends = ([self.starts, other.starts], [self.ends, other.ends])
        return Database(self.steps, np.concatenate(starts), np.concatenate(ends))

    def sequence(self, number: int) -> Ids:
        return self.steps[self.starts[number] : self.ends[number]]

    def size(self) -> int:
        """How many steps the sequences have."""
        return int(self.ends.sum() - self.starts.sum())


@kernel
def count_itemsets(steps: Ids, starts: Ints, ends: Ints) -> Ints:
    """How many itemsets begin in each range of steps."""
    itemsets = np.empty(len(starts), np.int64)
    for s in range(len(starts)):
        joining = 0
        for step in steps[starts[s] : ends[s]]:
            joining += step & 1
        itemsets[s] = ends[s] - starts[s] - joining
    return itemsets


@kernel
def shared_steps(before: Database, after: Database) -> Ints:
    """For two versions of each sequence, the steps in the leading itemsets that both have."""
    shared = np.empty(len(before.starts), np.int64)
    for s in range(len(shared)):
        old = before.steps[before.starts[s] : before.ends[s]]
        new = after.steps[after.starts[s] : after.ends[s]]
        same = 0
        while same < min(len(old), len(new)) and old[same] == new[same]:
            same += 1
        while (same < len(old) and old[same] & 1) or (same < len(new) and new[same] & 1):
            same -= 1
        shared[s] = same
    return shared


class Ragged:
    """Row r is `column[starts[r]:ends[r]]` in each column. It may have room to grow in place.

    To change some rows, call `make_room`, write into the columns, and then call `set_spans`.
    """

    def __init__(self, *dtypes: DTypeLike) -> None:
        self.columns: list[NDArray[Any]] = [np.empty(0, dtype) for dtype in dtypes]
        self.starts: Ints = np.zeros(0, np.int64)
        self.ends: Ints = np.zeros(0, np.int64)
        self.size = 0  # the sum of the rows' lengths
        self._limits: Ints = np.zeros(0, np.int64)  # where each row's room ends
        self._used = 0

    @property
    def nbytes(self) -> int:
        return sum(a.nbytes for a in (*self.columns, self.starts, self.ends, self._limits))

    def allow(self, rows: int) -> None:
        """Let there be this many rows. New ones are empty."""
        self.starts, self.ends = grown(self.starts, rows), grown(self.ends, rows)
        self._limits = grown(self._limits, rows)

    def reserve(self, size: int) -> None:
        """Expect new rows of this size in all."""
        if self._used + size > len(self.columns[0]):
            self._repack(size)

    def make_room(self, rows: Ints, added: Ints, copied: Bools | bool = False) -> tuple[Ints, Ints]:
        """Give distinct rows room for so many more entries, by moving those that lack it.

        The `copied` rows are moved in any case. Returns where the rows started and ended before.
        Their old entries stay there until the next call.
        """
        while True:
            starts, ends = self.starts[rows], self.ends[rows]
            moving = np.flatnonzero((ends + added > self._limits[rows]) | copied)
            lengths = ends[moving] - starts[moving]
            # A new row gets no room to spare, so that a large load lies end to end.
            rooms = np.where(lengths > 0, _room_for(lengths + added[moving]), added[moving])
            if self._used + rooms.sum() <= len(self.columns[0]):
                break
            self._repack(int(rooms.sum()))  # this trims the rooms, so more rows may have to move
        offsets = self._used + offsets_of(rooms)
        for column in self.columns if lengths.any() else ():
            copy_runs(column, starts[moving], lengths, column, offsets)
        moved, self._used = rows[moving], int(offsets[-1])
        self.starts[moved], self.ends[moved] = offsets[:-1], offsets[:-1] + lengths
        self._limits[moved] = offsets[1:]
        return starts, ends

    def set_spans(self, rows: Ints, starts: Ints, ends: Ints) -> None:
        """Say where distinct rows now start and end, each within its room."""
        self.size += int((ends - starts).sum() - (self.ends[rows] - self.starts[rows]).sum())
        self.starts[rows], self.ends[rows] = starts, ends

    def shrink(self) -> None:
        """Give memory back if the rows have lost most of their entries."""
        if len(self.columns[0]) > 6 * self.size:
            self._repack(0)

    def keep(self, rows: Ints) -> None:
        """Renumber these rows from 0. The others must be empty."""
        self.starts, self.ends = self.starts[rows], self.ends[rows]
        self._limits = self._limits[rows]

    def _repack(self, needed: int) -> None:
        """Move every row to new arrays, which leaves the holes behind and has `needed` to spare."""
        lengths = self.ends - self.starts
        offsets = offsets_of(np.minimum(_room_for(lengths), self._limits - self.starts))
        self._used = int(offsets[-1])
        for index, source in enumerate(self.columns):  # one at a time, to bound the peak
            self.columns[index] = column = np.empty(self._used * 4 // 3 + needed, source.dtype)
            copy_runs(source, self.starts, lengths, column, offsets)
        self.starts[:], self._limits[:] = offsets[:-1], offsets[1:]
        self.ends[:] = self.starts + lengths


def _room_for(lengths: Ints) -> Ints:
    return lengths + (lengths >> 2) + np.minimum(lengths, 2)


@lean_kernel
def copy_runs(
    source: NDArray[Any], starts: Ints, lengths: Ints, target: NDArray[Any], places: Ints
) -> None:
    for run in range(len(starts)):
        soon = min(run + 8, len(starts) - 1)
        prefetch(source, starts[soon])
        prefetch(target, places[soon])
        start, place = np.uint64(starts[run]), np.uint64(places[run])
        for k in range(np.uint64(lengths[run])):
            target[place + k] = source[start + k]


def gathered(values: Array, starts: Ints, lengths: Ints) -> Array:
    """Runs of the values, end to end."""
    offsets = offsets_of(lengths)
    runs: Any = np.empty(offsets[-1], values.dtype)
    copy_runs(values, starts, lengths, runs, offsets)
    return runs  # type: ignore[no-any-return]
