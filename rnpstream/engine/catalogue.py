"""The RNPs spelled out with the names of their items, and the choice of those to report."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from rnpstream.engine.border import Border
from rnpstream.engine.names import Names
from rnpstream.mining.condensed import closed, maximal
from rnpstream.model.counts import REPEAT_USERS, SUPPORT
from rnpstream.model.options import Reporting
from rnpstream.model.pattern import Itemsets, Pattern
from rnpstream.util.arrays import Bools, Ints, grown


class Catalogue:
    """The itemsets of the nodes of a `Border`. A node is spelled out when it first is an RNP."""

    def __init__(self, border: Border, items: Names, reporting: Reporting) -> None:
        self._border, self._items, self._reporting = border, items, reporting
        self.itemsets: NDArray[Any] = np.fromiter([()], object)  # by node
        self._spelled: Bools = np.ones(1, np.bool_)
        self._matches: Bools = np.zeros(1, np.bool_)

    def keep(self, kept: Bools) -> None:
        self._allow(len(kept))
        nodes = np.flatnonzero(kept)
        self.itemsets, self._spelled = self.itemsets[nodes], self._spelled[nodes]
        self._matches = self._matches[nodes]

    def reported(self, rnps: Bools) -> Bools:
        """The RNPs that are left by `only`, and then by the filters."""
        border, reporting = self._border, self._reporting
        self._allow(len(border))
        self._spell(np.flatnonzero(rnps & ~self._spelled[: len(border)]))
        if reporting.only == "closed":
            rnps = closed(border, border.lengths, rnps, border.counts[:, SUPPORT])
        elif reporting.only == "maximal":
            rnps = maximal(border, border.lengths, rnps)
        if reporting.min_repeat_users:
            rnps = rnps & (border.counts[:, REPEAT_USERS] >= reporting.min_repeat_users)
        return rnps & self._matches[: len(border)]

    def patterns(self, which: Bools) -> list[Pattern]:
        """Highest support first, then shortest, then in the order of their items."""
        nodes, counts = np.flatnonzero(which), self._border.counts
        ranks = (-counts[nodes, SUPPORT] << 24) + self._border.lengths[nodes]
        keys = list(zip(ranks.tolist(), self.itemsets[nodes].tolist(), strict=True))
        nodes = nodes[sorted(range(len(keys)), key=keys.__getitem__)]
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
        reporting = self._reporting
        self._matches[nodes] = border.lengths[nodes] >= reporting.min_length
        if reporting.contains or reporting.starts_with or reporting.ends_with:
            self._matches[nodes] &= np.fromiter(map(self._has_items, spelled[nodes]), np.bool_)

    def _has_items(self, itemsets: Itemsets) -> bool:
        reporting = self._reporting
        return (
            all(item in itemsets[0] for item in reporting.starts_with)
            and all(item in itemsets[-1] for item in reporting.ends_with)
            and all(any(item in itemset for itemset in itemsets) for item in reporting.contains)
        )
