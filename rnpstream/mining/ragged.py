"""Many growing rows in shared flat arrays."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from rnpstream.mining.compiled import kernel
from rnpstream.util.arrays import Ints, grown, offsets_of


class Ragged:
    """Row r is `column[starts[r]:][:lengths[r]]` in each column, and has room to grow in place."""

    def __init__(self, *dtypes: DTypeLike) -> None:
        self.columns: list[NDArray[Any]] = [np.empty(0, dtype) for dtype in dtypes]
        self.starts: Ints = np.zeros(0, np.int64)
        self.lengths: Ints = np.zeros(0, np.int64)
        self.size = 0  # the sum of the lengths
        self._rooms: Ints = np.zeros(0, np.int64)
        self._used = 0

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
            self._move(rows[cramped], old[cramped], rooms, self.columns)
            self.lengths[rows] = lengths

    def assign(self, rows: Ints, starts: Ints, lengths: Ints, *sources: NDArray[Any]) -> None:
        """Replace distinct rows with runs of the sources, which it may keep as its own."""
        if not self.size:
            self.columns, self.size, self._used = list(sources), int(lengths.sum()), len(sources[0])
            self._rooms[:] = 0
            self.starts[rows], self.lengths[rows], self._rooms[rows] = starts, lengths, lengths
            return
        self.resize(rows, lengths)
        for source, column in zip(sources, self.columns, strict=True):
            _copy_runs(source, starts, lengths, column, self.starts[rows])

    def keep(self, rows: Ints) -> None:
        """Renumber these rows from 0. The others must be empty."""
        self.starts, self.lengths = self.starts[rows], self.lengths[rows]
        self._rooms = self._rooms[rows]

    def _repack(self, kept: Ints) -> None:
        """Move every row to new arrays, which leaves the holes behind."""
        rooms, sources = _room_for(self.lengths), self.columns
        capacity = int(rooms.sum()) * 3 // 2
        self.columns, self._used = [np.empty(capacity, c.dtype) for c in sources], 0
        self._move(np.arange(len(rooms)), kept, rooms, sources)

    def _move(self, rows: Ints, kept: Ints, rooms: Ints, sources: list[NDArray[Any]]) -> None:
        offsets = self._used + offsets_of(rooms)
        for source, column in zip(sources, self.columns, strict=True):
            _copy_runs(source, self.starts[rows], kept, column, offsets[:-1])
        self.starts[rows], self._rooms[rows], self._used = offsets[:-1], rooms, int(offsets[-1])


def _room_for(lengths: Ints) -> Ints:
    return lengths + (lengths >> 2) + np.minimum(lengths, 2)


@kernel
def _copy_runs(
    source: NDArray[Any], starts: Ints, lengths: Ints, target: NDArray[Any], places: Ints
) -> None:
    for run in range(len(starts)):
        start, place = np.uint64(starts[run]), np.uint64(places[run])
        for k in range(np.uint64(lengths[run])):
            target[place + k] = source[start + k]
