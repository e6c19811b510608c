"""The event log keeps events in order of time, so that any span of time is a slice of it."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from hashlib import blake2b
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from rnpstream.engine.epoch import WATERMARKS, Links
from rnpstream.engine.interner import Interner
from rnpstream.model.events import ANONYMOUS_ID, TIE_BREAK, Events, Extra, blanks, joined_extras
from rnpstream.model.options import Retention
from rnpstream.model.texts import picked
from rnpstream.util.arrays import Bools, Ids, Ints, grown
from rnpstream.util.times import LATEST

_CHUNK = 200_000  # events, of what `held` yields

_Columns = dict[str, NDArray[Any]]
_OWN = _TIMES, _USERS, _ITEMS, _OPENS = "@times", "@users", "@items", "@opens"


class ItemRows(NamedTuple):
    """Events in columns, with a row for each item. Users and items are numbers."""

    times: Ints
    users: Ids
    items: Ids
    opens: Bools  # whether the row is the first of its event

    def take(self, which: slice | Ints | Bools) -> ItemRows:
        return ItemRows._make([column[which] for column in self])


class _Dictionary:
    """The distinct texts of one column. A text is forgotten once no row has it."""

    def __init__(self) -> None:
        self.texts = Interner()
        self.rows: Ints = np.zeros(0, np.int64)  # by number

    def add(self, texts: Sequence[str], repeats: Ints | None = None) -> Ids:
        numbers = self.texts.number(texts)
        numbers = numbers if repeats is None else numbers.repeat(repeats)
        self.rows = grown(self.rows, self.texts.span)
        np.add.at(self.rows, numbers, 1)
        return numbers

    def remove(self, numbers: Ids) -> Ids:
        """Take rows off the counts, and return the numbers that this sets free."""
        np.add.at(self.rows, numbers, -1)
        self.texts.release(unused := np.unique(numbers[self.rows[numbers] == 0]))
        return unused


class EventLog:
    """Events by time, where the shards keep them by user.

    What it holds depends only on the events and the retention, and not on how they were batched. So
    a restart gets it back from the stored events. Events of equal time are in order of tie-break,
    and then of arrival.
    """

    def __init__(self, retention: Retention, spared_from: int = LATEST + 1) -> None:
        """`max_history` drops no event of the time `spared_from` or later."""
        self._spared_from = spared_from
        self._links: list[Links] = []  # that the rows are yet to follow
        self.by_time = retention.joins_equal_times
        self._most = retention.max_history
        self._timed = True
        self._dictionaries = {_USERS: _Dictionary(), _ITEMS: _Dictionary()}
        self.users, self.items = (self._dictionaries[name].texts for name in (_USERS, _ITEMS))
        kinds = np.int64, np.int32, np.int32, np.bool_
        self._room: _Columns = {name: np.zeros(0, k) for name, k in zip(_OWN, kinds, strict=True)}
        self._start = self._end = 0  # the part of the room that is in use
        self._new: list[_Columns] = []
        self._fingerprints: Ints = np.zeros(0, np.int64)  # by item; 0 until it is asked for

    @property
    def rows(self) -> ItemRows:
        return ItemRows._make(map(self._columns().get, _OWN))

    def add(self, events: Events) -> None:
        if not len(events):
            return
        sizes, times = events.sizes, events.times
        if times is None:  # the order of arrival then decides alone
            self._timed = self.by_time = False
            times = np.zeros(len(events), np.int64)
        opens = np.zeros(len(events.items), np.bool_)
        opens[np.cumsum(sizes) - sizes] = True
        columns: _Columns = {_TIMES: times.repeat(sizes), _OPENS: opens}
        columns[_ITEMS] = self._dictionaries[_ITEMS].add(events.items)
        texts: dict[str, Sequence[str]] = {_USERS: events.users}
        for name, column in events.without_extras(WATERMARKS).extras.items():
            if isinstance(column, np.ndarray):
                columns[name] = column.repeat(sizes)
            else:
                texts[name] = column
        for name in texts.keys() - self._dictionaries.keys():
            self._begin_texts(name)
        for name in self._dictionaries.keys() - {_ITEMS}:
            column = texts[name] if name in texts else [""] * len(events)
            columns[name] = self._dictionaries[name].add(column, sizes)
        self._fingerprints = grown(self._fingerprints, self.items.span)
        self._new.append(columns)

    def between(self, start: int, end: int) -> ItemRows:
        rows = self.rows
        return rows.take(slice(*rows.times.searchsorted([start, end])))

    def expire(self, start: int) -> None:
        """Drop what is older than a time."""
        count = int(self.rows.times.searchsorted(start))
        self._forget(slice(count))
        self._start += count

    def remove(self, names: Sequence[str]) -> None:
        """Drop the events of these users or anonymous ids."""
        for column in self._dictionaries.keys() & {_USERS, ANONYMOUS_ID} if names else ():
            numbers = self._dictionaries[column].texts.find_all(names)
            if (numbers >= 0).any():
                self._drop(np.isin(self._columns()[column], numbers))

    def link(self, links: Links) -> None:
        """Give the events of anonymous ids to their users. That waits until the rows are read."""
        if len(links.places) and ANONYMOUS_ID in self._dictionaries:
            self._links.append(links)

    def fingerprints(self, items: Ids) -> Ints:
        """Return the `fingerprint` of each numbered item."""
        known = self._fingerprints
        if len(new := np.unique(items[known[items] == 0])):
            known[new] = list(map(fingerprint, self.items[new]))
        return known[items]

    def held(self) -> Iterator[Events]:
        """Yield all the events, with their extra columns."""
        columns = self._columns()
        cuts = np.flatnonzero(columns[_OPENS])[::_CHUNK].tolist()
        for start, end in zip(cuts, [*cuts[1:], None], strict=False):
            rows = {name: column[start:end] for name, column in columns.items()}
            opens, items = rows.pop(_OPENS), self.items[rows.pop(_ITEMS)]
            times, users = rows.pop(_TIMES)[opens], self.users[rows.pop(_USERS)[opens]]
            sizes = np.diff(np.flatnonzero(opens), append=len(opens))
            extras = {name: self._decoded(name, column[opens]) for name, column in rows.items()}
            yield Events(users, times if self._timed else None, items, sizes, extras)

    def openings(self, owners: Ids | Ints, rows: ItemRows) -> Bools:
        """Tell which rows begin an itemset, where each owner's rows are together and in order."""
        opens = rows.opens.copy()
        if self.by_time:
            opens[1:] = (owners[1:] != owners[:-1]) | (rows.times[1:] != rows.times[:-1])
        return opens

    def _decoded(self, name: str, column: NDArray[Any]) -> Extra:
        return self._dictionaries[name].texts[column] if name in self._dictionaries else column

    def _begin_texts(self, name: str) -> None:
        """Begin an extra column of texts, which is blank for the events so far."""
        held, dictionary = len(self.rows.times), _Dictionary()
        self._room[name] = np.zeros(len(self._room[_TIMES]), np.int32)
        self._room[name][self._start : self._end] = dictionary.add([""] * held)
        self._dictionaries[name] = dictionary

    def _columns(self) -> _Columns:
        links, self._links = self._links, []
        if self._new:
            self._merge()
        if links:
            self._follow(Links.concat(links))
        return {name: column[self._start : self._end] for name, column in self._room.items()}

    def _follow(self, links: Links) -> None:
        columns, ids = self._columns(), self._dictionaries[ANONYMOUS_ID]
        users = self._dictionaries[_USERS]
        link_of = np.full(ids.texts.span + 1, -1, np.int32)  # the last is that of unknown ids
        link_of[ids.texts.find_all(links.anonymous_ids)] = np.arange(len(links.places))
        rows = np.flatnonzero((link_of >= 0)[columns[ANONYMOUS_ID]])
        before = columns[_USERS][rows]
        columns[_USERS][rows] = users.add(picked(links.users, link_of[columns[ANONYMOUS_ID][rows]]))
        users.remove(before)

    def _merge(self) -> None:
        """Put the new rows in their places. The rows that are older than all of them stay."""
        parts, self._new = self._new, []
        for name, like in {n: c for part in parts for n, c in part.items()}.items():
            if name not in self._room:
                self._room[name] = blanks(like, len(self._room[_TIMES]))
        held = self._columns()
        stay = int(held[_TIMES].searchsorted(min(part[_TIMES].min() for part in parts)))
        moving = {name: column[stay:] for name, column in held.items()}
        tail = joined_extras([(part, len(part[_TIMES])) for part in (moving, *parts)])
        times, order = tail[_TIMES], None
        if TIE_BREAK in tail:
            order = np.lexsort((tail[TIE_BREAK], times))
        elif (times[1:] < times[:-1]).any():
            order = np.argsort(times, kind="stable")
        size = stay + len(times)
        if self._start + size > len(self._room[_TIMES]):
            self._room = {n: grown(column[:stay], size * 5 // 4 + 1) for n, column in held.items()}
            self._start = 0
        self._end = self._start + size
        for name, values in tail.items():
            self._room[name][self._start + stay : self._end] = (
                values if order is None else values[order]
            )
        if self._most:
            rows_of = self._dictionaries[_USERS].rows
            crowded = [part[_USERS][rows_of[part[_USERS]] > self._most] for part in parts]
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
        dropped = np.zeros(len(rows.times), np.bool_)
        dropped[own[(itemsets <= newest - most) & (rows.times[own] < self._spared_from)]] = True
        self._drop(dropped)

    def _drop(self, dropped: Bools) -> None:
        """Remove rows. Those before the last of them move up, as they are mostly the fewer."""
        gone = np.flatnonzero(dropped)
        if len(gone):
            self._forget(gone)
            end = gone[-1] + 1
            for column in self._columns().values():
                column[len(gone) : end] = column[:end][~dropped[:end]]
            self._start += len(gone)

    def _forget(self, rows: slice | Ints) -> None:
        """Forget the texts that only these rows have."""
        columns = self._columns()
        for name, dictionary in self._dictionaries.items():
            unused = dictionary.remove(columns[name][rows])
            if name == _ITEMS:
                self._fingerprints[unused] = 0


def fingerprint(text: str) -> int:
    """Return a number for a text that, unlike its number in a log, is the same in every run."""
    digest = blake2b(text.encode("utf-8", "surrogatepass"), digest_size=8).digest()
    return int.from_bytes(digest, "little", signed=True)
