"""Posts each alert record to a URL, in order, from a thread of its own."""

from __future__ import annotations

import logging
import threading
from collections import deque
from collections.abc import Iterable
from dataclasses import replace
from html import escape

import msgspec

from rnpstream.model.records import Alert
from rnpstream.sinks.http import Poster, RetryPolicy
from rnpstream.util.urls import ReceiverUrl

log = logging.getLogger(__name__)


class Webhook:
    """The sender for one webhook. It posts alerts in order from a bounded queue.

    It keeps trying while the receiver is down or busy. It drops an alert, with a warning, only if
    the receiver refuses it or the queue overflows.
    """

    def __init__(self, url: str, policy: RetryPolicy) -> None:
        self._address = ReceiverUrl(url)
        self._poster = Poster(self._address, replace(policy, attempts=None))
        self.deliveries = self._poster.deliveries
        self._room = policy.queue
        self._queue: deque[Alert] = deque()  # the first stays until it is delivered
        self._changed = threading.Condition()
        self.thread = threading.Thread(target=self._run, name="webhook", daemon=True)

    def send(self, alerts: Iterable[Alert]) -> None:
        with self._changed:
            self._queue.extend(alerts)
            while len(self._queue) > self._room:
                self._drop()
            self._changed.notify()

    def undelivered(self) -> list[Alert]:
        with self._changed:
            return list(self._queue)

    def stop(self) -> None:
        """End the thread once the queue is empty, or at the first failure."""
        with self._changed:
            self._poster.closing.set()
            self._changed.notify()

    def _run(self) -> None:
        while alert := self._next():
            delivered = self._poster.post(_body(alert))
            if not delivered and not self._poster.refused:
                return  # it is closing
            with self._changed:
                if not self._queue or self._queue[0] is not alert:
                    continue  # newer ones have pushed it out meanwhile
                if delivered:
                    self._queue.popleft()
                else:
                    self._drop()

    def _next(self) -> Alert | None:
        with self._changed:
            self._changed.wait_for(lambda: self._queue or self._poster.closing.is_set())
            return self._queue[0] if self._queue else None

    def _drop(self) -> None:
        alert = self._queue.popleft()
        self.deliveries.dropped += 1
        log.warning("Gave up posting alert %s (%s) to %s.", alert.id, alert.status, self._address)


def _body(alert: Alert) -> dict[str, object]:
    """The record, with the `text` that Slack shows. Unescaped, an item could mention a channel."""
    text = f"[{alert.status.upper()}] {alert.summary}"
    return {**msgspec.to_builtins(alert), "text": escape(text, quote=False)}
