"""Closed and maximal patterns.

If a pattern has a frequent super-pattern, or one of equal support, it has such a one with exactly
one more item. So it is enough to look from each RNP at what is left when one item is dropped.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from rnpstream.mining.tree import Tree
from rnpstream.util.arrays import Bools, Ids, Ints


def closed(tree: Tree, lengths: Ids, rnps: Bools, supports: Ints) -> Bools:
    """The RNPs with no super-pattern of equal support."""
    kept = rnps.copy()
    for nodes, subs in _sub_patterns(tree, lengths, rnps):
        kept[subs[supports[subs] == supports[nodes, None]]] = False
    return kept


def maximal(tree: Tree, lengths: Ids, rnps: Bools) -> Bools:
    """The RNPs with no super-pattern that is an RNP."""
    kept = rnps.copy()
    for _, subs in _sub_patterns(tree, lengths, rnps):
        kept[subs] = False
    return kept


def _sub_patterns(tree: Tree, lengths: Ids, rnps: Bools) -> Iterator[tuple[Ints, Ints]]:
    """Length by length: the RNPs, and in column k their nodes without their item k."""
    nodes = np.flatnonzero(rnps)
    nodes = nodes[np.argsort(lengths[nodes], kind="stable")]
    shorter, *levels = np.split(nodes, np.flatnonzero(np.diff(lengths[nodes])) + 1)
    subs = np.zeros((len(shorter), 1), np.int64)
    for level in levels:
        parents = tree.parents[level]
        steps = np.repeat(tree.steps[level, None], subs.shape[1], axis=1)
        # With the item before it gone, the last item joins an itemset only if that one did.
        steps[:, -1] &= tree.steps[parents] | -2
        keys = tree.parents[shorter].astype(np.int64) << 32 | tree.steps[shorter]
        order = np.argsort(keys)
        wanted = subs[np.searchsorted(shorter, parents)] << 32 | steps
        subs = np.column_stack([shorter[order[np.searchsorted(keys[order], wanted)]], parents])
        shorter = level
        yield level, subs
