"""The search for what an epoch has made frequent: RNP-Miner's loop, around what has crossed.

`Border` holds the frequent set and its negative border, and `Search` extends and prunes it.
"""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from rnpstream.engine.counted_tree import (
    CountedTree,
    TreeSearch,
    leaving_at_most,
    lowest_rank,
    minsup_at,
    most_frequent,
)
from rnpstream.engine.sequences import Sequences
from rnpstream.engine.shard import ApplyResult, Shard, ask_all
from rnpstream.mining.join import join_items, join_patterns
from rnpstream.mining.pruning import prune_patterns
from rnpstream.mining.tree import ROOT
from rnpstream.model.counts import SUPPORT
from rnpstream.model.options import Mining, PatternFilters
from rnpstream.util.arrays import Bools, Ids, Ints, marked

# Reading old sequences costs about as much for a few candidates as for many. So when one pattern
# crosses the threshold, those that are near go with it. These are shares of the threshold:
NEAR = 0.85  # admit from here
PAIR_FLOOR = 0.65  # add a pair to the tree from here
FALLEN = 0.6  # dismiss below here
RARE = 0.4  # put a pair back under its upper bound below here

# A round is bounded and takes the best patterns first, so the cap acts before memory runs out.
MOST_PATTERNS = 30_000
MOST_CANDIDATES = 300_000

FEW_ITEMS = 32  # up to so many, counting all pairs is cheaper than scanning for them
FEW_CANDIDATES = 64  # too few for a round, once patterns are as long as
LONG = 12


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


class Search(TreeSearch[Border]):
    """The search that extends a `Border` until it holds every RNP.

    It reads old sequences only when a pattern or an upper bound has crossed the threshold.
    """

    def __init__(
        self,
        mining: Mining,
        filters: PatternFilters,
        sequences: Sequences,
        pruned: Callable[[Bools], None],
        once: bool,
    ) -> None:
        """A search that runs only `once` does nothing early."""
        border = Border(mining.limits.needs_middle_steps)
        super().__init__(border, mining, filters, sequences, pruned)
        self._near, self._pair_floor = (1.0, 1.0) if once else (NEAR, PAIR_FLOOR)
        self._pruned_at: int | None = None  # the threshold, unless counts have changed since

    @property
    def items(self) -> Ids:
        return self.border.items

    @property
    def needs_pair_gains(self) -> bool:
        return self._max_length > 1

    def update(self, applied: ApplyResult) -> None:
        super().update(applied)
        self._pruned_at = None
        items, gains = applied.pair_gains
        self.border.upper_bounds[np.searchsorted(self.border.items, items)] += gains

    def find_rnps(self, minsup: int, limit: int, give_up: bool = False) -> int:
        """Find all RNPs. Returns the lowest threshold from `minsup` up that leaves at most `limit`.

        Every count is exact, so what is known so far puts a floor under the threshold. With
        `give_up`, this returns as soon as that floor is above `minsup`.
        """
        asked = minsup
        while True:
            minsup = leaving_at_most(limit, self.supports(), minsup)
            if (give_up and minsup > asked) or not self._extend(lowest_rank(minsup), limit):
                return minsup

    def find_top(self, floor: int, limit: int) -> int:
        while True:
            floor = leaving_at_most(limit, self.ranks(), floor)
            if not self._extend(floor, limit):
                return floor

    def _extend(self, rank: int, limit: int) -> bool:
        """One round towards all the patterns from this rank up. False if the tree has them all."""
        minsup, room = minsup_at(rank), min(MOST_CANDIDATES, 16 * limit)
        if minsup != self._pruned_at:
            self._prune(minsup)
        pair_minsup = minsup + (lowest_rank(minsup, length=2) < rank)
        if not (
            self._add_items(self._least_support(minsup), limit, room)
            or self._add_pairs(self._least_support(pair_minsup), room)
            or self._add_longer(rank)
        ):
            return False
        rarest = np.bincount(self.border.rarest[self._counted :])
        self._count(np.flatnonzero(rarest).astype(np.int32))
        return True

    def _add_items(self, need: int, limit: int, room: int) -> bool:
        """Add the items that have crossed the threshold, and the pairs that they are in."""
        border, supports = self.border, self._sequences.item_supports
        near = supports >= math.ceil(need * self._near)
        near[border.items] = False
        items = np.flatnonzero(near)
        crossed = marked(supports[items] >= need)
        if not crossed:
            return False
        most = min(crossed + len(border.items) // 2 + 8, limit + 1, MOST_PATTERNS)
        new = border.add_items(most_frequent(most, items, supports).astype(np.int32))
        if self._max_length > 1 and len(border.items) <= FEW_ITEMS:
            self._add_to_tree(*join_items(border.items, new))
        elif self._max_length > 1:
            self._scan(new, new & ~new.all(), need, room)
        return True

    def _add_pairs(self, need: int, room: int) -> bool:
        """Scan again the pairs of the items whose upper bounds have reached the threshold."""
        upper_bounds = self.border.upper_bounds
        if upper_bounds.max(initial=0) < need:
            return False
        near = upper_bounds >= math.ceil(need * self._near)
        self._scan(near, np.zeros_like(near), need, room)
        return True

    def _add_longer(self, rank: int) -> bool:
        """Join around the patterns that have crossed."""
        border, item_supports = self.border, self._sequences.item_supports
        extensible = (border.lengths > 1) & (border.lengths < self._max_length)
        minsup = minsup_at(rank)
        supports = self.supports()
        frequent = supports >= minsup
        if rank > lowest_rank(minsup):  # of those with just that support, only the shorter count
            extensible &= ~frequent | (self.ranks() > rank)
        if not (frequent & extensible & ~border.joined).any():
            return False
        supports = supports if self._near == 1 else self.supports(self._near)
        most = marked(frequent) * 3 // 2 + 64
        bar = min(minsup, leaving_at_most(most, supports, math.ceil(minsup * self._near)))
        near = (supports >= bar) & extensible
        border.admit(
            most_frequent(MOST_PATTERNS, np.flatnonzero(near & ~border.admitted), supports)
        )
        nodes, first = np.flatnonzero(near & border.admitted & ~border.joined), len(border)
        border.join(most_frequent(MOST_PATTERNS, nodes, supports), MOST_CANDIDATES, item_supports)

        # A bot's [a][a][a]… would take a round for each item, so take its success for granted.
        while first < len(border) < self._counted + FEW_CANDIDATES:
            lengths = border.lengths[first:]
            if lengths.min() < LONG or lengths.max() >= self._max_length:
                break
            nodes, first = np.arange(first, len(border)), len(border)
            border.admit(nodes)
            border.join(nodes, FEW_CANDIDATES, item_supports)
        return True

    def _scan(self, firsts: Bools, seconds: Bools, need: int, room: int) -> None:
        """Add the common pairs that start with `firsts` or end with `seconds`; bound the rest."""
        border, shards = self.border, self._sequences.shards
        floor = math.ceil(need * self._pair_floor / len(shards))  # else no shard can have enough
        rows = len(firsts) if seconds.any() else marked(firsts)
        most = min(max(4, room // rows), 2 * len(firsts))
        needed = self._needed(border.items[firsts])
        question = border.items, firsts, seconds, needed, floor, most, self._mining.limits
        answers = ask_all(shards, Shard.scan, *question)
        self.work.rounds += 1
        self.work.backfilled_sequences += sum(read for _, read in answers)

        upper_bounds = np.sum([scan.upper_bounds for scan, _ in answers], axis=0)
        border.upper_bounds = np.where(
            firsts, upper_bounds, np.maximum(upper_bounds, border.upper_bounds)
        )
        keys = [scan.firsts.astype(np.int64) << 32 | scan.seconds for scan, _ in answers]
        pairs = keys[0] if len(keys) == 1 else np.unique(np.concatenate(keys))
        second = (pairs & 0xFFFFFFFF) >> 1
        self._add_to_tree(
            pairs >> 32, second, (border.items[second] << 1 | pairs & 1).astype(np.int32)
        )

    def _add_to_tree(self, first: Ints, second: Ints, steps: Ids) -> None:
        nodes, item_supports = self.border.item_nodes, self._sequences.item_supports
        self.border.add_candidates(nodes[first], steps, nodes[second], item_supports)

    def _prune(self, minsup: int) -> None:
        """Give back the memory of what has fallen well below the threshold, once there is enough.

        What lies just below stays: it is what holds up a threshold that `top` has raised.
        """
        border, supports, shards = self.border, self.supports(FALLEN), self._sequences.shards
        self._pruned_at = minsup
        most = 3 * marked(supports >= minsup) + 256
        bar = max(1, min(leaving_at_most(most, supports, math.ceil(minsup * FALLEN)), minsup - 1))
        fallen = border.admitted & (supports < bar)
        fallen[ROOT] = False
        # Items go by support alone, as they came.
        item_bar = max(bar, math.ceil(self._mining.min_users * FALLEN))
        fallen[border.item_nodes] = border.counts[border.item_nodes, SUPPORT] < item_bar
        rare = (border.lengths == 2) & (border.counts[:, SUPPORT] < minsup * RARE / len(shards))
        rare &= (fallen | ~border.admitted) & (len(border.items) > FEW_ITEMS)
        if 8 * marked(fallen) > marked(border.admitted) or (4 * marked(rare) > len(border)):
            self._announce(border.prune(fallen, rare))
