"""The patterns whose counts are kept current: the frequent set and its negative border."""

from __future__ import annotations

import numpy as np

from rnpstream.engine.counted_tree import CountedTree
from rnpstream.mining.join import join_patterns
from rnpstream.mining.pruning import prune_patterns
from rnpstream.mining.tree import ROOT
from rnpstream.model.counts import SUPPORT
from rnpstream.util.arrays import Bools, Ids, Ints


class Border(CountedTree):
    """A tree of patterns with exact counts, outside which no pattern can be an RNP.

    A pattern is *admitted* once the join treats it as frequent. That may be early, and it may stay
    so for a while after it falls, which costs candidates but never exactness. It is *joined* while
    it has all the children that the admitted patterns give it. Items are both from the start.

    Pairs are an exception, because a wide alphabet has millions. A pair may be left out, and then
    its support is at most the upper bound that is kept for its first item.
    """

    def __init__(self, needs_middle_steps: bool) -> None:
        super().__init__()
        self._needs_middle_steps = needs_middle_steps
        self.suffixes: Ids = np.zeros(1, np.int32)  # the pattern without its first item
        self.rarest: Ids = np.zeros(1, np.int32)  # the item that was rarest when it was made
        self.admitted: Bools = np.ones(1, np.bool_)
        self.joined: Bools = np.ones(1, np.bool_)
        self.items: Ids = np.zeros(0, np.int32)  # those in the tree, ascending, and for each:
        self.item_nodes: Ids = np.zeros(0, np.int32)
        self.upper_bounds: Ints = np.zeros(0, np.int64)

    def add_items(self, items: Ids) -> Bools:
        """Add more items to the tree. Returns which of `self.items` those are."""
        nodes, root = len(self) + np.arange(len(items)), np.zeros(len(items), np.int32)
        self._add(root, items << 1, root, items, done=True)
        order = np.argsort(np.concatenate([self.items, items]))
        new = order >= len(self.items)
        self.items = np.concatenate([self.items, items], dtype=np.int32)[order]
        self.item_nodes = np.concatenate([self.item_nodes, nodes], dtype=np.int32)[order]
        self.upper_bounds = np.concatenate([self.upper_bounds, root])[order]
        return new

    def add_candidates(self, parents: Ids, steps: Ids, suffixes: Ids, item_supports: Ints) -> None:
        rarest = self.rarest[parents]
        rarest = np.where(item_supports[steps >> 1] < item_supports[rarest], steps >> 1, rarest)
        self._add(parents, steps, suffixes, rarest, done=False)

    def _add(self, parents: Ids, steps: Ids, suffixes: Ids, rarest: Ids, done: bool) -> None:
        self.add(parents, steps)
        flags = np.full(len(steps), done)
        self.suffixes = np.concatenate([self.suffixes, suffixes], dtype=np.int32)
        self.rarest = np.concatenate([self.rarest, rarest], dtype=np.int32)
        self.admitted = np.concatenate([self.admitted, flags])
        self.joined = np.concatenate([self.joined, flags])

    def admit(self, nodes: Ints) -> None:
        """Admit more patterns. Those that could join with them are then no longer joined."""
        has_new_child = np.zeros(len(self), np.bool_)
        has_new_child[self.parents[nodes]] = self.admitted[nodes] = True
        joined = np.flatnonzero(self.joined)
        could_join = has_new_child[self.parents[joined]] | has_new_child[self.suffixes[joined]]
        self.joined[joined[could_join]] = False

    def join(self, nodes: Ints, limit: int, item_supports: Ints) -> None:
        """Add the missing children of these admitted patterns, up to about `limit` of them."""
        ps, qs, done = join_patterns(
            self.parents,
            self.steps,
            self.suffixes,
            self.admitted,
            nodes,
            limit,
            self._needs_middle_steps,
        )
        self.joined[nodes[:done]] = True
        self.add_candidates(ps, self.steps[qs], qs, item_supports)

    def prune(self, fallen: Bools, rare: Bools) -> Bools:
        """Dismiss the `fallen` patterns, and drop all that rests on them.

        The `rare` pairs are dropped too, and go under their first item's upper bound. Returns
        which nodes are kept.
        """
        self.admitted &= ~fallen
        self.joined &= self.admitted
        kept = prune_patterns(self.parents, self.suffixes, self.admitted) & ~rare
        stay = kept[self.item_nodes] = self.admitted[self.item_nodes]
        kept[ROOT] = True
        firsts = np.searchsorted(self.items, self.steps[self.parents[rare]] >> 1)
        np.maximum.at(self.upper_bounds, firsts, self.counts[rare, SUPPORT])

        numbers = self.keep(kept)
        self.suffixes, self.rarest = numbers[self.suffixes[kept]], self.rarest[kept]
        self.admitted, self.joined = self.admitted[kept], self.joined[kept]
        self.items, self.upper_bounds = self.items[stay], self.upper_bounds[stay]
        self.item_nodes = numbers[self.item_nodes[stay]]
        return kept
