"""This module serves what an operator asks of a running daemon: to reload, to erase, or to stop."""

from __future__ import annotations

import logging
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

from rnpstream.daemon.config import DaemonConfig
from rnpstream.daemon.intake.batcher import Batcher
from rnpstream.daemon.parts import DaemonParts, Targets
from rnpstream.errors import UsageError
from rnpstream.state.erasure import requested_erasures
from rnpstream.util.text import counted

log = logging.getLogger(__name__)

_GRACE = 4.0  # seconds in which a stopped daemon may finish its epoch
_SHARE = 0.1  # of the daemon's time, at most, goes to scrubs that no command is waiting for
_FREE = 0.25  # seconds; a scrub this short does not put off the next

# Returns the options if they have been read again since the last call, and otherwise None. Its
# `reading`, `retention` and `shards` are those in force. It raises a UsageError for bad options.
NewConfig = Callable[[], DaemonConfig | None]


def reload(parts: DaemonParts, new_config: NewConfig) -> bool:
    """Apply new options, if there are any and all of them can be applied. Tell whether they were.

    The open micro-batch then is due, and its epoch publishes the difference that they make.
    """
    try:
        config = new_config()
        if config is None:
            return False
        _check(parts, config)
    except UsageError as error:
        log.error("Not reloaded: %s. The old options stay in force.", str(error).rstrip("."))
        return False
    if config == parts.config:
        log.info("Reloaded the config, in which no option of mining or alerts has changed.")
        return False
    parts.batcher.configure(config)
    with parts.rebuild.on_loss():
        parts.processor.configure(config)
    parts.notifier.configured()
    log.info("Reloaded the config.")
    return True


def _check(parts: DaemonParts, config: DaemonConfig) -> None:
    batcher, needs_time = parts.batcher, config.retention.needs_time(config.mining.limits)
    untimed = batcher.tally.events and batcher.watermark.oldest is None
    if needs_time and untimed and not batcher.counts().held:
        raise UsageError(f"{needs_time} needs times, and the events have none")


class Erasures:
    """Hands requests to the batcher, and deletes each once no byte of its names is stored.

    The batcher takes an erased user out of the open micro-batch, and that epoch drops the user's
    earlier events. A scrub rewrites the whole state, so under `--erase-when` one may serve
    several epochs.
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


@contextmanager
def stop_on_signals(stop: threading.Event) -> Iterator[None]:
    """Within the block, make SIGINT and SIGTERM set `stop`.

    A second signal, or the end of the grace period, has the effect that the signal has outside.
    The next start then finishes the epoch.
    """
    main = threading.main_thread()
    if threading.current_thread() is not main:
        yield
        return
    earlier = {number: signal.getsignal(number) for number in (signal.SIGINT, signal.SIGTERM)}
    left = threading.Event()

    def restore_handlers() -> None:
        for number, handler in earlier.items():
            signal.signal(number, handler)

    def repeat_after_grace(number: int) -> None:
        stop.set()  # not in the handler, which may have interrupted the event's own lock
        if not left.wait(_GRACE):
            if sys.platform == "win32":
                signal.raise_signal(number)
            else:  # aimed at the main thread, so that it ends a call that blocks there
                signal.pthread_kill(main.ident or 0, number)

    def handle(number: int, _: object) -> None:
        restore_handlers()
        threading.Thread(target=repeat_after_grace, args=[number], name="stop", daemon=True).start()

    for number in earlier:
        signal.signal(number, handle)
    try:
        yield
    finally:
        left.set()
        restore_handlers()
