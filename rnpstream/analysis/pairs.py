"""The pairs of items that look most surprising, from which the search for highlights starts.

A wide alphabet has too many pairs to count on every deal, and the surprising ones are often far
from the commonest. So one scan counts the users of every pair, compares that with a rough
expectation, and keeps the best few for each first item. It only nominates: nothing that is reported
rests on its figures.
"""

from __future__ import annotations

from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from rnpstream.analysis.dataset import Dataset, step_indexes
from rnpstream.analysis.records import HighlightKind
from rnpstream.mining.compiled import kernel
from rnpstream.mining.parallel import in_parallel, take
from rnpstream.mining.reach import CLOSES, OPENS, OWNER, Reach, reach_of
from rnpstream.util.arrays import Ids, Ints, offsets_of

Floats = NDArray[np.float64]

KINDS: tuple[HighlightKind, ...] = ("sequence", "basket", "repeat")  # by the low bit of a step

_PARTNERS = 6  # of each kind, for each first item
_LOOK_AHEAD = 2000  # steps, so that a very long sequence does not cost its length squared
_REPEAT = 2

# Items are put in bands by their frequency, and users by how many places the scan has looked at.
_ITEM_BANDS, _PLACE_BANDS = 16, 4  # for each doubling


class _Scan(NamedTuple):
    """The tables of a scan. Items are numbered among those that are scanned."""

    offsets: Ints  # item i has the steps places[offsets[i]:offsets[i + 1]]
    places: Ints
    item_bands: Ints
    place_bands: Ints  # by the number of places
    chances: Floats  # by both bands, the chance that the item is dealt into one of the places
    least_users: int
    partners: Ids  # the answer, by first item and kind: the best second items,
    scores: Floats  # and their scores


def surprising_pairs(
    dataset: Dataset, least_users: int, most: int
) -> dict[HighlightKind, list[tuple[int, int]]]:
    """At most so many pairs of each kind, best first."""
    items = np.flatnonzero(dataset.item_supports >= least_users).astype(np.int32)
    if not len(items):
        return {kind: [] for kind in KINDS}
    reach = reach_of(dataset.database, dataset.times, items, dataset.limits)
    scan = _tables(reach, len(items), least_users)
    in_parallel(partial(_scan_pairs, reach, scan), len(scan.places) * 16)

    found = {}
    for column, kind in enumerate(KINDS):
        scores, partners = scan.scores[:, column].ravel(), scan.partners[:, column].ravel()
        best = np.argsort(-scores, kind="stable")[: min(2 * most, np.count_nonzero(scores))]
        pairs = np.column_stack([items[best // _PARTNERS], items[partners[best]]])
        if kind == "basket":  # each is found from both ends
            pairs.sort()
        found[kind] = list(dict.fromkeys((a, b) for a, b in pairs.tolist()))[:most]
    return found


def _tables(reach: Reach, items: int, least_users: int) -> _Scan:
    places = step_indexes(reach)
    numbers = (reach.steps[places] >> 1).astype(np.min_scalar_type(items))  # sorts faster
    supports = np.bincount(numbers, minlength=items)

    logs, item_bands = np.unique(np.round(np.log2(supports) * _ITEM_BANDS), return_inverse=True)
    shares = 2 ** (logs / _ITEM_BANDS) / len(places)
    sizes = np.arange((reach.ends - reach.starts).max() + 1).clip(1)
    place_bands = np.round(np.log2(sizes) * _PLACE_BANDS).astype(np.int64)
    band_sizes = 2 ** (np.arange(place_bands[-1] + 1) / _PLACE_BANDS)
    shape = items, len(KINDS), _PARTNERS
    return _Scan(
        offsets_of(supports),
        places[np.argsort(numbers, kind="stable")],
        item_bands,
        place_bands,
        -np.expm1(-np.outer(shares, band_sizes)),
        least_users,
        np.zeros(shape, np.int32),
        np.zeros(shape),
    )


@kernel
def _scan_pairs(reach: Reach, scan: _Scan, taken: Ints) -> None:
    """Fill in the partners and scores of the first items that this thread takes."""
    steps, bounds, places, items = reach.steps, reach.bounds, scan.places, len(scan.item_bands)
    # By second step, how many users have the pair, and the last visit that was counted for it.
    users, visits = np.zeros(2 * items, np.int32), np.zeros(2 * items, np.int32)
    seen, visit = np.empty(2 * items + 1, np.int32), 1
    by_places = np.empty((2, scan.chances.shape[1]))  # users, by kind and band
    first = take(taken)
    while first < items:
        count, later, beside, stop = 0, 0, 0, scan.offsets[first + 1]
        by_places.fill(0)
        for at in range(scan.offsets[first], stop):
            k = places[at]
            owner, opens = bounds[k, OWNER], bounds[k, OPENS]
            closes = min(bounds[k, CLOSES], opens + _LOOK_AHEAD)
            again = at + 1 < stop and bounds[places[at + 1], OWNER] == owner
            if again:
                closes = min(closes, bounds[places[at + 1], OPENS])
            start, end = k, k + 1
            while steps[start] & 1 and k - start < _LOOK_AHEAD:
                start -= 1
            while end < min(opens, k + _LOOK_AHEAD) and steps[end] & 1:
                end += 1
            later, beside = later + max(closes - opens, 0), beside + end - start - 1
            for joins, low, high in (0, np.int64(opens), np.int64(closes)), (1, start, end):
                for place in range(low, high):
                    step = np.uint32(steps[np.uint64(place)] & ~1 | joins)
                    seen[np.uint32(count)] = step
                    count += users[step] == 0
                    users[step] += visits[step] != visit
                    visits[step] = visit
            if not again:
                by_places[0, scan.place_bands[later]] += later > 0
                by_places[1, scan.place_bands[beside]] += beside > 0
                later, beside, visit = 0, 0, visit + 1
        _keep_best(first, seen[:count], users, by_places, scan)
        first = take(taken)


@kernel
def _keep_best(first: int, seen: Ids, users: Ids, by_places: Floats, scan: _Scan) -> None:
    """Score the pairs that one first item is in, by their Poisson deviance, and clear `users`."""
    chances, item_bands, scores = scan.chances, scan.item_bands, scan.scores
    expectations = np.zeros(2 * len(chances))  # by the second item's band, and by kind
    for index in range(len(expectations)):
        for band in range(chances.shape[1]):
            expectations[index] += chances[index >> 1, band] * by_places[index & 1, band]
    for step in seen:
        second, kind, observed = step >> 1, step & 1, users[step]
        users[step] = 0
        expected = expectations[item_bands[second] << 1 | kind] + 0.1
        if observed < max(scan.least_users, expected) or (kind and second == first):
            continue
        kind, worst = _REPEAT if second == first else kind, 0
        for slot in range(1, _PARTNERS):
            if scores[first, kind, slot] < scores[first, kind, worst]:
                worst = slot
        score = observed * np.log(observed / expected) - (observed - expected)
        if score > scores[first, kind, worst]:
            scores[first, kind, worst], scan.partners[first, kind, worst] = score, second
