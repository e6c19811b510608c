"""This module copies a state, whether or not its daemon is running."""

from __future__ import annotations

import os
import tempfile
from contextlib import closing
from pathlib import Path

from rnpstream.errors import UsageError
from rnpstream.state.database import FILE_NAME, explaining, open_to_read
from rnpstream.state.snapshot import StateSnapshot, read_state
from rnpstream.util.files import sync_folder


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
                copy = StateSnapshot(database)
                copy.check_all()
        with (draft / FILE_NAME).open("rb") as file:
            os.fchmod(file.fileno(), 0o600)
            os.fsync(file.fileno())
        (draft / FILE_NAME).rename(to / FILE_NAME)
    sync_folder(to)
    return copy.outbox.record.epoch if copy.outbox.record else 0, copy.manifest.events


def _copy(folder: Path, path: Path) -> None:
    with closing(open_to_read(folder)) as database:
        database.execute("ROLLBACK")  # VACUUM takes a snapshot of its own
        database.execute("PRAGMA query_only = OFF")
        database.execute("VACUUM INTO CAST(? AS TEXT)", [os.fsencode(path.absolute())])
