"""The RNPs spelled out with the names of their items, and the choice of those to report."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from rnpstream.engine.counted_tree import CountedTree
from rnpstream.engine.names import Names
from rnpstream.engine.threshold import ranks_of
from rnpstream.mining.condensed import closed, maximal
from rnpstream.model.counts import REPEAT_USERS, SUPPORT
from rnpstream.model.options import Reporting
from rnpstream.model.pattern import Pattern
from rnpstream.util.arrays import Bools, Ints, grown


class Catalogue:
    """The itemsets of the nodes of a tree. A node is spelled out when it first is an RNP."""

    def __init__(self, border: CountedTree, items: Names, reporting: Reporting) -> None:
        self._border, self._items, self.reporting = border, items, reporting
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
        if self.reporting.only == "closed":
            return closed(border, border.lengths, rnps, border.counts[:, SUPPORT])
        return maximal(border, border.lengths, rnps) if self.reporting.only else rnps

    def reported(self, rnps: Bools) -> Bools:
        """The RNPs that are left by `only`, and then by the filters."""
        border, least = self._border, self.reporting.min_repeat_users
        self._allow(len(border))
        unspelled = ~self._spelled[: len(border)]
        if (new := rnps & unspelled).any():
            self._spell(np.flatnonzero(border.with_prefixes(new) & unspelled))
        reported = self.condensed(rnps) & self._matches[: len(border)]
        return reported & (border.counts[:, REPEAT_USERS] >= least) if least else reported

    def in_order(self, which: Bools) -> Ints:
        """The nodes by highest support, then shortest, then in the order of their items."""
        nodes, border = np.flatnonzero(which), self._border
        ranks = -ranks_of(border.counts[nodes, SUPPORT], border.lengths[nodes])
        order = np.argsort(ranks)  # which leaves Python's sort only the ties
        nodes, ranks = nodes[order], ranks[order]
        keys = list(zip(ranks.tolist(), self.itemsets[nodes].tolist(), strict=True))
        return nodes[sorted(range(len(keys)), key=keys.__getitem__)]

    def patterns(self, which: Bools) -> list[Pattern]:
        nodes, counts = self.in_order(which), self._border.counts
        return list(map(Pattern, self.itemsets[nodes].tolist(), *counts[nodes].T.tolist()))

    def _allow(self, nodes: int) -> None:
        self.itemsets, self._spelled = grown(self.itemsets, nodes), grown(self._spelled, nodes)
        self._matches = grown(self._matches, nodes)

    def _spell(self, nodes: Ints) -> None:
        border, spelled = self._border, self.itemsets
        steps = border.steps[nodes]
        columns = nodes.tolist(), border.parents[nodes].tolist(), (steps & 1).tolist()
        for node, parent, joins, item in zip(*columns, self._items[steps >> 1], strict=True):
            prefix = spelled[parent]
            if joins:
                spelled[node] = (*prefix[:-1], tuple(sorted((*prefix[-1], item))))
            else:
                spelled[node] = (*prefix, (item,))
        self._spelled[nodes] = True
        reporting = self.reporting
        self._matches[nodes] = border.lengths[nodes] >= reporting.min_length
        if reporting.required_items or reporting.min_steps > 1 or reporting.no_runs:
            self._matches[nodes] &= np.fromiter(map(reporting.passes, spelled[nodes]), np.bool_)
