"""CPU time on growing prefixes of the e-shop clicks, which the paper calls SDB9 to SDB16."""

import csv
import time
import timeit
from functools import partial
from pathlib import Path
from typing import NamedTuple

from rnpstream import mine
from tools.benchmarks.measuring import header, row
from tools.paper import published
from tools.paper.candidates import Database
from tools.paper.counts import beside

_NOT_ITEMS = {"year", "month", "day", "order", "session ID"}
_REPEATS = 7


class Run(NamedTuple):
    itemsets: int
    rnps: int
    seconds: float


def read_clicks(path: Path) -> Database:
    """A sequence for each session, and for each click an itemset of its nine attributes."""
    sessions: dict[str, list[list[str]]] = {}
    with open(path, newline="") as file:
        for click in csv.DictReader(file, delimiter=";"):
            itemset = [f"{name}={value}" for name, value in click.items() if name not in _NOT_ITEMS]
            sessions.setdefault(click["session ID"], []).append(itemset)
    return list(sessions.values())


def measure(path: Path) -> dict[str, Run]:
    sessions, runs = read_clicks(path), {}
    for name, (count, _, minsup, _) in published.PREFIXES.items():
        call = partial(mine, sessions[:count], minsup)
        seconds = min(timeit.repeat(call, timer=time.process_time, repeat=_REPEATS, number=1))
        runs[name] = Run(sum(map(len, sessions[:count])), len(call()), seconds)
    return runs


def print_table(runs: dict[str, Run]) -> None:
    header(
        "Database",
        "Sessions",
        "Clicks",
        "minsup",
        "RNPs",
        "CPU ms",
        "Size ÷ SDB9's",
        "Time ÷ SDB9's",
    )
    first = runs["SDB9"]
    for name, (sessions, itemsets, minsup, rnps) in published.PREFIXES.items():
        run, seconds = runs[name], published.SECONDS
        growth = [seconds[name] / seconds["SDB9"]] if name in seconds else []
        row(
            name,
            f"{sessions:,}",
            beside(run.itemsets, itemsets),
            f"{minsup:,}",
            beside(run.rnps, rnps),
            f"{run.seconds * 1000:.1f}",
            f"{run.itemsets / first.itemsets:,.0f}",
            beside(run.seconds / first.seconds, *growth, spec=".1f"),
        )
