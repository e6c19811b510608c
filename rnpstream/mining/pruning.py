"""The paper's two pruning strategies. Both rest on support being anti-monotone."""

from __future__ import annotations

from functools import partial

import numpy as np

from rnpstream.mining.compiled import lean_kernel, prefetch
from rnpstream.mining.database import Database
from rnpstream.mining.parallel import in_parallel, take
from rnpstream.util.arrays import Bools, Ids, Ints, offsets_of

_PIECE = 128  # sequences


def prune_items(database: Database, items: Ids) -> Database:
    """Strategy 1: the sequences with only these items, each renamed to its index among them.

    An itemset that loses all its items goes too. That changes no support unless there are limits,
    for which `reach_of` takes the place of this.
    """
    offsets = offsets_of(database.ends - database.starts)
    pruned = Database(
        np.empty(offsets[-1], np.int32), np.empty_like(offsets[1:]), np.empty_like(offsets[1:])
    )
    _prune_into(pruned, database, items, offsets)
    return pruned


def _prune_into(pruned: Database, database: Database, items: Ids, offsets: Ints) -> None:
    """The two may be the same, with its `starts` as the offsets."""
    task = partial(_keep_items, database, item_indexes(items), offsets, _PIECE, pruned)
    in_parallel(task, len(pruned.steps))


def item_indexes(items: Ids) -> Ids:
    """By item, its index among these, or -1. The last entry stands for all higher items."""
    indexes = np.full(items.max(initial=0) + 2, -1, np.int32)
    indexes[items] = np.arange(len(items))
    return indexes


@lean_kernel
def _keep_items(
    database: Database, indexes: Ids, offsets: Ints, size: int, pruned: Database, taken: Ints
) -> None:
    """Each piece starts where it would if nothing before it were pruned, so none overlap."""
    kept, highest, count = pruned.steps, len(indexes) - 1, len(database.starts)
    first = take(taken) * size
    while first < count:
        at = offsets[first]
        for s in range(first, min(first + size, count)):
            prefetch(database.steps, database.starts[min(s + 12, count - 1)])
            sequence = database.steps[database.starts[s] : database.ends[s]]
            pruned.starts[s], joins = at, 0
            for step in sequence:
                # No branch: whether an item is kept can't be predicted.
                index = indexes[np.uint32(min(step >> 1, highest))]
                joins &= step
                kept[np.uint64(at)] = index << 1 | joins
                joins |= index >= 0
                at += index >= 0
            pruned.ends[s] = at
        first = take(taken) * size


class Pruner:
    """Strategy 1, round after round on sequences that don't change meanwhile.

    Longer patterns tend to use fewer items, so most rounds can start from what the last one left.
    """

    def __init__(self, database: Database) -> None:
        self._whole = database
        self._items: Ids = np.zeros(0, np.int32)  # and the sequences with only these:
        self._last = database._replace(ends=database.starts)  # has no items, so is never changed

    def prune(self, items: Ids) -> Database:
        """As `prune_items` does, with the items in ascending order. It voids the last result."""
        if np.array_equal(items, self._items):
            return self._last
        indexes = np.searchsorted(self._items, items).astype(np.int32)
        if indexes.max(initial=0) < len(self._items) and (self._items[indexes] == items).all():
            _prune_into(self._last, self._last, indexes, self._last.starts)
        else:
            del self._last  # so that two copies are never held
            self._last = prune_items(self._whole, items)
        self._items = items
        return self._last


def prune_patterns(prefixes: Ids | Ints, suffixes: Ids, frequent: Bools) -> Bools:
    """Strategy 2: which patterns can be frequent, given their prefix and suffix patterns."""
    return frequent[prefixes] & frequent[suffixes]
