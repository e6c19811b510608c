"""Events in, an epoch's records out: the engine, and after it the detector of alerts."""

from __future__ import annotations

import logging
import time
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from rnpstream.daemon.batcher import MicroBatch
from rnpstream.daemon.config import DaemonConfig
from rnpstream.daemon.observer import EpochResult, RecordCounts
from rnpstream.engine.coordinator import Engine
from rnpstream.engine.outcome import Outcome
from rnpstream.model.events import Events
from rnpstream.model.records import Alert, Epoch
from rnpstream.sinks.view import SinkView
from rnpstream.state.facts import Checkpoint
from rnpstream.util.times import instant_text

if TYPE_CHECKING:
    from rnpstream.alerts.detector import Detector

log = logging.getLogger(__name__)


class Processor:
    def __init__(self, config: DaemonConfig, saved: Checkpoint | None) -> None:
        self._config = config
        self._guarded = False
        self._open(saved.detector if saved else None)

    def _open(self, alerts: dict[str, Any] | None) -> None:
        config = self._config
        self.engine = Engine(config.mining, config.retention, config.reporting, config.shards)
        self.detector: Detector | None = None
        if config.alerting:
            from rnpstream.alerts import detector  # it imports SciPy, which takes a while

            self.detector = detector.Detector(
                config.alerting, config.retention, alerts, config.shards
            )

    def reopen(self, alerts: dict[str, Any] | None) -> None:
        """Start over with no events, and with this state of the detector."""
        self.close()
        self._open(alerts)

    def load(self, events: Events, watermark: int | None) -> None:
        """Take events of which the epochs have been published already."""
        self.engine.load(events, watermark)
        if self.detector:
            self.detector.load(events, watermark)

    def restore(self, view: SinkView) -> None:
        """Publish from now on the difference from what is shown."""
        self.engine.restore(view.epoch, view.patterns.values())
        if self.detector and view.alerts:
            self.detector.restore(list(view.alerts.values()))

    def epoch(self, cut: MicroBatch, unless: SinkView | None = None) -> EpochResult | None:
        """The next epoch, still to be committed. None if it would add nothing to `unless`."""
        began = time.monotonic()
        outcome = self.engine.refresh(cut.events, cut.progress.watermark)
        mined = time.monotonic()
        self._report_guard(outcome)
        record = _epoch_record(outcome, cut.counts)
        if unless and not (cut.news or outcome.changes) and _terms(record) == _terms(unless.record):
            self.engine.restore(unless.epoch, unless.patterns.values())
            return None
        alerts: Sequence[Alert] = ()
        if self.detector:
            alerts = self.detector.observe(
                cut.events, outcome.watermark, self.engine, outcome.epoch
            )
        seconds = {"read": cut.seconds, "mine": mined - began, "alerts": time.monotonic() - mined}
        return EpochResult(record, outcome, alerts, cut.counts, seconds)

    def _report_guard(self, outcome: Outcome) -> None:
        if outcome.guarded and not self._guarded:
            notice = "--max-patterns %d has raised the threshold to %d."
            log.warning(notice, self._config.mining.max_patterns, outcome.minsup)
        elif self._guarded and not outcome.guarded:
            log.info("--max-patterns no longer raises the threshold, which is %d.", outcome.minsup)
        self._guarded = outcome.guarded

    def close(self) -> None:
        self.engine.close()
        if self.detector:
            self.detector.close()


def _terms(record: Epoch | None) -> object:
    """What an epoch's patterns were mined under."""
    return record and (record.minsup, record.window_start, record.guarded)


def _epoch_record(outcome: Outcome, counts: RecordCounts) -> Epoch:
    watermark, start = outcome.watermark, outcome.window_start
    return Epoch(
        outcome.epoch,
        counts.records,
        counts.skipped,
        counts.rejected,
        outcome.minsup,
        outcome.patterns,
        None if watermark is None else instant_text(watermark),
        None if start is None else instant_text(start),
        outcome.guarded,
    )
