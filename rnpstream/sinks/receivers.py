"""This module passes alerts to their HTTP receivers, and speaks Alertmanager's protocol."""

from __future__ import annotations

import logging
import threading
import time
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

from msgspec.structs import replace

from rnpstream.alerts.options import Alerting
from rnpstream.model.pattern import pattern_text
from rnpstream.model.records import Alert
from rnpstream.sinks.http import Deliveries, Poster, RetryPolicy
from rnpstream.sinks.webhook import AlertWebhook
from rnpstream.util.secrets import SecretUrl
from rnpstream.util.text import counted
from rnpstream.util.times import MINUTE, SECOND, instant_text

log = logging.getLogger(__name__)

ALERT_NAME = "EmergingRepeatBehaviour"
ROUTE = "/api/v2/alerts"

_LEASE = 15 * MINUTE  # a firing alert outlives a restart of the daemon that takes less
_RESEND_RESOLVED = 5 * MINUTE  # how long a resolved alert is sent again


class Receivers:
    """Passes alerts to every Alertmanager and webhook, without ever waiting for one.

    After a restart, `firing` holds the alerts that still fire, and `undelivered` holds what the
    method of that name returned before the stop.
    """

    def __init__(
        self,
        alerting: Alerting,
        firing: Sequence[Alert] = (),
        undelivered: Sequence[Alert] = (),
        policy: RetryPolicy | None = None,
    ) -> None:
        self._policy = policy = policy or RetryPolicy()
        labels = dict(alerting.labels)
        alertmanagers = [Alertmanager(url, labels, policy) for url in alerting.alertmanagers]
        webhooks = [AlertWebhook(url, policy) for url in alerting.webhooks]
        self._kinds: dict[str, Sequence[Alertmanager | AlertWebhook]] = {
            "alertmanager": alertmanagers,
            "webhook": webhooks,
        }
        self._senders: list[Alertmanager | AlertWebhook] = [*alertmanagers, *webhooks]
        self.send(undelivered)
        for alertmanager in alertmanagers:
            alertmanager.send(firing)
        for sender in self._senders:
            sender.thread.start()

    def send(self, alerts: Sequence[Alert]) -> None:
        if alerts:
            for sender in self._senders:
                sender.send(alerts)

    def undelivered(self) -> list[Alert]:
        """Return what some receiver has yet to get, oldest first."""
        alerts = {
            (alert.epoch, alert.id, alert.status, alert.summary): alert
            for sender in self._senders
            for alert in sender.undelivered()
        }
        return sorted(alerts.values(), key=lambda alert: alert.epoch)

    def deliveries(self) -> dict[str, Deliveries]:
        """Return the totals for each kind of receiver in use. Any thread may ask."""
        return {
            kind: Deliveries(
                sum(sender.deliveries.sent for sender in senders),
                sum(sender.deliveries.failed for sender in senders),
                sum(sender.deliveries.dropped for sender in senders),
            )
            for kind, senders in self._kinds.items()
            if senders
        }

    def close(self) -> None:
        deadline = time.monotonic() + self._policy.closing
        for sender in self._senders:
            sender.close()
        for sender in self._senders:
            sender.thread.join(max(0, deadline - time.monotonic()))
        if undelivered := self.undelivered():
            log.warning(
                "Stopping with %s not delivered.", counted(len(undelivered), "alert record")
            )


@dataclass(slots=True)
class _Entry:
    alert: Alert
    # These are wall times: event time may be years away, and Alertmanager goes by its own clock.
    started: int
    since: int  # when it got its status
    delivered: bool = False


class Alertmanager:
    """Keeps one Alertmanager told which alerts fire, from a thread of its own.

    Alertmanager stores no alerts on disk, knows one by its labels, and ends it at its `endsAt`. So
    every request carries all that fire and all that resolved lately, and a lost request costs only
    time. See https://prometheus.io/docs/alerting/latest/alerts_api/.
    """

    def __init__(self, url: str, labels: Mapping[str, str], policy: RetryPolicy) -> None:
        address = SecretUrl(url)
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
        """Return the resolutions that have not arrived. A restart sends firing alerts anyway."""
        with self._lock:
            return [entry.alert for entry in self._resolved() if not entry.delivered]

    def close(self) -> None:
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
            if entries and self._poster.post(list(map(self._postable, entries))) == "sent":
                for entry in entries:
                    entry.delivered = True

    def _key(self, alert: Alert) -> tuple[str, str | None]:
        """Return the labels id and kind. An alert that fired without a kind must go on without."""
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
