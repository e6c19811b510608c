"""The paper's two pruning strategies. Both rest on support being anti-monotone."""

from __future__ import annotations

import numpy as np

from rnpstream.arrays import Bools, Ids, Ints
from rnpstream.mining.compiled import in_parallel, kernel
from rnpstream.mining.database import Database


def prune_items(database: Database, items: Ids) -> Database:
    """Strategy 1: the sequences with only these items, each renamed to its index among them.

    An itemset that loses all its items goes too: with no gap constraints, no support changes.
    """
    ranks = np.full(items.max(initial=0) + 2, -1, np.int32)  # the last stands for all higher items
    ranks[items] = np.arange(len(items))
    count, size = len(database.starts), database.size()
    pruned = Database(
        np.empty(size, np.int32), np.empty(count, np.int64), np.empty(count, np.int64)
    )

    def prune(part: int, parts: int) -> None:
        first, last = count * part // parts, count * (part + 1) // parts
        at = int((database.ends[:first] - database.starts[:first]).sum())
        _keep_ranked(database, ranks, first, last, at, pruned)

    in_parallel(prune, size)
    return pruned


@kernel
def _keep_ranked(
    database: Database, ranks: Ids, first: int, last: int, at: int, pruned: Database
) -> None:
    kept, highest = pruned.steps, len(ranks) - 1
    for s in range(first, last):
        pruned.starts[s] = at
        joins = 0
        for step in database.steps[database.starts[s] : database.ends[s]]:
            # No branch: whether an item is kept can't be predicted.
            rank = ranks[np.uint32(min(step >> 1, highest))]
            joins &= step
            kept[np.uint64(at)] = rank << 1 | joins
            joins |= rank >= 0
            at += rank >= 0
        pruned.ends[s] = at


def prune_patterns(prefixes: Ids | Ints, suffixes: Ids, frequent: Bools) -> Bools:
    """Strategy 2: which patterns can be frequent, given their prefix and suffix patterns."""
    return frequent[prefixes] & frequent[suffixes]
