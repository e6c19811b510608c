"""The scan of `csc_pairs.py`, under limits: all the pairs that start with one item, in one pass."""

from __future__ import annotations

from functools import partial

import numpy as np

from rnpstream.mining.compiled import kernel
from rnpstream.mining.csc_pairs import PairScan, Scope, name_pairs, scan_places
from rnpstream.mining.parallel import take
from rnpstream.mining.reach import CLOSES, OPENS, OWNER, Reach
from rnpstream.util.arrays import Bools, Ids, Ints


def scan_limited_pairs(reach: Reach, removed: int, scope: Scope) -> PairScan:
    """The support that the tails give; in the first `removed` sequences, that they take away."""
    offsets, places = _item_steps(reach, scope.firsts | scope.seconds.any())
    return scan_places(partial(_scan, reach, offsets, places, removed), offsets, scope)


@kernel
def _item_steps(reach: Reach, wanted: Bools) -> tuple[Ints, Ids]:
    """The steps of each wanted item i, as `places[offsets[i]:offsets[i + 1]]`."""
    offsets = np.zeros(len(wanted) + 2, np.int64)
    for s in range(len(reach.starts)):
        for step in reach.steps[reach.starts[s] : reach.ends[s]]:
            offsets[np.uint32((step >> 1) + 2)] += 1
    for item in range(len(wanted)):
        offsets[item + 2] = offsets[item + 1] + offsets[item + 2] * wanted[item]
    places = np.empty(offsets[-1], np.int32)
    for s in range(len(reach.starts)):
        for k in range(reach.starts[s], reach.ends[s]):
            item = reach.steps[k] >> 1
            if wanted[item]:
                places[offsets[item + 1]] = k
                offsets[item + 1] += 1
    return offsets, places


@kernel
def _scan(
    reach: Reach,
    offsets: Ints,
    places: Ids,
    removed: int,
    scope: Scope,
    firsts: Ints,
    found: Ids,
    upper_bounds: Ints,
    taken: Ints,
) -> None:
    """`[first][b]` occurs at a b if a first that reaches it has not been matched with a b yet."""
    steps, bounds, items = reach.steps, reach.bounds, len(scope.firsts)
    supports = np.zeros(2 * items, np.int64)  # by second step
    matched, seen = np.full(items, -1, np.int64), np.empty(items + 1, np.int32)
    row = take(taken)
    while row < len(firsts):
        first, count = firsts[row], 0
        base, last = offsets[first], offsets[first + 1] - 1
        oldest = base  # the first place that still reaches this far
        for at in range(base, last + 1):
            k = places[at]
            opens, stop, s = bounds[k, OPENS], bounds[k, CLOSES], bounds[k, OWNER]
            cut, sign = reach.cuts[s], -1 if s < removed else 1
            while steps[k] & 1:
                k -= 1
            joined = k >= cut
            while joined:
                item = np.uint32(steps[np.uint32(k)] >> 1)
                if matched[item] < base:
                    matched[item], seen[count], count = base, item, count + 1
                supports[np.uint32(2 * item + 1)] += sign
                k += 1
                joined = k < opens and steps[np.uint32(k)] & 1 == 1
            if at < last:
                stop = min(stop, bounds[places[at + 1], OPENS])
            closes = bounds[places[oldest], CLOSES]
            for later in range(opens, stop):
                while closes <= later:
                    oldest += 1
                    closes = bounds[places[oldest], CLOSES]
                item = np.uint32(steps[np.uint32(later)] >> 1)
                if matched[item] < base:
                    seen[count], count = item, count + 1
                free = max(matched[item], oldest)
                matched[item] = free + (free <= at)
                supports[np.uint32(2 * item)] += sign * ((free <= at) & (later >= cut))
        upper_bounds[first] = name_pairs(first, seen[:count], supports, scope, found[row])
        for item in seen[:count]:
            matched[item] = -1
        row = take(taken)
