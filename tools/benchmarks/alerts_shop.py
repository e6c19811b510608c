"""A simulated month of a shop, for measuring detection. It knows nothing of the detector.

Users differ in how often they come and in what they like. They come in visits, more by day and
at weekends, and click from page to page by a random but fixed web of links. The pages' appeal
drifts from day to day, and differs at weekends. For two days everyone comes three times as often.
From some day on, a bot goes round four pages.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from rnpstream.model.events import Events
from rnpstream.util.times import DAY, HOUR, MINUTE, SECOND

START = 1_772_409_600 * SECOND  # a Monday
DAYS = 30
USERS = 5000
PAGES = np.array([f"page{rank:02}" for rank in range(80)])  # most popular first
WEEK = np.array([1.0, 0.95, 0.9, 0.95, 1.1, 1.4, 1.3])
HOURS = 1 + 0.8 * np.sin((np.arange(24) - 9) * np.pi / 12)


@dataclass(frozen=True)
class Clicks:
    users: np.ndarray
    times: np.ndarray
    pages: np.ndarray

    def __add__(self, other: Clicks) -> Clicks:
        columns = map(np.concatenate, zip(vars(self).values(), vars(other).values(), strict=True))
        users, times, pages = columns
        order = np.argsort(times, kind="stable")
        return Clicks(users[order], times[order], pages[order])

    def between(self, start: int, end: int) -> Events:
        span = slice(*np.searchsorted(self.times, [start, end]))
        users = [f"user{user}" for user in self.users[span].tolist()]
        pages = PAGES[self.pages[span]].tolist()
        return Events(users, self.times[span], pages, np.ones(len(users), np.int64))


def month(seed: int) -> Clicks:
    """Nothing in it deserves an alert. The surge and the bot begin after the first 16 days."""
    random = np.random.default_rng([seed, 0])
    traffic = np.outer(np.resize(WEEK, DAYS) * random.lognormal(0, 0.05, DAYS), HOURS).ravel()
    surge = random.integers(17 * 24, 27 * 24)
    traffic[surge : surge + 48] *= 3
    keenness = random.lognormal(-1.5, 1.0, USERS)  # visits a day
    hours = np.repeat(np.arange(DAYS * 24), random.poisson(traffic * keenness.sum() / 24))
    users = random.choice(USERS, len(hours), p=keenness / keenness.sum())
    times = START + hours * HOUR + random.integers(HOUR, size=len(hours))
    return _browse(random, users, times) + _bot(random)


def loop(seed: int, users: int) -> tuple[tuple[str, ...], int, Clicks]:
    """Three ordinary pages, when some users take to going round them, and their clicks.

    Each joins in the first 12 hours, comes about daily for three days, and goes round two to four
    times a visit. A seed's pages and start are the same for any number of users.
    """
    random = np.random.default_rng([seed, 1])
    steps = random.choice(np.arange(5, 40), 3, replace=False)
    begins = START + int(random.integers(18 * 24, 24 * 24)) * HOUR
    who = np.repeat(random.choice(USERS, users, replace=False), 3)
    visits = begins + np.tile(np.arange(3), users) * DAY + random.integers(12 * HOUR, size=len(who))
    clicks = 3 * random.integers(2, 5, len(who))
    place = np.arange(clicks.sum()) - np.repeat(np.cumsum(clicks) - clicks, clicks)
    times = np.repeat(visits, clicks) + place * 20 * SECOND
    return (
        tuple(PAGES[steps].tolist()),
        begins,
        Clicks(np.repeat(who, clicks), times, steps[place % 3]),
    )


def _browse(random: np.random.Generator, users: np.ndarray, times: np.ndarray) -> Clicks:
    """The clicks of the visits that these users begin at these times."""
    popularity = 1 / np.arange(2, len(PAGES) + 2)
    popularity /= popularity.sum()
    links = random.choice(len(PAGES), (len(PAGES), 3), p=popularity)
    favourites = random.choice(len(PAGES), (USERS, 4), p=popularity)
    drift = np.cumsum(random.normal(0, 0.03, (DAYS, len(PAGES))), axis=0)
    weekend = np.outer(np.arange(DAYS) % 7 >= 5, random.normal(0, 0.2, len(PAGES)))
    appeal = np.cumsum(popularity * np.exp(drift + weekend), axis=1)
    appeal /= appeal[:, -1:]

    days, pages, parts = (times - START) // DAY, None, []
    while count := len(users):
        chosen = (appeal[days] < random.random((count, 1))).sum(axis=1)
        how = random.random(count)
        chosen = np.where(how < 0.2, favourites[users, random.integers(4, size=count)], chosen)
        if pages is not None:
            chosen = np.where(how > 0.6, links[pages, random.integers(3, size=count)], chosen)
        parts.append((users, times, chosen))
        times = times + random.integers(5 * SECOND, 2 * MINUTE, count)
        stay = random.random(count) < 0.8
        users, times, days, pages = users[stay], times[stay], days[stay], chosen[stay]
    return Clicks(*map(np.concatenate, zip(*parts, strict=True)))


def _bot(random: np.random.Generator) -> Clicks:
    times = np.arange(START + random.integers(16, 24) * DAY, START + DAYS * DAY, 2 * MINUTE)
    pages = np.resize(random.choice(len(PAGES), 4, replace=False), len(times))
    return Clicks(np.full(len(times), USERS), times, pages)
