"""CSC for all the patterns of two items that start with one item, in a single pass.

A wide alphabet has millions of pairs, and nearly all are rare. A scan names the common ones and
gives the rest one upper bound for each first item, so it needs no memory for them. Where a table of
all pairs is small, `pair_table.py` counts them instead.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from rnpstream.mining.compiled import inlined, kernel, lean_kernel, prefetch
from rnpstream.mining.database import Database
from rnpstream.mining.pair_table import pair_table, suits_table
from rnpstream.mining.parallel import in_parallel, take
from rnpstream.mining.positions import END, FLAG_BITS, IN_TAIL, JOINS, Places, item_places
from rnpstream.util.arrays import Bools, Ids, Ints


class PairScan(NamedTuple):
    """The pairs found, as first item and second step, and a bound for each first item's others."""

    firsts: Ids
    seconds: Ids
    upper_bounds: Ints


class Scope(NamedTuple):
    """The pairs that a scan is about."""

    firsts: Bools  # by item: all its pairs
    seconds: Bools  # by item: also the pairs that end with it
    known: Ints  # but not the pairs whose second steps lie from known[first] on, in
    known_seconds: Ids
    floor: int  # name the pairs with this support or more,
    most: int  # but only so many for each first item


def scan_pairs(database: Database, cuts: Ints, removed: int, scope: Scope) -> PairScan:
    """The support that the steps from `cuts` on give; in the first `removed` sequences, take."""
    wanted = scope.firsts | scope.seconds.any()
    if suits_table(database, len(wanted)):
        table = pair_table(database, cuts, removed, wanted)
        return _run_scan(partial(_read_table, table), np.flatnonzero(wanted), 0, scope)
    places = item_places(database, cuts, removed, wanted)
    return scan_places(partial(_scan, places), places.offsets, scope)


def scan_places(scan: Callable[..., None], offsets: Ints, scope: Scope) -> PairScan:
    """Run a kernel such as `_scan` for each first item that `offsets` gives any places."""
    return _run_scan(scan, np.flatnonzero(np.diff(offsets[:-1])), int(offsets[-1]) * 8, scope)


def _run_scan(scan: Callable[..., None], firsts: Ints, work: int, scope: Scope) -> PairScan:
    found = np.full((len(firsts), scope.most), -1, np.int32)
    upper_bounds = np.zeros(len(scope.firsts), np.int64)
    in_parallel(partial(scan, scope, firsts, found, upper_bounds), work)
    named = np.flatnonzero(found >= 0)
    named_firsts = firsts[named // scope.most].astype(np.int32)
    return PairScan(named_firsts, found.ravel()[named], upper_bounds)


@kernel
def _read_table(
    table: Ids, scope: Scope, firsts: Ints, found: Ids, upper_bounds: Ints, taken: Ints
) -> None:
    supports, every = np.empty(table.shape[1], np.int64), np.empty(len(table), np.int32)
    for item in range(len(table)):
        every[item] = item
    row = take(taken)
    while row < len(firsts):
        for second in range(len(supports)):
            supports[second] = table[firsts[row], second]
        upper_bounds[firsts[row]] = name_pairs(firsts[row], every, supports, scope, found[row])
        row = take(taken)


@kernel
def _scan(
    places: Places,
    scope: Scope,
    firsts: Ints,
    found: Ids,
    upper_bounds: Ints,
    taken: Ints,
) -> None:
    items = len(scope.firsts)
    supports = np.zeros(2 * items, np.int64)  # by second step
    matched, seen = np.zeros(items, np.int64), np.empty(items + 1, np.int32)
    base, row = 1, take(taken)
    while row < len(firsts):
        first = firsts[row]
        count, base = _pair_supports(places, first, base, matched, seen, supports)
        upper_bounds[first] = name_pairs(first, seen[:count], supports, scope, found[row])
        row = take(taken)


@kernel
def name_pairs(first: int, seen: Ids, supports: Ints, scope: Scope, named: Ids) -> int:
    """Name the best second steps of `first`, and clear `supports`. Returns the others' bound."""
    seconds, values = np.empty(2 * len(seen), np.int32), np.empty(2 * len(seen), np.int64)
    for second in scope.known_seconds[scope.known[first] : scope.known[first + 1]]:
        supports[second] = 0
    pairs = 0
    for item in seen:
        for second in range(item << 1, (item << 1) + 2):
            wanted = (scope.firsts[first] or scope.seconds[item]) and supports[second] > 0
            if wanted and (item > first or not second & 1):
                seconds[pairs], values[pairs] = second, supports[second]
                pairs += 1
            supports[second] = 0
    return _name_best(seconds[:pairs], values[:pairs], scope.floor, named)


@lean_kernel
def _pair_supports(
    places: Places,
    first: int,
    base: int,
    matched: Ints,
    seen: Ids,
    supports: Ints,
) -> tuple[int, int]:
    """Add up the supports of `first` with each second step, and list the items that are `seen`.

    `[first][b]` occurs at a b when more firsts lie before it than earlier b's have matched. Both
    are counted from a base that rises with each sequence, so that nothing needs clearing.
    """
    steps, count, fresh_base, firsts = places.steps, 0, base, base
    last = places.offsets[first + 1] - 1
    for at in range(places.offsets[first], last + 1):
        prefetch(steps, _itemset_end(places.places, min(at + 16, last)))
        rest = k = _itemset_end(places.places, at)
        sign, joined = -1 if rest < places.removed else 1, places.places[at] & 1 == 1
        while joined:  # back through its itemset
            k -= 1
            step = steps[np.uint64(k)]
            item, joined = np.uint32(step >> FLAG_BITS), step & JOINS != 0
            if matched[item] < fresh_base:
                matched[item], seen[count] = fresh_base, item
                count += 1
            supports[np.uint32(2 * item + 1)] += sign
        firsts += 1
        for k in range(rest, _itemset_end(places.places, at + 1) if at < last else len(steps)):
            step = steps[np.uint64(k)]
            if step == END:
                base = firsts
                break
            item = np.uint32(step >> FLAG_BITS)
            if matched[item] < fresh_base:
                seen[count] = item
                count += 1
            so_far = max(matched[item], base)
            matched[item] = so_far + (so_far < firsts)
            supports[np.uint32(2 * item)] += sign * ((so_far < firsts) & (step & IN_TAIL != 0))
    return count, base + 1


@inlined
def _itemset_end(places: NDArray[np.uint32], at: int) -> int:
    return int(np.int64(places[np.uint64(at)] >> 1))


@inlined
def _at_least(values: Ints, bar: int) -> int:
    count = 0
    for value in values:
        count += value >= bar
    return count


@lean_kernel
def _name_best(seconds: Ids, values: Ints, floor: int, named: Ids) -> int:
    """Fill `named` with the best seconds that reach the floor. Returns the best value left."""
    bar, too_high = floor, floor
    while _at_least(values, too_high) > len(named):
        too_high *= 2
    while too_high - bar > 1:  # bisect for the highest bar that more pairs reach than fit
        middle = (bar + too_high) // 2
        if _at_least(values, middle) > len(named):
            bar = middle
        else:
            too_high = middle
    ties, count, upper_bound = len(named) - _at_least(values, bar + 1), 0, 0
    for index, value in enumerate(values):
        if value > bar or (value == bar and ties > 0):
            named[count] = seconds[index]
            count += 1
            ties -= value == bar
        else:
            upper_bound = max(upper_bound, value)
    return upper_bound
