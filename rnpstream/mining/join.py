"""The itemset pattern join, which makes the candidates.

Where the suffix pattern of p is the prefix pattern of q, the two give p plus q's last step. The
paper joins an itemset at a time, once it has the frequent itemsets. Joining an item at a time finds
those in the same pass, and makes only some of the paper's candidates.
"""

from __future__ import annotations

import numpy as np

from rnpstream.mining.compiled import kernel
from rnpstream.util.arrays import Bools, Ids, Ints


def join_items(items: Ids, new: Bools) -> tuple[Ints, Ints, Ids]:
    """`[a][b]` and `[a b]` where a or b is new: the indexes of a and b, and the second step."""
    either = new[:, None] | new[None, :]
    joins, first, second = np.nonzero([either, either & (items[:, None] < items[None, :])])
    return first, second, (items[second] << 1 | joins).astype(np.int32)


@kernel
def join_patterns(
    parents: Ids,
    steps: Ids,
    suffixes: Ids,
    frequent: Bools,
    patterns: Ints,
    limit: int,
    needs_middle_steps: bool,
) -> tuple[Ids, Ids, int]:
    """The candidates p + q[-1] that the tree lacks, for patterns p of two items or more.

    Returns the p and the q of each, and how many `patterns` were joined before it passed `limit`.
    """
    eldest = np.zeros(len(parents), np.int32)  # each node's children, as a linked list
    younger = np.zeros(len(parents), np.int32)
    highest = 0
    for node in range(len(parents) - 1, 0, -1):
        eldest[parents[node]], younger[node] = node, eldest[parents[node]]
        highest = max(highest, steps[node] | 1)

    # By step, the last node seen to have such a child, or such a frequent child.
    has, has_frequent = np.zeros(highest + 1, np.int32), np.zeros(highest + 1, np.int32)
    ps, qs = np.empty(limit + highest + 1, np.int32), np.empty(limit + highest + 1, np.int32)
    made = joined = parent = 0
    while joined < len(patterns) and made < limit:
        p = patterns[joined]
        if parents[p] != parent:
            parent = parents[p]
            sibling = eldest[parent]
            while sibling:
                if frequent[sibling]:
                    has_frequent[steps[sibling]] = parent
                sibling = younger[sibling]
        child = eldest[p]
        while child:
            has[steps[child]] = p
            child = younger[child]
        q = eldest[suffixes[p]]
        while q:
            # Without p's last item, the candidate is a sibling of p, which must be frequent too.
            # But where that item is a whole step, some limits may rule out the wider gap.
            step = steps[q]
            exempt = needs_middle_steps and not (step | steps[p]) & 1
            possible = exempt or has_frequent[step & (steps[p] | -2)] == parent
            if frequent[q] and has[step] != p and possible:
                ps[made], qs[made] = p, q
                made += 1
            q = younger[q]
        joined += 1
    return ps[:made], qs[:made], joined
