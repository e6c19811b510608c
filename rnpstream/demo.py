"""This module simulates the shop that `rnpstream demo` mines, much faster than real time.

Shoppers browse, fill carts, pay, and reorder what runs out. Weekends are busier, and tastes drift.
Each evening an offer brings a rush. Now and then card payments fail for some shoppers, who go round
checkout again and again. The events follow from a seed alone.
"""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterator
from datetime import UTC, datetime, timedelta
from random import Random
from time import monotonic, sleep
from typing import NamedTuple

import numpy as np

from rnpstream.decoding.result import DecodedBatch, Position, Rejection
from rnpstream.model.events import Events
from rnpstream.util.times import DAY, LATEST, instant

OPENING = datetime(2025, 3, 3, tzinfo=UTC)  # a Monday
INCIDENT_DAY = 18  # counted from 0; late enough for alerts to have their baseline

_INCIDENT_EVERY = 21  # days, so that the last incident has left the baseline
_INCIDENT_LENGTH = 2
_INCIDENT_SHARE = 0.6  # of checkouts

OFFER = timedelta(hours=19)  # each day. An incident begins at this time too.
_OFFER_SECONDS = 20 * 60
_OFFER_VISITS = 100

_SHOPPERS = 2000
_VISITS = (520, 500, 510, 540, 600, 700, 660)  # a day, from Monday
_STAPLES = ("coffee-beans", "oat-milk", "cat-food", "green-tea", "olive-oil", "dish-soap")
_GOODS = ("kettle", "grinder", "teapot", "skillet", "toaster", "blender", "apron", "mug")
_GOES_WITH = {"grinder": "coffee-beans", "teapot": "green-tea", "skillet": "olive-oil"}

DAYS = 25  # the baseline, the incident, and time for its alert to resolve

_FAST_DAY = 0.4  # seconds a day, until shortly before the incident
_SLOW_DAY = 1.3  # from then on
_LIVE_DAY = 24.0  # in a live demo, once the incident is under way: an hour a second
_LONGEST_CATCH_UP = 0.5  # seconds; after a longer stall, such as compiling, the shop waits


class Event(NamedTuple):
    """An event is one thing that a shopper did, such as viewing a product or checking out."""

    time: datetime
    user: str
    item: str


def shop_events(seed: int, days: int) -> Iterator[Event]:
    """Yield the events of so many days, in order of time."""
    random = Random(seed)
    shoppers = range(_SHOPPERS)
    keenness = [random.lognormvariate(0, 0.8) for _ in shoppers]
    staples = [random.choices(_STAPLES, [6, 5, 4, 3, 2, 2])[0] for _ in shoppers]
    for day in range(days):
        today, midnight = [], OPENING + timedelta(day)
        visitors = random.choices(shoppers, keenness, k=_VISITS[day % 7] + _OFFER_VISITS)
        for number, shopper in enumerate(visitors):
            if offer := number < _OFFER_VISITS:
                time = midnight + OFFER + timedelta(seconds=random.randrange(_OFFER_SECONDS))
            else:
                time = midnight + timedelta(seconds=round(random.triangular(0, 23, 18) * 3600))
            for item in _visit(random, time, staples[shopper], offer):
                time += timedelta(seconds=random.randint(5, 90))
                today.append(Event(time, f"shopper-{shopper + 1}", item))
        yield from sorted(today)


def _visit(random: Random, time: datetime, staple: str, offer: bool) -> Iterator[str]:
    day = (time - OPENING).days
    if offer or random.random() < 0.25:
        yield f"reorder:{staple}"
        cart = [staple]
    else:
        cart = []
        for product in _browse(random, day):
            yield f"view:{product}"
            if product not in cart and random.random() < 0.2:
                cart.append(product)
                yield f"cart:{product}"
    if cart and random.random() < 0.8:
        yield "checkout"
        failures = _payment_failures(random, time)
        yield from ["payment-error", "checkout"] * failures
        if random.random() < 0.9**failures:
            yield from (f"buy:{product}" for product in cart)


def _browse(random: Random, day: int) -> Iterator[str]:
    """Yield the products that are viewed in one visit. People go back to compare."""
    fashion = [1 + 0.25 * math.sin(day / 3 + 2 * rank) for rank in range(len(_GOODS))]
    first, second = random.choices(_GOODS, fashion, k=2)
    yield first
    if random.random() < 0.6:
        yield _GOES_WITH.get(first, second)
        if random.random() < 0.5:
            yield first


def _payment_failures(random: Random, time: datetime) -> int:
    day = (time - OPENING - OFFER).days
    incident = day >= INCIDENT_DAY and (day - INCIDENT_DAY) % _INCIDENT_EVERY < _INCIDENT_LENGTH
    if incident and random.random() < _INCIDENT_SHARE:
        return random.randint(2, 4)
    return int(random.random() < 0.04)


class ShopSource:
    """This `Source` gives each of the shop's events when it is due.

    Unless it is live, it ends after DAYS, and the seed alone decides its epochs.
    """

    decoders = ()
    partitioned = None

    def __init__(self, seed: int, live: bool = False, speed: float = 1) -> None:
        self.live = live
        self._speed = speed
        days = (LATEST - instant(OPENING)) // DAY if live else DAYS
        self._events = shop_events(seed, days)
        self._next = next(self._events, None)
        self._taken = 0
        self._origin = monotonic()

    def take(self, limit: int, timeout: float) -> list[Event] | None:
        """Wait for the events that are due within `timeout` seconds. Return None at the end."""
        if self._next is None:
            return None
        now = monotonic()
        self._origin += max(0, now - self._origin - self._due(self._next) - _LONGEST_CATCH_UP)
        until = now + timeout
        taken: list[Event] = []
        while self._next and self._origin + self._due(self._next) <= until:
            taken.append(self._next)
            self._next = next(self._events, None)
            if len(taken) == limit or not self._next:
                until = self._origin + self._due(taken[-1])
                break
        sleep(max(0, until - monotonic()))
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
            self._origin = monotonic() - self._due(self._next)
            self._next = next(self._events, None)
            self._taken += 1

    def close(self) -> None:
        self._next = None

    def _due(self, event: Event) -> float:
        return self._seconds((event.time - OPENING) / timedelta(days=1))

    def _seconds(self, days: float) -> float:
        fast = min(days, INCIDENT_DAY - 1)
        slowest = max(0, days - INCIDENT_DAY - 1.5) if self.live else 0
        return (
            fast * _FAST_DAY + (days - fast - slowest) * _SLOW_DAY + slowest * _LIVE_DAY
        ) / self._speed
