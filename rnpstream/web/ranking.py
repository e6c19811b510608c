"""This module keeps the published set in order of support, from each epoch's changes."""

from __future__ import annotations

import threading
from collections.abc import Iterable, Sequence

import msgspec
from sortedcontainers import SortedList

from rnpstream.model.pattern import Itemsets, Pattern
from rnpstream.model.records import Change

_ID_BITS = 96
_ID_MASK = 2**_ID_BITS - 1


class RankedPattern(msgspec.Struct, frozen=True, gc=False):
    """An immutable pattern with its counts, and the key by which the ranking sorts it."""

    id: str
    itemsets: Itemsets
    support: int
    users: int
    repeat_users: int
    length: int
    rank: int  # lowest for the highest support, then the shortest; it ends in the id


def _row(pattern: Pattern | Change) -> RankedPattern:
    id, itemsets, support = pattern.id, pattern.itemsets, pattern.support or 0
    length = sum(map(len, itemsets))
    # One integer compares several times as fast as a tuple, and supports often tie.
    rank = ((-support << 32) + length << _ID_BITS) + int(id, 16)
    return RankedPattern(
        id, itemsets, support, pattern.users or 0, pattern.repeat_users or 0, length, rank
    )


class Ranking:
    """The published set, sorted with the highest support first.

    One thread applies changes, and any may read. A reader always sees a whole epoch, and holds the
    lock only while it copies.
    """

    def __init__(self) -> None:
        self.version = 0  # an epoch's number can come twice, when the daemon goes back
        self.epoch = 0
        self._ranks: SortedList[int] = SortedList()
        self._rows: dict[str, RankedPattern] = {}
        self._lock = threading.Lock()

    def reset(self, epoch: int, patterns: Iterable[Pattern]) -> None:
        rows = {row.id: row for row in map(_row, patterns)}
        ranks = SortedList(row.rank for row in rows.values())
        with self._lock:
            self.epoch, self._ranks, self._rows = epoch, ranks, rows
            self.version += 1

    def fold(self, epoch: int, changes: Sequence[Change]) -> None:
        """Apply the changes of an epoch."""
        fresh = {change.id: _row(change) for change in changes if change.type != "removed"}
        with self._lock:
            for change in changes:
                if (old := self._rows.pop(change.id, None)) is not None:
                    self._ranks.remove(old.rank)
            self._ranks.update(row.rank for row in fresh.values())
            self._rows.update(fresh)
            self.epoch = epoch
            self.version += 1

    def page(self, offset: int, limit: int) -> tuple[int, int, list[RankedPattern]]:
        """Return the epoch, its number of rows, and the rows asked for."""
        with self._lock:
            ranks = self._ranks[offset : offset + limit]
            ids = [(rank & _ID_MASK).to_bytes(_ID_BITS // 8).hex() for rank in ranks]
            return self.epoch, len(self._rows), [self._rows[id] for id in ids]

    def whole(self) -> tuple[int, list[RankedPattern]]:
        """Return the epoch and all its rows, in no order."""
        with self._lock:
            return self.epoch, list(self._rows.values())

    def find(self, ids: Iterable[str]) -> tuple[int, list[RankedPattern]]:
        """Return the epoch, and the rows of those of the patterns that are published."""
        with self._lock:
            return self.epoch, [self._rows[id] for id in ids if id in self._rows]
