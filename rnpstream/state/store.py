"""This module writes a state."""

from __future__ import annotations

import os
from collections.abc import Collection, Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from sqlite3 import Connection

from msgspec.structs import replace

from rnpstream.errors import RnpstreamError, UsageError
from rnpstream.model.events import Events
from rnpstream.model.outbox import Outbox, pattern_of
from rnpstream.model.pattern import Pattern
from rnpstream.model.records import Change
from rnpstream.state.blobs import T, sealed, unsealed
from rnpstream.state.database import FILE_NAME, explaining, migrate, open_to_write
from rnpstream.state.event_rows import EventRows, since
from rnpstream.state.facts import Checkpoint, Manifest
from rnpstream.state.redaction import matches_without, outbox_without, progress_without
from rnpstream.util.files import lock

_WORTH_COMPACTING = 1000  # trimmed itemsets
_READER_WAIT = 100  # milliseconds for which a scrub waits for a reader of the old pages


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
        horizon: int | None,
        outbox: Outbox | None = None,
        changes: Sequence[Change] = (),
        trimmed: int = 0,
        erased: Collection[str] = (),
    ) -> None:
        """Save a checkpoint, add the events, and drop those before the horizon.

        With an outbox this saves an epoch: the `changes` are applied to the published set, and the
        outbox is marked as not yet sent. `trimmed` counts the itemsets that `--max-history`
        dropped. The `erased` users first lose all that is stored of them.
        """
        with self._transaction() as (database, manifest):
            self._erase(database, manifest, erased)
            rows = EventRows(database, manifest)
            rows.append(since(events, horizon))
            oldest, dropped = checkpoint.progress.oldest, manifest.complete_from
            expired = horizon is not None and oldest is not None and oldest < horizon
            if expired and horizon is not None and (dropped is None or dropped < horizon):
                rows.expire(horizon)
                manifest.complete_from = horizon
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
        """Erase users from a state that no daemon is using. `scrub` must follow."""
        with self._transaction() as (database, manifest):
            self._erase(database, manifest, users)
            row = database.execute("SELECT data FROM facts WHERE name = 'checkpoint'").fetchone()
            if row:
                checkpoint = unsealed("checkpoint", row[0], Checkpoint)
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

    def compact(self, held: Iterable[Events], max_history: int) -> None:
        """Keep only what the sequences still hold."""
        with self._transaction() as (database, manifest):
            EventRows(database, manifest).replace(held)
            manifest.history = max_history
            self._trimmed = manifest.trimmed = 0

    def close(self) -> None:
        if self._database:
            self._database.close()
        os.close(self._lock)

    def _erase(self, database: Connection, manifest: Manifest, users: Collection[str]) -> None:
        if users:
            names = set(users)
            EventRows(database, manifest).erase(names)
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
                row = database.execute("SELECT data FROM facts WHERE name = 'ledger'").fetchone()
                manifest = unsealed("ledger", row[0], Manifest) if row else Manifest()
                if not row:
                    _put(database, outbox=Outbox(), sent=True)
                yield database, manifest
                _put(database, ledger=manifest)  # the name that format 1 gave its row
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


def _publish(database: Connection, manifest: Manifest, changes: Sequence[Change]) -> None:
    removed = [(change.id,) for change in changes if change.type == "removed"]
    database.executemany("DELETE FROM published WHERE id = ?", removed)
    _put_patterns(database, ((c.id, pattern_of(c)) for c in changes if c.type != "removed"))
    manifest.patterns += sum(change.type == "added" for change in changes) - len(removed)
