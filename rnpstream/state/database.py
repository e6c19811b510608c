"""This module creates and opens the SQLite file, and puts its errors into plain words."""

from __future__ import annotations

import os
import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path

from rnpstream.errors import RnpstreamError
from rnpstream.state.encoding import DamageError
from rnpstream.util.files import sync_folder

FILE_NAME = "state.db"
FORMAT = 3  # migrations.py says what each format has added
LINKS_TABLE = "CREATE TABLE links (id TEXT PRIMARY KEY, user TEXT NOT NULL, data BLOB NOT NULL)"

_APPLICATION = int.from_bytes(b"RNPs", "big")
_SCHEMA = f"""
PRAGMA auto_vacuum = FULL;  -- the file shrinks as events expire
PRAGMA application_id = {_APPLICATION};
PRAGMA user_version = {FORMAT};
CREATE TABLE facts (name TEXT PRIMARY KEY, data BLOB NOT NULL);
CREATE TABLE published (id TEXT PRIMARY KEY, data BLOB NOT NULL) WITHOUT ROWID;
{LINKS_TABLE};
CREATE TABLE events (  -- in arrival order, many to a row
    id INTEGER PRIMARY KEY,
    count INTEGER NOT NULL,
    median_time INTEGER,
    data BLOB NOT NULL
);
"""


class StateError(RnpstreamError):
    """The state can't be read or written."""


def open_to_write(folder: Path) -> sqlite3.Connection:
    path = folder / FILE_NAME
    if not path.exists():
        _create(path)
    database = sqlite3.connect(path, isolation_level=None)
    database.execute("PRAGMA journal_mode = WAL")  # others can read while the daemon writes
    database.execute(f"PRAGMA journal_size_limit = {64 << 20}")
    return database


def format_of(database: sqlite3.Connection) -> int:
    return int(database.execute("PRAGMA user_version").fetchone()[0])


def _create(path: Path) -> None:
    """Create the file under another name first, so a half-made one is never taken for damage."""
    draft = path.with_suffix(".new")
    for left_over in *path.parent.glob(f"{draft.name}*"), *path.parent.glob(f"{path.name}-*"):
        left_over.unlink()
    with closing(sqlite3.connect(draft, isolation_level=None)) as database:
        database.executescript(_SCHEMA)
    draft.rename(path)
    sync_folder(path.parent)


def open_to_read(folder: Path) -> sqlite3.Connection:
    """Open one snapshot, which lasts as long as it is read. Nothing in the folder is changed."""
    path = (folder / FILE_NAME).absolute()
    if path.with_name(f"{FILE_NAME}-wal").exists():
        mode = "mode=ro"  # a writer would fold the log into the file as it closed
    elif os.access(folder, os.W_OK) and os.access(path, os.W_OK):
        mode = "mode=rw"  # a reader would leave an empty log behind
    else:
        mode = "immutable=1"
    database = sqlite3.connect(f"{path.as_uri()}?{mode}", uri=True, isolation_level=None)
    try:
        database.execute("PRAGMA query_only = ON")
        database.execute("BEGIN")
        _check_format(database, folder)
    except BaseException:
        database.close()
        raise
    return database


def _check_format(database: sqlite3.Connection, folder: Path) -> None:
    [application] = database.execute("PRAGMA application_id").fetchone()
    version = format_of(database)
    if application != _APPLICATION or version < 1:
        raise DamageError(f"{FILE_NAME} is not an rnpstream state")
    if version > FORMAT:
        raise StateError(
            f"the state in {folder} has format {version}, which is newer than this release's "
            f"{FORMAT}. It was left untouched: upgrade rnpstream"
        )


@contextmanager
def explaining(folder: Path, writing: Path | None = None) -> Iterator[None]:
    """Turn what SQLite and the checksums raise into a StateError.

    `writing` is the folder that is written to, if that is another than the one that is read.
    """
    try:
        yield
    except (sqlite3.Error, DamageError, UnicodeError) as error:
        code = getattr(error, "sqlite_errorcode", sqlite3.SQLITE_CORRUPT) & 0xFF
        if code in (sqlite3.SQLITE_FULL, sqlite3.SQLITE_IOERR):
            advice = "If the disk is full, make room and start again: nothing is lost"
            place = writing or folder
            raise StateError(f"can't write the state in {place}: {error}. {advice}") from error
        if code == sqlite3.SQLITE_TOOBIG:
            raise StateError(f"an epoch is too large for {folder}: lower --batch") from error
        if code in (sqlite3.SQLITE_CANTOPEN, sqlite3.SQLITE_READONLY, sqlite3.SQLITE_BUSY):
            raise StateError(f"can't use the state in {folder}: {error}") from error
        raise StateError(
            f"the state in {folder} is damaged: {error}. It was left untouched: restore a "
            "backup, or move it away to read the input again"
        ) from error
