"""Output of matches to a webhook. It can't be read back, so it is at least once."""

from __future__ import annotations

import logging
import threading
import time
from collections import deque
from collections.abc import Collection
from functools import partial

from rnpstream.model.match import Match, matches_in
from rnpstream.model.outbox import Outbox, lines_of
from rnpstream.sinks.base import Sink
from rnpstream.sinks.http import Poster, RetryPolicy
from rnpstream.util.text import counted
from rnpstream.util.urls import ReceiverUrl

log = logging.getLogger(__name__)

MOST_QUEUED = 10_000  # matches; with more, the daemon waits for the webhook
_PROMPT = 1.0  # seconds for which an epoch waits for a webhook that is taking matches
_POLICY = RetryPolicy(attempts=None, longest_pause=10)


class MatchWebhook(Sink):
    """Posts each match, in order, from a queue that the daemon keeps in its state.

    Unlike an alert, a match is never pushed out of the queue: once that is full, a webhook that is
    down holds back the daemon. A match is dropped, with a warning, only if the webhook refuses it.
    """

    def __init__(self, url: str) -> None:
        address = ReceiverUrl(url)
        self.name = str(address)
        self._poster = Poster(address, _POLICY, "matches")
        self._queue: deque[Match] = deque()  # the first stays until it is delivered
        self._changed = threading.Condition()

    def open(self) -> None:
        threading.Thread(target=self._run, name="matches", daemon=True).start()

    def restore(self, unposted: bytes) -> None:
        """Queue matches, such as those that `unposted` returned before the last stop."""
        with self._changed:
            self._queue += matches_in(unposted)
            self._changed.notify_all()

    def resume(self, outbox: Outbox, sent: bool) -> None:
        if not sent:
            self.restore(outbox.matches)

    def send(self, lines: bytes) -> None:
        self.restore(lines)
        closing = self._poster.closing
        with self._changed:
            # What is posted before the offsets are committed is not lost with this daemon's state.
            self._changed.wait_for(lambda: not self._queue or self._poster.failing, _PROMPT)
            self._changed.wait_for(lambda: len(self._queue) <= MOST_QUEUED or closing.is_set())

    def unposted(self) -> bytes:
        with self._changed:
            return lines_of(self._queue)

    def forget(self, users: Collection[str]) -> None:
        """Drop the queued matches of erased users."""
        if names := set(users):
            with self._changed:
                self._queue = deque(match for match in self._queue if match.user not in names)

    def drain(self, stop: threading.Event) -> None:
        """Post the rest, for as long as the webhook keeps taking some and `stop` is not set."""
        with self._changed:
            deadline = time.monotonic() + (_PROMPT if stop.is_set() else _POLICY.closing)
            while self._queue and self._changed.wait(deadline - time.monotonic()):
                if not stop.is_set():
                    deadline = time.monotonic() + _POLICY.timeout
            if self._queue:
                left = counted(len(self._queue), "match record")
                log.warning("Stopping with %s not posted to %s.", left, self.name)

    def close(self) -> None:
        with self._changed:
            self._poster.closing.set()
            self._changed.notify_all()

    def _run(self) -> None:
        while match := self._next():
            is_wanted = partial(self._is_first, match)  # its user may be erased meanwhile
            if not self._poster.post(match, is_wanted) and is_wanted():
                if not self._poster.refused:
                    return  # it is closing
                log.warning("%s has refused a match of epoch %d.", self.name, match.epoch)
            with self._changed:
                if is_wanted():
                    self._queue.popleft()
                self._changed.notify_all()

    def _is_first(self, match: Match) -> bool:
        with self._changed:
            return bool(self._queue) and self._queue[0] is match

    def _next(self) -> Match | None:
        closing = self._poster.closing
        with self._changed:
            self._changed.wait_for(lambda: self._queue or closing.is_set())
            return None if closing.is_set() else self._queue[0]
