"""CSC for all the patterns of two items that start with one item, in a single pass.

A wide alphabet has millions of pairs, and nearly all are rare. A scan names the common ones and
gives the rest one upper bound for each first item, so it needs no memory for them.

There are three kernels. `_scan` goes through the places of each first item. `_count_pairs` fills a
table of all pairs where that is small, and so needs no index. `_scan_limited` keeps to limits.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from rnpstream.mining.compiled import inlined, kernel, lean_kernel, prefetch
from rnpstream.mining.database import Database
from rnpstream.mining.parallel import in_parallel, take
from rnpstream.mining.positions import END, FLAG_BITS, IN_TAIL, JOINS, Places, item_places
from rnpstream.mining.reach import CLOSES, OPENS, OWNER, Reach
from rnpstream.util.arrays import Bools, Ids, Ints

MOST_CELLS = 1 << 20
_CELLS_A_STEP = 4  # a larger table takes longer to clear and to read than it saves
_PIECE = 64  # sequences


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
    if _suits_table(database, len(wanted)):
        table = _pair_table(database, cuts, removed, wanted)
        return _run_scan(partial(_read_table, table), np.flatnonzero(wanted), 0, scope)
    places = item_places(database, cuts, removed, wanted)
    return _scan_places(partial(_scan, places), places.offsets, scope)


def _scan_places(scan: Callable[..., None], offsets: Ints, scope: Scope) -> PairScan:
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
        upper_bounds[firsts[row]] = _name_pairs(firsts[row], every, supports, scope, found[row])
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
        upper_bounds[first] = _name_pairs(first, seen[:count], supports, scope, found[row])
        row = take(taken)


@kernel
def _name_pairs(first: int, seen: Ids, supports: Ints, scope: Scope, named: Ids) -> int:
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


def _suits_table(database: Database, items: int) -> bool:
    return items * items <= min(MOST_CELLS, _CELLS_A_STEP * database.size())


def _pair_table(database: Database, cuts: Ints, removed: int, wanted: Bools) -> Ids:
    """By first item and second step, the support that the steps from `cuts` on give.

    In the first `removed` sequences, they take it away. Only `wanted` first items are counted.
    """
    task = partial(_count_pairs, database, cuts, removed, wanted, _PIECE)
    (following, joining), *others = in_parallel(task, database.size() * 4)
    for other in others:
        following += other[0]
        joining += other[1]
    return np.stack([following.T, joining + joining.T], axis=-1).reshape(len(wanted), -1)


@kernel
def _count_pairs(
    database: Database, cuts: Ints, removed: int, wanted: Bools, size: int, taken: Ints
) -> tuple[Ids, Ids]:
    """By b and a, the supports of `[a][b]`, and those of `[a b]` where a was given first.

    `[a][b]` occurs at a b when more a's lie before it than earlier b's have matched. Within a
    sequence, the first items go by their index in `firsts`, which lists them as they appear.
    """
    steps, items, count = database.steps, len(wanted), len(cuts)
    following, joining = np.zeros((items, items), np.int32), np.zeros((items, items), np.int32)
    firsts, index_of = np.empty(items, np.uint32), np.zeros(items, np.uint32)
    so_far, matched = np.empty(items, np.int32), np.empty((items, items), np.int32)
    known = np.empty(items, np.int64)  # how much of an item's row of `matched` is filled
    in_tail_of = np.full(items, -1, np.int64)
    piece = take(taken) * size
    while piece < count:
        for s in range(piece, min(piece + size, count)):
            itemset, end, seen = database.starts[s], database.ends[s], 0
            for step in steps[cuts[s] : end]:
                in_tail_of[np.uint32(step >> 1)], known[np.uint32(step >> 1)] = s, 0
            for k in range(database.starts[s], end):
                b = np.uint32(steps[np.uint64(k)] >> 1)
                if in_tail_of[b] == s:
                    gain = np.int32((k >= cuts[s]) * (-1 if s < removed else 1))
                    for index in range(np.uint64(known[b])):
                        hit = np.int32(matched[b, index] < so_far[index])
                        matched[b, index] += hit
                        following[b, firsts[index]] += gain * hit
                    for index in range(np.uint64(known[b]), np.uint64(seen)):
                        matched[b, index] = 1
                        following[b, firsts[index]] += gain
                    known[b] = seen
                    for member in range(np.uint64(itemset), np.uint64(k)):
                        joining[b, np.uint32(steps[member] >> 1)] += gain
                if k + 1 < end and steps[np.uint64(k + 1)] & 1:
                    continue
                for member in range(np.uint64(itemset), np.uint64(k + 1)):
                    a = np.uint32(steps[member] >> 1)
                    if index_of[a] < seen and firsts[index_of[a]] == a:
                        so_far[index_of[a]] += 1
                    elif wanted[a]:
                        firsts[np.uint64(seen)], so_far[np.uint64(seen)], index_of[a] = a, 1, seen
                        seen += 1
                itemset = k + 1
        piece = take(taken) * size
    return following, joining


def scan_limited_pairs(reach: Reach, removed: int, scope: Scope) -> PairScan:
    """The support that the tails give; in the first `removed` sequences, that they take away."""
    offsets, places = _item_steps(reach, scope.firsts | scope.seconds.any())
    return _scan_places(partial(_scan_limited, reach, offsets, places, removed), offsets, scope)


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
def _scan_limited(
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
        upper_bounds[first] = _name_pairs(first, seen[:count], supports, scope, found[row])
        for item in seen[:count]:
            matched[item] = -1
        row = take(taken)
