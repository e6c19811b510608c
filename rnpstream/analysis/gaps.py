"""The time between the steps of patterns."""

from __future__ import annotations

import threading
from collections.abc import Iterator, Sequence
from itertools import islice, pairwise

import numpy as np
from numpy.typing import NDArray

from rnpstream.analysis.dataset import Dataset, Numbered, step_indexes
from rnpstream.analysis.progress import Progress, no_progress
from rnpstream.analysis.records import Quartiles, number
from rnpstream.mining.compiled import kernel
from rnpstream.mining.limited import limited_occurrences
from rnpstream.mining.parallel import in_parallel, take
from rnpstream.mining.reach import reach_of
from rnpstream.mining.tree import walk_through
from rnpstream.util.arrays import Ids, Ints, offsets_of
from rnpstream.util.times import SECOND

_BATCH_STEPS = 2_000_000  # of the occurrences that are held at one time
_QUARTERS = np.array([0.25, 0.5, 0.75])


def gap_quartiles(
    dataset: Dataset, patterns: Sequence[Numbered], supports: Ints, progress: Progress = no_progress
) -> list[tuple[Quartiles, ...] | None]:
    """For distinct patterns with these supports, the quartiles of each gap in seconds.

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
    timed: dict[int, NDArray[np.float64]] = {}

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


def _quartiles(
    dataset: Dataset, patterns: list[Numbered], gaps: Ints, supports: Ints
) -> NDArray[np.float64]:
    """A row for each gap of each pattern, with linear interpolation."""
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
    quartiles: NDArray[np.float64] = np.round(lower + (upper - lower) * (ranks % 1), 9)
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
