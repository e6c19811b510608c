"""This module warns before a replay of old events reaches receivers that take it for the present.

The reader of a file or a topic sees each epoch's event time. But behind Alertmanager or a webhook,
someone is paged, or something is done, at once.
"""

from __future__ import annotations

import logging
import time
from datetime import datetime

from rnpstream.daemon.observers import EpochResult
from rnpstream.daemon.parts import DaemonParts
from rnpstream.engine.epoch import EpochInput
from rnpstream.model.records import Epoch
from rnpstream.util.text import counted
from rnpstream.util.times import DAY, HOUR, SECOND, instant_text

log = logging.getLogger(__name__)

_OLD = HOUR  # a live stream, even one that a restart has held up, is seldom further behind


class OldEventsWarning:
    """The warning that alerts or matches of old events are about to be posted. It is given once."""

    def __init__(self, parts: DaemonParts) -> None:
        self._parts = parts
        self._given = False

    def consider(self, given: EpochInput, epoch: EpochResult, previous: Epoch | None) -> None:
        """Warn if this epoch, which is still to be sent, calls for it."""
        if self._given or not (posted := self._posted(epoch)):
            return
        began = _beginning(given, previous)
        if began is None or (age := time.time_ns() - began) <= _OLD:
            return
        self._given = True
        log.warning(
            "Old events are about to be sent on as live %s: epoch %d begins at event time %s, "
            "over %s ago. To see what would be sent, and send nothing, add --dry-run. To load old "
            "events as history, which sends nothing, give them as files before a Kafka address.",
            posted,
            epoch.record.epoch,
            instant_text(began),
            counted(age // DAY, "day") if age > 2 * DAY else counted(age // HOUR, "hour"),
        )

    def _posted(self, epoch: EpochResult) -> str:
        """Return which of the epoch's records go to an HTTP receiver, or "" if none do."""
        alerting, kinds = self._parts.config.alerting, []
        if epoch.alerts and alerting and (alerting.alertmanagers or alerting.webhooks):
            kinds.append("alerts")
        if epoch.matches and self._parts.targets.webhook:
            kinds.append("matches")
        return " and ".join(kinds)


def _beginning(given: EpochInput, previous: Epoch | None) -> int | None:
    """Return the event time that the stream had reached with an epoch's first event.

    The epoch's end would not do, as one epoch may span weeks. Taking the later of two times keeps
    both a late event and a quiet night from making a live stream look old.
    """
    times = given.events.times
    if times is None or not len(times):
        return given.watermark
    if previous is None or previous.time is None:
        return int(times[0])
    return max(int(times[0]), int(datetime.fromisoformat(previous.time).timestamp()) * SECOND)
