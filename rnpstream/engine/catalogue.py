"""The RNPs spelled out with the names of their items, and the choice of those to report.

`only` chooses first, then the filters, and then `best`. For `only`, a pattern is compared with the
RNPs that have exactly one item more. Without limits that is the same as comparing it with all
longer RNPs, because support never rises as a pattern grows.
"""

from __future__ import annotations

from collections.abc import Iterator
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from rnpstream.engine.counted_tree import (
    CountedTree,
    TreeSearch,
    leaving_at_most,
    lowest_rank,
    minsup_at,
)
from rnpstream.engine.interner import Interner
from rnpstream.mining.compiled import kernel
from rnpstream.model.counts import REPEAT_USERS, SUPPORT
from rnpstream.model.options import PatternFilters
from rnpstream.model.pattern import Itemsets, Pattern
from rnpstream.util.arrays import Bools, Ids, Ints, grown, marked, offsets_of

GROWTH = 3  # the factor by which the search widens while too few patterns pass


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
        """The RNPs that are left by `only`: those with no super-pattern that is an RNP, or for
        closed ones, with none of equal support."""
        if not self.filters.only:
            return rnps
        kept, supports = rnps.copy(), self._border.counts[:, SUPPORT]
        for nodes, subs in _sub_patterns(self._border, rnps):
            covered = subs >= 0
            if self.filters.only == "closed":
                covered &= supports[subs] == supports[nodes, None]
            kept[subs[covered]] = False
        return kept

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


class Found(NamedTuple):
    """What a search has found, as marks on the nodes of its tree."""

    minsup: int
    rnps: Bools
    reported: Bools
    capped: bool  # whether the pattern cap has raised the threshold


class Best:
    """Finds the K patterns of highest support among those that pass the filters.

    It widens a search for the highest ranks until enough of its patterns pass, and remembers the
    width, so that an epoch in which little has changed searches only once.
    """

    def __init__(
        self, count: int, cap: int, search: TreeSearch[CountedTree], catalogue: Catalogue
    ) -> None:
        self._count, self._cap, self._search, self._catalogue = count, cap, search, catalogue
        self._width = min(2 * count, cap)

    def find(self, minsup: int) -> Found:
        """The best patterns with a support of at least `minsup`."""
        floor, search, catalogue = lowest_rank(minsup), self._search, self._catalogue
        while True:
            bar = search.find_top(floor, self._width)
            ranks = search.ranks()
            passing = catalogue.reported(ranks >= bar)
            if catalogue.filters.only and bar > floor:
                passing &= ranks > bar  # else a longer pattern with its support may be unknown
            if marked(passing) >= self._count or bar == floor or self._width == self._cap:
                break
            self._width = min(GROWTH * self._width, self._cap)
        if marked(passing) < self._count:
            return Found(minsup_at(bar), ranks >= bar, passing, capped=bar > floor)

        last_rank = leaving_at_most(self._count - 1, ranks[passing], bar) - 1
        nodes = catalogue.in_order(passing & (ranks >= last_rank))[: self._count]
        reported, rnps = np.zeros_like(passing), ranks >= last_rank
        reported[nodes] = True
        self._width = min(self._width, GROWTH**2 * marked(rnps))
        return Found(int(search.border.counts[nodes[-1], SUPPORT]), rnps, reported, capped=False)


def _sub_patterns(tree: CountedTree, rnps: Bools) -> Iterator[tuple[Ints, Ints]]:
    """Length by length: the RNPs, and in column k their nodes without their item k.

    A sub-pattern that is neither an RNP nor the prefix of one is -1.
    """
    nodes = np.flatnonzero(tree.with_prefixes(rnps))[1:]
    shorter, *levels = [own for _, own in _by_length(tree, nodes)] or [nodes]
    subs = np.zeros((len(shorter), 1), np.int64)
    for level in levels:
        parents = tree.parents[level]
        steps = np.repeat(tree.steps[level, None], subs.shape[1], axis=1)
        # With the item before it gone, the last item joins an itemset only if that one did.
        steps[:, -1] &= tree.steps[parents] | -2
        found = tree.find(subs[np.searchsorted(shorter, parents)], steps, among=shorter)
        subs, shorter = np.column_stack([found, parents]), level
        yield level[rnps[level]], subs[rnps[level]]
