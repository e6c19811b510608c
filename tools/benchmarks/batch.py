"""`rnpstream.mine` beside the plain algorithm in tools/reference.py, and two cores beside one."""

from __future__ import annotations

import csv
import statistics
from collections import defaultdict
from functools import partial

import numpy as np

import rnpstream
from rnpstream.api.lists import encode_lists
from rnpstream.engine.coordinator import Engine
from rnpstream.mining import parallel
from rnpstream.model.options import Mining, PatternFilters, Retention
from tools import reference
from tools.benchmarks.measuring import QUICK, data, header, retail_files, row, second_core, timed

Sequences = list[list[list[str]]]

CASES = {"SDB1": 600, "SDB2": 1000, "SDB3": 150, "SDB4": 100, "SDB7": 200, "SDB19": 6000}


def retail_sequences() -> Sequences:
    customers: dict[str, dict[str, list[str]]] = defaultdict(lambda: defaultdict(list))
    for path in retail_files():
        with path.open(newline="", encoding="utf-8") as file:
            for line in csv.DictReader(file):
                if line["CustomerID"]:
                    customers[line["CustomerID"]][line["InvoiceDate"]].append(line["StockCode"])
    return [[orders[time] for time in sorted(orders)] for orders in customers.values()]


def mining_seconds(sequences: Sequences, minsup: int, threads: int) -> float:
    """The search alone: the sequences are already arrays, and no result is spelled out."""
    engine = Engine(Mining(minsup=minsup), Retention(), PatternFilters(), once=True)
    engine.deliver(encode_lists(sequences, engine.sequences.items))
    usual, parallel.threads = parallel.threads, threads
    seconds, _ = timed(lambda: engine.search.find_rnps(minsup, engine.mining.max_patterns))
    parallel.threads = usual
    return seconds


def wide_sequences() -> Sequences:
    """500,000 items of 40,000 kinds by Zipf's law, in 25,000 sequences."""
    shares = 1 / np.arange(1, 40_001)
    kinds = np.random.default_rng(0).choice(len(shares), (25_000, 20), p=shares / shares.sum())
    return [[[f"i{kind}"] for kind in sequence] for sequence in kinds.tolist()]


def compare(name: str, sequences: Sequences, minsup: int) -> tuple[float, float]:
    """Print the row of a case, and return the times of the reference and of `mine`."""
    plain, expected = timed(partial(reference.mine, sequences, minsup))
    rnpstream.mine(sequences, minsup)
    seconds, found = timed(partial(rnpstream.mine, sequences, minsup), times=11)
    assert {p.itemsets: (p.support, p.users, p.repeat_users) for p in found} == expected
    times = f"{plain:.1f} s", f"{seconds * 1e3:.0f} ms"
    row(name, f"{minsup:,}", f"{len(found):,}", *times, f"{plain / seconds:.0f}×")
    return plain, seconds


def main() -> None:
    folder = data() / "paper"
    cases = [(n, reference.read_spmf(f"{folder}/{n}.txt"), minsup) for n, minsup in CASES.items()]
    cases.append(("Online Retail", retail_sequences(), 300))
    header("Case", "minsup", "RNPs", "reference.py", "`mine`", "Ratio")
    ratios, ours = [], []
    for name, sequences, minsup in cases[2:3] if QUICK else cases:
        plain, seconds = compare(name, sequences, minsup)
        ratios.append(plain / seconds)
        ours.append((seconds, name, sequences, minsup))
    plain, seconds = compare("500,000 items of 40,000 kinds", wide_sequences(), 600)
    ratios.append(plain / seconds)
    row("Geometric mean", "", "", "", "", f"{statistics.geometric_mean(ratios):.0f}×")

    _, name, sequences, minsup = max(ours)
    runs = [[mining_seconds(sequences, minsup, threads) for threads in (1, 2)] for _ in range(31)]
    one, two = map(statistics.median, zip(*runs, strict=True))
    header("Longest case", "One core", "Two cores", "Ratio", "The machine's own ratio")
    times = f"{one * 1e3:.1f} ms", f"{two * 1e3:.1f} ms"
    row(name, *times, f"{one / two:.2f}×", f"{second_core():.2f}×")


if __name__ == "__main__":
    main()
