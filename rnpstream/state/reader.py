"""This module reads or copies a state, whether or not its daemon is running."""

from __future__ import annotations

import os
import tempfile
from collections import Counter
from collections.abc import Collection, Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from sqlite3 import Connection

from rnpstream.errors import UsageError
from rnpstream.identity.links import LinkTable, StoredLink
from rnpstream.model.events import ANONYMOUS_ID, Events
from rnpstream.model.pattern import Pattern
from rnpstream.model.records import Outbox
from rnpstream.state.checkpoint import Checkpoint, Manifest
from rnpstream.state.database import FILE_NAME, explaining, format_of, open_to_read
from rnpstream.state.encoding import DamageError, T, unsealed, unsealed_events
from rnpstream.state.migrations import facts_of
from rnpstream.util.files import sync_folder

_CHUNK = 250_000  # events at a time
_SEARCHED = 20  # names; for more, decoding every row is quicker than searching its bytes


class StateReader:
    """A state as of one commit. Later commits don't change it, and all it gives is checked."""

    def __init__(self, database: Connection) -> None:
        self._database = database
        self._facts = facts_of(database)
        self.checkpoint: Checkpoint | None = None  # None if nothing was ever saved
        self.manifest = Manifest()
        self.outbox = Outbox()
        self.sent = True  # whether all outputs are known to have the outbox
        self.unposted = b""  # the matches that a webhook has yet to get, as JSON Lines
        if "unposted" in self._facts:
            self.unposted = self._fact("unposted", bytes)
        if self._facts:
            self.checkpoint = self._fact("checkpoint", Checkpoint)
            self.manifest = self._fact("manifest", Manifest)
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

    def links(self) -> list[StoredLink]:
        links = links_in(self._database)
        _expect(self.manifest.links, len(links), "links")
        return links

    def linked_events(self) -> Iterator[Events]:
        """Yield the stored events under the users that they have now."""
        return map(LinkTable(self.links(), waiting=True).resolved, self.events())

    def count_events(self, users: Collection[str]) -> dict[str, int]:
        """Count the stored events of each of these users and their ids, with the held ones."""
        links = LinkTable(self.links())
        names = {user: links.with_ids([user]) for user in users}
        wanted = {name for own in names.values() for name in own}
        held = self.checkpoint.progress.held.values() if self.checkpoint else ()
        parts = [record.events for some in held for record in some]
        for key in rows_naming(self._database, wanted):
            [data] = self._database.execute(
                "SELECT data FROM events WHERE id = ?", [key]
            ).fetchone()
            events = unsealed_events(key, data)
            parts.append(events.where(events.of_users(wanted)))
        found = Events.concat(parts)
        ids = found.texts(ANONYMOUS_ID) or [""] * len(found)
        as_written = Counter(key or user for key, user in zip(ids, found.users, strict=True))
        return {user: sum(as_written[name] for name in own) for user, own in names.items()}

    def check_all(self) -> None:
        """Read every page and every row, so that any damage is found."""
        self.check_pages()
        self.patterns()
        self.links()
        for _ in self.events():
            pass

    def check_pages(self) -> None:
        """Find damage to SQLite's own structures, which a write would spread."""
        [verdict] = self._database.execute("PRAGMA quick_check(1)").fetchone()
        if verdict != "ok":
            raise DamageError(" ".join(verdict.split()))


def links_in(database: Connection) -> list[StoredLink]:
    rows = database.execute("SELECT id, data FROM links") if format_of(database) >= 3 else ()
    return [unsealed(key, data, StoredLink) for key, data in rows]


def rows_naming(database: Connection, users: Collection[str]) -> Iterator[int]:
    """Yield the key of each row that has an event of these users, and perhaps of some others."""
    names = [user.encode(errors="surrogatepass") for user in users]
    for key, data in database.execute("SELECT id, data FROM events") if users else ():
        if len(names) > _SEARCHED:
            if unsealed_events(key, data).of_users(users).any():
                yield key
        elif any(name in data for name in names):
            yield key


def _expect(written: int, found: int, what: str) -> None:
    if written != found:
        raise DamageError(f"it should hold {written} {what}, and holds {found}")


@contextmanager
def read_state(folder: Path) -> Iterator[StateReader]:
    """Open the last commit in the folder. Damage found within the block raises a StateError."""
    if not (folder / FILE_NAME).is_file():
        raise UsageError(f"there is no state in {folder}: `run --state` has not saved one there")
    with explaining(folder), closing(open_to_read(folder)) as database:
        yield StateReader(database)


def back_up(folder: Path, to: Path) -> tuple[int, int]:
    """Make `to` a state folder with the last commit. Return its epoch and its number of events.

    The copy is checked and synced before it gets its name, so a backup that exists is whole.
    """
    with read_state(folder):
        pass  # no folder is made for a state that is missing, or too new
    if to.exists() and not to.is_dir():
        raise UsageError(f"a backup is a folder, and {to} is a file")
    if any(to.glob(f"{FILE_NAME}*")):
        raise UsageError(f"{to} holds a state already. Name a new folder, or remove that one")
    to.mkdir(mode=0o700, parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(prefix="draft-", dir=to) as name:
        draft = Path(name)
        with explaining(folder, writing=to):
            _copy(folder, draft / FILE_NAME)
            with closing(open_to_read(draft)) as database:
                copy = StateReader(database)
                copy.check_all()
        (draft / FILE_NAME).chmod(0o600)
        with (draft / FILE_NAME).open("r+b") as file:
            os.fsync(file.fileno())
        (draft / FILE_NAME).rename(to / FILE_NAME)
    sync_folder(to)
    return copy.outbox.record.epoch if copy.outbox.record else 0, copy.manifest.events


def _copy(folder: Path, path: Path) -> None:
    with closing(open_to_read(folder)) as database:
        database.execute("ROLLBACK")  # VACUUM takes a snapshot of its own
        database.execute("PRAGMA query_only = OFF")
        database.execute("VACUUM INTO CAST(? AS TEXT)", [os.fsencode(path.absolute())])
