"""Data whose answer is known: real sequences with their items shuffled, and plants in them.

It works on rows of a user, a time and an item, and shares no code with rnpstream/analysis.
"""

import numpy as np
import pyarrow as pa

from rnpstream.api.inputs import INPUT_OPTIONS, load_keywords
from rnpstream.api.keywords import convert

PLANTED_USERS = 80


def dataset_of(given, **options):
    """What the library's functions make of their input."""
    return load_keywords(given, None, convert(options, INPUT_OPTIONS)).dataset


class Places:
    """The places that a dataset's itemsets have, and the items in them. Times are positions."""

    def __init__(self, dataset):
        steps, starts, ends = dataset.database
        self.users = np.repeat(np.arange(len(starts)), ends - starts)
        self.positions = np.cumsum(steps & 1 == 0) * 4  # with room for three itemsets in between
        self.items = steps >> 1
        self.names = dataset.items

    def shuffled(self, random, plants=()):
        """A table with the items shuffled. Each plant's steps go to users of their own."""
        columns = [(self.users, self.positions, random.permutation(self.items))]
        chosen = random.permutation(self.users[-1] + 1)
        for number, plant in enumerate(plants):
            for user in chosen[number * PLANTED_USERS :][:PLANTED_USERS]:
                own = self.positions[slice(*np.searchsorted(self.users, [user, user + 1]))]
                after = np.sort(random.choice([own[0] - 4, *np.unique(own)], len(plant)))
                columns.append(([user] * len(plant), after + np.arange(1, len(plant) + 1), plant))
        users, positions, items = map(np.concatenate, zip(*columns, strict=True))
        names = pa.array([*self.names, *(f"new{n}" for n in range(15))]).take(items)
        return pa.table({"user": users, "time": positions + 1_700_000_000, "item": names})

    def plants(self, random, popularity):
        """Five sequences of three items that are "new", of "middling" popularity, or "common"."""
        ranked = np.argsort(-np.bincount(self.items), kind="stable")
        pool = {
            "new": len(self.names) + np.arange(15),
            "middling": ranked[len(ranked) // 4 : len(ranked) * 3 // 4],
            "common": ranked[len(ranked) // 20 : max(len(ranked) // 4, len(ranked) // 20 + 15)],
        }[popularity]
        return random.choice(pool, (5, 3), replace=False)

    def pattern(self, plant):
        known = len(self.names)
        return tuple((self.names[i] if i < known else f"new{i - known}",) for i in plant)


def shop(random, users=1500, items=120):
    """The places of a made-up shop, in which a few users and a few items are far the busiest."""
    popularity = 1 / np.arange(5, items + 5)
    orders = np.ceil(random.lognormal(0.8, 0.8, users)).astype(int)
    sizes = random.geometric(0.4, orders.sum())
    owners, times = np.repeat(np.arange(users), orders), np.arange(orders.sum())
    drawn = random.choice(items, sizes.sum(), p=popularity / popularity.sum())
    columns = {"user": np.repeat(owners, sizes), "time": np.repeat(times, sizes), "item": drawn}
    return Places(dataset_of(pa.table(columns)))
