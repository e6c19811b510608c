"""This module bounds the time that the dashboard's requests may take from mining."""

from __future__ import annotations

import threading
import time
from collections.abc import Callable

# The dashboard has two shares, one for highlights and one for all else, so a tenth in all.
SHARE = 0.05
BURST_SECONDS = 15  # how long unused time is saved up


class TimeShare:
    """An account of work done, which any thread may use.

    If work begins only when `rest` is zero, then over time it takes at most SHARE of the time.
    """

    def __init__(self, now: Callable[[], float] = time.monotonic) -> None:
        self.now = now
        self._resting_until = now() - BURST_SECONDS
        self._lock = threading.Lock()

    @property
    def rest(self) -> float:
        """The seconds until more work may begin."""
        return max(0, self._resting_until - self.now())

    def spend(self, seconds: float) -> None:
        """Record work that has just ended."""
        with self._lock:
            earliest = self.now() - seconds - BURST_SECONDS
            self._resting_until = max(self._resting_until, earliest) + seconds / SHARE
