"""This module erases users from a state folder, whether or not its daemon is running."""

from __future__ import annotations

import logging
import time
from collections.abc import Sequence
from contextlib import closing
from pathlib import Path

from rnpstream.decoding.names import normalized
from rnpstream.errors import RnpstreamError
from rnpstream.state.requests import request_erasure, requested_erasures
from rnpstream.state.snapshot import read_state
from rnpstream.state.store import StateInUseError, StateStore

log = logging.getLogger(__name__)

_STEP = 0.1  # seconds
_PATIENCE = 10.0  # seconds after which the wait is explained


def erase_users(folder: Path, users: Sequence[str]) -> dict[str, int]:
    """Erase the users, and return how many stored events each had.

    It returns once their names are in no file of the folder. If it is interrupted, the request
    stays, and the daemon or the next `erase` carries it out.
    """
    with read_state(folder) as snapshot:
        checkpoint = snapshot.checkpoint
        normalizes = checkpoint and checkpoint.options.fields.get("--normalize")
        stored = {user: normalized(user) if normalizes else user for user in users}
        names = list(dict.fromkeys(stored.values()))
        by_name = snapshot.count_events(names)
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
