"""Seeded synthetic events: users drawn evenly, and items by Zipf's law."""

from __future__ import annotations

from collections.abc import Iterator
from pathlib import Path

import numpy as np

ITEMS = 2000
START = 1_700_000_000

_NAMES = np.array([f"i{rank}" for rank in range(ITEMS)], object)
_SHARES = 1 / np.arange(1, ITEMS + 1) / (1 / np.arange(1, ITEMS + 1)).sum()


def zipf_items(random: np.random.Generator, count: int) -> list[str]:
    """Item k is 1/k as common as the first."""
    return _NAMES[random.choice(ITEMS, count, p=_SHARES)].tolist()


def zipf_lines(events: int, users: int) -> Iterator[list[str]]:
    """Chunks of JSON records, a second apart."""
    random = np.random.default_rng(0)
    for first in range(0, events, 100_000):
        count = min(100_000, events - first)
        whose = random.integers(users, size=count).tolist()
        yield [
            f'{{"user":"u{user}","time":{time},"item":"{item}"}}'
            for time, (user, item) in enumerate(
                zip(whose, zipf_items(random, count), strict=True), START + first
            )
        ]


def write_zipf(path: Path, events: int, users: int) -> Path:
    with path.open("w") as file:
        for lines in zipf_lines(events, users):
            file.write("\n".join(lines) + "\n")
    return path
