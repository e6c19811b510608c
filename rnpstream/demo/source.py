"""This module plays the shop's events to the daemon, much faster than real time."""

from __future__ import annotations

import time
from collections import Counter
from datetime import timedelta

import numpy as np

from rnpstream.decoding.batch import DecodedBatch, Position, Rejection
from rnpstream.demo import shop
from rnpstream.model.events import Events
from rnpstream.util.times import DAY, LATEST, instant

DAYS = 25  # the baseline, the incident, and time for its alert to resolve

_FAST_DAY = 0.4  # seconds a day, until shortly before the incident
_SLOW_DAY = 1.3  # from then on
_LIVE_DAY = 24.0  # in a live demo, once the incident is under way: an hour a second
_LONGEST_CATCH_UP = 0.5  # seconds; after a longer stall, such as compiling, the shop waits


class ShopSource:
    """A `Source` that gives each of the shop's events when it is due.

    Unless it is live, it ends after DAYS, and the seed alone decides its epochs.
    """

    decoder = None
    partitioned = None

    def __init__(self, seed: int, live: bool = False, speed: float = 1) -> None:
        self.live = live
        self._speed = speed
        days = (LATEST - instant(shop.OPENING)) // DAY if live else DAYS
        self._events = shop.events(seed, days)
        self._next = next(self._events, None)
        self._taken = 0
        self._origin = time.monotonic()

    def take(self, limit: int, timeout: float) -> list[shop.Event] | None:
        """Wait for the events that are due within `timeout` seconds. Return None at the end."""
        if self._next is None:
            return None
        now = time.monotonic()
        self._origin += max(0, now - self._origin - self._due(self._next) - _LONGEST_CATCH_UP)
        until = now + timeout
        taken: list[shop.Event] = []
        while self._next and self._origin + self._due(self._next) <= until:
            taken.append(self._next)
            self._next = next(self._events, None)
            if len(taken) == limit or not self._next:
                until = self._origin + self._due(taken[-1])
                break
        time.sleep(max(0, until - time.monotonic()))
        self._taken += len(taken)
        return taken

    def read(self, limit: int, timeout: float) -> list[DecodedBatch] | None:
        first = self._taken + 1
        taken = self.take(limit, timeout)
        if not taken:
            return None if taken is None else []

        def reject(index: int, cause: str) -> Rejection:
            return Rejection(f"simulated event {first + index}", cause, b"")

        events = Events.of((event.user, instant(event.time), [event.item]) for event in taken)
        return [DecodedBatch(len(taken), events, np.arange(len(taken)), Counter(), [], reject)]

    def progress(self) -> tuple[int, int | None]:
        """Return the milliseconds of the demo that have passed, and its length if it ends."""
        whole = self._seconds(DAYS)
        done = self._due(self._next) if self._next else whole
        return round(done * 1000), None if self.live else round(whole * 1000)

    def position(self) -> Position:
        return {"events": self._taken}

    def seek(self, position: Position) -> None:
        while self._next and self._taken < position["events"]:
            self._origin = time.monotonic() - self._due(self._next)
            self._next = next(self._events, None)
            self._taken += 1

    def close(self) -> None:
        self._next = None

    def _due(self, event: shop.Event) -> float:
        return self._seconds((event.time - shop.OPENING) / timedelta(days=1))

    def _seconds(self, days: float) -> float:
        fast = min(days, shop.INCIDENT_DAY - 1)
        slowest = max(0, days - shop.INCIDENT_DAY - 1.5) if self.live else 0
        return (
            fast * _FAST_DAY + (days - fast - slowest) * _SLOW_DAY + slowest * _LIVE_DAY
        ) / self._speed
