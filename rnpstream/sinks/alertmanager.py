"""Keeps an Alertmanager told which alerts fire, from a thread of its own.

Alertmanager stores no alerts on disk, knows one by its labels, and ends it at its `endsAt`. So
every request carries all that fire and all that resolved lately, and a lost request costs only
time. See https://prometheus.io/docs/alerting/latest/alerts_api/.
"""

from __future__ import annotations

import threading
import time
from collections.abc import Iterable, Mapping
from dataclasses import dataclass

from msgspec.structs import replace

from rnpstream.model.pattern import pattern_text
from rnpstream.model.records import Alert
from rnpstream.sinks.http import Poster, RetryPolicy
from rnpstream.util.times import MINUTE, SECOND, instant_text
from rnpstream.util.urls import ReceiverUrl

ALERT_NAME = "EmergingRepeatBehaviour"
ROUTE = "/api/v2/alerts"

_LEASE = 15 * MINUTE  # a firing alert outlives a restart of the daemon that takes less
_RESEND_RESOLVED = 5 * MINUTE  # how long a resolved alert is sent again


@dataclass(slots=True)
class _Entry:
    alert: Alert
    # These are wall times: event time may be years away, and Alertmanager goes by its own clock.
    started: int
    since: int  # when it got its status
    delivered: bool = False


class Alertmanager:
    """The sender for one Alertmanager. It resends all firing alerts regularly, and never blocks."""

    def __init__(self, url: str, labels: Mapping[str, str], policy: RetryPolicy) -> None:
        address = ReceiverUrl(url)
        prefix = address.parts.path.rstrip("/").removesuffix(ROUTE)
        address.parts = address.parts._replace(path=prefix + ROUTE)
        self._poster = Poster(address, policy)
        self.deliveries = self._poster.deliveries
        self._labels = {"alertname": ALERT_NAME, **labels}
        self._policy = policy
        self._entries: dict[tuple[str, str | None], _Entry] = {}  # by the labels that differ
        self._lock = threading.Lock()
        self._changed = threading.Event()
        self.thread = threading.Thread(target=self._run, name="alertmanager", daemon=True)

    def send(self, alerts: Iterable[Alert]) -> None:
        with self._lock:
            for alert in alerts:
                old = self._entries.pop(self._key(alert), None)  # so that the oldest comes first
                now = time.time_ns()
                for other in self._entries.values():
                    if other.alert.id == alert.id and other.alert.status == "firing":
                        # Its kind has changed, and to Alertmanager that is another alert.
                        other.alert, other.since = replace(other.alert, status="resolved"), now
                if old and old.alert.status == "firing":
                    started = old.started
                else:  # Alertmanager keeps an earlier start only if this one is before the end
                    started = now if alert.status == "firing" else now - SECOND
                self._entries[self._key(alert)] = _Entry(alert, started, now)
                self._changed.set()
            self._forget_resolved()

    def undelivered(self) -> list[Alert]:
        """Resolutions that have not arrived. Firing alerts are sent after a restart anyway."""
        with self._lock:
            return [entry.alert for entry in self._resolved() if not entry.delivered]

    def stop(self) -> None:
        """End the thread after a last request. Firing alerts stay firing."""
        self._poster.closing.set()
        self._changed.set()

    def _run(self) -> None:
        last = False
        while not last:
            self._changed.wait(self._policy.resend)
            self._changed.clear()
            last = self._poster.closing.is_set()
            with self._lock:
                self._forget_resolved()
                entries = list(self._entries.values())
            if entries and self._poster.post([self._postable(entry) for entry in entries]):
                for entry in entries:
                    entry.delivered = True

    def _key(self, alert: Alert) -> tuple[str, str | None]:
        """The labels id and kind. One that fired without a kind must go on without."""
        return alert.id, self._labels.get("kind", alert.kind if alert.since else None)

    def _resolved(self) -> list[_Entry]:
        return [entry for entry in self._entries.values() if entry.alert.status == "resolved"]

    def _forget_resolved(self) -> None:
        """After the lease, Alertmanager has ended the alert by itself."""
        resolved, now = self._resolved(), time.time_ns()
        for place, entry in enumerate(resolved):
            crowded = len(resolved) - place > self._policy.queue
            if crowded or now - entry.since > (_RESEND_RESOLVED if entry.delivered else _LEASE):
                del self._entries[self._key(entry.alert)]
                self.deliveries.dropped += not entry.delivered

    def _postable(self, entry: _Entry) -> dict[str, object]:
        alert = entry.alert
        ends = time.time_ns() + _LEASE if alert.status == "firing" else entry.since
        id, kind = self._key(alert)
        details = {"since": alert.since, "command": alert.command} if alert.since else {}
        return {
            "labels": {**self._labels, "id": id, **({"kind": kind} if kind else {})},
            "annotations": {
                "summary": alert.summary,
                "pattern": pattern_text(alert.itemsets),
                "related": ", ".join(map(pattern_text, alert.related)),
                "repeat_users": str(alert.repeat_users),
                "expected": str(alert.expected),
                **details,
            },
            # It keeps the earliest that it hears. Given none, version 0.25 would take endsAt.
            "startsAt": instant_text(entry.started),
            "endsAt": instant_text(ends),
        }
