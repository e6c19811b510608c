"""Patterns with exact counts, and what both searches need to grow a tree of them to a threshold."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Generic, TypeVar

import numpy as np

from rnpstream.engine.epoch import Work
from rnpstream.engine.sequences import Sequences
from rnpstream.engine.shard import ApplyResult, Shard, ask_all
from rnpstream.mining.compiled import lean_kernel
from rnpstream.mining.tree import Tree
from rnpstream.model.counts import COLUMNS, REPEAT_USERS, SUPPORT, USERS, zero_counts
from rnpstream.model.options import Mining, PatternFilters
from rnpstream.util.arrays import Bools, Ids, Ints, grown, marked

_UNREACHABLE = 1 << 62  # a count that still fits in the integers of a kernel

# A pattern's *rank* orders it as `mine` prints: by support, and then shortest first. A pattern
# always ranks below its prefix, so a threshold on ranks can cut through a flood of equal supports.
_LENGTH_BITS = 24


class CountedTree(Tree):
    """A tree that also holds each pattern's length in items, and its counts."""

    def __init__(self) -> None:
        super().__init__()
        self.lengths: Ids = np.zeros(1, np.int32)
        self.counts = self._room = zero_counts(1)  # the counts are the start of the room

    def add(self, parents: Ids, steps: Ids) -> None:
        super().add(parents, steps)
        self.lengths = np.concatenate([self.lengths, self.lengths[parents] + 1])
        self._room = grown(self._room, len(self))
        self.counts = self._room[: len(self)]

    def keep(self, kept: Bools) -> Ids:
        self.lengths = self.lengths[kept]
        self.counts = self._room = self.counts[kept]
        return super().keep(kept)


SomeTree = TypeVar("SomeTree", bound=CountedTree, covariant=True)


class TreeSearch(ABC, Generic[SomeTree]):
    """A search that adds candidates to a tree, and has the shards keep their counts current.

    `pruned` is told which nodes stay whenever the tree drops some.
    """

    def __init__(
        self,
        border: SomeTree,
        mining: Mining,
        filters: PatternFilters,
        sequences: Sequences,
        pruned: Callable[[Bools], None],
    ) -> None:
        self.border = border
        self.work = Work()
        self._mining, self._sequences, self._pruned = mining, sequences, pruned
        self._max_length = mining.max_length or math.inf
        self._counted = len(border)
        # Repeat users never rise as a pattern grows, so `best` can prune by that filter too.
        # But whether a pattern is closed depends on those that the filter drops.
        prunes = mining.best and not filters.only
        self._min_repeat_users = filters.min_repeat_users if prunes else 0

    @property
    @abstractmethod
    def items(self) -> Ids:
        """The items whose numbers the search relies on, even if no sequence holds them."""

    @property
    def needs_pair_gains(self) -> bool:
        """Whether `update` must be told what the pairs outside the tree have gained."""
        return False

    @abstractmethod
    def find_top(self, floor: int, limit: int) -> int:
        """Find all the patterns from a rank up: the lowest from `floor` that leaves `limit`.

        Returns that rank.
        """

    def update(self, applied: ApplyResult) -> None:
        """Take what an epoch's events changed in one shard."""
        _add_rows(self.border.counts, applied.counts.keys.astype(np.int64), applied.counts.values)

    def supports(self, share: float = 1) -> Ints:
        """Each node's support, or 0 if it has less than this share of the users that it needs."""
        users = min(math.ceil(self._mining.min_users * share), _UNREACHABLE)
        repeat_users = min(math.ceil(self._min_repeat_users * share), _UNREACHABLE)
        supports = np.empty(len(self.border), np.int64)
        _fill_supports(self.border.counts, users, repeat_users, supports)
        return supports

    def ranks(self) -> Ints:
        return (self.supports() << _LENGTH_BITS) - self.border.lengths

    def _least_support(self, minsup: int) -> int:
        """No pattern has more users than support, and each repeat user gives it two."""
        return max(minsup, self._mining.min_users, 2 * self._min_repeat_users)

    def _count(self, items: Ids) -> None:
        """Count the new candidates, each of which holds one of the items."""
        border, new = self.border, slice(self._counted, None)
        if self._counted == len(border):
            return
        question = border.parents[new], border.steps[new], self._needed(items), self._mining.limits
        for counts, read in ask_all(self._sequences.shards, Shard.count, *question):
            border.counts[new] += counts
            self.work.backfilled_sequences += read
        self.work.rounds += 1
        self.work.candidates_counted += len(border) - self._counted
        self._counted = len(border)

    def _needed(self, items: Ids) -> Ids | None:
        """The items, or None if they are so common that it is quicker to read every sequence."""
        common = self._sequences.item_supports[items].sum() > len(self._sequences)
        return None if common else items

    def _announce(self, kept: Bools) -> None:
        """Tell the shards and the engine that the tree has kept only these nodes."""
        ask_all(self._sequences.shards, Shard.keep, kept)
        self._counted = len(self.border)
        self._pruned(kept)


@lean_kernel
def _add_rows(counts: Ints, nodes: Ints, changes: Ints) -> None:
    for row, node in enumerate(nodes):
        for column in range(COLUMNS):
            counts[node, column] += changes[row, column]


@lean_kernel
def _fill_supports(counts: Ints, users: int, repeat_users: int, supports: Ints) -> None:
    for node in range(len(supports)):
        enough = (counts[node, USERS] >= users) & (counts[node, REPEAT_USERS] >= repeat_users)
        supports[node] = counts[node, SUPPORT] * enough


def leaving_at_most(count: int, supports: Ints, lowest: int) -> int:
    """The lowest threshold, from `lowest` up, that at most `count` of the supports reach."""
    reaching = supports >= lowest
    if marked(reaching) <= count:
        return lowest
    return int(np.partition(supports[reaching], -count - 1)[-count - 1]) + 1


def most_frequent(count: int, which: Ints, supports: Ints) -> Ints:
    """At most `count` of the ascending indexes `which`: those with the highest supports."""
    if len(which) <= count:
        return which
    return np.sort(which[np.argpartition(supports[which], -count)[-count:]])


def lowest_rank(minsup: int, length: int = (1 << _LENGTH_BITS) - 1) -> int:
    """The lowest rank that a pattern of this support, and at most this length, can have."""
    return (min(minsup, 1 << 38) << _LENGTH_BITS) - length


def minsup_at(rank: int) -> int:
    """The least support that a pattern needs in order to reach this rank."""
    return (rank >> _LENGTH_BITS) + 1
