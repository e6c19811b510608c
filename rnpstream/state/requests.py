"""This module passes the names that `rnpstream erase` was given to the writer of a state.

Only the process that has locked a state folder may write the state. So the command leaves a file of
names in the folder, and whoever has the lock deletes that file once the users are erased.
"""

from __future__ import annotations

import logging
import os
import uuid
from collections.abc import Sequence
from pathlib import Path

import msgspec

log = logging.getLogger(__name__)

_SUFFIX = ".erase"


def request_erasure(folder: Path, users: Sequence[str]) -> Path:
    """Leave a request in the state folder, and return its path."""
    draft = folder / f"{uuid.uuid4().hex}.draft"
    try:
        with draft.open("xb") as file:
            # The daemon may run as another user. The folder's own mode keeps others out.
            os.fchmod(file.fileno(), 0o644)
            file.write(msgspec.json.encode(users))
            file.flush()
            os.fsync(file.fileno())
        return draft.rename(draft.with_suffix(_SUFFIX))
    finally:
        draft.unlink(missing_ok=True)


def requested_erasures(folder: Path) -> dict[Path, list[str]]:
    """Return the users of each request in the folder."""
    found = {}
    for path in (folder / name for name in os.listdir(folder) if name.endswith(_SUFFIX)):
        try:
            found[path] = msgspec.json.decode(path.read_bytes(), type=list[str])
        except (OSError, msgspec.DecodeError, UnicodeError) as error:
            aside = path.rename(path.with_suffix(".unreadable"))
            log.error("%s is no request to erase users, and was passed over: %s", aside, error)
    return found
