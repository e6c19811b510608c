"""This module posts alerts and matches to webhooks, each record in a request of its own.

A webhook can't be read back, so it gets each record at least once.
"""

from __future__ import annotations

import logging
import threading
import time
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Collection, Iterable
from dataclasses import replace
from html import escape
from typing import Generic, TypeVar

import msgspec

from rnpstream.model.records import Alert, Match, Outbox, lines_of, matches_in
from rnpstream.sinks.base import Sink
from rnpstream.sinks.http import Poster, PostResult, RetryPolicy
from rnpstream.util.secrets import SecretUrl
from rnpstream.util.text import counted

log = logging.getLogger(__name__)

MOST_QUEUED = 10_000  # matches; with more, the daemon waits for the webhook
_PROMPT = 1.0  # seconds for which an epoch waits for a webhook that is taking matches
_MATCH_POLICY = RetryPolicy(longest_pause=10)

Record = TypeVar("Record", Alert, Match)


class _Webhook(ABC, Generic[Record]):
    """A queue of records, which a thread posts in order.

    The thread keeps trying while the receiver is down or busy, and drops a record that it refuses.
    """

    def __init__(self, url: str, policy: RetryPolicy, what: str) -> None:
        self._poster = Poster(SecretUrl(url), replace(policy, attempts=None), what)
        self.name = str(self._poster.url)
        self.deliveries = self._poster.deliveries
        self.thread = threading.Thread(target=self._run, name=what, daemon=True)
        self._queue: deque[Record] = deque()  # the first stays until it is delivered
        self._changed = threading.Condition()

    def close(self) -> None:
        """Let the thread end, at the first record that is left unsent or when none is left."""
        with self._changed:
            self._poster.closing.set()
            self._changed.notify_all()

    @abstractmethod
    def _post(self, record: Record) -> PostResult: ...

    @abstractmethod
    def _warn_of_loss(self, record: Record) -> None: ...

    def _run(self) -> None:
        while record := self._next():
            result = self._post(record)
            if result == "unsent" and self._poster.closing.is_set():
                return
            with self._changed:
                if self._is_first(record):  # else it was erased or pushed out meanwhile
                    if result == "sent":
                        self._queue.popleft()
                    elif result == "refused":
                        self._drop_first()
                self._changed.notify_all()

    def _next(self) -> Record | None:
        with self._changed:
            self._changed.wait_for(lambda: self._queue or self._poster.closing.is_set())
            return self._queue[0] if self._queue else None

    def _is_first(self, record: Record) -> bool:
        with self._changed:
            return bool(self._queue) and self._queue[0] is record

    def _drop_first(self) -> None:
        self.deliveries.dropped += 1
        self._warn_of_loss(self._queue.popleft())


class AlertWebhook(_Webhook[Alert]):
    """A webhook for alerts. It never makes the daemon wait: a full queue drops its oldest."""

    def __init__(self, url: str, policy: RetryPolicy) -> None:
        super().__init__(url, policy, "alerts")
        self._room = policy.queue

    def send(self, alerts: Iterable[Alert]) -> None:
        with self._changed:
            self._queue.extend(alerts)
            while len(self._queue) > self._room:
                self._drop_first()
            self._changed.notify_all()

    def undelivered(self) -> list[Alert]:
        with self._changed:
            return list(self._queue)

    def _post(self, record: Alert) -> PostResult:
        # Slack shows `text`. Unescaped, an item could mention a channel.
        text = escape(f"[{record.status.upper()}] {record.summary}", quote=False)
        return self._poster.post({**msgspec.to_builtins(record), "text": text})

    def _warn_of_loss(self, record: Alert) -> None:
        log.warning("Gave up posting alert %s (%s) to %s.", record.id, record.status, self.name)


class MatchWebhook(_Webhook[Match], Sink):
    """A webhook for matches, whose queue the daemon keeps in its state.

    Unlike an alert, a match is never pushed out of the queue: once that is full, a webhook that is
    down holds back the daemon.
    """

    def __init__(self, url: str) -> None:
        super().__init__(url, _MATCH_POLICY, "matches")

    def open(self) -> None:
        self.thread.start()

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
            deadline = time.monotonic() + (_PROMPT if stop.is_set() else _MATCH_POLICY.closing)
            while self._queue and self._changed.wait(deadline - time.monotonic()):
                if not stop.is_set():
                    deadline = time.monotonic() + _MATCH_POLICY.timeout
            if self._queue:
                left = counted(len(self._queue), "match record")
                log.warning("Stopping with %s not posted to %s.", left, self.name)

    def _post(self, record: Match) -> PostResult:
        if self._poster.closing.is_set():  # `drain` has had its time, and the state has the rest
            return "unsent"
        return self._poster.post(record, lambda: self._is_first(record))  # its user may be erased

    def _warn_of_loss(self, record: Match) -> None:
        log.warning("%s has refused a match of epoch %d.", self.name, record.epoch)
