"""The sequence database, as flat arrays of steps.

A step is `item << 1 | joins`, where `joins` is 1 if the item shares the itemset of the step before
it. Patterns are spelled in steps too: `[a c][c]` is `a, +c, c`.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from rnpstream.mining.compiled import kernel
from rnpstream.util.arrays import Bools, Ids, Ints


class Database(NamedTuple):
    """Sequence s is `steps[starts[s]:ends[s]]`. No itemset holds an item twice."""

    steps: Ids
    starts: Ints
    ends: Ints

    def select(self, which: Bools | Ints) -> Database:
        return Database(self.steps, self.starts[which], self.ends[which])

    def sequence(self, number: int) -> Ids:
        return self.steps[self.starts[number] : self.ends[number]]

    def size(self) -> int:
        """How many steps the sequences have."""
        return int((self.ends - self.starts).sum())


@kernel
def count_itemsets(steps: Ids, starts: Ints, ends: Ints) -> Ints:
    """How many itemsets begin in each range of steps."""
    itemsets = np.empty(len(starts), np.int64)
    for s in range(len(starts)):
        joining = 0
        for step in steps[starts[s] : ends[s]]:
            joining += step & 1
        itemsets[s] = ends[s] - starts[s] - joining
    return itemsets


@kernel
def shared_steps(before: Database, after: Database) -> Ints:
    """For two versions of each sequence, the steps in the leading itemsets that both have."""
    shared = np.empty(len(before.starts), np.int64)
    for s in range(len(shared)):
        old = before.steps[before.starts[s] : before.ends[s]]
        new = after.steps[after.starts[s] : after.ends[s]]
        same = 0
        while same < min(len(old), len(new)) and old[same] == new[same]:
            same += 1
        while (same < len(old) and old[same] & 1) or (same < len(new) and new[same] & 1):
            same -= 1
        shared[s] = same
    return shared


@kernel
def shared_times(
    before: Database, old_times: Ints, after: Database, new_times: Ints, shared: Ints
) -> Ints:
    """Of each sequence's `shared` steps, the leading ones that have kept their times too."""
    same = np.zeros(len(shared), np.int64)
    for s in range(len(shared)):
        old, new, k = old_times[before.starts[s] :], new_times[after.starts[s] :], 0
        while k < shared[s] and old[k] == new[k]:
            k += 1
        same[s] = k
    return same
