"""SIGINT and SIGTERM, for as long as no daemon handles them itself."""

from __future__ import annotations

import os
import signal
import sys
import threading
from typing import Self

_SIGNALS = (signal.SIGINT, signal.SIGTERM)


class Interrupts:
    """Either signal raises KeyboardInterrupt. After the block they no longer matter."""

    received: str | None = None

    def __enter__(self) -> Self:
        for number in _SIGNALS:
            signal.signal(number, self._interrupt)
        sys.unraisablehook = self._interrupt_again
        return self

    def __exit__(self, *_: object) -> None:
        for number in _SIGNALS:
            signal.signal(number, signal.SIG_IGN)

    def _interrupt(self, number: int, _: object) -> None:
        self.received = signal.Signals(number).name
        raise KeyboardInterrupt

    def _interrupt_again(self, lost: sys.UnraisableHookArgs) -> None:
        """Python drops an exception in a finalizer or callback, and Numba's compiler has many."""
        if self.received and lost.exc_type is KeyboardInterrupt:
            threading.Timer(0.01, os.kill, [os.getpid(), signal.Signals[self.received]]).start()
        else:
            sys.__unraisablehook__(lost)
