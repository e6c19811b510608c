"""The search for what an epoch has made frequent: RNP-Miner's loop, around what has crossed."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from rnpstream.engine.border import Border
from rnpstream.engine.counted_tree import TreeSearch
from rnpstream.engine.sequences import Sequences
from rnpstream.engine.shard import ApplyResult, Shard, ask_all
from rnpstream.engine.threshold import best, leaving_at_most, lowest_rank, minsup_at
from rnpstream.mining.join import join_items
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
        new = border.add_items(best(most, items, supports).astype(np.int32))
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
        border.admit(best(MOST_PATTERNS, np.flatnonzero(near & ~border.admitted), supports))
        nodes, first = np.flatnonzero(near & border.admitted & ~border.joined), len(border)
        border.join(best(MOST_PATTERNS, nodes, supports), MOST_CANDIDATES, item_supports)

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
