"""The reported patterns in order of support, kept current from each epoch's changes."""

from __future__ import annotations

import threading
from collections.abc import Iterable, Sequence

import msgspec
from sortedcontainers import SortedList

from rnpstream.mining.pattern import Itemsets, Pattern
from rnpstream.records import Change


class Row(msgspec.Struct, frozen=True, order=True, gc=False):
    """A pattern. Rows sort by their fields: highest support first, then the shortest."""

    minus_support: int
    length: int
    itemsets: Itemsets
    id: str
    users: int
    repeat_users: int

    @property
    def support(self) -> int:
        return -self.minus_support


def _length(itemsets: Itemsets) -> int:
    return sum(map(len, itemsets))


def _row(change: Change) -> Row:
    support, users, repeat = change.support or 0, change.users or 0, change.repeat_users or 0
    return Row(-support, _length(change.itemsets), change.itemsets, change.id, users, repeat)


class Ranking:
    """One thread folds, any may read. Readers see whole epochs, and lock only to copy."""

    def __init__(self) -> None:
        self.version = 0  # an epoch's number can come twice, when the daemon goes back
        self.epoch = 0
        self._rows: SortedList[Row] = SortedList()
        self._by_id: dict[str, Row] = {}
        self._lock = threading.Lock()

    def reset(self, epoch: int, patterns: Iterable[Pattern]) -> None:
        rows = SortedList(
            Row(-p.support, _length(p.itemsets), p.itemsets, p.id, p.users, p.repeat_users)
            for p in patterns
        )
        by_id = {row.id: row for row in rows}
        with self._lock:
            self.epoch, self._rows, self._by_id = epoch, rows, by_id
            self.version += 1

    def fold(self, epoch: int, changes: Sequence[Change]) -> None:
        fresh = [_row(change) for change in changes if change.type != "removed"]
        with self._lock:
            for change in changes:
                if (old := self._by_id.pop(change.id, None)) is not None:
                    self._rows.remove(old)
            self._rows.update(fresh)
            self._by_id.update((row.id, row) for row in fresh)
            self.epoch = epoch
            self.version += 1

    def page(self, offset: int = 0, limit: int | None = None) -> tuple[int, int, list[Row]]:
        """The epoch, how many rows it has, and those asked for."""
        with self._lock:
            stop = None if limit is None else offset + limit
            return self.epoch, len(self._rows), self._rows[offset:stop]

    def find(self, ids: Iterable[str]) -> tuple[int, list[Row]]:
        """The epoch, and the rows of those of the patterns that it reports."""
        with self._lock:
            return self.epoch, [self._by_id[id] for id in ids if id in self._by_id]
