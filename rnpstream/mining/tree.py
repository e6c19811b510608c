"""Patterns as a prefix tree, and the flat form of it that the counting kernels walk."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from rnpstream.mining.compiled import kernel
from rnpstream.util.arrays import Bools, Ids, Ints

ROOT = 0


class Walk(NamedTuple):
    """Patterns in depth-first order. Their steps name an item by its index in `items`."""

    items: Ids  # ascending
    nodes: Ids  # in the tree
    steps: Ids
    lengths: Ids
    skips: Ids  # the first later pattern that does not extend this one
    endings: Ints  # bit i % 64: this pattern, or one that extends it, ends with item i
    longest: int


class Tree:
    """A node is its parent's pattern and one more step. Parents come before their children."""

    def __init__(self) -> None:
        self.parents: Ids = np.zeros(1, np.int32)
        self.steps: Ids = np.zeros(1, np.int32)

    def __len__(self) -> int:
        return len(self.parents)

    @staticmethod
    def of(patterns: Iterable[Sequence[Sequence[int]]]) -> tuple[Tree, Ints]:
        """The tree of some patterns of numbered items, and the node of each."""
        nodes: dict[tuple[int, int], int] = {}
        ends = []
        for pattern in patterns:
            node = ROOT
            for itemset in pattern:
                for index, item in enumerate(itemset):
                    node = nodes.setdefault((node, item << 1 | (index > 0)), len(nodes) + 1)
            ends.append(node)
        tree = Tree()
        tree.add(*np.array(list(nodes), np.int32).reshape(-1, 2).T)
        return tree, np.array(ends, np.int64)

    def add(self, parents: Ids, steps: Ids) -> None:
        self.parents = np.concatenate([self.parents, parents], dtype=np.int32)
        self.steps = np.concatenate([self.steps, steps], dtype=np.int32)

    def keep(self, kept: Bools) -> Ids:
        """Drop the other nodes, and return each old node's new number."""
        numbers = np.cumsum(kept, dtype=np.int32) - 1
        self.parents, self.steps = numbers[self.parents[kept]], self.steps[kept]
        return numbers

    def find(self, parents: Ids | Ints, steps: Ids | Ints, among: Ints) -> Ints:
        """The node with each parent and last step, or -1 where there is none `among` these."""
        keys = self.parents[among].astype(np.int64) << 32 | self.steps[among]
        order, wanted = np.argsort(keys), parents.astype(np.int64) << 32 | steps
        if not len(among):
            return np.full_like(wanted, -1)
        found = order[np.searchsorted(keys[order][:-1], wanted)]
        return np.where(keys[found] == wanted, among[found], -1)

    def insert(self, patterns: Ints) -> Ints:
        """The node of each row of steps, added with its prefixes if the tree lacks it."""
        nodes = np.zeros(len(patterns), np.int64)
        for column in patterns.T:
            keys, which = np.unique(nodes << 32 | column, return_inverse=True)
            parents, steps = keys >> 32, keys & 0xFFFFFFFF
            is_parent = np.zeros(len(self), np.bool_)
            is_parent[parents] = True
            found = self.find(parents, steps, np.flatnonzero(is_parent[self.parents[1:]]) + 1)
            new = np.flatnonzero(found < 0)
            found[new] = len(self) + np.arange(len(new))
            self.add(parents[new].astype(np.int32), steps[new].astype(np.int32))
            nodes = found[which]
        return nodes

    def with_prefixes(self, which: Bools) -> Bools:
        """These nodes and all their ancestors, the root among them."""
        marks, parents = which.copy(), self.parents[which]
        marks[ROOT] = True
        while len(parents := parents[~marks[parents]]):
            marks[parents] = True
            parents = self.parents[parents]
        return marks

    def pairs(self) -> tuple[Ids, Ids]:
        """The first item and the second step of each pattern of two items."""
        nodes = np.flatnonzero((self.parents != ROOT) & (self.parents[self.parents] == ROOT))
        return self.steps[self.parents[nodes]] >> 1, self.steps[nodes]

    def walk(self, first: int = 1) -> Walk:
        """The nodes from `first` on, and their ancestors."""
        return _depth_first(self.parents, self.steps, first)


def walk_through(patterns: Iterable[Sequence[Sequence[int]]]) -> tuple[Walk, Ints]:
    """A walk through some patterns of numbered items, and the place of each in it."""
    tree, nodes = Tree.of(patterns)
    walk = tree.walk()
    return walk, np.argsort(walk.nodes)[nodes - 1]


@kernel
def _depth_first(parents: Ids, steps: Ids, first: int) -> Walk:
    sizes = np.zeros(len(parents), np.int32)  # of each node's subtree
    highest = 0
    for node in range(len(parents) - 1, ROOT, -1):
        if node >= first or sizes[node]:
            sizes[node] += 1
            sizes[parents[node]] += sizes[node]
            highest = max(highest, steps[node] >> 1)

    count, longest = sizes[ROOT], 0
    nodes, skips = np.empty(count, np.int32), np.empty(count, np.int32)
    lengths = np.empty(count, np.int32)
    places = np.zeros(len(parents), np.int32)  # of each node
    free = np.zeros(len(parents), np.int32)  # the place of each node's next child
    indexes = np.zeros(highest + 1, np.int32)
    for node in range(1, len(parents)):
        if sizes[node]:
            parent = parents[node]
            place = places[node] = free[parent]
            free[parent], free[node] = place + sizes[node], place + 1
            nodes[place], skips[place] = node, place + sizes[node]
            lengths[place] = lengths[places[parent]] + 1 if parent != ROOT else 1
            longest = max(longest, lengths[place])
            indexes[steps[node] >> 1] = 1

    items, used = np.empty(len(indexes), np.int32), 0
    for item in range(len(indexes)):
        if indexes[item]:
            items[used], indexes[item] = item, used
            used += 1

    renamed, endings = np.empty(count, np.int32), np.zeros(count, np.int64)
    for place in range(count - 1, -1, -1):
        step, parent = steps[nodes[place]], parents[nodes[place]]
        renamed[place] = indexes[step >> 1] << 1 | step & 1
        endings[place] |= 1 << (indexes[step >> 1] & 63)
        if parent != ROOT:
            endings[places[parent]] |= endings[place]
    return Walk(items[:used], nodes, renamed, lengths, skips, endings, longest)
