"""This module knows which user each anonymous id has been linked to.

The first link of an id wins. Only the events that named no user follow a link, so links make no
chains. A link *waits* until its user has an event, and only then do alerts follow it: a link alone
is no new behaviour.
"""

from __future__ import annotations

from collections.abc import Collection, Iterable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from rnpstream.decoding.diagnose.warnings import Warnings, quoted
from rnpstream.decoding.result import LinkRecords
from rnpstream.engine.epoch import NO_LINKS, Links
from rnpstream.engine.interner import Interner
from rnpstream.identity.resends import text_hashes
from rnpstream.model.events import ANONYMOUS_ID, LINK_WAITS, Events
from rnpstream.model.texts import not_empty, picked, replaced, selected
from rnpstream.util.arrays import Ids, Ints, distinct, grown
from rnpstream.util.times import EARLIEST

_UNLINKED = -1
_UNSET = EARLIEST - 1
_PLACEHOLDER_USERS = 20  # an id that is seen with so many is hardly a device's
_MOST_WATCHED = 1000  # shared ids


class StoredLink(NamedTuple):
    """A link as the state keeps it. Its id has not been seen since its time, if it has one."""

    anonymous_id: str
    user: str
    time: int | None
    waits: bool = False


class LinkChanges(NamedTuple):
    """What the state must change of its links."""

    kept: Iterable[StoredLink] = ()
    dropped: Sequence[str] = ()


NO_CHANGES = LinkChanges()


class LinkTable:
    """The links so far. Ids and users share one numbering, as an id may be spelt like a user.

    Without `waiting`, no link waits.
    """

    def __init__(
        self,
        links: Sequence[StoredLink] = (),
        waiting: bool = False,
        warnings: Warnings | None = None,
    ) -> None:
        self.waiting = waiting
        self._names = Interner()
        # These are by the number of an id, but for `_ids`, which counts each user's.
        self._users: Ids = np.zeros(0, np.int32)
        self._user_hashes: Ints = np.zeros(0, np.int64)
        self._times: Ints = np.zeros(0, np.int64)
        self._ids: Ids = np.zeros(0, np.int32)
        self._waiting: Ids = np.zeros(0, np.int32)  # a list of ids
        self._seen: list[Ids] = []  # since the last `changes`
        self._changed: list[Ids] = []
        self._swept = _UNSET
        self._warnings = warnings or Warnings()
        self._has_warned = False
        self._shared: dict[int, set[int]] | None = {}  # the other users of ids that have some
        if links:
            ids, users, times, waits = zip(*links, strict=True)
            numbers = self._link(ids, users)
            self._times[numbers] = [_UNSET if time is None else time for time in times]
            self._waiting = numbers[np.array(waits) & waiting]

    def follow(
        self, events: Events, records: LinkRecords | None = None, origins: Ints | None = None
    ) -> tuple[Events, Links, Links]:
        """Take events, and the link records that were read among them.

        `origins` has each event's record, ascending. Returns the events under the users that they
        had when they were read, the new links, and the links that have stopped waiting.
        """
        new, made = np.zeros(0, np.int32), NO_LINKS
        if records is not None and len(records.records):
            assert origins is not None
            new, rows = self._add(records)
            places = origins.searchsorted(records.records[rows])
            has_event = np.append(origins, -1)[places] == records.records[rows]
            ids, users = picked(records.anonymous_ids, rows), picked(records.users, rows)
            made = Links(ids, users, places, has_event)
        events = self._resolved(events, new, made.places)
        return events, made, self._ended_waits(events, new, made.places) if self.waiting else made

    def learn(self, records: LinkRecords) -> int:
        """Take link records whose place among the events is no matter. Return how many are new."""
        new, _ = self._add(records)
        self._seen, self._changed = [], []
        return len(new)

    def resolved(self, events: Events) -> Events:
        """Return the events under the users that they have now.

        Those that are their user's by a link that waits are marked in the column LINK_WAITS.
        """
        events = self._resolved(events, self._users[:0], NO_LINKS.places)
        self._seen = []
        if (ids := events.texts(ANONYMOUS_ID)) is None or not len(self._waiting):
            return events
        waits = np.isin(self._names.find_all(ids), self._waiting)
        return events.with_extras({LINK_WAITS: waits.astype(np.int64)})

    def user_of(self, anonymous_id: str) -> str:
        """Return the user of a record that has only this id."""
        number = self._names.find(anonymous_id)
        if number is None or self._users[number] == _UNLINKED:
            return anonymous_id
        return self._names[self._users[number : number + 1]][0]

    def with_ids(self, names: Collection[str]) -> list[str]:
        """Return the names, and the ids that are linked to them or, as users, to those ids."""
        whole, newest = dict.fromkeys(names), list(names)
        while newest:
            users = self._names.find_all(newest)
            users = users[users >= 0]
            ids = (
                np.flatnonzero(np.isin(self._users, users)) if self._ids[users].any() else users[:0]
            )
            newest = [name for name in self._names[ids] if name not in whole]
            whole |= dict.fromkeys(newest)
        return list(whole)

    def erase(self, names: Collection[str]) -> list[str]:
        """Drop the links of these users or ids, and return them `with_ids`."""
        numbers = self._names.find_all(erased := self.with_ids(names))
        self._unlink(numbers[numbers >= 0])
        return erased

    def changes(self, newest: int | None, needed_from: int | None, step: int) -> LinkChanges:
        """Return what has changed since the last call, and drop the links that are too old.

        That is looked into whenever `needed_from` has moved by `step`. A link whose id is seen
        loses its time, and gets the `newest` at a later look. So the state is seldom written, and
        a pause in the input just after a link can't make it old.
        """
        seen, changed = (np.concatenate([self._users[:0], *x]) for x in (self._seen, self._changed))
        self._seen, self._changed, dropped = [], [], []
        if needed_from is not None:  # else no link is ever dropped
            changed = np.append(changed, seen[self._times[seen] != _UNSET])
            self._times[seen] = _UNSET
        if newest is not None and needed_from is not None and needed_from >= self._swept + step:
            self._swept, linked = needed_from, self._users != _UNLINKED
            undated = linked & (self._times == _UNSET)
            old = np.flatnonzero(linked & ~undated & (self._times < max(needed_from, _UNSET)))
            undated[seen] = False
            self._times[undated] = newest
            changed, dropped = np.append(changed, np.flatnonzero(undated)), self._names[old]
            self._unlink(old.astype(np.int32))
            unused = (self._users == _UNLINKED) & (self._ids == 0)
            self._names.release(np.flatnonzero(self._names.in_use() & unused[: self._names.span]))
        return LinkChanges(self._stored(distinct(changed)), dropped)

    def _stored(self, ids: Ids) -> Iterable[StoredLink]:
        """The result is lazy, as a daemon without a state never looks at it."""
        ids = ids[self._users[ids] != _UNLINKED]
        names, users = self._names.texts(ids), self._names.texts(self._users[ids])
        times = (None if time == _UNSET else time for time in self._times[ids].tolist())
        return map(StoredLink, names, users, times, np.isin(ids, self._waiting).tolist())

    def _add(self, records: LinkRecords) -> tuple[Ids, Ints]:
        """Make the links that are new. Return their ids, and which of the records made them."""
        _, ids, users = records
        numbers, hashes = self._names.number(ids), text_hashes(users)
        self._grow()
        self._seen.append(numbers)
        # Most records only repeat a link, and comparing hashes spares looking their users up.
        news = np.flatnonzero(self._user_hashes[numbers] != hashes)
        numbers, named = numbers[news], self._names.number(picked(users, news))
        self._grow()
        if len(own := np.flatnonzero(numbers == named)):
            name = quoted(ids[news[own[0]]])
            self._warnings.warn(
                f"A record has {name} as both its user and its anonymous id, which "
                "links nothing. Its event is kept. If all records are so, --anonymous-id or --user "
                "names the wrong field.",
                "a link to itself",
            )
        rows = np.flatnonzero((self._users[numbers] == _UNLINKED) & (numbers != named))
        rows = np.sort(rows[np.unique(numbers[rows], return_index=True)[1]])
        new = numbers[rows]
        self._users[new], self._times[new] = named[rows], _UNSET
        self._user_hashes[new] = hashes[news[rows]]
        np.add.at(self._ids, named[rows], 1)
        self._changed.append(new)
        if (other := (self._users[numbers] != named) & (numbers != named)).any():
            self._warn_of_shared(numbers[other], named[other])
        return new, news[rows]

    def _link(self, ids: Sequence[str], users: Sequence[str]) -> Ids:
        numbers, named = self._names.number(ids), self._names.number(users)
        self._grow()
        self._users[numbers], self._user_hashes[numbers] = named, text_hashes(users)
        np.add.at(self._ids, named, 1)
        return numbers

    def _unlink(self, ids: Ids) -> None:
        ids = ids[self._users[ids] != _UNLINKED]
        np.add.at(self._ids, self._users[ids], -1)
        self._users[ids], self._user_hashes[ids] = _UNLINKED, 0
        self._waiting = self._waiting[self._users[self._waiting] != _UNLINKED]

    def _grow(self) -> None:
        span = self._names.span
        self._users, self._times = grown(self._users, span, _UNLINKED), grown(self._times, span)
        self._ids, self._user_hashes = grown(self._ids, span), grown(self._user_hashes, span)

    def _resolved(self, events: Events, new: Ids, places: Ints) -> Events:
        """Give events to their ids' users. A `new` link holds only from its place on."""
        ids = events.texts(ANONYMOUS_ID)
        if ids is None or not len(self._names):
            return events
        anonymous = not_empty(ids)
        at, numbers = np.flatnonzero(anonymous), self._names.find_all(selected(ids, anonymous))
        linked = (numbers >= 0) & (self._users[numbers] != _UNLINKED)
        if len(new):
            order = np.argsort(new)
            link = order[np.minimum(new.searchsorted(numbers, sorter=order), len(new) - 1)]
            linked &= (new[link] != numbers) | (at >= places[link])
        if not linked.any():
            return events
        self._seen.append(numbers[linked])
        users = self._names.texts(self._users[numbers[linked]])
        return replace(events, users=replaced(events.users, at[linked], users))

    def _ended_waits(self, events: Events, new: Ids, places: Ints) -> Links:
        """End the wait of each link at its user's first event from the link's place on."""
        ids = np.append(self._waiting, new)
        if not (len(ids) and len(events)):
            self._waiting = ids
            return NO_LINKS
        since = np.append(np.zeros(len(self._waiting), np.int64), places)
        users, count = self._users[ids].astype(np.int64), len(events) + 1
        owners = self._names.find_all(events.users).astype(np.int64)
        keys = np.append(np.sort(owners * count + np.arange(len(events))), -count)
        first = keys[keys[:-1].searchsorted(users * count + since)]
        over = first // count == users
        self._waiting = ids[~over]
        order = np.argsort(first[over] % count, kind="stable")
        ids, ends = ids[over][order], first[over][order] % count
        self._changed.append(ids)
        names = self._names.texts(ids), self._names.texts(self._users[ids])
        return Links(*names, ends, np.ones(len(ids), np.bool_))

    def _warn_of_shared(self, ids: Ids, users: Ids) -> None:
        if (shared := self._shared) is None:
            return
        for number, user in dict.fromkeys(zip(ids.tolist(), users.tolist(), strict=True)):
            if number not in shared and len(shared) >= _MOST_WATCHED:
                del shared[next(iter(shared))]
            (others := shared.setdefault(number, set())).add(user)
            if len(others) + 1 < _PLACEHOLDER_USERS and self._has_warned:
                continue
            numbers = np.array([number, self._users[number], user])
            name, first, other = map(quoted, self._names[numbers])
            if len(others) + 1 < _PLACEHOLDER_USERS:
                self._has_warned = True
                self._warnings.warn(
                    f"The anonymous id {name} is seen with the users {first} and {other}, as on a "
                    f"shared device. Its events that name no user all count for {first}."
                )
            else:
                self._shared = None
                self._warnings.warn(
                    f"The anonymous id {name} is seen with {_PLACEHOLDER_USERS} users or more, and "
                    f"its events that name no user all count for {first}. If it only stands "
                    f"for an unknown id, give --missing {name}."
                )
                return
