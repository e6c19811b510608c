"""This module erases users from a state folder, whether or not its daemon is running.

Only the process that has locked a state folder may write the state. So `rnpstream erase` leaves a
file of names in the folder, and whoever has the lock deletes that file once the users are erased.
"""

from __future__ import annotations

import logging
import os
import time
import uuid
from collections.abc import Sequence
from contextlib import closing
from pathlib import Path

import msgspec

from rnpstream.decoding.values import normalized
from rnpstream.errors import RnpstreamError
from rnpstream.state.reader import read_state
from rnpstream.state.store import StateInUseError, StateStore

log = logging.getLogger(__name__)

_SUFFIX = ".erase"
_STEP = 0.1  # seconds
_PATIENCE = 10.0  # seconds after which the wait is explained


def erase_users(folder: Path, users: Sequence[str]) -> dict[str, int]:
    """Erase the users, and return how many stored events each had.

    It returns once their names are in no file of the folder. If it is interrupted, the request
    stays, and the daemon or the next `erase` carries it out.
    """
    with read_state(folder) as reader:
        checkpoint = reader.checkpoint
        normalizes = checkpoint and checkpoint.options.fields.get("--normalize")
        stored = {user: normalized(user) if normalizes else user for user in users}
        names = list(dict.fromkeys(stored.values()))
        by_name = reader.count_events(names)
        counts = {user: by_name[name] for user, name in stored.items()}
        if checkpoint is None:
            return counts
    request = request_erasure(folder, names)
    explain_at: float | None = time.monotonic() + _PATIENCE
    while request.exists():
        try:
            _serve_requests(folder)
        except StateInUseError:
            time.sleep(_STEP)
        if explain_at and time.monotonic() >= explain_at and request.exists():
            explain_at = None
            log.info(
                "Waiting for the daemon, which may be starting or waiting for an output, or for "
                "a program that has the state open. If you stop this command, the request stays."
            )
    if request.with_suffix(".unreadable").exists():
        request.with_suffix(".unreadable").unlink()
        raise RnpstreamError("the daemon could not read the request: run this as the daemon's user")
    return counts


def _serve_requests(folder: Path) -> None:
    with closing(StateStore(folder)) as store:
        requests = requested_erasures(folder)
        store.erase({user for users in requests.values() for user in users})
        if not store.scrub():
            raise StateInUseError(folder)
        for path in requests:
            path.unlink()


def request_erasure(folder: Path, users: Sequence[str]) -> Path:
    """Leave a request in the state folder, and return its path."""
    draft = folder / f"{uuid.uuid4().hex}.draft"
    try:
        with draft.open("xb") as file:
            # The daemon may run as another user. The folder's own mode keeps others out.
            draft.chmod(0o644)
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
