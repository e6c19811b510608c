"""This module keeps the observers informed, even while the daemon waits for something.

The observers are the web server, the terminal's live view and the log of alerts. They only display
what happens. Outputs and alert receivers are not observers: commit.py sends to those.
"""

from __future__ import annotations

import threading
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import Future, wait
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, TypeVar

from msgspec.structs import replace

from rnpstream.engine.epoch import Outcome
from rnpstream.model.pattern import Pattern
from rnpstream.model.records import Alert, Epoch, Match

if TYPE_CHECKING:
    from rnpstream.alerts.status import Detection
    from rnpstream.daemon.config import DaemonConfig
    from rnpstream.daemon.intake.batcher import Batcher
    from rnpstream.daemon.processor import Processor
    from rnpstream.engine.sequences import Sequences
    from rnpstream.sinks.base import SinkView
    from rnpstream.sinks.http import Deliveries
    from rnpstream.sinks.receivers import Receivers

T = TypeVar("T")

_IN_HISTORY = "History is being read, so alerts are quiet at least until its files end."
_TICK = 0.25  # seconds
_TICKS_UNTIL_NOT_READY = 8  # a shorter wait does not make a running daemon unready


@dataclass(frozen=True, slots=True)
class RecordCounts:
    """How many records have had each outcome since the start of the input, across restarts.

    Attributes:
        records: All records that were read.
        skipped: Those that were left out without being wrong, such as filtered or late ones.
        rejected: Those that were wrong, and go to the dead-letter output.
        held: Those that the future-timestamp filter has not yet accepted or rejected.
        duplicates: Those among the skipped that were resends.
        links: The anonymous ids that have been linked to a user.
    """

    records: int = 0
    skipped: int = 0
    rejected: int = 0
    held: int = 0
    duplicates: int = 0
    links: int = 0

    @property
    def accepted(self) -> int:
        return self.records - self.skipped - self.rejected - self.held


@dataclass(frozen=True, slots=True)
class EpochResult:
    """All that mining one micro-batch has produced.

    The processor makes it before anything is saved or sent. Observers get it only after the state
    and every output have taken it.

    Attributes:
        record: The `epoch` record, which is published after the changes and the alerts.
        outcome: The engine's result, with the changes to publish and the work that they took.
        alerts: The alerts that fired, were renamed or were resolved in this epoch.
        counts: The totals of records at the end of this epoch.
        seconds: The time of the stages read, mine and alerts. The commit adds state and output.
        matches: The users who have just reached `--match-at` with a tracked pattern.
        erased: The users who were erased in this epoch. No observer may keep their names.
    """

    record: Epoch
    outcome: Outcome
    alerts: Sequence[Alert]
    counts: RecordCounts
    seconds: Mapping[str, float]
    matches: Sequence[Match] = ()
    erased: Sequence[str] = ()


@dataclass(frozen=True, slots=True)
class Status:
    """An immutable account of how the daemon is doing at one moment.

    Attributes:
        waiting_for: Why the daemon is not ready, or None if it is.
        counts: The totals of records, including those of the open micro-batch.
        lag: The unread records of each Kafka partition, under a name such as "orders[2]".
        standby: Whether the daemon only follows the input, while another one publishes.
        stalled: For how many seconds each partition has had records that can't be read.
    """

    waiting_for: str | None
    counts: RecordCounts
    lag: Mapping[str, int]
    standby: bool = False
    stalled: Mapping[str, float] = field(default_factory=dict)


class Observer:
    """The base class of whatever displays the daemon's work. Its methods do nothing.

    Override those that you need. All calls come on the daemon's thread, and must not block it.
    """

    def configured(self, config: DaemonConfig) -> None:
        """Receive the options in force: at the start, and again after each reload."""

    def restored(
        self, patterns: Sequence[Pattern], record: Epoch | None, alerts: Sequence[Alert]
    ) -> None:
        """Receive what was published before this start, and the alerts that still fire.

        This is called before any epoch, even at a first start, and again when a standby takes
        over. It replaces all that was told before.
        """

    def committed(self, epoch: EpochResult) -> None:
        """Receive the next committed epoch. Its changes apply to the patterns told so far."""

    def tracked(self, patterns: Sequence[Pattern]) -> None:
        """Receive the tracked patterns and their counts, after `restored` and each `committed`."""

    def turned(self, status: Status, sequences: Sequences | None) -> None:
        """Receive the status, several times a second except while an epoch is mined.

        The sequences are those of the last epoch, and may be used only during this call. They are
        None while the daemon starts or waits for an output.
        """

    def alerting(
        self, status: Detection, deliveries: Callable[[], Mapping[str, Deliveries]]
    ) -> None:
        """Receive the detector's status after `restored` and each `committed`, with `--alerts`.

        Any thread may call `deliveries`.
        """


class Notifier:
    """Passes the daemon's news to every observer, in order and on the daemon's thread.

    Attributes:
        standby: Whether the status says that the daemon is a standby.
    """

    def __init__(
        self, observers: Sequence[Observer], batcher: Batcher, processor: Processor
    ) -> None:
        self.standby = False
        self._observers = observers
        self._batcher = batcher
        self._processor = processor
        self._ready = False

    def configured(self) -> None:
        for observer in self._observers:
            observer.configured(self._processor.config)

    def restored(self, view: SinkView, receivers: Receivers | None) -> None:
        firing = self._processor.firing()
        for observer in self._observers:
            observer.restored(list(view.patterns.values()), view.record, firing)
        self._follow_up(receivers)

    def committed(self, epoch: EpochResult, receivers: Receivers | None) -> None:
        for observer in self._observers:
            observer.committed(epoch)
        self._follow_up(receivers)

    def _follow_up(self, receivers: Receivers | None) -> None:
        tracked = self._processor.engine.tracked()
        for observer in self._observers:
            observer.tracked(tracked)
        if receivers and (detector := self._processor.detector):
            status = detector.status()
            if self._processor.in_history:
                status = replace(status, quiet=_IN_HISTORY, firing=())
            for observer in self._observers:
                observer.alerting(status, receivers.deliveries)

    def turned(self, in_step: bool = True) -> None:
        """Report a turn of the loop.

        Observers may look at the sequences if those are `in_step` with the epochs told so far.
        """
        self._ready, sequences = True, self._processor.engine.sequences if in_step else None
        for observer in self._observers:
            observer.turned(self._batcher.status(None, self.standby), sequences)

    def busy(self, waiting_for: str) -> None:
        """Report that the daemon is not ready, and what it is waiting for."""
        for observer in self._observers:
            observer.turned(self._batcher.status(waiting_for, self.standby), None)

    def during(self, waiting_for: str, call: Callable[..., T], *arguments: object) -> T:
        """Make a call that may block for ever, and report the wait while it lasts.

        The call runs on another thread, so that an interrupt can abandon it.
        """
        result: Future[T] = Future()

        def work() -> None:
            try:
                result.set_result(call(*arguments))
            except BaseException as error:
                result.set_exception(error)

        threading.Thread(target=work, name="waiting", daemon=True).start()
        ticks = 0
        while not wait([result], _TICK).done:
            ticks += 1
            if ticks >= _TICKS_UNTIL_NOT_READY or not self._ready:
                self.busy(waiting_for)
        return result.result()
