"""This module tells a resend from a repeat.

An event's *key* is a 64-bit hash of its id, its items, and any other events that its record has
under that id. It is a resend if a counted event of the same user had that key, at a time close to
its own. Keys are stored with their events, so the hash is part of the state's format. The table of
keys is not stored: a start fills it from the stored events.
"""

from __future__ import annotations

from collections.abc import Collection, Sequence
from typing import Any, NamedTuple

import numpy as np

from rnpstream.engine.interner import word_at
from rnpstream.mining.compiled import kernel, lean_kernel, prefetch
from rnpstream.model.events import ANONYMOUS_ID, EVENT_ID, EXACT_TIME, ID_OWNER, RESEND_KEY, Events
from rnpstream.model.texts import Utf8, not_empty, utf8_of
from rnpstream.util.arrays import Bools, Ints, offsets_of
from rnpstream.util.times import EARLIEST, LATEST

LEAST_SLOTS = 1024
_MOST_HIDDEN = 1000  # erased users whose keys are still in the table
_USER, _KEY, _TIME = range(3)  # the columns of the table. A key of 0 marks a free slot.
_NEVER = EARLIEST - 1


class Lateness(NamedTuple):
    """How the watermark follows one partition's events, and so which of them are late."""

    newest: int = _NEVER  # the partition's newest time so far
    limit: int = LATEST  # what the other partitions hold the watermark to
    now: int = _NEVER
    window: int = 0  # with 0, no event is late
    slide: int = 1


def keyed(events: Events, origins: Ints) -> Events:
    """Return the events with keys in place of their ids. `origins` has each one's record."""
    if (ids := events.texts(EVENT_ID)) is None:
        return events
    if (owners := events.numbers(ID_OWNER)) is not None:
        origins = owners  # each is then like a record of its own
    keys = text_hashes(ids) * not_empty(ids)
    users = text_hashes(events.users) if (origins[1:] == origins[:-1]).any() else keys
    _add_content(keys, origins, users, text_hashes(events.items), offsets_of(events.sizes))
    return events.without_extras([EVENT_ID, ID_OWNER]).with_extras({RESEND_KEY: keys})


class SeenEvents:
    """The user, the key and the time of each counted event, in a hash table of flat arrays.

    `distance` is the most time that lies between an event and its resend.
    """

    def __init__(self, distance: int, max_history: int | None = None) -> None:
        self._distance, self._max_history = distance, max_history
        self._shift = min(distance.bit_length() + 3, 62)
        self._table: Ints = np.zeros((LEAST_SLOTS, 3), np.int64)
        self._count = 0
        self._aliases: dict[int, int] = {}  # by the hash of an erased user, what stands for it now
        self._hidden: list[int] = []

    def __len__(self) -> int:
        return self._count

    @property
    def nbytes(self) -> int:
        return self._table.nbytes

    def resends(self, events: Events, lateness: Lateness) -> Bools:
        """Tell which events are resends, and remember the others unless they are late."""
        if 4 * (self._count + len(events)) > 3 * len(self._table):
            self._rebuild(len(events), lateness)
        return self._look_up(events, lateness, enter=True)

    def knows(self, events: Events, lateness: Lateness) -> Bools:
        """Tell which events are resends of those so far, and remember none."""
        return self._look_up(events, lateness, enter=False)

    def erase(self, users: Collection[str]) -> None:
        """Forget these users' events. Until the next rebuild, an alias only hides them."""
        for user in text_hashes(list(users)).tolist():
            self._hidden.append(self._aliases.get(user, user))
            self._aliases[user] = hash((user, len(self._hidden)))
        if len(self._hidden) > _MOST_HIDDEN:
            self._rebuild(0, Lateness())

    def _look_up(self, events: Events, lateness: Lateness, enter: bool) -> Bools:
        marks = np.zeros(len(events), np.bool_)
        if (keys := events.numbers(RESEND_KEY)) is None:
            return marks
        users = text_hashes(events.users)
        if (ids := events.texts(ANONYMOUS_ID)) is not None:  # a link changes no key
            users = np.where(not_empty(ids), text_hashes(ids), users)
        _rename(users, self._aliases)
        times = np.zeros(len(keys), np.int64) if events.times is None else events.times
        exact = events.numbers(EXACT_TIME)
        columns = users, keys, times if exact is None else exact, times
        rules = self._distance, self._shift, lateness, enter
        self._count += _judge(self._table, *columns, *rules, marks)
        return marks

    def _rebuild(self, more: int, lateness: Lateness) -> None:
        """Move what is still needed to a table that has room for more."""
        table = self._table
        keep = table[:, _KEY] != 0
        if self._hidden:
            keep &= ~np.isin(table[:, _USER], self._hidden)
            _rename(table[:, _USER], {alias: user for user, alias in self._aliases.items()})
        if lateness.now > _NEVER and lateness.window:
            start = (lateness.now - lateness.window) // lateness.slide * lateness.slide
            keep &= table[:, _TIME] >= start - self._distance
        elif lateness.now > _NEVER and self._max_history:
            keep[self._trimmed(keep, self._max_history, lateness.now - self._distance)] = False
        self._hidden, self._aliases, self._count = [], {}, int(np.count_nonzero(keep))
        self._table = np.zeros((max(LEAST_SLOTS, 8 * (self._count + more) // 3), 3), np.int64)
        _move(table, keep, self._table, self._shift)

    def _trimmed(self, used: Bools, most: int, before: int) -> Ints:
        """Return the slots that are before a time, and before `most` later times of their user."""
        stride = 1 + most // 200  # slots are in no order, so a sample shows if anyone has so many
        sample = self._table[::stride, _USER][used[::stride]] & 0xFFFFF
        if 2 * stride * np.bincount(sample).max(initial=0) <= most:
            return np.zeros(0, np.int64)
        groups = (self._table[:, _USER] & 0xFFFFF)[used]
        slots = np.flatnonzero(used)[np.bincount(groups)[groups] > most]
        slots = slots[np.lexsort((self._table[slots, _TIME], self._table[slots, _USER]))]
        users, _, times = self._table[slots].T
        distinct = np.cumsum(np.diff(times, prepend=0) != 0)
        later = distinct[users.searchsorted(users, "right") - 1] - distinct
        trimmed: Ints = slots[(later >= most) & (times < before)]
        return trimmed


def _rename(users: Ints, names: dict[int, int]) -> None:
    if names:
        at = np.flatnonzero(np.isin(users, np.fromiter(names, np.int64)))
        users[at] = [names[user] for user in users[at].tolist()]


def text_hashes(texts: Sequence[str]) -> Ints:
    """Return a 64-bit hash of each text, which is the same in every process and release."""
    hashes = np.empty(len(texts), np.int64)
    _fill_hashes(utf8_of(texts), hashes)
    return hashes


@lean_kernel
def _mixed(value: Any) -> Any:
    """The finalizer of SplitMix64, after Steele, Lea and Flood. It loses no bit."""
    value = np.uint64(value) + np.uint64(0x9E3779B97F4A7C15)
    value = (value ^ value >> np.uint64(30)) * np.uint64(0xBF58476D1CE4E5B9)
    value = (value ^ value >> np.uint64(27)) * np.uint64(0x94D049BB133111EB)
    return np.int64(value ^ value >> np.uint64(31))


@lean_kernel
def _fill_hashes(texts: Utf8, hashes: Ints) -> None:
    data, starts, ends = texts
    for text in range(len(starts)):
        digest = _mixed(ends[text] - starts[text])
        for at in range(starts[text], ends[text], 8):
            digest = _mixed(digest ^ np.int64(word_at(data, at, ends[text])))
        hashes[text] = digest


@kernel
def _add_content(keys: Ints, origins: Ints, users: Ints, items: Ints, offsets: Ints) -> None:
    """Turn the hashes of ids into keys. The order of an event's items makes no difference."""
    first = 0
    while first < len(keys):
        end = first + 1
        while end < len(keys) and origins[end] == origins[first] and keys[end] == keys[first]:
            end += 1
        digest = keys[first]
        for event in range(first, end if digest else first):
            content = users[event] if end - first > 1 else 0
            for item in items[offsets[event] : offsets[event + 1]]:
                content += item
            digest = _mixed(digest ^ _mixed(content))
        for event in range(first, end if keys[first] else first):
            keys[event] = _mixed(digest + event - first) or 1
        first = end


@lean_kernel
def _home(user: int, key: int, time: int, shift: int, slots: int) -> int:
    """The slot at which a search starts.

    It depends on the time too, as one key can be counted at any number of distant times. A stretch
    of `1 << shift` is many distances long, so that most searches stay within one.
    """
    spread = np.uint64(_mixed(user ^ key ^ _mixed(time >> shift))) >> np.uint64(32)
    return np.int64(spread * np.uint64(slots) >> np.uint64(32))  # type: ignore[return-value]


@lean_kernel
def _has(table: Ints, slot: int, user: int, key: int, earliest: int, latest: int) -> bool:
    found = False
    while table[slot, _KEY] and not found:
        is_same = table[slot, _KEY] == key and table[slot, _USER] == user
        found = is_same and earliest <= table[slot, _TIME] <= latest
        slot = slot + 1 if slot + 1 < len(table) else 0
    return found


@lean_kernel
def _put(table: Ints, slot: int, user: int, key: int, time: int) -> None:
    while table[slot, _KEY]:
        slot = slot + 1 if slot + 1 < len(table) else 0
    table[slot, _USER], table[slot, _KEY], table[slot, _TIME] = user, key, time


@lean_kernel
def _judge(
    table: Ints,
    users: Ints,
    keys: Ints,
    exact: Ints,
    times: Ints,
    distance: int,
    shift: int,
    lateness: Lateness,
    enter: bool,
    marks: Bools,
) -> int:
    """Mark the resends, `enter` the events that count, and return how many were entered.

    It follows the watermark itself, since a resend must not move that and a late event not count.
    """
    newest, limit, now, window, slide = lateness
    entered, start, slots = 0, _NEVER, len(table)
    for event in range(len(keys)):
        soon = min(event + 12, len(keys) - 1)
        prefetch(table, 3 * _home(users[soon], keys[soon], exact[soon], shift, slots))
        user, key, time = users[event], keys[event], exact[event]
        watermark = max(now, min(newest, limit))
        if window and watermark > _NEVER:
            start = (watermark - window) // slide * slide
        if key:
            # Older entries may have been forgotten, so they must make no difference.
            earliest, latest = max(time, start) - distance, min(time, LATEST - distance) + distance
            home = _home(user, key, time, shift, slots)
            found = _has(table, home, user, key, earliest, latest)
            for edge in time - distance, latest:
                if not found and edge >> shift != time >> shift:
                    other = _home(user, key, edge, shift, slots)
                    found = _has(table, other, user, key, earliest, latest)
            marks[event] = found
            if enter and not found and times[event] >= start:
                _put(table, home, user, key, time)
                entered += 1
        if enter and not marks[event]:
            newest = max(newest, times[event])
    return entered


@lean_kernel
def _move(old: Ints, keep: Bools, new: Ints, shift: int) -> None:
    for slot in range(len(old)):
        if keep[slot]:
            user, key, time = old[slot, _USER], old[slot, _KEY], old[slot, _TIME]
            _put(new, _home(user, key, time, shift, len(new)), user, key, time)
