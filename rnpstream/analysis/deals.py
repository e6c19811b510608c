"""What chance would give: the same users, itemsets and times, with the items dealt at random."""

from __future__ import annotations

from typing import Any

import numpy as np

from rnpstream.analysis.dataset import Dataset
from rnpstream.util.arrays import Ids, Ints

DEALS = 10  # that a test of significance takes

_SEED = 0x524E50


class Deals:
    """A numbered series of random deals of a dataset's items, the same on every run.

    A deal is an array of steps for `Dataset.count_walk`. An item that is dealt twice into one
    itemset counts once, and its second place is left blank.
    """

    def __init__(self, dataset: Dataset) -> None:
        self._dataset = dataset
        numbers = np.arange(len(dataset.items), dtype=np.uint32)
        self._items = np.repeat(numbers, dataset.item_supports)
        self._item_bits = len(numbers).bit_length()
        self._joins = dataset.database.steps & 1
        # Sorting by these bases plus the items brings the twins in each itemset together.
        self._bases: Ids | Ints | None = None
        if self._joins.any():
            width, itemsets = len(dataset.items), dataset.itemsets
            kind: Any = np.int32 if width * itemsets < 2**31 else np.int64
            self._bases = np.repeat(np.arange(itemsets, dtype=kind) * width, dataset.itemset_sizes)

    def __getitem__(self, number: int) -> Ids:
        # Sorting under random high bits is a shuffle that, unlike swapping, suits the cache.
        shuffled = np.random.PCG64([_SEED, number]).random_raw(len(self._items))
        shuffled <<= np.uint64(self._item_bits)
        shuffled |= self._items
        shuffled.sort()
        items = shuffled.astype(np.int32) & (1 << self._item_bits) - 1
        if self._bases is not None:
            keys = np.sort(self._bases + items)
            items = (keys - self._bases).astype(np.int32)
            items[1:][keys[1:] == keys[:-1]] = self._dataset.blank
        return np.asarray(items << 1 | self._joins)
