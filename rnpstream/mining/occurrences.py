"""The occurrences themselves, for people who want to see them or to know how long they take."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from rnpstream.mining.compiled import kernel
from rnpstream.mining.database import Database
from rnpstream.mining.limited import limited_occurrences
from rnpstream.mining.pruning import item_ranks
from rnpstream.mining.reach import OWNER, Reach, reach_of
from rnpstream.mining.tree import Walk
from rnpstream.model.limits import Limits
from rnpstream.util.arrays import Ids, Ints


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
    index_at = np.full(len(walk.steps), -1)
    index_at[places] = np.arange(len(places))
    reach = reach_of(database, times, walk.items, limits)
    found, offsets, steps = limited_occurrences(walk, reach, index_at >= 0)
    positions, own_times = _origins(database, times, item_ranks(walk.items), reach)
    sequences = reach.bounds[steps[offsets[:-1]], OWNER].astype(np.int64)
    return Occurrences(index_at[found], sequences, offsets, positions[steps], own_times[steps])


@kernel
def _origins(database: Database, times: Ints, ranks: Ids, reach: Reach) -> tuple[Ids, Ints]:
    """The position and the time that each of the pruned steps had in its sequence."""
    positions, own_times = np.empty_like(reach.steps), np.empty(len(reach.steps), np.int64)
    for s in range(len(database.starts)):
        at, position = reach.starts[s], 0
        for k in range(database.starts[s], database.ends[s]):
            position += 1 - (database.steps[k] & 1)
            if ranks[min(database.steps[k] >> 1, len(ranks) - 1)] >= 0:
                positions[at], own_times[at] = position, times[k]
                at += 1
    return positions, own_times
