"""All the HTTP receivers of alerts, as one sink that never makes its caller wait."""

from __future__ import annotations

import logging
import time
from collections.abc import Sequence

from rnpstream.alerts.options import Alerting
from rnpstream.model.records import Alert
from rnpstream.sinks.alertmanager import Alertmanager
from rnpstream.sinks.http import Deliveries, RetryPolicy
from rnpstream.sinks.webhook import Webhook
from rnpstream.util.text import counted

log = logging.getLogger(__name__)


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
        webhooks = [Webhook(url, policy) for url in alerting.webhooks]
        self._kinds: dict[str, Sequence[Alertmanager | Webhook]] = {
            "alertmanager": alertmanagers,
            "webhook": webhooks,
        }
        self._senders: list[Alertmanager | Webhook] = [*alertmanagers, *webhooks]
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
        """What some receiver has yet to get, oldest first."""
        alerts = {
            (alert.epoch, alert.id, alert.status, alert.summary): alert
            for sender in self._senders
            for alert in sender.undelivered()
        }
        return sorted(alerts.values(), key=lambda alert: alert.epoch)

    def deliveries(self) -> dict[str, Deliveries]:
        """Totals for each kind of receiver in use. Any thread may ask."""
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
            sender.stop()
        for sender in self._senders:
            sender.thread.join(max(0, deadline - time.monotonic()))
        if undelivered := self.undelivered():
            log.warning(
                "Stopping with %s not delivered.", counted(len(undelivered), "alert record")
            )
