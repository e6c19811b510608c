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


def write_table(path: Path, events: int, users: int, bad: float = 0) -> Path:
    """The same kind of events with ISO times and a spare column, in the format of the suffix.

    A share `bad` of the records is spoiled, each in one of the ways that the format allows.
    """
    import polars as pl

    random = np.random.default_rng(0)
    frame = pl.DataFrame(
        {
            "user": random.integers(users, size=events),
            "time": (START + np.arange(events)) * 1000,
            "item": random.choice(ITEMS, events, p=_SHARES),
            "price": random.integers(100, 10_000, events) / 100,
            "fault": np.where(random.random(events) < bad, random.integers(1, 4, events), 0),
        }
    ).with_columns(
        user="u" + pl.col("user").cast(str),
        time=pl.col("time").cast(pl.Datetime("ms")).dt.strftime("%Y-%m-%dT%H:%M:%SZ"),
        item="i" + pl.col("item").cast(str),
    )
    fault = pl.col("fault")
    frame = frame.with_columns(
        time=pl.when(fault == 1).then(pl.lit("soon")).otherwise("time"),
        user=pl.when(fault == 2).then(None).otherwise("user"),
    )
    if path.suffix == ".parquet":
        frame = frame.with_columns(time=pl.when(fault == 3).then(None).otherwise("time"))
        frame.drop("fault").write_parquet(path)
        return path
    if path.suffix == ".csv":
        head, line = (
            "user,time,item,price\n",
            pl.format("{},{},{},{}", pl.col("user").fill_null(""), "time", "item", "price"),
        )
    else:
        head, line = "", pl.struct("user", "time", "item", "price").struct.json_encode()
    cut_off = pl.when(fault == 3).then(line.str.head(20)).otherwise(line)
    with path.open("wb") as file:
        file.write(head.encode())
        frame.select(cut_off).write_csv(file, include_header=False, quote_style="never")
    return path
