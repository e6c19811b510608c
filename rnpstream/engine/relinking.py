"""When an anonymous id is linked, its events leave its own sequence and join the user's.

A shard can't do that itself: the two may be on different shards, and a sequence no longer knows
which of its steps were anonymous, nor in which order they came. So under `--anonymous-id` the
coordinator also keeps the events as they came. It removes the sequences that a link changes, and
gives the shards their events again.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rnpstream.engine.epoch import WATERMARK_AFTER, WATERMARK_BEFORE, EpochInput
from rnpstream.engine.interner import Interner
from rnpstream.engine.tracking import ARRIVAL, EARLIER
from rnpstream.mining.compiled import kernel, lean_kernel, prefetch
from rnpstream.mining.database import gathered
from rnpstream.model.events import ANONYMOUS_ID, TIE_BREAK, Events
from rnpstream.model.options import Retention
from rnpstream.model.texts import not_empty, selected
from rnpstream.util.arrays import Bools, Ids, Ints, distinct, grown, offsets_of
from rnpstream.util.times import EARLIEST

LEAST_PURGED = 100_000  # events
_CHUNK = 200_000  # events, of what `held` yields
_NONE = -1


class Relinker:
    """Turns an input with links into inputs without, which have the same effect on the sequences.

    It holds the events in order of arrival, in rows. Each user's rows are chained.
    """

    def __init__(self, retention: Retention) -> None:
        self._retention = retention
        self._names, self._items = Interner(), Interner()  # users and anonymous ids; items
        self._count, self._purged = 0, 0  # rows, now and after the last purge
        self._timed = True
        self._columns: dict[str, NDArray[Any]] = {
            "times": np.zeros(0, np.int64),
            "users": np.zeros(0, np.int32),  # _NONE once the row is removed
            "ids": np.zeros(0, np.int32),  # the anonymous id, or _NONE if the event named its user
            "previous": np.zeros(0, np.int32),  # the next row in the user's chain
        }
        self._offsets: Ints = np.zeros(1, np.int64)
        self._item_numbers: Ids = np.zeros(0, np.int32)
        self._is_id: Bools = np.zeros(0, np.bool_)  # by name; it stays set when a number is reused
        self._heads: Ids = np.zeros(0, np.int32)  # by user, the first row in their chain

    def unlinked(
        self, given: EpochInput, window_start: int | None, matching: bool
    ) -> Iterator[tuple[EpochInput, bool]]:
        """Yield the inputs, each with whether it is the last. The window starts there before them.

        With `matching`, they also make the matches that records would make one at a time.
        """
        if self._count >= max(2 * self._purged, LEAST_PURGED):
            self._purge(window_start)
        given = self._with_effective_links(given)
        cuts = _after_receiving(given) if matching else []
        pieces = list(given.cut(given.links.places[cuts].tolist(), cuts))
        for piece in pieces:
            *early, last = self._unlinked(piece, matching)
            yield from ((each, False) for each in early)
            yield last, piece is pieces[-1]

    def held(self) -> Iterator[Events]:
        """Yield all the events, with their anonymous ids. Some may be older than the window."""
        rows = np.flatnonzero(self._columns["users"][: self._count] != _NONE)
        for start in range(0, len(rows), _CHUNK):
            ids = self._columns["ids"][part := rows[start : start + _CHUNK]]
            texts = np.full(len(part), "", object)
            texts[ids != _NONE] = self._names[ids[ids != _NONE]]
            yield self._events(part).with_extras({ANONYMOUS_ID: texts.tolist()})

    def _with_effective_links(self, given: EpochInput) -> EpochInput:
        """Leave out the links of ids that have had no event, such as aliases of users."""
        if (ids := given.events.texts(ANONYMOUS_ID)) is not None:
            numbers = self._names.number(selected(ids, not_empty(ids)))
            self._is_id = grown(self._is_id, self._names.span)
            self._is_id[numbers] = True
            self._heads = grown(self._heads, self._names.span, _NONE)
        numbers = self._names.find_all(given.links.anonymous_ids)
        self._is_id = grown(self._is_id, self._names.span + 1)  # the last is that of unknown names
        return replace(given, links=given.links.where(self._is_id[numbers]))

    def _unlinked(self, given: EpochInput, matching: bool) -> Iterator[EpochInput]:
        rebuilt = self._remove(given.removed) if given.removed else np.zeros(0, np.int32)
        first, links = self._add(given.events), given.links
        ids, targets = self._names.find_all(links.anonymous_ids), self._names.number(links.users)
        self._heads = grown(self._heads, self._names.span, _NONE)
        users, anonymous = self._columns["users"], self._columns["ids"]
        known = np.flatnonzero(ids >= 0)
        rows, link = self._rows_of(ids[known])
        moving = anonymous[rows] == users[rows]
        if not (moving.any() or len(rebuilt)):
            yield EpochInput(given.events, given.watermark, given.removed)
            return
        link, turns, removed = known[link], _Turns(given, first), given.removed
        if matching:  # what an id did in this epoch before its link may make it match
            early = (rows >= first) & (rows - first < links.places[link])
            turns.told = np.sort(rows[early])
            again, _ = self._rows_of(rebuilt)
            yield self._input(np.union1d(turns.told, again[again < first]), rebuilt, removed, turns)
            rebuilt, removed = rebuilt[:0], ()

        self._heads[ids[known]] = _NONE
        users[rows[moving]] = targets[link[moving]]
        self._chain(rows)
        turns.move(rows[moving], link[moving])
        changed = [rebuilt, ids[link if matching else link[moving]]]
        if not (self._timed and self._retention.joins_equal_times):
            changed.append(targets[link[moving]])  # ties go by arrival, which only the rows know
        rebuilt = distinct(np.concatenate(changed))
        old = distinct(np.append(self._rows_of(rebuilt)[0], rows[moving]))
        sent = np.append(old[old < first], np.arange(first, self._count))
        whole = self._input(sent, rebuilt, removed, turns if matching else None)
        yield replace(whole, watermark=given.watermark)

    def _input(
        self, rows: Ints, rebuilt: Ids, removed: Sequence[str], turns: _Turns | None
    ) -> EpochInput:
        events = self._events(rows)
        events = events.with_extras(turns.columns(rows)) if turns else events
        names = self._names.texts(rebuilt)
        return EpochInput(events, None, [*removed, *names] if removed else names)

    def _events(self, rows: Ints) -> Events:
        columns, starts = self._columns, self._offsets[rows]
        sizes = self._offsets[rows + 1] - starts
        return Events(
            self._names.texts(columns["users"][rows]),
            columns["times"][rows] if self._timed else None,
            self._items.texts(gathered(self._item_numbers, starts, sizes)),
            sizes,
            {TIE_BREAK: columns[TIE_BREAK][rows]} if TIE_BREAK in columns else {},
        )

    def _add(self, events: Events) -> int:
        """Append the events, and return the first one's row."""
        first, end, used = self._count, self._count + len(events), self._offsets[self._count]
        if not len(events):
            return first
        self._timed = events.times is not None
        new = {"users": self._names.number(events.users), "ids": np.full(len(events), _NONE)}
        if (ids := events.texts(ANONYMOUS_ID)) is not None:
            anonymous = not_empty(ids)
            new["ids"][anonymous] = self._names.number(selected(ids, anonymous))
        if events.times is not None:
            new["times"] = events.times
        if (tie_breaks := events.numbers(TIE_BREAK)) is not None:
            new[TIE_BREAK] = tie_breaks
            self._columns.setdefault(TIE_BREAK, tie_breaks[:0])
        self._columns = {name: grown(column, end) for name, column in self._columns.items()}
        for name, values in new.items():
            self._columns[name][first:end] = values
        self._offsets = grown(self._offsets, end + 1)
        self._offsets[first : end + 1] = used + offsets_of(events.sizes)
        self._item_numbers = grown(self._item_numbers, used + len(events.items))
        self._item_numbers[used : used + len(events.items)] = self._items.number(events.items)
        self._count, self._heads = end, grown(self._heads, self._names.span, _NONE)
        self._chain(np.arange(first, end))
        return first

    def _chain(self, rows: Ints) -> None:
        _chain(rows, self._columns["users"], self._heads, self._columns["previous"])

    def _rows_of(self, users: Ids) -> tuple[Ints, Ints]:
        """Return the rows of distinct users, and the index of each one's user among them."""
        return _walk(self._heads[users], self._columns["previous"])

    def _remove(self, names: Sequence[str]) -> Ids:
        """Remove the events of these users or ids. Return the other users who lose some by it."""
        numbers = self._names.find_all(names)
        numbers, users = numbers[numbers >= 0], self._columns["users"][: self._count]
        users[self._rows_of(numbers)[0]], self._heads[numbers] = _NONE, _NONE
        linked = np.isin(self._columns["ids"][: self._count], numbers) & (users != _NONE)
        losers: Ids = np.unique(users[linked])
        rows, _ = self._rows_of(losers)
        users[linked], self._heads[losers] = _NONE, _NONE
        self._chain(rows[~linked[rows]])
        return losers

    def _purge(self, window_start: int | None) -> None:
        """Drop the rows that were removed, and those that no sequence can ever have again."""
        columns = {name: column[: self._count] for name, column in self._columns.items()}
        keep = columns["users"] != _NONE
        if window_start is not None:
            keep &= columns["times"] >= window_start
        if most := self._retention.max_history:
            keep[self._trimmed(columns, keep, most)] = False
        self._purged = int(np.count_nonzero(keep))
        if self._purged == self._count:
            return
        sizes = np.diff(self._offsets[: self._count + 1])
        self._item_numbers = self._item_numbers[: self._offsets[self._count]][keep.repeat(sizes)]
        self._columns = columns = {name: column[keep] for name, column in columns.items()}
        self._offsets, self._count = offsets_of(sizes[keep]), self._purged
        self._heads[:] = _NONE
        self._chain(np.arange(self._count))
        ids = columns["ids"]
        _release_all_but(self._names, np.append(columns["users"], ids[ids != _NONE]))
        _release_all_but(self._items, self._item_numbers)

    def _trimmed(self, columns: dict[str, NDArray[Any]], used: Bools, most: int) -> Ints:
        """Return the rows before the newest `most` itemsets of their user.

        The anonymous events that a link may yet take away are reckoned apart.
        """
        users = columns["users"][used]
        rows = np.flatnonzero(used)[np.bincount(users)[users] > most]
        users, times = columns["users"][rows].astype(np.int64), columns["times"][rows]
        owners = 2 * users + (columns["ids"][rows] == users)
        order = np.lexsort((columns.get(TIE_BREAK, columns["times"])[rows], times, owners))
        owners, opens = owners[order], np.ones(len(rows), np.bool_)
        if self._timed and self._retention.joins_equal_times:
            opens[1:] = np.diff(times[order]) != 0
        itemsets = np.cumsum(opens)
        later = itemsets[owners.searchsorted(owners, "right") - 1] - itemsets
        trimmed: Ints = rows[order][later >= most]
        return trimmed


class _Turns:
    """Says when each row joined its sequence, in the columns that the search for matches reads.

    Moved rows all come at once, at their link. That is one step with the event of its own record.

    Attributes:
        told: The new rows that the shards have had already, under their anonymous id.
    """

    def __init__(self, given: EpochInput, first: int) -> None:
        self.told: Ints = np.zeros(0, np.int64)
        self._given, self._first = given, first
        self._moved = self._links = np.zeros(0, np.int64)
        self._is_final = False

    def move(self, rows: Ints, links: Ints) -> None:
        self._moved, self._links, self._is_final = rows, links, True

    def columns(self, rows: Ints) -> dict[str, Ints]:
        """Return the columns of some ascending rows, among which are all that have moved."""
        events, (_, _, places, has_event) = self._given.events, self._given.links
        own, moved = np.maximum(rows - self._first, 0), rows.searchsorted(self._moved)
        turns = np.where(rows < self._first, EARLIER, own + places.searchsorted(own, "right"))
        if self._is_final:
            turns[rows.searchsorted(self.told)] = EARLIER
        before_event = places.searchsorted(places, "right")
        link_turns = places + np.where(has_event, before_event, np.arange(len(places)))
        turns[moved], own[moved] = link_turns[self._links], places[self._links]
        before, after = events.numbers(WATERMARK_BEFORE), events.numbers(WATERMARK_AFTER)
        if before is None or after is None:
            return {ARRIVAL: turns}
        last = EARLIEST - 1 if self._given.watermark is None else self._given.watermark
        before, after = np.append(before, last)[own], np.append(after, last)[own]
        alone = moved[~has_event[self._links]]
        after[alone] = before[alone]
        return {ARRIVAL: turns, WATERMARK_BEFORE: before, WATERMARK_AFTER: after}


def _after_receiving(given: EpochInput) -> list[int]:
    """Return the links that need a new piece, as their id is the user of a link in the old one."""
    cuts, receivers = [], set[str]()
    for link, (name, user) in enumerate(zip(*given.links[:2], strict=True)):
        if name in receivers:
            cuts.append(link)
            receivers.clear()
        receivers.add(user)
    return cuts


def _release_all_but(names: Interner, used: Ids) -> None:
    unused = names.in_use()
    unused[used] = False
    names.release(np.flatnonzero(unused))


@lean_kernel
def _chain(rows: Ints, users: Ids, heads: Ids, previous: Ids) -> None:
    """Put each row at the head of its user's chain."""
    for at, row in enumerate(rows):
        prefetch(heads, users[rows[min(at + 16, len(rows) - 1)]])
        previous[row], heads[users[row]] = heads[users[row]], row


@kernel
def _walk(heads: Ids, previous: Ids) -> tuple[Ints, Ints]:
    rows, owners = [0] * 0, [0] * 0
    for owner, head in enumerate(heads):
        row = int(head)
        while row != _NONE:
            rows.append(row)
            owners.append(owner)
            row = previous[row]
    return np.array(rows, np.int64), np.array(owners, np.int64)
