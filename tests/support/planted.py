"""A small shop of random purchases, with one sequence planted in it."""

import csv
from random import Random

from rnpstream.engine.sequences import Sequences
from rnpstream.model.events import Events
from rnpstream.model.options import Retention
from rnpstream.util.times import DAY, HOUR, SECOND, instant_text

USERS, PLANTED_USERS = 400, 60
PLANT = ("kettle", "filter", "mug")
DELAYS = (0, 600 * SECOND, 600 * SECOND + 2 * HOUR)  # of the plant's steps, from its first


def planted_rows(plant=PLANT):
    """User, time and item. The first users take the plant's steps once, with none between."""
    random, rows = Random(1), []
    for number in range(USERS):
        user, start = f"customer-{number}", (19_800 + random.randrange(30)) * DAY
        rows += [(user, start + day * DAY, f"sku{random.randrange(25)}") for day in range(1, 7)]
        if number < PLANTED_USERS:
            rows += [(user, start + delay, item) for delay, item in zip(DELAYS, plant, strict=True)]
    return rows


def sequences_of(rows):
    sequences = Sequences(Retention())
    sequences.apply(Events.of([(user, time, [item]) for user, time, item in rows]), None)
    return sequences


def planted_sequences():
    return sequences_of(planted_rows())


def write_planted(path, plant=PLANT):
    with path.open("w", newline="", encoding="utf-8") as file:
        rows = [(user, instant_text(time), item) for user, time, item in planted_rows(plant)]
        csv.writer(file).writerows([("user", "time", "item"), *rows])
    return path
