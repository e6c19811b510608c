"""The way in to the kernels: the counts of many patterns, or their occurrences.

Each function picks the kernel that suits the sequences and the limits.
"""

from __future__ import annotations

from functools import partial, reduce
from operator import iadd
from typing import NamedTuple

import numpy as np

from rnpstream.mining import csc_lanes
from rnpstream.mining.compiled import kernel
from rnpstream.mining.csc import csc, each_support, tally
from rnpstream.mining.csc_lanes import FULL, LANES
from rnpstream.mining.csc_pairs import PairScan, Scope, scan_limited_pairs, scan_pairs
from rnpstream.mining.database import Database, count_itemsets
from rnpstream.mining.limited import count_limited, limited_occurrences, limited_supports
from rnpstream.mining.parallel import in_parallel, take
from rnpstream.mining.pruning import item_indexes, prune_items
from rnpstream.mining.reach import OWNER, Reach, reach_of
from rnpstream.mining.tree import Walk
from rnpstream.model.counts import zero_counts
from rnpstream.model.limits import Limits
from rnpstream.util.arrays import Bools, Ids, Ints

MOST_ITEMSETS = FULL
MOST_SEQUENCES = 1 << 17  # at a time, so that sorting them into groups takes little memory
PLANE_BYTES = 32 << 20  # for the items of one group

Pruned = Database | Reach


def prune(database: Database, times: Ints, items: Ids, limits: Limits) -> Pruned:
    """The sequences with only these items, in the form that counting under the limits takes."""
    return reach_of(database, times, items, limits) if limits else prune_items(database, items)


def is_long(walk: Walk, database: Database, itemsets: Ints) -> Bools:
    """Which pruned sequences are too much for a lane, even in a group of their own."""
    long = itemsets > MOST_ITEMSETS
    if len(walk.items) * MOST_ITEMSETS * LANES > PLANE_BYTES:
        planes = np.minimum(len(walk.items), database.ends - database.starts)
        long |= planes * itemsets * LANES > PLANE_BYTES
    return long


def count_patterns(walk: Walk, database: Pruned, wanted: Bools | None = None) -> Ints:
    """The three counts of each pattern of the walk, in sequences pruned to its items.

    Those of the patterns that are not `wanted` may be left at 0.
    """
    if isinstance(database, Reach):
        return count_limited(walk, database, wanted)
    firsts = range(0, max(len(database.starts), 1), MOST_SEQUENCES)
    parts = (database.select(slice(first, first + MOST_SEQUENCES)) for first in firsts)
    return reduce(iadd, map(partial(_count_whole, walk), parts))


def _count_whole(walk: Walk, database: Database) -> Ints:
    itemsets = count_itemsets(*database)
    long = np.flatnonzero(is_long(walk, database, itemsets))
    itemsets[long] = 0
    counts = count_tails(walk, database, np.zeros_like(itemsets), itemsets)

    def count_long(taken: Ints) -> Ints:
        counts = zero_counts(len(walk.steps))
        while (index := take(taken)) < len(long):
            tally(csc(walk, database.sequence(long[index]))[0], 1, counts)
        return counts

    if len(long):
        counts += sum(in_parallel(count_long, len(long) * len(walk.steps) * 16))
    return counts


def sequence_supports(walk: Walk, places: Ints, database: Pruned) -> tuple[Ints, Ints, Ids]:
    """The supports above 0 of the patterns at distinct places: sequence, pattern and value."""
    index_at = _index_by_place(walk, places)
    if isinstance(database, Reach):
        sequences, found, values = limited_supports(walk, database, index_at >= 0)
        return sequences.astype(np.int64), index_at[found], values
    sizes, found, values = each_support(walk, database)
    asked = index_at[found] >= 0
    return np.repeat(np.arange(len(sizes)), sizes)[asked], index_at[found[asked]], values[asked]


def _index_by_place(walk: Walk, places: Ints) -> Ints:
    """Return, for each place of the walk, its index among these places, or -1."""
    index_at = np.full(len(walk.steps), -1)
    index_at[places] = np.arange(len(places))
    return index_at


def scan_all_pairs(database: Pruned, scope: Scope) -> PairScan:
    """A scan of the pairs in whole sequences."""
    if isinstance(database, Reach):
        return scan_limited_pairs(database, 0, scope)
    return scan_pairs(database, database.starts, 0, scope)


def count_tails(walk: Walk, database: Database, heads: Ints, tails: Ints) -> Ints:
    """What the last `tails` itemsets of short, pruned sequences add to their first `heads`."""
    order = np.flatnonzero(tails)
    order = order[_grouping(database, order, heads[order], tails[order])]
    laying = database.size() * 4
    walking = int(heads.sum() + tails.sum()) // LANES * (len(walk.steps) // 2 + LANES)
    counts, *others = in_parallel(
        partial(csc_lanes.csc_lanes, walk, database, heads, tails, order, PLANE_BYTES),
        (laying + walking) * (len(order) > LANES),
    )
    for other in others:
        counts += other
    return counts


def _grouping(database: Database, which: Ints, heads: Ints, tails: Ints) -> Ints:
    """An order that makes groups cheap: a group costs as much as its longest sequence.

    Sequences that gained one itemset go by its last item as well, because a group can pass over all
    the patterns that end with none of its new items.
    """
    if not heads.any():
        return np.argsort((FULL - tails).astype(np.uint8), kind="stable")
    last_item = (database.steps[database.ends[which] - 1] >> 1).astype(np.int64)
    appended = (heads // 32 << 40) | (last_item << 8) | heads
    return np.argsort(np.where(tails == 1, appended, -(heads // 16 << 8 | tails)))


class Occurrences(NamedTuple):
    """The earliest nonoverlapping occurrences of some patterns, as many as their supports.

    Those of one pattern in one sequence follow one another, in order of position.
    """

    patterns: Ints  # for each occurrence, the index of its pattern
    sequences: Ints
    offsets: Ints  # occurrence i has the steps from offsets[i] up to offsets[i + 1], and for each:
    positions: Ids  # from 1
    times: Ints


def occurrences(
    walk: Walk, places: Ints, database: Database, times: Ints, limits: Limits
) -> Occurrences:
    """The occurrences of the patterns at distinct places of the walk, in unpruned sequences."""
    index_at = _index_by_place(walk, places)
    reach = reach_of(database, times, walk.items, limits)
    found, offsets, steps = limited_occurrences(walk, reach, index_at >= 0)
    positions, own_times = _origins(database, times, item_indexes(walk.items), reach)
    sequences = reach.bounds[steps[offsets[:-1]], OWNER].astype(np.int64)
    return Occurrences(index_at[found], sequences, offsets, positions[steps], own_times[steps])


@kernel
def _origins(database: Database, times: Ints, indexes: Ids, reach: Reach) -> tuple[Ids, Ints]:
    """The position and the time that each of the pruned steps had in its sequence."""
    positions, own_times = np.empty_like(reach.steps), np.empty(len(reach.steps), np.int64)
    for s in range(len(database.starts)):
        at, position = reach.starts[s], 0
        for k in range(database.starts[s], database.ends[s]):
            position += 1 - (database.steps[k] & 1)
            if indexes[min(database.steps[k] >> 1, len(indexes) - 1)] >= 0:
                positions[at], own_times[at] = position, times[k]
                at += 1
    return positions, own_times
