"""This module keeps the observers informed, even while the daemon waits for something."""

from __future__ import annotations

import threading
from collections.abc import Callable, Sequence
from concurrent.futures import Future, wait
from typing import TypeVar

from rnpstream.daemon.batcher import Batcher
from rnpstream.daemon.observer import EpochResult, Observer
from rnpstream.daemon.processor import Processor
from rnpstream.sinks.receivers import Receivers
from rnpstream.sinks.view import SinkView

T = TypeVar("T")

_TICK = 0.25  # seconds
_TICKS_UNTIL_NOT_READY = 8  # a shorter wait does not make a running daemon unready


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
        detector = self._processor.detector
        firing = detector.firing() if detector else []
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
            for observer in self._observers:
                observer.alerting(detector.status(), receivers.deliveries)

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
