"""This module maintains the table of events, in which one row holds many events.

On average, the cost of a change is proportional to the events that it adds or removes.
"""

from __future__ import annotations

from collections.abc import Collection, Iterable, Iterator
from sqlite3 import Connection

import numpy as np

from rnpstream.model.events import Events
from rnpstream.state.blobs import sealed_events, unsealed_events
from rnpstream.state.facts import Manifest

_SMALL = 1000  # events
_MERGED = 64  # so many small rows in a row become one: a quiet stream adds one every second
_SEARCHED = 20  # names; for more, decoding every row is quicker than searching its bytes


class EventRows:
    """Changes the table within the caller's transaction, and keeps the manifest's count right."""

    def __init__(self, database: Connection, manifest: Manifest) -> None:
        self._database = database
        self._execute = database.execute
        self._manifest = manifest

    def append(self, events: Events) -> None:
        [last] = self._execute("SELECT max(id) FROM events").fetchone()
        self._put((last or 0) + 1, events)
        if 0 < len(events) < _SMALL:
            self._merge_small_rows()

    def expire(self, horizon: int) -> None:
        """Rewrite each row of which half has expired, so that most stored events are needed."""
        due = self._execute("SELECT id FROM events WHERE median_time < ?", [horizon]).fetchall()
        for [key] in due:
            self._put(key, since(self._take(key), horizon))

    def erase(self, users: Collection[str]) -> None:
        for key in list(rows_naming(self._database, users)):
            events = self._take(key)
            self._put(key, events.where(~events.of_users(users)))

    def replace(self, parts: Iterable[Events]) -> None:
        self._execute("DELETE FROM events")
        self._manifest.events = 0
        for events in parts:
            self.append(events)

    def _merge_small_rows(self) -> None:
        newest = "SELECT id, count FROM events ORDER BY id DESC LIMIT ?"
        rows = self._execute(newest, [_MERGED]).fetchall()[::-1]
        if len(rows) == _MERGED and all(count < _SMALL for _, count in rows):
            self._put(rows[0][0], Events.concat([self._take(key) for key, _ in rows]))

    def _put(self, key: int, events: Events) -> None:
        if count := len(events):
            times = events.times
            median = None if times is None else int(np.partition(times, count // 2)[count // 2])
            row = key, count, median, sealed_events(key, events)
            self._execute("INSERT INTO events VALUES (?, ?, ?, ?)", row)
            self._manifest.events += count

    def _take(self, key: int) -> Events:
        [data] = self._execute("SELECT data FROM events WHERE id = ?", [key]).fetchone()
        self._execute("DELETE FROM events WHERE id = ?", [key])
        events = unsealed_events(key, data)
        self._manifest.events -= len(events)
        return events


def rows_naming(database: Connection, users: Collection[str]) -> Iterator[int]:
    """Yield the key of each row that has an event of these users, and perhaps of some others."""
    names = [user.encode(errors="surrogatepass") for user in users]
    for key, data in database.execute("SELECT id, data FROM events") if users else ():
        if len(names) > _SEARCHED:
            if unsealed_events(key, data).of_users(users).any():
                yield key
        elif any(name in data for name in names):
            yield key


def since(events: Events, horizon: int | None) -> Events:
    """Return the events at or after the horizon."""
    if horizon is None or events.times is None:
        return events
    return events.where(events.times >= horizon)
