"""This module keeps the published set in order of support, and searches it for /api/patterns.

The daemon's thread applies each epoch's changes. Searches run on the server's threads.
"""

from __future__ import annotations

import threading
import time
from collections.abc import Callable, Iterable, Sequence
from functools import cache
from itertools import chain
from typing import Annotated, Literal, NamedTuple

import msgspec
import numpy as np
from sortedcontainers import SortedList

from rnpstream.model.pattern import Itemsets, Pattern
from rnpstream.model.records import Change

MAX_LIMIT = 1000

_KEPT = 4  # selections, each of up to all rows
_FEW = 20_000  # patterns; a selection from no more is made again for every epoch
_REUSE = 10  # a larger one serves for this many times its cost, so polling can't starve mining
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


class Query(msgspec.Struct, frozen=True):
    """The parameters of /api/patterns. msgspec checks their bounds when it converts a request."""

    item: tuple[str, ...] = ()
    q: Annotated[str, msgspec.Meta(max_length=200)] = ""
    min_length: Annotated[int, msgspec.Meta(ge=0)] = 0
    sort: Literal["support", "users", "repeat_users", "length"] = "support"
    order: Literal["desc", "asc"] = "desc"
    limit: Annotated[int, msgspec.Meta(ge=0, le=MAX_LIMIT)] = 100
    offset: Annotated[int, msgspec.Meta(ge=0, lt=2**62)] = 0
    trend: bool = False


EXPECTED = {
    "item": "an item",
    "q": "at most 200 characters",
    "min_length": "a whole number",
    "sort": "support, users, repeat_users or length",
    "order": "desc or asc",
    "limit": f"a whole number from 0 to {MAX_LIMIT}",
    "offset": "a whole number",
    "trend": "true or false",
}


class _Selection(NamedTuple):
    """All rows that match one query, in its order."""

    version: int
    epoch: int
    rows: list[RankedPattern]
    good_until: float


class PatternSearch:
    """Answers queries from the ranking, and caches the latest selections.

    Each answer is from one epoch, which it names. For a large set that may be a slightly older
    epoch, so that polling can't starve mining.
    """

    def __init__(self, ranking: Ranking, now: Callable[[], float] = time.monotonic) -> None:
        self._ranking = ranking
        self._now = now
        self._selections: dict[Query, _Selection] = {}
        self._one_at_a_time = threading.Lock()
        self._resting_until = 0.0

    def page(self, query: Query) -> tuple[int, int, list[RankedPattern]]:
        """Return the epoch that answers, how many of its patterns match, and one page of them."""
        if _terms(query) == Query(min_length=1):
            return self._ranking.page(query.offset, query.limit)
        epoch, rows = self.selection(query)
        return epoch, len(rows), rows[query.offset : query.offset + query.limit]

    def selection(self, query: Query) -> tuple[int, list[RankedPattern]]:
        """Return the epoch that answers, and all its patterns that match."""
        terms = _terms(query)
        with self._one_at_a_time:
            found = self._selections.pop(terms, None)
            if not found or self._outdated(found):
                found = self._select(terms)
            self._selections[terms] = found
            if len(self._selections) > _KEPT:
                del self._selections[next(iter(self._selections))]
        return found.epoch, found.rows

    def _outdated(self, selection: _Selection) -> bool:
        return selection.version != self._ranking.version and self._now() >= selection.good_until

    def _select(self, query: Query) -> _Selection:
        # A scan competes with mining for the GIL, so after a large one comes as long a rest.
        time.sleep(max(0, self._resting_until - self._now()))
        began, version = self._now(), self._ranking.version
        epoch, whole = self._ranking.whole()
        rows = [row for row in whole if row.length >= query.min_length]
        for item in set(query.item):
            rows = [row for row in rows if item in chain.from_iterable(row.itemsets)]
        for word in set(query.q.casefold().split()):
            rows = _mentioning(word, rows)
        rows = _ordered(rows, query)
        cost = self._now() - began if len(whole) > _FEW else 0
        self._resting_until = began + 2 * cost
        return _Selection(version, epoch, rows, began + cost * _REUSE)


def _terms(query: Query) -> Query:
    """Return the part of a query that decides its selection."""
    return Query(query.item, query.q, max(query.min_length, 1), query.sort, query.order)


def _ordered(rows: list[RankedPattern], query: Query) -> list[RankedPattern]:
    """Sort the rows, with ties as in the ranking. NumPy is used as sorted() would hold the GIL."""
    sign = 1 if query.order == "asc" else -1
    keys = [
        (int(row.id[:15], 16) for row in rows),
        (row.length for row in rows),
        (-row.support for row in rows),
        (sign * getattr(row, query.sort) for row in rows),
    ]
    order = np.lexsort([np.fromiter(key, np.int64, len(rows)) for key in keys])
    return [rows[index] for index in order]


def _mentioning(word: str, rows: list[RankedPattern]) -> list[RankedPattern]:
    @cache
    def mentions(item: str) -> bool:
        return word in item.casefold()

    return [row for row in rows if any(map(mentions, chain.from_iterable(row.itemsets)))]
