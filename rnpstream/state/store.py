"""This module writes a state."""

from __future__ import annotations

import os
from collections.abc import Collection, Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from sqlite3 import Connection

import numpy as np
from msgspec.structs import replace

from rnpstream.engine.event_log import EventLog
from rnpstream.engine.interner import Interner
from rnpstream.errors import RnpstreamError, UsageError
from rnpstream.identity.links import NO_CHANGES, LinkChanges, LinkTable, StoredLink
from rnpstream.model.events import Events
from rnpstream.model.options import Retention
from rnpstream.model.pattern import Pattern
from rnpstream.model.records import Change, Outbox, pattern_of
from rnpstream.state.checkpoint import (
    Checkpoint,
    Manifest,
    matches_without,
    outbox_without,
    progress_without,
)
from rnpstream.state.database import FILE_NAME, explaining, open_to_write
from rnpstream.state.encoding import T, sealed, sealed_events, unsealed, unsealed_events
from rnpstream.state.migrations import migrate
from rnpstream.state.reader import links_in, rows_naming
from rnpstream.util.arrays import grown
from rnpstream.util.files import lock, require_locks
from rnpstream.util.times import LATEST

_WORTH_COMPACTING = 1000  # trimmed itemsets
_READER_WAIT = 100  # milliseconds for which a scrub waits for a reader of the old pages
_TRIMMED_AT_ONCE = 500_000  # events, or more if that would take over _MOST_PASSES
_MOST_PASSES = 16
_PLACE = "place"  # an extra column, by which a compaction knows the events that it keeps
_SMALL = 1000  # events
_MERGED = 64  # so many small rows in a row become one: a quiet stream adds one every second


class StateInUseError(RnpstreamError):
    """Another process has locked the state folder."""


class StateStore:
    """The only writer of a state folder, which it locks until it is closed.

    Each write is one transaction, so a crash leaves all of it or none. The file is not touched
    before the first write.

    Attributes:
        folder: The state folder.
        unscrubbed: Whether, as of the last write, erased names may linger until a `scrub`.
    """

    def __init__(self, folder: Path) -> None:
        if folder.exists() and not folder.is_dir():
            raise UsageError(f"--state must name a folder, and {folder} is a file")
        require_locks(f"the state in {folder}")
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        self.folder = folder
        self.unscrubbed = False
        self._database: Connection | None = None
        self._vacuumed = False  # since the last erasure
        self._trimmed = 0
        self._lock = os.open(folder, os.O_RDONLY)
        try:
            lock(self._lock, f"the state in {folder}")
        except BaseException as error:
            os.close(self._lock)
            if isinstance(error, RnpstreamError):
                raise StateInUseError(str(error)) from None
            raise

    def exists(self) -> bool:
        return (self.folder / FILE_NAME).exists()

    def save(
        self,
        checkpoint: Checkpoint,
        events: Events,
        keep_from: int | None,
        outbox: Outbox | None = None,
        changes: Sequence[Change] = (),
        trimmed: int = 0,
        erased: Collection[str] = (),
        links: LinkChanges = NO_CHANGES,
    ) -> None:
        """Save a checkpoint, add the events and links, and drop the events before `keep_from`.

        With an outbox this saves an epoch: the `changes` are applied to the published set, and the
        outbox is marked as not yet sent. `trimmed` counts the itemsets that `--max-history`
        dropped. The `erased` users first lose all that is stored of them.
        """
        with self._transaction() as (database, manifest):
            self._erase(database, manifest, erased)
            rows = _EventRows(database, manifest)
            rows.append(events.since(keep_from))
            _put_links(database, manifest, links)
            oldest, dropped = checkpoint.progress.oldest, manifest.complete_from
            expired = keep_from is not None and oldest is not None and oldest < keep_from
            if expired and keep_from is not None and (dropped is None or dropped < keep_from):
                rows.expire(keep_from)
                manifest.complete_from = keep_from
            if links.dropped and keep_from is not None:  # or `erase` could not find their events
                rows.expire(keep_from, wholly=True)
            self._trimmed = manifest.trimmed = manifest.trimmed + trimmed
            _put(database, checkpoint=checkpoint)
            if outbox is not None:
                _publish(database, manifest, changes)
                _put(database, outbox=outbox, sent=False)

    def mark_sent(self, unposted: bytes = b"") -> None:
        """Note that every output has the outbox, and which matches a webhook has yet to get.

        This is not synced. If a power failure loses it, recovery finds out from the outputs.
        """
        with self._transaction(synced=False) as (database, manifest):
            _put(database, sent=True, unposted=unposted)
            if manifest.unscrubbed and (outbox := _get(database, "outbox", Outbox())).dead_letters:
                _put(database, outbox=replace(outbox, dead_letters=b""))
                self._vacuumed = False

    def erase(self, users: Collection[str]) -> None:
        """Erase users and their ids from a state that no daemon is using. `scrub` must follow."""
        with self._transaction() as (database, manifest):
            row = database.execute("SELECT data FROM facts WHERE name = 'checkpoint'").fetchone()
            checkpoint = unsealed("checkpoint", row[0], Checkpoint) if row else None
            links = {link.anonymous_id: link for link in links_in(database)}
            held = checkpoint.progress.held.values() if checkpoint else ()
            for key, user, _ in (link for some in held for record in some for link in record.links):
                if key not in links and key != user:  # a daemon, too, makes these first
                    links[key] = StoredLink(key, user, None)
                    _put_links(database, manifest, LinkChanges([links[key]]))
            users = LinkTable(list(links.values())).with_ids(users)
            self._erase(database, manifest, users)
            if checkpoint:
                progress = progress_without(checkpoint.progress, users)
                _put(database, checkpoint=replace(checkpoint, progress=progress))

    def scrub(self) -> bool:
        """Rewrite the file and empty its log, so that no byte of what was deleted is left.

        SQLite's `secure_delete` would miss the copies that moving rows between pages leaves behind.
        The result is False if a reader still has the old pages open. Call it again later then.
        """
        with explaining(self.folder):
            database = self._connection()
            if not self._vacuumed:
                database.execute("VACUUM")
                self._vacuumed = True
            [usual] = database.execute("PRAGMA busy_timeout").fetchone()
            database.execute(f"PRAGMA busy_timeout = {_READER_WAIT}")
            busy, *_ = database.execute("PRAGMA wal_checkpoint(TRUNCATE)").fetchone()
            database.execute(f"PRAGMA busy_timeout = {usual}")
        if not busy:
            with self._transaction() as (_, manifest):
                manifest.unscrubbed = False
        return not busy

    def adopt(self, checkpoint: Checkpoint, outbox: Outbox, patterns: dict[str, Pattern]) -> None:
        """Replace the published set with that of an output which is ahead of this state."""
        with self._transaction() as (database, manifest):
            database.execute("DELETE FROM published")
            _put_patterns(database, patterns.items())
            manifest.patterns = len(patterns)
            _put(database, checkpoint=checkpoint, outbox=outbox, sent=True)

    def worth_compacting(self, held_itemsets: int) -> bool:
        """Tell whether half of what is stored has been trimmed, which makes a rewrite pay."""
        return self._trimmed >= max(held_itemsets, _WORTH_COMPACTING)

    def compact(self, retention: Retention, spared_from: int = LATEST + 1) -> None:
        """Drop the events before a time that `--max-history` has trimmed from the sequences."""
        with self._transaction() as (database, manifest):
            _EventRows(database, manifest).trim(retention, spared_from)
            manifest.history = retention.max_history
            self._trimmed = manifest.trimmed = 0

    def close(self) -> None:
        if self._database:
            self._database.close()
        os.close(self._lock)

    def _erase(self, database: Connection, manifest: Manifest, users: Collection[str]) -> None:
        if users:
            names = set(users)
            _EventRows(database, manifest).erase(names)
            ends = database.execute("SELECT id, user FROM links")
            gone = [key for key, user in ends if key in names or user in names]
            _put_links(database, manifest, LinkChanges(dropped=gone))
            outbox, sent = _get(database, "outbox", Outbox()), _get(database, "sent", True)
            unposted = matches_without(_get(database, "unposted", b""), names)
            _put(database, outbox=outbox_without(outbox, sent, names), unposted=unposted)
            manifest.unscrubbed, self._vacuumed = True, False

    def _connection(self) -> Connection:
        self._database = self._database or open_to_write(self.folder)
        return self._database

    @contextmanager
    def _transaction(self, synced: bool = True) -> Iterator[tuple[Connection, Manifest]]:
        with explaining(self.folder):
            database = self._connection()
            database.execute(f"PRAGMA synchronous = {'FULL' if synced else 'NORMAL'}")
            with database:
                database.execute("BEGIN IMMEDIATE")
                migrate(database)
                row = database.execute("SELECT data FROM facts WHERE name = 'manifest'").fetchone()
                manifest = unsealed("manifest", row[0], Manifest) if row else Manifest()
                if not row:
                    _put(database, outbox=Outbox(), sent=True)
                yield database, manifest
                _put(database, manifest=manifest)
            self.unscrubbed = manifest.unscrubbed


def _get(database: Connection, name: str, default: T) -> T:
    row = database.execute("SELECT data FROM facts WHERE name = ?", [name]).fetchone()
    return unsealed(name, row[0], type(default)) if row else default


def _put(database: Connection, **facts: object) -> None:
    rows = [(name, sealed(name, value)) for name, value in facts.items()]
    database.executemany("REPLACE INTO facts VALUES (?, ?)", rows)


def _put_patterns(database: Connection, patterns: Iterable[tuple[str, Pattern]]) -> None:
    rows = ((key, sealed(key, pattern)) for key, pattern in patterns)
    database.executemany("REPLACE INTO published VALUES (?, ?)", rows)


def _put_links(database: Connection, manifest: Manifest, links: LinkChanges) -> None:
    rows = [(link.anonymous_id, link.user, sealed(link.anonymous_id, link)) for link in links.kept]
    gone = [[key] for key in (*links.dropped, *(key for key, *_ in rows))]
    manifest.links -= database.executemany("DELETE FROM links WHERE id = ?", gone).rowcount
    manifest.links += database.executemany("INSERT INTO links VALUES (?, ?, ?)", rows).rowcount


def _publish(database: Connection, manifest: Manifest, changes: Sequence[Change]) -> None:
    removed = [(change.id,) for change in changes if change.type == "removed"]
    database.executemany("DELETE FROM published WHERE id = ?", removed)
    _put_patterns(database, ((c.id, pattern_of(c)) for c in changes if c.type != "removed"))
    manifest.patterns += sum(change.type == "added" for change in changes) - len(removed)


class _EventRows:
    """Changes the table of events within the caller's transaction, and keeps the manifest right.

    One row holds many events. On average, a change costs as much as the events that it adds or
    removes.
    """

    def __init__(self, database: Connection, manifest: Manifest) -> None:
        self._database = database
        self._execute = database.execute
        self._manifest = manifest

    def append(self, events: Events) -> None:
        [last] = self._execute("SELECT max(id) FROM events").fetchone()
        self._put((last or 0) + 1, events)
        if 0 < len(events) < _SMALL:
            self._merge_small_rows()

    def expire(self, keep_from: int, wholly: bool = False) -> None:
        """Rewrite each row of which half has expired, or with `wholly` any part."""
        if wholly:
            due = [[k] for k in self._keys() if (row := self._read(k)) is not row.since(keep_from)]
        else:
            half_expired = "SELECT id FROM events WHERE median_time < ?"
            due = self._execute(half_expired, [keep_from]).fetchall()
        for [key] in due:
            self._put(key, self._take(key).since(keep_from))

    def erase(self, users: Collection[str]) -> None:
        for key in list(rows_naming(self._database, users)):
            events = self._take(key)
            self._put(key, events.where(~events.of_users(users)))

    def trim(self, retention: Retention, spared_from: int) -> None:
        """Keep only the events of each user's newest `max_history` itemsets.

        The users who may have more are judged a group at a time, which bounds the memory.
        """
        users, counts, keys = Interner(), np.zeros(0, np.int64), self._keys()
        for key in keys:
            numbers = users.number(self._read(key).users)
            counts = grown(counts, users.span)
            np.add.at(counts, numbers, 1)
        crowded = np.flatnonzero(counts > (retention.max_history or 0))
        size = max(_TRIMMED_AT_ONCE, int(counts[crowded].sum()) // _MOST_PASSES)
        groups, keep = np.full(len(counts), -1), np.ones(counts.sum(), np.bool_)
        groups[crowded] = np.cumsum(counts[crowded]) // size
        for group in np.unique(groups[crowded]).tolist():
            log, first = EventLog(retention, spared_from), 0
            for events in map(self._read, keys):
                own = groups[users.number(events.users)] == group
                places, first = first + np.flatnonzero(own), first + len(events)
                log.add(events.where(own).with_extras({_PLACE: places}))
                keep[places] = False
            for events in log.held():
                keep[np.asarray(events.extras[_PLACE])] = True
        for key, count in self._execute("SELECT id, count FROM events ORDER BY id").fetchall():
            if not keep[:count].all():
                self._put(key, self._take(key).where(keep[:count]))
            keep = keep[count:]

    def _keys(self) -> list[int]:
        return [key for [key] in self._execute("SELECT id FROM events ORDER BY id")]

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

    def _read(self, key: int) -> Events:
        [data] = self._execute("SELECT data FROM events WHERE id = ?", [key]).fetchone()
        return unsealed_events(key, data)

    def _take(self, key: int) -> Events:
        events = self._read(key)
        self._execute("DELETE FROM events WHERE id = ?", [key])
        self._manifest.events -= len(events)
        return events
