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

    def select(self, which: Bools | Ints | slice) -> Database:
        return Database(self.steps, self.starts[which], self.ends[which])

    def tails(self, heads: Ints) -> Database:
        """Each sequence without so many of its first steps."""
        return Database(self.steps, self.starts + heads, self.ends)

    def followed_by(self, other: Database) -> Database:
        """The sequences of both, these first. They must lie in the same array of steps."""
        starts, ends = ([self.starts, other.starts], [self.ends, other.ends])
        return Database(self.steps, np.concatenate(starts), np.concatenate(ends))

    def sequence(self, number: int) -> Ids:
        return self.steps[self.starts[number] : self.ends[number]]

    def size(self) -> int:
        """How many steps the sequences have."""
        return int(self.ends.sum() - self.starts.sum())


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
