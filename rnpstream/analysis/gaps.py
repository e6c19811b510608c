"""The time between the steps of patterns."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from itertools import islice, pairwise

import numpy as np
from numpy.typing import NDArray

from rnpstream.analysis.dataset import Dataset, Numbered
from rnpstream.analysis.progress import Progress, no_progress
from rnpstream.analysis.records import Quartiles, number
from rnpstream.mining.occurrences import Occurrences, occurrences
from rnpstream.mining.tree import walk_through
from rnpstream.util.arrays import Ints, offsets_of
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
    for done, batch in enumerate(batches):
        progress("Timing the steps", done, len(batches))
        walk, places = walk_through(patterns[index] for index in batch.tolist())
        listed = occurrences(walk, places, dataset.database, dataset.times, dataset.limits)
        values = map(number, _quartiles(listed, gaps[batch], supports[batch]).ravel().tolist())
        triples = zip(values, values, values, strict=True)
        for index, count in zip(batch.tolist(), gaps[batch].tolist(), strict=True):
            found[index] = tuple(islice(triples, count))
    return found


def _batches(indexes: Ints, sizes: Ints) -> Iterator[Ints]:
    numbers = np.cumsum(sizes[indexes]) // _BATCH_STEPS
    return filter(len, np.split(indexes, np.flatnonzero(np.diff(numbers)) + 1))


def _quartiles(found: Occurrences, gaps: Ints, supports: Ints) -> NDArray[np.float64]:
    """A row for each gap of each pattern, with linear interpolation."""
    # The values are laid out by pattern, then by gap, then by occurrence.
    sizes = np.repeat(supports, gaps)
    offsets = offsets_of(sizes)
    by_pattern = found.offsets[np.argsort(found.patterns, kind="stable")]
    since_last = np.diff(found.times).view(np.uint64)  # two times may be over 2**63 apart
    values, at = np.empty(offsets[-1], np.uint64), 0
    for (start, end), count in zip(
        pairwise(offsets_of(supports).tolist()), gaps.tolist(), strict=True
    ):
        own = values[at : (at := at + count * (end - start))].reshape(count, -1)
        since_last.take(by_pattern[start:end] + np.arange(count)[:, None], out=own, mode="clip")
        own.sort()
    ranks = (sizes[:, None] - 1) * _QUARTERS
    lower = values[offsets[:-1, None] + np.floor(ranks).astype(np.int64)] / SECOND
    upper = values[offsets[:-1, None] + np.ceil(ranks).astype(np.int64)] / SECOND
    quartiles: NDArray[np.float64] = np.round(lower + (upper - lower) * (ranks % 1), 9)
    return quartiles
