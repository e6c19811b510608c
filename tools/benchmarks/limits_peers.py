"""Limits beside two other programs: Fidelity's Seq2Pat, and NOSEP in SPMF.

Seq2Pat counts the sequences that have a pattern, which is our `users`, and leaves out patterns of
one item. It is built from source, so it needs a C++ compiler. NOSEP needs Java.
"""

from __future__ import annotations

import shutil
import sys
import tempfile
from functools import partial
from pathlib import Path

import pandas as pd

import rnpstream
from tools import reference, reference_limits
from tools.benchmarks.limits import clothing
from tools.benchmarks.measuring import QUICK, data, header, installed, ran, row, timed
from tools.benchmarks.peer import spmf_jar


def seq2pat(frame: pd.DataFrame, users: int, limits: dict[str, int]) -> tuple[float, dict]:
    """Its time from lists to patterns, and each pattern's count."""
    from sequential.seq2pat import Attribute, Seq2Pat

    groups = frame.groupby("user")
    items, times = (groups[column].agg(list).tolist() for column in ("item", "time"))
    times = [[time - own[0] for time in own] for own in times]
    positions = [list(range(len(own))) for own in items]

    def mine() -> list[list]:
        miner = Seq2Pat(items, max_span=None)
        if "max_skip" in limits:
            miner.add_constraint(1 <= Attribute(positions).gap() <= limits["max_skip"] + 1)
        if "max_gap" in limits:
            miner.add_constraint(limits["min_gap"] <= Attribute(times).gap() <= limits["max_gap"])
        if "within" in limits:
            miner.add_constraint(0 <= Attribute(times).span() <= limits["within"])
        return miner.get_patterns(min_frequency=users)

    seconds, found = timed(mine)
    return seconds, {tuple((item,) for item in pattern): count for *pattern, count in found}


def beside_seq2pat() -> None:
    sys.path.insert(0, str(installed("seq2pat==2.0.0")))
    frame = clothing()
    cases = [
        (100, {"max_skip": 2}),
        (10, {"max_skip": 2}),
        (100, {"min_gap": 120, "max_gap": 300}),
        (100, {"within": 300}),
    ]
    header(
        "Clothing shop", "Users", "Patterns", "Same sets and counts", "Seq2Pat", "`mine`", "Ratio"
    )
    for users, limits in cases[: 1 if QUICK else None]:
        theirs, expected = seq2pat(frame, users, limits)
        mine = partial(rnpstream.mine, frame, users, min_users=users, min_length=2, **limits)
        ours, found = timed(mine, times=5)
        same = "yes" if {p.itemsets: p.users for p in found} == expected else "NO"
        name = ", ".join(f"`{limit}={value}`" for limit, value in limits.items())
        row(
            name,
            users,
            f"{len(found):,}",
            same,
            f"{theirs:.2f} s",
            f"{ours:.3f} s",
            f"{theirs / ours:.1f}×",
        )


def beside_nosep(folder: Path) -> None:
    """NOSEP takes one item a step, as this database has. A plain count settles who is right."""
    sequences = [
        [itemset[0] for itemset in s] for s in reference.read_spmf(f"{data()}/paper/SDB18.txt")
    ]
    numbers = {item: str(n) for n, item in enumerate(sorted(set().union(*sequences)), 1)}
    sequences = [[numbers[item] for item in sequence] for sequence in sequences]
    source, output = folder / "in.txt", folder / "out.txt"
    source.write_text("".join("".join(f"{item} -1 " for item in s) + "-2\n" for s in sequences))
    header(
        "SDB18",
        "minsup",
        "Our patterns",
        "NOSEP's",
        "In both",
        "Supports that are lower in NOSEP",
        "Higher",
    )
    for skip, minsup in (0, 10), (2, 15), (5, 25):
        longest_span = 10_000  # NOSEP's own limit, which is kept out of the way
        ran(
            "java",
            "-jar",
            spmf_jar(),
            "run",
            "NOSEP",
            source,
            output,
            1,
            longest_span,
            0,
            skip,
            minsup,
        )
        lines = (line.split("#SUP:") for line in output.read_text().splitlines())
        theirs = {tuple(steps.replace("-1", "").split()): int(support) for steps, support in lines}
        found = rnpstream.mine(sequences, minsup, max_skip=skip)
        ours = {tuple(item for [item] in p.itemsets): p.support for p in found}
        both = sorted(ours.keys() & theirs.keys())
        limits = reference_limits.Limits(max_skip=skip)
        timed_sequences = [[(0, [item]) for item in sequence] for sequence in sequences]
        plain = reference_limits.mine(timed_sequences, minsup, limits)
        assert {p.itemsets: (p.support, p.users, p.repeat_users) for p in found} == plain
        lower, higher = (sum(sign * (theirs[p] - ours[p]) > 0 for p in both) for sign in (-1, 1))
        row(f"`max_skip={skip}`", minsup, len(ours), len(theirs), len(both), lower, higher)


if __name__ == "__main__":
    beside_seq2pat()
    if shutil.which("java"):
        with tempfile.TemporaryDirectory() as scratch:
            beside_nosep(Path(scratch))
    else:
        print("Skipped: SPMF needs Java.")
