"""CSC on 64 short sequences at once, each in a byte lane of a vector.

A plane stands for 64 lists of positions: its row r has a 1 in the lanes whose list holds r. All
planes lie in one buffer and go by their offset; the one at offset 0 is empty.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from rnpstream.mining.compiled import inlined, kernel
from rnpstream.mining.database import Database
from rnpstream.mining.parallel import take
from rnpstream.mining.tree import Walk
from rnpstream.mining.vectors import LANES, filled, is_zero, least, load, minus, plus, store, total
from rnpstream.model.counts import COLUMNS, REPEAT_USERS, SUPPORT, USERS
from rnpstream.util.arrays import Bytes, Ids, Ints

FULL = 255  # the most that a lane can count


@inlined
def _intersect(planes: Bytes, left: int, right: int, both: int, size: int) -> None:
    """Rule 1."""
    for row in range(0, size, LANES):
        store(planes, both + row, least(load(planes, left + row), load(planes, right + row)))


@inlined
def _follow(
    planes: Bytes, prefix: int, last: int, po: int, start: int, stop: int, waiting: Any
) -> tuple[Any, Any]:
    """Rule 2 on some rows. Returns the occurrences found, and the prefix's that still wait."""
    found = filled(0)
    for row in range(start, stop, LANES):
        hit = least(load(planes, last + row), waiting)
        waiting = minus(plus(waiting, load(planes, prefix + row)), hit)
        found = plus(found, hit)
        store(planes, po + row, hit)
    return found, waiting


@inlined
def _tally(old: Any, new: Any, counts: Ints, place: int) -> None:
    users = total(minus(least(new, filled(1)), least(old, filled(1))))
    counts[place, SUPPORT] += total(minus(new, old))
    counts[place, USERS] += users
    counts[place, REPEAT_USERS] += (
        total(minus(least(new, filled(2)), least(old, filled(2)))) - users
    )


@kernel
def _count_group(
    walk: Walk,
    planes: Bytes,
    plane_of: Ints,
    free: int,
    cut: int,
    size: int,
    fresh: int,
    counts: Ints,
) -> None:
    """Walk the patterns over one group's planes, and count the occurrences that end after `cut`."""
    steps, lengths, skips, endings = walk.steps, walk.lengths, walk.skips, walk.endings
    lasts, prefixes = np.zeros(walk.longest + 1, np.int64), np.zeros(walk.longest + 1, np.int64)
    place = 0
    while place < len(steps):
        at = np.uint64(place)
        last = plane_of[np.uint32(steps[at] >> 1)]
        if not last or not endings[at] & fresh:
            place = skips[at]
            continue
        length = lengths[at]
        po = free + 2 * size * (length - 1)
        prefix = po - 2 * size if length > 1 else 0
        if steps[at] & 1:
            _intersect(planes, lasts[length - 1], last, po + size, size)
            last, prefix = po + size, prefixes[length - 1]
        lasts[length], prefixes[length] = last, prefix
        waiting = filled(0 if prefix else FULL)
        old, waiting = _follow(planes, prefix, last, po, 0, cut, waiting)
        gained, waiting = _follow(planes, prefix, last, po, cut, size, waiting)
        if not is_zero(gained):
            _tally(old, plus(old, gained), counts, place)
        place = skips[at] if is_zero(plus(old, gained)) else place + 1


@kernel
def csc_lanes(
    walk: Walk,
    database: Database,
    heads: Ints,
    tails: Ints,
    order: Ints,
    budget: int,
    taken: Ints,
) -> Ints:
    """What each sequence's last `tails` itemsets add to the counts in its first `heads`.

    Sequences form groups as they come in `order`, and this counts those that it takes. A group is
    smaller than 64 where its items' planes would take more bytes than the `budget`.
    """
    counts = np.zeros((len(walk.steps), COLUMNS), np.int64)
    plane_of = np.empty(len(walk.items), np.int64)
    planes = np.empty(0, np.uint8)
    last, group, mine = 0, -1, -1
    while last < len(order):
        if mine == group:
            mine = take(taken)
        first = last
        head = tail = steps = 0
        for s in order[first : first + LANES]:
            more = steps + database.ends[s] - database.starts[s]
            rows = max(head, heads[s]) + max(tail, tails[s])
            if last > first and min(len(plane_of), more) * rows * LANES > budget:
                break
            head, tail, steps, last = max(head, heads[s]), max(tail, tails[s]), more, last + 1
        group += 1
        if group != mine:
            continue

        size = (head + tail) * LANES
        needed = size * (1 + min(len(plane_of), steps) + 2 * min(walk.longest, steps + 1))
        if needed > len(planes):
            planes = np.empty(needed + LANES, np.uint8)
            planes = planes[-np.int64(planes.ctypes.data) % LANES :]  # a row to a cache line
        planes[:size], plane_of[:] = 0, 0
        free, fresh = size, 0
        for lane, s in enumerate(order[first:last]):
            sequence = database.steps[database.starts[s] : database.ends[s]]
            row = head - heads[s]
            free, fresh = _lay(sequence, lane, row, head, planes, plane_of, size, free, fresh)
        _count_group(walk, planes, plane_of, free, head * LANES, size, fresh, counts)
    return counts


@inlined
def _lay(
    sequence: Ids,
    lane: int,
    row: int,
    head: int,
    planes: Bytes,
    plane_of: Ints,
    size: int,
    free: int,
    fresh: int,
) -> tuple[int, int]:
    """Enter a sequence in its items' planes, from `row` on, so that all tails start in one row."""
    row -= 1
    for step in sequence:
        item = np.uint32(step >> 1)
        row += 1 - (step & 1)
        if not plane_of[item]:
            plane_of[item] = free
            for offset in range(free, free + size, LANES):
                store(planes, offset, filled(0))
            free += size
        planes[np.uint64(plane_of[item] + row * LANES + lane)] = 1
        fresh |= np.int64(row >= head) << (step >> 1 & 63)
    return free, fresh
