"""Closed and maximal patterns.

A pattern is compared with the RNPs that have exactly one item more. Without limits that is the same
as comparing it with all longer RNPs, because support never rises as a pattern grows.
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
        kept[subs[(subs >= 0) & (supports[subs] == supports[nodes, None])]] = False
    return kept


def maximal(tree: Tree, lengths: Ids, rnps: Bools) -> Bools:
    """The RNPs with no super-pattern that is an RNP."""
    kept = rnps.copy()
    for _, subs in _sub_patterns(tree, lengths, rnps):
        kept[subs[subs >= 0]] = False
    return kept


def _sub_patterns(tree: Tree, lengths: Ids, rnps: Bools) -> Iterator[tuple[Ints, Ints]]:
    """Length by length: the RNPs, and in column k their nodes without their item k.

    A sub-pattern that is neither an RNP nor the prefix of one is -1.
    """
    nodes = np.flatnonzero(tree.with_prefixes(rnps))[1:]
    nodes = nodes[np.argsort(lengths[nodes], kind="stable")]
    shorter, *levels = np.split(nodes, np.flatnonzero(np.diff(lengths[nodes])) + 1)
    subs = np.zeros((len(shorter), 1), np.int64)
    for level in levels:
        parents = tree.parents[level]
        steps = np.repeat(tree.steps[level, None], subs.shape[1], axis=1)
        # With the item before it gone, the last item joins an itemset only if that one did.
        steps[:, -1] &= tree.steps[parents] | -2
        found = tree.find(subs[np.searchsorted(shorter, parents)], steps, among=shorter)
        subs, shorter = np.column_stack([found, parents]), level
        yield level[rnps[level]], subs[rnps[level]]
