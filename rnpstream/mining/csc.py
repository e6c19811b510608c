"""CSC, the paper's support calculation, on lists of positions in one sequence.

Po, the positions where a pattern's nonoverlapping occurrences end, comes from the Po of its prefix
and that of its last itemset. Its length is the support.
"""

from __future__ import annotations

import numpy as np

from rnpstream.mining.compiled import inlined, kernel, lean_kernel
from rnpstream.mining.database import Database
from rnpstream.mining.positions import item_positions
from rnpstream.mining.tree import Walk
from rnpstream.model.counts import REPEAT_USERS, SUPPORT, USERS
from rnpstream.util.arrays import Ids, Ints

Span = tuple[int, int]  # a list of positions, as a range in a shared array


@inlined
def intersect(lists: Ids, left: Span, right: Span, at: int) -> Span:
    """Rule 1: an itemset occurs where all of its items do. Writes its Po from `at` on."""
    i, j, end = left[0], right[0], at
    while i < left[1] and j < right[1]:
        a, b = lists[np.uint64(i)], lists[np.uint64(j)]
        lists[np.uint64(end)] = a
        end += a == b
        i += a <= b
        j += b <= a
    return at, end


@inlined
def follow(lists: Ids, prefix: Span, last: Span, at: int) -> Span:
    """Rule 2: each occurrence of the prefix takes the first unused later position of `last`."""
    j, end = last[0], at
    for i in range(prefix[0], prefix[1]):
        while j < last[1] and lists[np.uint64(j)] <= lists[np.uint64(i)]:
            j += 1
        if j == last[1]:
            break
        lists[np.uint64(end)] = lists[np.uint64(j)]
        j, end = j + 1, end + 1
    return at, end


@kernel
def csc(walk: Walk, sequence: Ids) -> tuple[Ids, Ids]:
    """Each pattern's support in a sequence, and the Po of the last pattern that has any."""
    steps, lengths, skips = walk.steps, walk.lengths, walk.skips
    depth = min(walk.longest, len(sequence) + 1) + 1
    lists, offsets = item_positions(sequence, len(walk.items), 2 * depth)
    # By length, for the patterns on the way to this one: where three lists lie, and the free room.
    pos, prefixes = np.zeros((depth, 2), np.int64), np.zeros((depth, 2), np.int64)
    lasts, free = np.zeros((depth, 2), np.int64), np.full(depth, len(sequence), np.int64)
    supports = np.zeros(len(steps), np.int32)
    place, found = 0, (0, 0)
    while place < len(steps):
        item, length = steps[place] >> 1, lengths[place]
        up, at = length - 1, free[length - 1]
        last, prefix = (offsets[item], offsets[item + 1]), (pos[up, 0], pos[up, 1])
        if steps[place] & 1:
            last = intersect(lists, (lasts[up, 0], lasts[up, 1]), last, at)
            prefix, at = (prefixes[up, 0], prefixes[up, 1]), last[1]
        po = follow(lists, prefix, last, at) if prefix[1] else last
        if po[0] == po[1]:
            place = skips[place]
            continue
        supports[place], found, free[length] = po[1] - po[0], po, max(at, po[1])
        pos[length, 0], pos[length, 1] = po
        lasts[length, 0], lasts[length, 1] = last
        prefixes[length, 0], prefixes[length, 1] = prefix
        place += 1
    return supports, lists[found[0] : found[1]]


@kernel
def extend_supports(walk: Walk, supports: Ids, appended: Ids) -> None:
    """Bring supports up to date, in place, after itemsets were appended to their sequence.

    Of a Po, the length is all that this needs. A new position joins it when the itemset there holds
    the pattern's last one, and the prefix has more occurrences than the pattern.
    """
    steps, lengths, skips = walk.steps, walk.lengths, walk.skips
    seen_at = np.full(len(walk.items), -1, np.int64)
    old = np.full(walk.longest + 1, np.iinfo(np.int32).max, np.int32)  # supports, by length
    of_prefix, holds = old.copy(), np.zeros(walk.longest + 1, np.bool_)
    position = 0
    for at in range(len(appended)):
        seen_at[appended[at] >> 1] = position
        if at + 1 < len(appended) and appended[at + 1] & 1:
            continue
        place = 0
        while place < len(steps):
            length, joins = lengths[place], steps[place] & 1
            old[length] = supports[place]
            of_prefix[length] = of_prefix[length - 1] if joins else old[length - 1]
            holds[length] = seen_at[steps[place] >> 1] == position and (
                not joins or holds[length - 1]
            )
            if holds[length] and of_prefix[length] > old[length]:
                supports[place] += 1
            place = place + 1 if supports[place] else skips[place]
        position += 1


@lean_kernel
def tally(supports: Ids, sign: int, counts: Ints) -> None:
    """Add one sequence's supports to support, users and repeat users, or take them off."""
    for place, support in enumerate(supports):
        if support:
            counts[place, SUPPORT] += sign * support
            counts[place, USERS] += sign
            counts[place, REPEAT_USERS] += sign * (support > 1)


@kernel
def each_support(walk: Walk, database: Database) -> tuple[Ints, Ids, Ids]:
    """How many patterns each sequence has and, sequence by sequence, their places and supports."""
    found = np.zeros(len(database.starts), np.int64)
    places, values, count = np.empty(0, np.int32), np.empty(0, np.int32), 0
    for s in range(len(found)):
        if count + len(walk.steps) > len(places):
            room = np.empty(count + len(walk.steps), np.int32)
            places, values = np.concatenate((places, room)), np.concatenate((values, room))
        sequence = database.steps[database.starts[s] : database.ends[s]]
        for place, support in enumerate(csc(walk, sequence)[0]):
            if support:
                places[count], values[count] = place, support
                found[s] += 1
                count += 1
    return found, places[:count], values[:count]
