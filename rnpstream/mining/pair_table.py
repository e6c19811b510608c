"""The supports of all pairs at once, in a table, for an alphabet that is small enough for one.

It reads each sequence once and in order, and so needs no index of where the items lie.
"""

from __future__ import annotations

from functools import partial

import numpy as np

from rnpstream.mining.compiled import kernel
from rnpstream.mining.database import Database
from rnpstream.mining.parallel import in_parallel, take
from rnpstream.util.arrays import Bools, Ids, Ints

MOST_CELLS = 1 << 20
_CELLS_A_STEP = 4  # a larger table takes longer to clear and to read than it saves
_PIECE = 64  # sequences


def suits_table(database: Database, items: int) -> bool:
    return items * items <= min(MOST_CELLS, _CELLS_A_STEP * database.size())


def pair_table(database: Database, cuts: Ints, removed: int, wanted: Bools) -> Ids:
    """By first item and second step, the support that the steps from `cuts` on give.

    In the first `removed` sequences, they take it away. Only `wanted` first items are counted.
    """
    task = partial(_count_pairs, database, cuts, removed, wanted, _PIECE)
    (following, joining), *others = in_parallel(task, database.size() * 4)
    for other in others:
        following += other[0]
        joining += other[1]
    return np.stack([following.T, joining + joining.T], axis=-1).reshape(len(wanted), -1)


@kernel
def _count_pairs(
    database: Database, cuts: Ints, removed: int, wanted: Bools, size: int, taken: Ints
) -> tuple[Ids, Ids]:
    """By b and a, the supports of `[a][b]`, and those of `[a b]` where a was given first.

    `[a][b]` occurs at a b when more a's lie before it than earlier b's have matched. Within a
    sequence, the first items go by their index in `firsts`, which lists them as they appear.
    """
    steps, items, count = database.steps, len(wanted), len(cuts)
    following, joining = np.zeros((items, items), np.int32), np.zeros((items, items), np.int32)
    firsts, index_of = np.empty(items, np.uint32), np.zeros(items, np.uint32)
    so_far, matched = np.empty(items, np.int32), np.empty((items, items), np.int32)
    known = np.empty(items, np.int64)  # how much of an item's row of `matched` is filled
    in_tail_of = np.full(items, -1, np.int64)
    piece = take(taken) * size
    while piece < count:
        for s in range(piece, min(piece + size, count)):
            itemset, end, seen = database.starts[s], database.ends[s], 0
            for step in steps[cuts[s] : end]:
                in_tail_of[np.uint32(step >> 1)], known[np.uint32(step >> 1)] = s, 0
            for k in range(database.starts[s], end):
                b = np.uint32(steps[np.uint64(k)] >> 1)
                if in_tail_of[b] == s:
                    gain = np.int32((k >= cuts[s]) * (-1 if s < removed else 1))
                    for index in range(np.uint64(known[b])):
                        hit = np.int32(matched[b, index] < so_far[index])
                        matched[b, index] += hit
                        following[b, firsts[index]] += gain * hit
                    for index in range(np.uint64(known[b]), np.uint64(seen)):
                        matched[b, index] = 1
                        following[b, firsts[index]] += gain
                    known[b] = seen
                    for member in range(np.uint64(itemset), np.uint64(k)):
                        joining[b, np.uint32(steps[member] >> 1)] += gain
                if k + 1 < end and steps[np.uint64(k + 1)] & 1:
                    continue
                for member in range(np.uint64(itemset), np.uint64(k + 1)):
                    a = np.uint32(steps[member] >> 1)
                    if index_of[a] < seen and firsts[index_of[a]] == a:
                        so_far[index_of[a]] += 1
                    elif wanted[a]:
                        firsts[np.uint64(seen)], so_far[np.uint64(seen)], index_of[a] = a, 1, seen
                        seen += 1
                itemset = k + 1
        piece = take(taken) * size
    return following, joining
