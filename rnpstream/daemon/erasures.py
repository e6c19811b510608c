"""This module serves `rnpstream erase`, and clears erased names from the state's free space.

The batcher takes an erased user out of the open micro-batch. The processor and the state then drop
the user's earlier events as part of that epoch.
"""

from __future__ import annotations

import logging
import time
from pathlib import Path

from rnpstream.daemon.batcher import Batcher
from rnpstream.daemon.targets import Targets
from rnpstream.state.requests import requested_erasures
from rnpstream.util.text import counted

log = logging.getLogger(__name__)

_SHARE = 0.1  # of the daemon's time, at most, goes to scrubs that no command is waiting for
_FREE = 0.25  # seconds; a scrub this short does not put off the next


class Erasures:
    """Hands requests to the batcher, and deletes each once no byte of its names is stored.

    A scrub rewrites the whole state, so under `--erase-when` one may serve several epochs.
    """

    def __init__(self, targets: Targets, batcher: Batcher) -> None:
        self._state, self._batcher = targets.state, batcher
        self._taken: set[Path] = set()
        self._next_scrub = 0.0

    def take_requests(self) -> None:
        """Erase the users of new requests in the open micro-batch, which then is due."""
        requests = requested_erasures(self._state.folder) if self._state else {}
        for path in requests.keys() - self._taken:
            log.info("Erasing %s.", counted(len(requests[path]), "user"))
            self._batcher.erase(requests[path])
            self._taken.add(path)
            self._next_scrub = 0.0

    def scrub(self) -> None:
        """Scrub the state if it needs that, and the last scrub is long enough ago."""
        began = time.monotonic()
        if self._state and self._state.unscrubbed and began >= self._next_scrub:
            self._state.scrub()
            seconds = time.monotonic() - began
            self._next_scrub = began + seconds / _SHARE if seconds > _FREE else 0.0

    def finish(self, now: bool = False) -> None:
        """After a commit, scrub if that is due or wanted `now`, and answer the requests."""
        if now:
            self._next_scrub = 0.0
        self.scrub()
        if self._state and not (self._state.unscrubbed or self._batcher.erasing):
            while self._taken:
                self._taken.pop().unlink(missing_ok=True)
