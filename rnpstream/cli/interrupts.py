"""SIGINT and SIGTERM, for as long as no daemon handles them itself."""

from __future__ import annotations

import logging
import math
import os
import signal
import sys
import threading
import time
from typing import Self

log = logging.getLogger(__name__)

_SIGNALS = (signal.SIGINT, signal.SIGTERM)
_ECHO = 1.0  # seconds; a signal sent to both a process and its group arrives twice


class Interrupts:
    """A block that SIGINT or SIGTERM ends, by a KeyboardInterrupt that goes no further."""

    def __init__(self) -> None:
        self._received: signal.Signals | None = None
        self._deaf_until = 0.0

    def __enter__(self) -> Self:
        for number in _SIGNALS:
            signal.signal(number, self._interrupt)
        sys.unraisablehook = self._interrupt_again
        return self

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> bool:
        self._deaf_until = math.inf
        for number in _SIGNALS:
            signal.signal(number, signal.SIG_IGN)
        # Of any kind, because compiled code may hand an interrupt on as some other exception.
        if kind and self._received:
            log.warning("Stopped by %s before the end.", self._received.name)
        return self._received is not None

    def _interrupt(self, number: int, _: object) -> None:
        if time.monotonic() >= self._deaf_until:
            self._received, self._deaf_until = signal.Signals(number), time.monotonic() + _ECHO
            raise KeyboardInterrupt

    def _interrupt_again(self, lost: sys.UnraisableHookArgs) -> None:
        """Python drops an exception in a finalizer or callback, and Numba's compiler has many."""
        if self._received and lost.exc_type is KeyboardInterrupt:
            threading.Timer(0.01, self._resend, [self._received]).start()
        else:
            sys.__unraisablehook__(lost)

    def _resend(self, number: int) -> None:
        self._deaf_until = 0.0
        os.kill(os.getpid(), number)
