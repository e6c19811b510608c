"""How an edit of some sequences changes the counts of the patterns in the border."""

from __future__ import annotations

import numpy as np

from rnpstream.engine.store import Edit
from rnpstream.mining.counting import count_tails, is_long
from rnpstream.mining.csc import csc, extend_supports, tally
from rnpstream.mining.csc_pairs import Scope, scan_limited_pairs, scan_pairs
from rnpstream.mining.database import Database, count_itemsets, shared_steps
from rnpstream.mining.limited import count_limited
from rnpstream.mining.pruning import prune_items
from rnpstream.mining.reach import reach_of
from rnpstream.mining.tree import Tree, Walk
from rnpstream.model.limits import Limits
from rnpstream.util.arrays import Bools, Ids, Ints, marked

CACHE_BYTES = 128 << 20


class Recount:
    """The counts of one tree of patterns. Make a new one when the tree changes.

    An old and a new version share their first itemsets: all of the old one, after an append. The
    occurrences that end in those stay. So only the tails count: the new one up, the old one down.
    """

    def __init__(self, tree: Tree, limits: Limits) -> None:
        self._limits = limits
        self.walk: Walk = tree.walk()
        self.cache = PoCache()
        items = len(self.walk.items)
        every, none = np.ones(items, np.bool_), np.zeros(items, np.bool_)
        self._others = Scope(every, none, *known_pairs(tree, self.walk.items), floor=1, most=0)
        all_known = len(self._others.known_seconds) == items * items + items * (items - 1) // 2
        self._has_others = not all_known

    def changes(self, edit: Edit, pairs: bool) -> tuple[Ints, Ints]:
        """The changes in the counts, and by first item the most that another pair has gained."""
        if self._limits:
            return self._limited_changes(edit, pairs)
        walk = self.walk
        numbers, before, after, shared = _pruned_versions(edit, walk.items)
        heads = count_itemsets(after.steps, after.starts, after.starts + shared)
        lost = count_itemsets(before.steps, before.starts + shared, before.ends)
        gained = count_itemsets(after.steps, after.starts + shared, after.ends)

        gains = np.zeros(len(walk.items), np.int64)
        if pairs and self._has_others and gained.any():
            gains = self._pair_gains(before, after, shared, (lost > 0) & (gained > 0), gained > 0)

        long = is_long(walk, after, heads + gained)
        short = ~(long | is_long(walk, before, heads + lost))
        counts = count_tails(walk, after, heads, gained * short)
        if lost.any():
            counts -= count_tails(walk, before, heads, lost * short)
        for s in np.flatnonzero(~short & (lost + gained > 0)).tolist():
            number, old, new = int(numbers[s]), before.sequence(s), after.sequence(s)
            supports = self._recount_long(self.cache.take(number), old, new, shared[s], counts)
            if long[s]:  # a short sequence changes without the cache hearing of it
                self.cache.put(number, supports)
        return counts, gains

    def _limited_changes(self, edit: Edit, pairs: bool) -> tuple[Ints, Ints]:
        """The same under limits, where the items that are pruned and the times matter too."""
        walk, times, shared = self.walk, edit.times, edit.shared
        before, after = edit.before, edit.after
        new = reach_of(after, times, walk.items, self._limits, shared, walk.longest)
        counts, both = count_limited(walk, new), new
        lost = np.flatnonzero(before.starts + shared < before.ends)
        if len(lost):
            before = before.select(lost)
            old = reach_of(before, times, walk.items, self._limits, shared[lost], walk.longest)
            counts -= count_limited(walk, old)
            both = old.followed_by(new)
        if pairs and self._has_others:
            return counts, scan_limited_pairs(both, len(lost), self._others).upper_bounds
        return counts, np.zeros(len(walk.items), np.int64)

    def _pair_gains(
        self, before: Database, after: Database, shared: Ints, old: Bools, new: Bools
    ) -> Ints:
        """Sequences that only lost itemsets are left out, which can only make the bound higher."""
        both = before.select(old).followed_by(after.select(new))
        cuts = both.starts + np.concatenate([shared[old], shared[new]])
        return scan_pairs(both, cuts, marked(old), self._others).upper_bounds

    def _recount_long(
        self, cached: Ids | None, old: Ids, new: Ids, shared: int, counts: Ints
    ) -> Ids:
        """Adds the change to `counts`, and returns the new version's supports."""
        supports = csc(self.walk, old)[0] if cached is None else cached
        tally(supports, -1, counts)
        # For each pattern, extending takes a step an itemset, and counting again one a position.
        if shared == len(old) and len(new) - shared <= 4 + len(new) // (4 * len(self.walk.items)):
            extend_supports(self.walk, supports, new[shared:])
        else:
            supports = csc(self.walk, new)[0]
        tally(supports, 1, counts)
        return supports


def _pruned_versions(edit: Edit, items: Ids) -> tuple[Ints, Database, Database, Ints]:
    """The sequences that have changed in these items: their numbers, both versions, and `shared`.

    After an append, the old version is the start of the new one, and needs no pruning of its own.
    """
    tails = prune_items(edit.after.tails(edit.shared), items)
    added = tails.ends - tails.starts
    rewritten = edit.before.starts + edit.shared < edit.before.ends
    changed = np.flatnonzero(rewritten | (added > 0))
    both = prune_items(edit.after.select(changed).followed_by(edit.before.select(rewritten)), items)
    after, old = both.select(slice(len(changed))), both.select(slice(len(changed), None))
    shared = after.ends - after.starts - added[changed]
    before = Database(both.steps, after.starts.copy(), after.starts + shared)
    own = np.flatnonzero(rewritten[changed])
    before.starts[own], before.ends[own] = old.starts, old.ends
    shared[own] = shared_steps(old, after.select(own))
    return edit.numbers[changed], before, after, shared


def known_pairs(tree: Tree, items: Ids) -> tuple[Ints, Ids]:
    """The tree's pairs as a `Scope` takes them, each item renamed to its index in `items`."""
    firsts, seconds = tree.pairs()
    order = np.argsort(firsts)
    firsts, seconds = firsts[order], seconds[order]
    seconds = np.searchsorted(items, seconds >> 1) << 1 | seconds & 1
    return np.append(np.searchsorted(firsts, items), len(firsts)), seconds.astype(np.int32)


class PoCache:
    """The length of each border pattern's Po in long sequences, which are slow to count again.

    A cached Po is only ever extended, and for that its length is enough (see `extend_supports`).
    The least recently put go first. A miss costs time, never exactness.
    """

    def __init__(self) -> None:
        self._lengths: dict[int, Ids] = {}
        self.nbytes = 0

    def take(self, sequence: int) -> Ids | None:
        lengths = self._lengths.pop(sequence, None)
        self.nbytes -= 0 if lengths is None else lengths.nbytes
        return lengths

    def put(self, sequence: int, lengths: Ids) -> None:
        self._lengths[sequence] = lengths
        self.nbytes += lengths.nbytes
        while self.nbytes > CACHE_BYTES:
            self.take(next(iter(self._lengths)))
