"""This module reads a state, whether or not its daemon is running."""

from __future__ import annotations

from collections import Counter
from collections.abc import Collection, Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from sqlite3 import Connection

from rnpstream.errors import UsageError
from rnpstream.model.events import Events
from rnpstream.model.outbox import Outbox
from rnpstream.model.pattern import Pattern
from rnpstream.state.blobs import DamageError, T, unsealed, unsealed_events
from rnpstream.state.database import FILE_NAME, explaining, open_to_read
from rnpstream.state.event_rows import rows_naming
from rnpstream.state.facts import Checkpoint, Manifest

_CHUNK = 250_000  # events at a time


class StateSnapshot:
    """A state as of one commit. Later commits don't change it, and all it gives is checked."""

    def __init__(self, database: Connection) -> None:
        self._database = database
        self._facts = dict(database.execute("SELECT name, data FROM facts"))
        self.checkpoint: Checkpoint | None = None  # None if nothing was ever saved
        self.manifest = Manifest()
        self.outbox = Outbox()
        self.sent = True  # whether all outputs are known to have the outbox
        self.unposted = b""  # the matches that a webhook has yet to get, as JSON Lines
        if "unposted" in self._facts:
            self.unposted = self._fact("unposted", bytes)
        if self._facts:
            self.checkpoint = self._fact("checkpoint", Checkpoint)
            self.manifest = self._fact("ledger", Manifest)
            self.outbox = self._fact("outbox", Outbox)
            self.sent = self._fact("sent", bool)

    def _fact(self, name: str, kind: type[T]) -> T:
        if name not in self._facts:
            raise DamageError(f"row {name!r} is missing")
        return unsealed(name, self._facts[name], kind)

    def patterns(self) -> list[Pattern]:
        """Return the published set, in the order in which `mine` prints patterns."""
        rows = self._database.execute("SELECT id, data FROM published")
        patterns = [unsealed(key, data, Pattern) for key, data in rows]
        _expect(self.manifest.patterns, len(patterns), "patterns")
        return sorted(patterns, key=lambda p: (-p.support, sum(map(len, p.itemsets)), p.itemsets))

    def events(self) -> Iterator[Events]:
        """Yield the stored events in order of arrival. Some may be older than the window."""
        parts: list[Events] = []
        total = given = 0
        rows = self._database.execute("SELECT id, count, data FROM events ORDER BY id")
        for key, count, data in rows:
            parts.append(unsealed_events(key, data))
            _expect(count, len(parts[-1]), f"events in row {key}")
            total += count
            if total - given >= _CHUNK:
                yield Events.concat(parts)
                parts, given = [], total
        _expect(self.manifest.events, total, "events")
        if parts:
            yield Events.concat(parts)

    def count_events(self, users: Collection[str]) -> dict[str, int]:
        """Count the stored events of each of these users, with those that are held."""
        held = self.checkpoint.progress.held.values() if self.checkpoint else ()
        found = Counter(user for some in held for record in some for user, _, _ in record.events)
        for key in rows_naming(self._database, users):
            [data] = self._database.execute(
                "SELECT data FROM events WHERE id = ?", [key]
            ).fetchone()
            found.update(filter(set(users).__contains__, unsealed_events(key, data).users))
        return {user: found[user] for user in users}

    def check_all(self) -> None:
        """Read every page and every row, so that any damage is found."""
        self.check_pages()
        self.patterns()
        for _ in self.events():
            pass

    def check_pages(self) -> None:
        """Find damage to SQLite's own structures, which a write would spread."""
        [verdict] = self._database.execute("PRAGMA quick_check(1)").fetchone()
        if verdict != "ok":
            raise DamageError(" ".join(verdict.split()))


def _expect(written: int, found: int, what: str) -> None:
    if written != found:
        raise DamageError(f"it should hold {written} {what}, and holds {found}")


@contextmanager
def read_state(folder: Path) -> Iterator[StateSnapshot]:
    """Open the last commit in the folder. Damage found within the block raises a StateError."""
    if not (folder / FILE_NAME).is_file():
        raise UsageError(f"there is no state in {folder}: `run --state` has not saved one there")
    with explaining(folder), closing(open_to_read(folder)) as database:
        yield StateSnapshot(database)
