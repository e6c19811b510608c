"""This module computes patterns' confidence, expected support, lift and time between steps.

The expected support is what chance would give. That is the mean over *shuffles*, which keep the
users, itemsets and times, and put the items in their places at random.
"""

from __future__ import annotations

import threading
from collections.abc import Iterator, Sequence
from itertools import islice, pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rnpstream.analysis.dataset import Dataset, Floats, Numbered, step_indexes
from rnpstream.analysis.options import Progress, no_progress
from rnpstream.analysis.records import PatternStats, Quartiles, number
from rnpstream.mining.compiled import kernel
from rnpstream.mining.limited import limited_occurrences
from rnpstream.mining.parallel import in_parallel, take
from rnpstream.mining.reach import reach_of
from rnpstream.mining.tree import walk_through
from rnpstream.model.counts import SUPPORT
from rnpstream.model.pattern import Itemsets
from rnpstream.util.arrays import Ids, Ints, offsets_of
from rnpstream.util.times import SECOND

SHUFFLES = 10  # that a test of significance takes
_SEED = 0x524E50

# After each of these numbers of shuffles, a pattern stops if it has had enough occurrences in all,
# which makes its estimate good to about 4%. One that is too rare for that stops at `SHUFFLES`.
_STAGES = (2, 4, SHUFFLES, 16, 24)
_ENOUGH = 600
_RARE = 10  # occurrences in a shuffle


_BATCH_STEPS = 2_000_000  # of the occurrences that are held at one time
_QUARTERS = np.array([0.25, 0.5, 0.75])


def statistics(
    dataset: Dataset, patterns: Sequence[Itemsets], progress: Progress = no_progress
) -> list[PatternStats]:
    """Return the counts and statistics of any patterns.

    None depends on which others are asked for.
    """
    distinct = list(dict.fromkeys(patterns))
    numbered = dataset.numbered(distinct)
    prefixes = [pattern[:-1] or pattern for pattern in numbered]
    counts, of_prefixes = np.split(dataset.count_numbered(numbered + prefixes), 2)
    columns = (
        distinct,
        counts.tolist(),
        of_prefixes[:, SUPPORT].tolist(),
        expected_supports(dataset, numbered, progress).tolist(),
        gap_quartiles(dataset, numbered, counts[:, SUPPORT], progress),
    )
    found = {}
    for itemsets, (support, users, repeaters), of_prefix, expected, gaps in zip(
        *columns, strict=True
    ):
        confidence = support / of_prefix if len(itemsets) > 1 and of_prefix else None
        lift = support / max(expected, 1)
        found[itemsets] = PatternStats(
            itemsets, support, users, repeaters, confidence, expected, lift, gaps
        )
    return [found[pattern] for pattern in patterns]


def expected_supports(
    dataset: Dataset, patterns: Sequence[Numbered], progress: Progress = no_progress
) -> Floats:
    """Return each pattern's mean support over some shuffles."""
    shuffles, done = Shuffles(dataset), 0
    totals, expected = np.zeros(len(patterns), np.int64), np.zeros(len(patterns))
    uncertain = np.arange(len(patterns))
    for stage in _STAGES:
        if not len(uncertain):
            break
        walk, places = walk_through(patterns[index] for index in uncertain.tolist())
        for turn in range(done, stage):
            progress("Estimating chance", turn, _STAGES[-1])
            totals[uncertain] += dataset.count_walk(walk, places, shuffles[turn])[:, SUPPORT]
        expected[uncertain], done = totals[uncertain] / stage, stage
        is_rare = (expected < _RARE) & (stage >= SHUFFLES)
        uncertain = uncertain[((totals < _ENOUGH) & ~is_rare)[uncertain]]
    return expected


class Shuffles:
    """This is a numbered series of shuffles of a dataset's items, the same on every run.

    A shuffle is an array of steps for `Dataset.count_walk`. An item that falls twice into one
    itemset counts once, and its second place is left blank.
    """

    def __init__(self, dataset: Dataset) -> None:
        self._dataset = dataset
        numbers = np.arange(len(dataset.items), dtype=np.uint32)
        self._items = np.repeat(numbers, dataset.item_supports)
        self._item_bits = len(numbers).bit_length()
        self._joins = dataset.database.steps & 1
        # Sorting by these bases plus the items brings equal items in an itemset together.
        self._bases: Ids | Ints | None = None
        if self._joins.any():
            width, itemsets = len(dataset.items), dataset.itemsets
            kind: Any = np.int32 if width * itemsets < 2**31 else np.int64
            self._bases = np.repeat(np.arange(itemsets, dtype=kind) * width, dataset.itemset_sizes)

    def __getitem__(self, index: int) -> Ids:
        # Sorting under random high bits is a shuffle that, unlike swapping, suits the cache.
        shuffled = np.random.PCG64([_SEED, index]).random_raw(len(self._items))
        shuffled <<= np.uint64(self._item_bits)
        shuffled |= self._items
        shuffled.sort()
        items = shuffled.astype(np.int32) & (1 << self._item_bits) - 1
        if self._bases is not None:
            keys = np.sort(self._bases + items)
            items = (keys - self._bases).astype(np.int32)
            items[1:][keys[1:] == keys[:-1]] = self._dataset.blank
        return np.asarray(items << 1 | self._joins)


def gap_quartiles(
    dataset: Dataset, patterns: Sequence[Numbered], supports: Ints, progress: Progress = no_progress
) -> list[tuple[Quartiles, ...] | None]:
    """Return the quartiles of each gap in seconds, for distinct patterns with these supports.

    They are None without times, and for a pattern that does not occur.
    """
    found: list[tuple[Quartiles, ...] | None] = [None] * len(patterns)
    if not dataset.timed:
        return found
    gaps = np.fromiter(map(len, patterns), np.int64, len(patterns)) - 1
    for index in np.flatnonzero(gaps == 0).tolist():
        found[index] = ()
    # In order, so that the patterns of a batch share their prefixes.
    asked = sorted(np.flatnonzero(gaps * supports).tolist(), key=patterns.__getitem__)
    batches = list(_batches(np.array(asked, np.int64), supports * (gaps + 1)))
    timed: dict[int, Floats] = {}

    def time_batches(taken: Ints) -> None:
        while (done := take(taken)) < len(batches):
            if threading.current_thread() is caller:
                progress("Timing the steps", done, len(batches))
            batch = batches[done]
            own = [patterns[index] for index in batch.tolist()]
            timed[done] = _quartiles(dataset, own, gaps[batch], supports[batch])

    caller = threading.current_thread()
    in_parallel(time_batches, (len(batches) - 1) * _BATCH_STEPS)
    for done, batch in enumerate(batches):
        values = map(number, timed[done].ravel().tolist())
        triples = zip(values, values, values, strict=True)
        for index, count in zip(batch.tolist(), gaps[batch].tolist(), strict=True):
            found[index] = tuple(islice(triples, count))
    return found


def _batches(indexes: Ints, sizes: Ints) -> Iterator[Ints]:
    numbers = np.cumsum(sizes[indexes]) // _BATCH_STEPS
    return filter(len, np.split(indexes, np.flatnonzero(np.diff(numbers)) + 1))


def _quartiles(dataset: Dataset, patterns: list[Numbered], gaps: Ints, supports: Ints) -> Floats:
    """Return a row for each gap of each pattern, with linear interpolation."""
    walk, places = walk_through(patterns)
    reach = reach_of(dataset.database, dataset.times, walk.items, dataset.limits)
    times = np.empty(len(reach.steps), np.int64)
    times[step_indexes(reach)] = dataset.times[np.isin(dataset.database.steps >> 1, walk.items)]

    # The values are laid out by pattern, then by gap, then by occurrence.
    sizes = np.repeat(supports, gaps)
    offsets, firsts = offsets_of(sizes), offsets_of(supports * gaps)
    values = np.empty(offsets[-1], np.uint64)  # two times may be over 2**63 apart
    next_free, strides = np.zeros((2, len(walk.steps)), np.int64)
    next_free[places], strides[places] = firsts[:-1], supports
    _lay_out(*limited_occurrences(walk, reach, strides > 0), times, next_free, strides, values)
    for (start, end), count in zip(pairwise(firsts.tolist()), gaps.tolist(), strict=True):
        values[start:end].reshape(count, -1).sort()

    ranks = (sizes[:, None] - 1) * _QUARTERS
    lower = values[offsets[:-1, None] + np.floor(ranks).astype(np.int64)] / SECOND
    upper = values[offsets[:-1, None] + np.ceil(ranks).astype(np.int64)] / SECOND
    quartiles: Floats = np.round(lower + (upper - lower) * (ranks % 1), 9)
    return quartiles


@kernel
def _lay_out(
    places: Ids,
    offsets: Ints,
    steps: Ids,
    times: Ints,
    next_free: Ints,
    strides: Ints,
    values: NDArray[np.uint64],
) -> None:
    """Write the gaps of each occurrence, a stride apart, from its pattern's next free value on."""
    for occurrence, place in enumerate(places):
        at = next_free[place]
        next_free[place] += 1
        for k in range(offsets[occurrence] + 1, offsets[occurrence + 1]):
            values[at] = times[steps[k]] - times[steps[k - 1]]
            at += strides[place]
