"""This module turns a micro-batch into an epoch, by stepping each part that keeps state."""

from __future__ import annotations

import logging
import time
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

from msgspec.structs import replace

from rnpstream.daemon.config import DaemonConfig
from rnpstream.daemon.intake.batcher import MicroBatch
from rnpstream.daemon.observers import EpochResult, RecordCounts
from rnpstream.engine.advice import why_short
from rnpstream.engine.coordinator import Engine
from rnpstream.engine.epoch import EpochInput, EpochOutput, Outcome, Stateful
from rnpstream.model.records import Alert, Epoch, Match
from rnpstream.sinks.base import SinkView
from rnpstream.state.checkpoint import Checkpoint, Progress
from rnpstream.util.times import instant_text

if TYPE_CHECKING:
    from rnpstream.alerts.detector import Detector

log = logging.getLogger(__name__)

# The names of the parts, under which the state keeps their snapshots.
ENGINE, MATCHES, ALERTS = "engine", "matches", "alerts"
Snapshots = Mapping[str, dict[str, Any]]

_ADVICE_FIRST, _ADVICE_AGAIN = 120, 6 * 3600  # seconds
_OFF = "No longer watched: alerts have been turned off."


class Processor:
    """Gives the same input to the engine, the deduplicator and, with `--alerts`, the detector.

    It writes to no state and no output, so an epoch that it has made is lost unless it is
    committed. `reopen` and `configure` replace `engine` and `detector`, so callers must not keep
    them. While it is `in_history`, it gives no match and no alert.
    """

    def __init__(
        self,
        config: DaemonConfig,
        snapshots: Snapshots,
        in_history: bool = False,
        links: bool = False,
    ) -> None:
        """`links` says that the state has some, which hold even without `--anonymous-id`."""
        self.config, self._links = config, links or config.follows_links
        self.in_history = in_history
        self.deduplicator = MatchDeduplicator(snapshots.get(MATCHES))
        self.closing_alerts: list[Alert] = []  # for the next epoch, as a reload turned alerts off
        self._watermark: int | None = None  # that of the last events taken
        self._capped = False
        self._next_advice = time.monotonic() + _ADVICE_FIRST
        self._open_engine()
        self._open_detector(snapshots.get(ALERTS))

    def _parts(self) -> dict[str, Stateful]:
        """Return the parts by name, in the order in which they are stepped."""
        parts: dict[str, Stateful] = {ENGINE: self.engine, MATCHES: self.deduplicator}
        return parts | {ALERTS: self.detector} if self.detector else parts

    def load(self, given: EpochInput) -> None:
        """Take input whose epochs have been published already, and make no epoch of it."""
        for part in self._parts().values():
            part.load(given)
        self._watermark = given.watermark

    def replay(self, micro_batch: MicroBatch) -> None:
        """Do as `load` does, but let the detector make its checks, and drop their alerts."""
        for name, part in self._parts().items():
            if name == ALERTS:
                part.step(micro_batch.input, EpochOutput(self.engine.epoch))
            else:
                part.load(micro_batch.input)
        self._note_taken(micro_batch)

    def epoch(
        self, micro_batch: MicroBatch, unless: SinkView | None = None, number: int | None = None
    ) -> EpochResult | None:
        """Mine a micro-batch, and return its epoch, which is still to be committed.

        After a restart, `unless` is what the outputs hold. If the epoch would add nothing to that,
        its number is not used up and the result is None. A standby gives the leader's `number`.
        """
        output = EpochOutput(number or self.engine.epoch + 1)
        output.alerts += (replace(alert, epoch=output.number) for alert in self.closing_alerts)
        seconds = {"read": micro_batch.seconds, "mine": 0.0, "alerts": 0.0}
        for name, part in self._parts().items():
            began = time.monotonic()
            part.step(micro_batch.input, output)
            if self.in_history and name != MATCHES:  # what that part adds is owed from before
                (output.alerts if name == ALERTS else output.matches).clear()
            seconds[name if name in seconds else "mine"] += time.monotonic() - began
        self._note_taken(micro_batch)
        self.closing_alerts = []
        outcome, counts = output.outcome, micro_batch.counts
        assert outcome is not None
        self._log_pattern_cap(outcome)
        record = _epoch_record(outcome, counts)
        has_news = micro_batch.changed or outcome.changes or output.matches or output.alerts
        if unless and not has_news and _conditions(record) == _conditions(unless.record):
            self.engine.restore(output.number - 1, unless.patterns.values())
            return None
        erased = micro_batch.erased
        return EpochResult(record, outcome, output.alerts, counts, seconds, output.matches, erased)

    def firing(self) -> list[Alert]:
        """Return the alerts that have been published as firing."""
        return self.detector.firing() if self.detector and not self.in_history else []

    def snapshots(self) -> dict[str, dict[str, Any]]:
        return {name: own for name, part in self._parts().items() if (own := part.snapshot())}

    def checkpoint(self, progress: Progress, undelivered: Sequence[Alert]) -> Checkpoint:
        """Return the checkpoint from which a restart would go on at this progress."""
        options = self.config.stored_options()
        return Checkpoint(options, progress, self.snapshots(), tuple(undelivered))

    def restore(self, view: SinkView, last_epoch: int = 0, replace_alerts: bool = False) -> None:
        """Make the next epoch's changes relative to what the outputs already hold.

        Its number follows both the view's and `last_epoch`. A view without alerts leaves the
        detector's own firing, unless `replace_alerts` is set.
        """
        self.engine.restore(max(view.epoch, last_epoch), view.patterns.values())
        if self.detector and (view.alerts or replace_alerts):
            self.detector.restore(list(view.alerts.values()))

    def reopen(self, snapshots: Snapshots) -> None:
        """Start the engine and the detector again from these snapshots, with no events."""
        self.close()
        self._open_engine()
        self._open_detector(snapshots.get(ALERTS))

    def configure(self, config: DaemonConfig) -> None:
        """Go on under other options, with the same events and the same published set."""
        old, self.config = self.config, config
        if (config.alerting, config.mining.max_length) != (old.alerting, old.mining.max_length):
            if not config.alerting:
                ending = {"status": "resolved", "summary": _OFF, "epoch": self.engine.epoch + 1}
                self.closing_alerts = [replace(alert, **ending) for alert in self.firing()]
            self._reopen_detector()
        if _engine_options(config) != _engine_options(old):
            # The old shards go first, as a cluster may have no room for both.
            engine = self.engine
            held, published = list(engine.held()), engine.published()
            engine.close()
            self._open_engine()
            self.engine.restore(engine.epoch, published)
            del engine
            while held:
                self.engine.load(EpochInput(held.pop(0), self._watermark))

    def explain_short_result(self, final: bool) -> None:
        """Warn why few patterns are reported: at the end of the input, and now and then before.

        A stream begins with few events, so a live one is given two minutes to fill.
        """
        if final or time.monotonic() >= self._next_advice:
            reasons = why_short(self.engine)
            self._next_advice = time.monotonic() + (_ADVICE_AGAIN if reasons else _ADVICE_FIRST)
            for reason in reasons:
                log.warning("%s", reason)

    def close(self) -> None:
        self.engine.close()

    def _note_taken(self, micro_batch: MicroBatch) -> None:
        self._watermark = micro_batch.input.watermark
        if micro_batch.ends_history:
            self.in_history = False
            if self.detector:
                self.detector.restore([])  # nobody was told, so what still goes on may fire again
                self._reopen_detector()

    def _open_engine(self) -> None:
        config = self.config
        self.engine = Engine(
            config.mining,
            config.retention,
            config.filters,
            config.shards,
            links=self._links,
        )
        self.engine.track(config.track, config.match_at)

    def _reopen_detector(self) -> None:
        """Replace the detector by one that has the same events, and the options now in force."""
        detector = self.detector
        held = list(detector.held() if detector else self.engine.held())
        self._open_detector(detector.snapshot() if detector else None)
        del detector
        while held and self.detector:
            self.detector.load(EpochInput(held.pop(0), self._watermark))

    def _open_detector(self, snapshot: dict[str, Any] | None) -> None:
        config = self.config
        self.detector: Detector | None = None
        if config.alerting:
            from rnpstream.alerts import detector  # it imports SciPy, which takes a while

            longest, silent = config.mining.max_length, self.in_history
            self.detector = detector.Detector(
                config.alerting, config.retention, snapshot, longest, silent
            )

    def _log_pattern_cap(self, outcome: Outcome) -> None:
        if outcome.guarded and not self._capped:
            notice = "--max-patterns %d has raised the threshold to %d."
            log.warning(notice, self.config.mining.max_patterns, outcome.minsup)
        elif self._capped and not outcome.guarded:
            log.info("--max-patterns no longer raises the threshold, which is %d.", outcome.minsup)
        self._capped = outcome.guarded


class MatchDeduplicator:
    """Leaves out the matches that were sent before. Each cancels the next of its pattern and user.

    Input is mined for a second time if the state was lost or comes from a backup, or if a daemon
    died between sending an epoch's matches and committing its offsets. The sink of the matches then
    ends with records that the engine is about to find again, perhaps in other epochs.
    """

    def __init__(self, snapshot: dict[str, Any] | None) -> None:
        self._snapshot = snapshot
        self._sent: Counter[tuple[str, str]] = Counter()
        self._owed: Sequence[Match] = ()

    def expect(self, sent: Iterable[Match], after: int, owed: Sequence[Match]) -> None:
        """Take the matches that the sink has from after an epoch, and those that it never got."""
        self._sent, self._owed = Counter((match.id, match.user) for match in sent), owed
        self._snapshot = {"sent_after": after} if self._sent else None

    def forget_sent(self) -> None:
        """Stop leaving matches out, as all input from now on is mined for the first time."""
        self._sent, self._snapshot = Counter(), None

    def load(self, given: EpochInput) -> None:
        self._owed = [match for match in self._owed if match.user not in given.removed]

    def step(self, given: EpochInput, output: EpochOutput) -> None:
        self.load(given)
        found = [*(replace(match, epoch=output.number) for match in self._owed), *output.matches]
        self._owed = ()
        output.matches = [m for m in found if not self._was_sent(m)] if self._sent else found

    def snapshot(self) -> dict[str, Any] | None:
        return self._snapshot

    def _was_sent(self, match: Match) -> bool:
        if was_sent := self._sent[match.id, match.user] > 0:
            self._sent[match.id, match.user] -= 1
        return was_sent


def _engine_options(config: DaemonConfig) -> object:
    return config.mining, config.filters, config.track, config.match_at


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
