"""Many growing rows in shared flat arrays."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from rnpstream.mining.compiled import lean_kernel, prefetch
from rnpstream.util.arrays import Ints, grown, offsets_of


class Ragged:
    """Row r is `column[starts[r]:][:lengths[r]]` in each column, and has room to grow in place."""

    def __init__(self, *dtypes: DTypeLike) -> None:
        self.columns: list[NDArray[Any]] = [np.empty(0, dtype) for dtype in dtypes]
        self.starts: Ints = np.zeros(0, np.int64)
        self.lengths: Ints = np.zeros(0, np.int64)
        self.size = 0  # the sum of the lengths
        self._rooms: Ints = np.zeros(0, np.int64)
        self._used = self._reserved = 0

    @property
    def nbytes(self) -> int:
        return sum(a.nbytes for a in (*self.columns, self.starts, self.lengths, self._rooms))

    def allow(self, rows: int) -> None:
        """Let there be this many rows. New ones are empty."""
        self.starts, self.lengths = grown(self.starts, rows), grown(self.lengths, rows)
        self._rooms = grown(self._rooms, rows)

    def resize(self, rows: Ints, lengths: Ints) -> None:
        """Give distinct rows new lengths, keeping as much of their content as fits."""
        old = self.lengths[rows]
        self.size += int(lengths.sum() - old.sum())
        cramped = np.flatnonzero(lengths > self._rooms[rows])
        rooms = _room_for(lengths[cramped])
        capacity = len(self.columns[0])
        if self._used + rooms.sum() > capacity or capacity > 6 * self.size:
            kept = self.lengths.copy()
            kept[rows], self.lengths[rows] = np.minimum(old, lengths), lengths
            self._repack(kept)
        else:
            self._move(rows[cramped], old[cramped], rooms)
            self.lengths[rows] = lengths

    def assign(self, rows: Ints, starts: Ints, lengths: Ints, *sources: NDArray[Any]) -> None:
        """Replace distinct rows with runs of the sources, which it may keep as its own."""
        size = int(lengths.sum())
        if not self.size:
            self._rooms[:] = self._used = 0
            if self._reserved <= len(sources[0]):
                self.columns, self.size, self._used = list(sources), size, len(sources[0])
                self.starts[rows], self.lengths[rows], self._rooms[rows] = starts, lengths, lengths
                self._reserved = 0
                return
            self.columns = [np.empty(self._reserved, source.dtype) for source in sources]
        if self._used + size <= self._reserved:
            self.starts[rows] = self._used + offsets_of(lengths)[:-1]
            self.lengths[rows] = self._rooms[rows] = lengths
            self.size, self._used = self.size + size, self._used + size
        else:
            self.resize(rows, lengths)
        for source, column in zip(sources, self.columns, strict=True):
            copy_runs(source, starts, lengths, column, self.starts[rows])

    def reserve(self, size: int) -> None:
        """Until `reserve(0)`, only new rows will be assigned, of at most this size in all.

        If there are no others, they are laid end to end, with no room to grow.
        """
        self._reserved = 0 if self.size else size

    def keep(self, rows: Ints) -> None:
        """Renumber these rows from 0. The others must be empty."""
        self.starts, self.lengths = self.starts[rows], self.lengths[rows]
        self._rooms = self._rooms[rows]

    def _repack(self, kept: Ints) -> None:
        """Move every row to new arrays, which leaves the holes behind."""
        rooms = _room_for(self.lengths)
        offsets = offsets_of(rooms)
        for index, source in enumerate(self.columns):  # one at a time, to bound the peak
            self.columns[index] = column = np.empty(int(offsets[-1]) * 3 // 2, source.dtype)
            copy_runs(source, self.starts, kept, column, offsets)
        self.starts, self._rooms, self._used = offsets[:-1], rooms, int(offsets[-1])

    def _move(self, rows: Ints, kept: Ints, rooms: Ints) -> None:
        offsets, starts = self._used + offsets_of(rooms), self.starts[rows]
        for column in self.columns:
            copy_runs(column, starts, kept, column, offsets)
        self.starts[rows], self._rooms[rows], self._used = offsets[:-1], rooms, int(offsets[-1])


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
