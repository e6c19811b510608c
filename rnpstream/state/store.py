"""This module writes a state."""

from __future__ import annotations

import os
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from sqlite3 import Connection

from rnpstream.errors import UsageError
from rnpstream.model.events import Events
from rnpstream.model.outbox import Outbox, pattern_of
from rnpstream.model.pattern import Pattern
from rnpstream.model.records import Change
from rnpstream.state.blobs import sealed, unsealed
from rnpstream.state.database import FILE_NAME, explaining, open_to_write
from rnpstream.state.event_rows import EventRows, since
from rnpstream.state.facts import Checkpoint, Manifest
from rnpstream.util.files import lock

_WORTH_COMPACTING = 1000  # trimmed itemsets


class StateStore:
    """The only writer of a state folder, which it locks until it is closed.

    Each write is one transaction, so a crash leaves all of it or none. The file is not touched
    before the first write.
    """

    def __init__(self, folder: Path) -> None:
        if folder.exists() and not folder.is_dir():
            raise UsageError(f"--state must name a folder, and {folder} is a file")
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        self.folder = folder
        self._database: Connection | None = None
        self._trimmed = 0
        self._lock = os.open(folder, os.O_RDONLY)
        try:
            lock(self._lock, f"the state in {folder}")
        except BaseException:
            os.close(self._lock)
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
    ) -> None:
        """Save a checkpoint, add the events, and drop those before the horizon.

        With an outbox this saves an epoch: the `changes` are applied to the published set, and the
        outbox is marked as not yet sent. `trimmed` counts the itemsets that `--max-history`
        dropped.
        """
        with self._transaction() as (database, manifest):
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

    def mark_sent(self) -> None:
        """Note that every output has the outbox.

        This is not synced. If a power failure loses it, recovery finds out from the outputs.
        """
        with self._transaction(synced=False) as (database, _):
            _put(database, sent=True)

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

    @contextmanager
    def _transaction(self, synced: bool = True) -> Iterator[tuple[Connection, Manifest]]:
        with explaining(self.folder):
            database = self._database = self._database or open_to_write(self.folder)
            database.execute(f"PRAGMA synchronous = {'FULL' if synced else 'NORMAL'}")
            with database:
                database.execute("BEGIN IMMEDIATE")
                row = database.execute("SELECT data FROM facts WHERE name = 'ledger'").fetchone()
                manifest = unsealed("ledger", row[0], Manifest) if row else Manifest()
                if not row:
                    _put(database, outbox=Outbox(), sent=True)
                yield database, manifest
                _put(database, ledger=manifest)  # the name that format 1 gave its row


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
