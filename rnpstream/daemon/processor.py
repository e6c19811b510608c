"""This module turns a micro-batch into an epoch, with the engine and the alert detector."""

from __future__ import annotations

import logging
import time
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from msgspec.structs import replace

from rnpstream.daemon.batcher import MicroBatch
from rnpstream.daemon.config import DaemonConfig
from rnpstream.daemon.matcher import Matcher
from rnpstream.daemon.observer import EpochResult, RecordCounts
from rnpstream.engine.advice import why_short
from rnpstream.engine.coordinator import Engine
from rnpstream.engine.outcome import Outcome
from rnpstream.model.events import Events
from rnpstream.model.records import Alert, Epoch
from rnpstream.sinks.view import SinkView
from rnpstream.state.facts import Checkpoint, Progress, StoredOptions
from rnpstream.util.times import instant_text

if TYPE_CHECKING:
    from rnpstream.alerts.detector import Detector

log = logging.getLogger(__name__)

_ADVICE_FIRST, _ADVICE_AGAIN = 120, 6 * 3600  # seconds
_OFF = "No longer watched: alerts have been turned off."


class Processor:
    """Gives the same events to the engine and, with `--alerts`, to the detector.

    It writes to no state and no output, so an epoch that it has made is lost unless it is
    committed. `reopen` and `configure` replace `engine` and `detector`, so callers must not keep
    them.
    """

    def __init__(self, config: DaemonConfig, saved: Checkpoint | None) -> None:
        self.config = config
        self.matcher = Matcher(saved.matched_after if saved else None)
        self._watermark: int | None = None  # that of the last events taken
        self._capped = False
        self.closing_alerts: list[Alert] = []  # for the next epoch, as a reload turned alerts off
        self._next_advice = time.monotonic() + _ADVICE_FIRST
        self._open_engine()
        self._open_detector(saved.detector if saved else None)

    def _open_engine(self) -> None:
        config = self.config
        self.engine = Engine(config.mining, config.retention, config.reporting, config.shards)
        self.engine.track(config.track, config.match_at)

    def _open_detector(self, detector_state: dict[str, Any] | None) -> None:
        config = self.config
        self.detector: Detector | None = None
        if config.alerting:
            from rnpstream.alerts import detector  # it imports SciPy, which takes a while

            self.detector = detector.Detector(
                config.alerting, config.retention, detector_state, config.mining.max_length
            )

    def reopen(self, detector_state: dict[str, Any] | None) -> None:
        """Start again with no events, and with this state of the detector."""
        self.close()
        self._open_engine()
        self._open_detector(detector_state)

    def configure(self, config: DaemonConfig) -> None:
        """Go on under other options, with the same events and the same published set."""
        old, self.config = self.config, config
        if (config.alerting, config.mining.max_length) != (old.alerting, old.mining.max_length):
            detector = self.detector
            held = list(detector.held() if detector else self.engine.sequences.held())
            if detector and not config.alerting:
                ending = {"epoch": self.engine.epoch + 1, "status": "resolved", "summary": _OFF}
                self.closing_alerts = [replace(alert, **ending) for alert in detector.firing()]
            self._open_detector(detector.state() if detector else None)
            while held and self.detector:
                self.detector.load(held.pop(0), self._watermark)
        if _engine_options(config) != _engine_options(old):
            # The old shards go first, as a cluster may have no room for both.
            engine = self.engine
            held, published = list(engine.sequences.held()), engine.published()
            engine.close()
            self._open_engine()
            self.engine.restore(engine.epoch, published)
            del engine
            while held:
                self.engine.load(held.pop(0), self._watermark)

    def load(self, events: Events, watermark: int | None, erased: Sequence[str] = ()) -> None:
        """Take events whose epochs have been published already, and make no epoch of them."""
        self.engine.load(events, watermark, erased)
        self._watermark = watermark
        if self.detector:
            self.detector.erase(erased)
            self.detector.load(events, watermark)

    def restore(self, view: SinkView, last_epoch: int = 0, replace_alerts: bool = False) -> None:
        """Make the next epoch's changes relative to what the outputs already hold.

        Its number follows both the view's and `last_epoch`. A view without alerts leaves the
        detector's own firing, unless `replace_alerts` is set.
        """
        self.engine.restore(max(view.epoch, last_epoch), view.patterns.values())
        if self.detector and (view.alerts or replace_alerts):
            self.detector.restore(list(view.alerts.values()))

    def epoch(
        self, micro_batch: MicroBatch, unless: SinkView | None = None, number: int | None = None
    ) -> EpochResult | None:
        """Mine a micro-batch, and return its epoch, which is still to be committed.

        After a restart, `unless` is what the outputs hold. If the epoch would add nothing to that,
        its number is not used up and the result is None. A standby gives the leader's `number`.
        """
        began = time.monotonic()
        events, watermark = micro_batch.events, micro_batch.progress.watermark
        if number:
            self.engine.epoch = number - 1
        outcome = self.engine.refresh(events, watermark, micro_batch.erased)
        self._watermark = watermark
        mined = time.monotonic()
        self._log_pattern_cap(outcome)
        record = _epoch_record(outcome, micro_batch.counts)
        if (
            unless
            and not (micro_batch.changed or outcome.changes or self.matcher.owed)
            and _conditions(record) == _conditions(unless.record)
        ):
            self.engine.restore(outcome.epoch - 1, unless.patterns.values())
            return None
        alerts: Sequence[Alert] = [replace(a, epoch=outcome.epoch) for a in self.closing_alerts]
        self.closing_alerts = []
        if self.detector:
            self.detector.erase(micro_batch.erased)
            alerts = self.detector.observe(events, outcome.watermark, outcome.epoch)
        seconds = {
            "read": micro_batch.seconds,
            "mine": mined - began,
            "alerts": time.monotonic() - mined,
        }
        matches = self.matcher.matches(outcome, micro_batch.erased)
        counts, erased = micro_batch.counts, micro_batch.erased
        return EpochResult(record, outcome, alerts, counts, seconds, matches, erased)

    def checkpoint(self, progress: Progress, undelivered: Sequence[Alert]) -> Checkpoint:
        """Return the checkpoint from which a restart would go on at this progress."""
        config = self.config
        options = StoredOptions.of(config.reading, config.retention, config.mining.limits)
        detector_state = self.detector.state() if self.detector else None
        return Checkpoint(
            options, progress, detector_state, tuple(undelivered), self.matcher.sent_after
        )

    def explain_short_result(self, final: bool) -> None:
        """Warn why few patterns are reported: at the end of the input, and now and then before.

        A stream begins with few events, so a live one is given two minutes to fill.
        """
        if final or time.monotonic() >= self._next_advice:
            reasons = why_short(self.engine)
            self._next_advice = time.monotonic() + (_ADVICE_AGAIN if reasons else _ADVICE_FIRST)
            for reason in reasons:
                log.warning("%s", reason)

    def _log_pattern_cap(self, outcome: Outcome) -> None:
        if outcome.guarded and not self._capped:
            notice = "--max-patterns %d has raised the threshold to %d."
            log.warning(notice, self.config.mining.max_patterns, outcome.minsup)
        elif self._capped and not outcome.guarded:
            log.info("--max-patterns no longer raises the threshold, which is %d.", outcome.minsup)
        self._capped = outcome.guarded

    def close(self) -> None:
        self.engine.close()


def _engine_options(config: DaemonConfig) -> object:
    return config.mining, config.reporting, config.track, config.match_at


def _conditions(record: Epoch | None) -> object:
    """Return the conditions under which an epoch's patterns were mined."""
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
