"""This module keeps the events of the window and the baseline, in order of time."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from hashlib import blake2b
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from rnpstream.engine.names import Names
from rnpstream.model.events import Events
from rnpstream.model.options import Retention
from rnpstream.util.arrays import Bools, Ids, Ints, grown

_CHUNK = 200_000  # rows, of what `held` yields


class ItemRows(NamedTuple):
    """Events in columns, with a row for each item. Users and items are numbers."""

    times: Ints
    users: Ids
    items: Ids
    opens: Bools  # whether the row is the first of its event
    ranks: Ints  # which order equal times under --tie-break, and are otherwise 0

    def take(self, which: slice | Ints | Bools) -> ItemRows:
        return ItemRows._make([column[which] for column in self])


class EventLog:
    """Events by time, where the engine keeps them by user, so that any span of time is a slice.

    What it holds depends only on the events and the retention, and not on how they were batched. It
    is therefore what the state holds, and what a restart gives back.
    """

    def __init__(self, retention: Retention) -> None:
        self.users, self.items = Names(), Names()
        self.by_time = retention.joins_equal_times
        self._most = retention.max_history
        self._ranked = False
        kinds = np.int64, np.int32, np.int32, bool, np.int64
        self._room = ItemRows(*(np.zeros(0, kind) for kind in kinds))
        self._start = self._end = 0  # the part of the room that is in use
        self._new: list[ItemRows] = []
        self._events_of: Ints = np.zeros(0, np.int64)  # by user
        self._rows_of: Ints = np.zeros(0, np.int64)  # by item
        self._fingerprints: Ints = np.zeros(0, np.int64)  # by item; 0 until it is asked for

    @property
    def rows(self) -> ItemRows:
        if self._new:
            self._merge()
        return self._room.take(slice(self._start, self._end))

    def add(self, events: Events) -> None:
        assert events.times is not None
        opens = np.zeros(len(events.items), bool)
        opens[np.cumsum(events.sizes) - events.sizes] = True
        users, items = self.users.number(events.users), self.items.number(events.items)
        times, users = np.repeat(events.times, events.sizes), np.repeat(users, events.sizes)
        self._ranked |= events.ranks is not None
        ranks = np.zeros_like(times) if events.ranks is None else events.ranks.repeat(events.sizes)
        self._new.append(ItemRows(times, users, items, opens, ranks))

    def between(self, start: int, end: int) -> ItemRows:
        rows = self.rows
        return rows.take(slice(*rows.times.searchsorted([start, end])))

    def expire(self, start: int) -> None:
        """Drop what is older than a time."""
        rows = self.rows
        count = int(rows.times.searchsorted(start))
        self._uncount(rows.take(slice(count)))
        self._start += count

    def erase(self, users: Sequence[str]) -> None:
        numbers = [number for user in users if (number := self.users.find(user)) is not None]
        if numbers:
            self._drop(np.isin(self.rows.users, numbers))

    def fingerprints(self, items: Ids) -> Ints:
        """Return the `fingerprint` of each numbered item."""
        known = self._fingerprints
        if len(new := np.unique(items[known[items] == 0])):
            known[new] = list(map(fingerprint, self.items[new]))
        return known[items]

    def held(self) -> Iterator[Events]:
        rows = self.rows
        cuts = np.flatnonzero(rows.opens)[::_CHUNK].tolist()
        for start, end in zip(cuts, [*cuts[1:], None], strict=False):
            times, users, items, opens, ranks = rows.take(slice(start, end))
            sizes = np.diff(np.flatnonzero(opens), append=len(opens))
            order = ranks[opens] if self._ranked else None
            yield Events(
                self.users[users[opens]], times[opens], self.items[items], sizes, {}, order
            )

    def _merge(self) -> None:
        """Put the new rows in their places. ItemRows that are older than all of them stay."""
        parts, self._new = self._new, []
        self._events_of = grown(self._events_of, self.users.span)
        self._rows_of = grown(self._rows_of, self.items.span)
        self._fingerprints = grown(self._fingerprints, self.items.span)
        for part in parts:
            self._count(part, 1)
        held = self.rows
        stay = int(held.times.searchsorted(min(part.times.min() for part in parts)))
        tail = ItemRows(
            *map(np.concatenate, zip(held.take(slice(stay, None)), *parts, strict=True))
        )
        if self._ranked:
            tail = tail.take(np.lexsort((tail.ranks, tail.times)))
        elif (tail.times[1:] < tail.times[:-1]).any():
            tail = tail.take(np.argsort(tail.times, kind="stable"))
        size = stay + len(tail.times)
        if self._start + size > len(self._room.times):
            self._room = ItemRows._make(grown(column[:stay], size * 5 // 4 + 1) for column in held)
            self._start = 0
        self._end = self._start + size
        room: Sequence[NDArray[Any]] = self._room
        for column, values in zip(room, tail, strict=True):
            column[self._start + stay : self._end] = values
        if self._most:
            crowded = [part.users[self._events_of[part.users] > self._most] for part in parts]
            self._keep_newest(np.unique(np.concatenate(crowded)), self._most)

    def _keep_newest(self, users: Ids, most: int) -> None:
        """Leave each of these users only so many itemsets."""
        if not len(users):
            return
        rows = self.rows
        own = np.flatnonzero(np.isin(rows.users, users))
        own = own[np.argsort(rows.users[own], kind="stable")]
        owners = rows.users[own]
        itemsets = np.cumsum(self.openings(owners, rows.take(own)))
        newest = itemsets[owners.searchsorted(owners, "right") - 1]
        dropped = np.zeros(len(rows.times), bool)
        dropped[own[itemsets <= newest - most]] = True
        self._drop(dropped)

    def openings(self, owners: Ids | Ints, rows: ItemRows) -> Bools:
        """Tell which rows begin an itemset, where each owner's rows are together and in order."""
        opens = rows.opens.copy()
        if self.by_time:
            opens[1:] = (owners[1:] != owners[:-1]) | (rows.times[1:] != rows.times[:-1])
        return opens

    def _drop(self, dropped: Bools) -> None:
        """Remove rows. Those before the last of them move up, as they are mostly the fewer."""
        rows = self.rows
        gone = np.flatnonzero(dropped)
        if len(gone):
            self._uncount(rows.take(gone))
            end = gone[-1] + 1
            for column in rows:
                column[len(gone) : end] = column[:end][~dropped[:end]]
            self._start += len(gone)

    def _count(self, rows: ItemRows, sign: int) -> None:
        np.add.at(self._events_of, rows.users[rows.opens], sign)
        np.add.at(self._rows_of, rows.items, sign)

    def _uncount(self, rows: ItemRows) -> None:
        """Take rows off the counts, and forget the names that no row has any more."""
        self._count(rows, -1)
        self.users.release(np.unique(rows.users[self._events_of[rows.users] == 0]))
        self.items.release(unused := np.unique(rows.items[self._rows_of[rows.items] == 0]))
        self._fingerprints[unused] = 0


def fingerprint(text: str) -> int:
    """Return a number for a text that, unlike its number in a log, is the same in every run."""
    digest = blake2b(text.encode("utf-8", "surrogatepass"), digest_size=8).digest()
    return int.from_bytes(digest, "little", signed=True)
