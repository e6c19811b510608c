"""This module simulates a shop. Its events follow from a seed alone.

Shoppers browse, fill carts, pay, and reorder what runs out. Weekends are busier, and tastes drift.
Each evening an offer brings a rush. Now and then card payments fail for some shoppers, who go round
checkout again and again.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from datetime import UTC, datetime, timedelta
from random import Random
from typing import NamedTuple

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


class Event(NamedTuple):
    """One thing that a shopper did, such as viewing a product or checking out."""

    time: datetime
    user: str
    item: str


def events(seed: int, days: int) -> Iterator[Event]:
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
