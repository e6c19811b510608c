"""What serving costs the daemon's thread, with few patterns and with many."""

import random
import time

from rnpstream.model.pattern import Pattern
from rnpstream.model.records import Change
from rnpstream.web.history import History
from rnpstream.web.ranking import PatternSearch, Query, Ranking
from tools.benchmarks.measuring import QUICK, header, row

CHANGES = 1000
EPOCHS = 100


def patterns_of(size, rng):
    """Supports are skewed as real ones are: most lie just above the threshold, and tie."""
    itemsets = [(f"item{number}",) for number in range(1000)]
    return [
        Pattern(
            (itemsets[n % 1000], itemsets[n // 1000], rng.choice(itemsets)),
            int(50 * rng.paretovariate(2)),
            40,
            5,
        )
        for n in range(size)
    ]


def cpu_seconds(work, *arguments):
    began = time.thread_time()
    work(*arguments)
    return time.thread_time() - began


def costs(size):
    """Seconds for an epoch, for the first page, and for a search."""
    rng = random.Random(1)
    patterns, ranking = patterns_of(size, rng), Ranking()
    ranking.reset(0, patterns)
    history, spent = History(ranking, None), 0
    for epoch in range(1, EPOCHS + 1):
        changes = [
            Change("updated", epoch, p.id, p.itemsets, p.support + epoch % 3, 40, 5)
            for p in rng.sample(patterns, CHANGES)
        ]
        spent += cpu_seconds(ranking.fold, epoch, changes) + cpu_seconds(
            history.record, epoch, None
        )
    page = PatternSearch(ranking).page
    return spent / EPOCHS, cpu_seconds(page, Query()), cpu_seconds(page, Query(q="item7"))


def main():
    few, many = (2_000, 20_000) if QUICK else (10_000, 1_000_000)
    jobs = (
        f"Take in an epoch of {CHANGES:,} changes (the daemon's thread)",
        "First page by support",
        "Search all patterns",
    )
    header("Serving, CPU time", f"{few:,} patterns", f"{many:,} patterns", "Ratio")
    for job, small, large in zip(jobs, costs(few), costs(many), strict=True):
        row(job, f"{small * 1e3:.2f} ms", f"{large * 1e3:.2f} ms", f"{large / small:.1f}")


if __name__ == "__main__":
    main()
