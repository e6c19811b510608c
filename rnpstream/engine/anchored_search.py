"""The search for the best patterns that have certain items, however rare those are.

The join needs every sub-pattern of a candidate to be in the tree. At the low supports that a rare
item has, those without the item are far too many. So this search grows only patterns that have it,
best first, and reads only the sequences that hold it.

A pattern grows by one item at a time, which goes into a *slot*. A pattern of n itemsets has 2n + 1
slots: slot 2i + 1 is its itemset i, and the even slots are new itemsets before, between and after
those. Each pattern that passes the filters can be grown from the *anchor*, one of the items that
they demand, in such a way that support never rises on the way.
"""

from __future__ import annotations

import heapq
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from itertools import chain
from typing import NamedTuple

import numpy as np

from rnpstream.engine.counted_tree import CountedTree, TreeSearch, leaving_at_most, minsup_at
from rnpstream.engine.sequences import Sequences
from rnpstream.model.options import Mining, PatternFilters
from rnpstream.util.arrays import Bools, Ids, Ints, grown, marked

_Numbered = tuple[tuple[int, ...], ...]  # a pattern of numbered items

MOST_CANDIDATES = 300_000  # in a round
SPARE_NODES = 1000  # the tree is pruned once it has twice the nodes in use, and so many more


class _Growth:
    """The rule for which slots of a pattern are filled, and with which items.

    It fills as few as it can while the filters are unmet, because patterns that only lead to those
    that pass are the ones that explode in number.
    """

    def __init__(
        self,
        required: Sequence[int],
        first: set[int],
        last: set[int],
        min_steps: int,
        needs_middle_steps: bool,
    ) -> None:
        """`required` starts with the anchor, and has the items of `first` and `last` too."""
        self.anchor = required[0]
        self.required = required
        self._first, self._last = first, last
        self._min_steps = min_steps
        self._at_the_ends = needs_middle_steps
        self._core = [*required, *sorted(first & last)]  # all that the filters can demand

    def slots(self, pattern: _Numbered) -> Iterator[tuple[int, Sequence[int] | None]]:
        """The slots to fill, each with the items to try there. None stands for any item."""
        items, end = sorted(chain(*pattern)), 2 * len(pattern)
        has_steps = len(pattern) >= self._min_steps
        has_items = (
            set(self.required) <= set(items)
            and self._first <= set(pattern[0])
            and self._last <= set(pattern[-1])
        )
        if self._at_the_ends:  # a step put in the middle could raise the support
            if self.anchor not in self._first:
                yield 0, None
            if self.anchor in self._first or self.anchor not in self._last:
                yield end, None
            for slot in range(1, end, 2):
                yield slot, None if has_items and has_steps else self.required
            return
        if len(items) < len(self._core) and items == sorted(self._core[: len(items)]):
            for slot in range(end + 1):
                yield slot, [self._core[len(items)]]
        if has_items:
            for slot in range(bool(self._first), end + 1 - bool(self._last)):
                if has_steps or slot % 2 == 0:
                    yield slot, None

    def handed_down(self, bounds: Sequence[_Family | None], slot: int) -> list[_Family | None]:
        """What bounds each slot of a pattern's child, given what bounds each of its own.

        An item does no better in a slot of the child than in the same place of the pattern.
        """
        if slot % 2:
            return list(bounds)
        beside = None if self._at_the_ends else bounds[slot]
        return [*bounds[:slot], beside, bounds[slot], beside, *bounds[slot + 1 :]]


def _filled(pattern: _Numbered, slot: int, item: int) -> _Numbered:
    """The pattern with the item in the slot."""
    at = slot // 2
    if slot % 2:
        return (*pattern[:at], (*pattern[at], item), *pattern[at + 1 :])
    return (*pattern[:at], (item,), *pattern[at:])


class _Family(NamedTuple):
    """The candidates that put an item into one slot of one pattern."""

    items: Ints
    nodes: Ints


class _Parent(NamedTuple):
    """A pattern to grow. For each slot, a family may bound what each item can reach there."""

    pattern: _Numbered
    bounds: list[_Family | None]


class _Filling(NamedTuple):
    parent: _Parent
    slot: int
    items: Ints
    complete: bool  # no other item can reach the threshold there


class AnchoredSearch(TreeSearch[CountedTree]):
    """A search among the patterns that have all the items which the filters name.

    Each call grows the patterns afresh from the anchor. The tree keeps their counts from one epoch
    to the next, so only candidates that it has not seen before are counted on old sequences.
    """

    def __init__(
        self,
        mining: Mining,
        filters: PatternFilters,
        sequences: Sequences,
        pruned: Callable[[Bools], None],
    ) -> None:
        super().__init__(CountedTree(), mining, filters, sequences, pruned)
        self._filters = filters
        self._growth: _Growth | None = None
        # The other nodes are mere prefixes. One without the anchor has no exact counts.
        self._is_candidate: Bools = np.zeros(1, np.bool_)

    @property
    def items(self) -> Ids:
        required = self._growth.required if self._growth else []
        return np.concatenate([self.border.steps[1:] >> 1, np.array(required, np.int32)])

    def supports(self, share: float = 1) -> Ints:
        return super().supports(share) * self._is_candidate[: len(self.border)]

    def find_top(self, floor: int, limit: int) -> int:
        growth = self._growth = self._growth or self._choose_growth()
        if growth is None:
            return floor
        start = _Parent((), [None])
        fillings = [_Filling(start, 0, np.array([growth.anchor]), complete=False)]
        waiting: list[tuple[int, int, _Filling, int]] = []  # a heap, with the best rank first
        reached = np.zeros(0, np.bool_)
        while fillings or waiting:
            families = self._add(fillings)
            self._count(np.array([growth.anchor], np.int32))
            ranks, reached = self.ranks(), grown(reached, len(self.border))
            floor = leaving_at_most(limit, ranks, floor)
            for filling, (items, nodes) in zip(fillings, families, strict=True):
                if filling.complete:
                    filling.parent.bounds[filling.slot] = _Family(items, nodes)
                new = (ranks[nodes] > floor) & ~reached[nodes]
                new &= self.border.lengths[nodes] < self._max_length
                reached[nodes] = True
                for item, node in zip(items[new].tolist(), nodes[new].tolist(), strict=True):
                    heapq.heappush(waiting, (-int(ranks[node]), node, filling, item))

            least = self._least_support(minsup_at(floor))
            frequent = np.flatnonzero(self._sequences.item_supports >= least)
            fillings, room = [], min(MOST_CANDIDATES, 128 * limit)
            while waiting and room > 0:
                rank, _, (grandparent, slot, *_), item = heapq.heappop(waiting)
                if -rank <= floor:
                    waiting.clear()
                    break
                bounds = growth.handed_down(grandparent.bounds, slot)
                parent = _Parent(_filled(grandparent.pattern, slot, item), bounds)
                for filling in _fillings(growth, parent, frequent, ranks, floor):
                    fillings.append(filling)
                    room -= len(filling.items) + 1
        self._prune(reached[: len(self.border)])
        return floor

    def _choose_growth(self) -> _Growth | None:
        """None while an item has not been seen. The rarest one is the anchor from then on."""
        filters, sequences = self._filters, self._sequences
        found = {name: sequences.items.find(name) for name in filters.required_items}
        numbers = {name: number for name, number in found.items() if number is not None}
        if len(numbers) < len(found):
            return None
        # A pattern is not closed if a longer one has its support, wherever that starts and ends.
        first, last = (
            set() if filters.only else {numbers[name] for name in names}
            for names in (filters.starts_with, filters.ends_with)
        )
        required = sorted(numbers.values(), key=lambda number: sequences.item_supports[number])
        middle_steps = self._mining.limits.needs_middle_steps
        return _Growth(required, first, last, filters.min_steps, middle_steps)

    def _add(self, fillings: list[_Filling]) -> list[_Family]:
        """Find the candidates in the tree, and add those that it lacks."""
        by_length = defaultdict(list)
        for index, filling in enumerate(fillings):
            by_length[sum(map(len, filling.parent.pattern))].append(index)
        families: dict[int, Ints] = {}
        for indexes in by_length.values():
            parts = [_steps(fillings[index]) for index in indexes]
            nodes = self.border.insert(np.concatenate(parts))
            self._is_candidate = grown(self._is_candidate, len(self.border))
            self._is_candidate[nodes] = True
            own = np.split(nodes, np.cumsum([len(part) for part in parts[:-1]], dtype=np.int64))
            families |= dict(zip(indexes, own, strict=True))
        return [_Family(filling.items, families[index]) for index, filling in enumerate(fillings)]

    def _prune(self, reached: Bools) -> None:
        if len(self.border) > 2 * marked(reached) + SPARE_NODES:
            kept = self.border.with_prefixes(reached)
            if len(self.border) > 2 * marked(kept):
                self.border.keep(kept)
                self._is_candidate = self._is_candidate[: len(kept)][kept]
                self._announce(kept)


def _fillings(
    growth: _Growth, parent: _Parent, frequent: Ints, ranks: Ints, floor: int
) -> Iterator[_Filling]:
    """A pattern's candidates: in each slot, the items that its bound there does not rule out."""
    for slot, named in growth.slots(parent.pattern):
        bound = parent.bounds[slot]
        if named is not None:
            items = np.array(named, np.int64)
        else:
            items = frequent if bound is None else bound.items[ranks[bound.nodes] > floor]
        for item in parent.pattern[slot // 2] if slot % 2 else ():
            items = items[items != item]
        yield _Filling(parent, slot, items, complete=named is None)


def _steps(filling: _Filling) -> Ints:
    """A row of steps for each candidate. Its itemsets are sorted, so that it has one spelling."""
    pattern = filling.parent.pattern
    keys = np.empty((len(filling.items), sum(map(len, pattern)) + 1), np.int64)
    keys[:, 1:] = [2 * at + 1 << 32 | item for at, own in enumerate(pattern) for item in own]
    keys[:, 0] = filling.slot << 32 | filling.items
    keys.sort()
    steps = (keys & 0xFFFFFFFF) << 1
    steps[:, 1:] |= keys[:, 1:] >> 32 == keys[:, :-1] >> 32
    return steps
