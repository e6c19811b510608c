"""The RNPs spelled out with the names of their items, and the choice of those to report."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rnpstream.engine.counted_tree import CountedTree
from rnpstream.engine.interner import Interner
from rnpstream.mining.compiled import kernel
from rnpstream.mining.condensed import closed, maximal
from rnpstream.model.counts import REPEAT_USERS, SUPPORT
from rnpstream.model.options import PatternFilters
from rnpstream.model.pattern import Itemsets, Pattern
from rnpstream.util.arrays import Bools, Ids, Ints, grown, offsets_of


class Catalogue:
    """The itemsets of the nodes of a tree. A node is spelled out when it first is an RNP."""

    def __init__(self, border: CountedTree, items: Interner, filters: PatternFilters) -> None:
        self._border, self._items, self.filters = border, items, filters
        self.itemsets: NDArray[Any] = np.fromiter([()], object)  # by node
        self._spelled: Bools = np.ones(1, np.bool_)
        self._matches: Bools = np.zeros(1, np.bool_)

    def keep(self, kept: Bools) -> None:
        self._allow(len(kept))
        nodes = np.flatnonzero(kept)
        self.itemsets, self._spelled = self.itemsets[nodes], self._spelled[nodes]
        self._matches = self._matches[nodes]

    def condensed(self, rnps: Bools) -> Bools:
        """The RNPs that are left by `only`."""
        border = self._border
        if self.filters.only == "closed":
            return closed(border, border.lengths, rnps, border.counts[:, SUPPORT])
        return maximal(border, border.lengths, rnps) if self.filters.only else rnps

    def reported(self, rnps: Bools) -> Bools:
        """The RNPs that are left by `only`, and then by the filters."""
        border, least = self._border, self.filters.min_repeat_users
        self._allow(len(border))
        unspelled = ~self._spelled[: len(border)]
        if (new := rnps & unspelled).any():
            self._spell(np.flatnonzero(border.with_prefixes(new) & unspelled))
        reported = self.condensed(rnps) & self._matches[: len(border)]
        return reported & (border.counts[:, REPEAT_USERS] >= least) if least else reported

    def in_order(self, which: Bools) -> Ints:
        """The nodes by highest support, then shortest, then in the order of their items."""
        nodes, border = np.flatnonzero(which), self._border
        items = np.flatnonzero(np.bincount(border.steps[border.with_prefixes(which)][1:] >> 1))
        names, alphabetical = self._items[items], np.zeros(items.max(initial=0) + 1, np.int32)
        alphabetical[items[sorted(range(len(names)), key=names.__getitem__)]] = range(len(names))
        parts = []
        for length, own in _by_length(border, nodes):
            keys = _sort_keys(border.parents, border.steps, alphabetical, own, length)
            parts.append(own[np.argsort(keys.astype(">u4").view(f"S{4 * length}")[:, 0])])
        nodes = np.concatenate([nodes[:0], *parts])
        return nodes[np.argsort(-border.counts[nodes, SUPPORT], kind="stable")]

    def patterns(self, which: Bools) -> list[Pattern]:
        nodes = self.in_order(which)
        counts = self._border.counts.take(nodes, 0)
        return list(map(Pattern, self.itemsets[nodes].tolist(), *counts.T.tolist()))

    def _allow(self, nodes: int) -> None:
        self.itemsets, self._spelled = grown(self.itemsets, nodes), grown(self._spelled, nodes)
        self._matches = grown(self._matches, nodes)

    def _spell(self, nodes: Ints) -> None:
        border, spelled = self._border, self.itemsets
        items = np.flatnonzero(np.bincount(border.steps[nodes] >> 1))
        alone = np.empty(items[-1] + 1, object)  # by item, the pattern that has only it
        alone[items] = np.fromiter((((name,),) for name in self._items[items]), object)
        joined = cache(_joined)
        for _, own in _by_length(border, nodes):
            steps, prefixes = border.steps[own], spelled[border.parents[own]]
            added, joins = alone[steps >> 1], (steps & 1).astype(np.bool_)
            if joins.any():
                pairs = zip(prefixes[joins], added[joins], strict=True)
                added[joins] = np.fromiter((joined(p[-1], new) for p, new in pairs), object)
                prefixes[joins] = np.fromiter((p[:-1] for p in prefixes[joins]), object)
            spelled[own] = prefixes + added
        self._spelled[nodes] = True
        filters = self.filters
        self._matches[nodes] = border.lengths[nodes] >= filters.min_length
        if filters.required_items or filters.min_steps > 1 or filters.no_runs:
            self._matches[nodes] &= np.fromiter(map(filters.passes, spelled[nodes]), np.bool_)


def _joined(itemset: tuple[str, ...], alone: Itemsets) -> Itemsets:
    return (tuple(sorted(itemset + alone[0])),)


def _by_length(tree: CountedTree, nodes: Ints) -> Iterator[tuple[int, Ints]]:
    """The nodes of each length that they have, shortest first."""
    lengths = tree.lengths[nodes]
    nodes, sizes = nodes[np.argsort(lengths, kind="stable")], np.bincount(lengths)
    offsets = offsets_of(sizes)
    for length in np.flatnonzero(sizes).tolist():
        yield length, nodes[offsets[length] : offsets[length + 1]]


@kernel
def _sort_keys(parents: Ids, steps: Ids, alphabetical: Ids, nodes: Ints, length: int) -> Ids:
    """For patterns of one length, rows of numbers that compare as their itemsets do.

    An item is its place in the alphabet. An itemset that goes on comes after one that has ended.
    """
    keys = np.empty((len(nodes), length), np.int32)
    for row in range(len(nodes)):
        node, end = nodes[row], length
        for first in range(length - 1, -1, -1):
            key, at = alphabetical[steps[node] >> 1], first
            while at + 1 < end and keys[row, at + 1] < key:  # insert it into its itemset
                keys[row, at], at = keys[row, at + 1], at + 1
            keys[row, at] = key
            if not steps[node] & 1:
                for at in range(first + 1, end):
                    keys[row, at] += len(alphabetical)
                end = first
            node = parents[node]
    return keys
