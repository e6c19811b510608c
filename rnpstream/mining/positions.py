"""The position dictionary: item → sequence → positions.

Its first level is kept, and updated in place. The second is laid out from a sequence's steps when
that sequence is counted, which takes no longer than fetching stored lists would.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from rnpstream.mining.compiled import kernel, lean_kernel
from rnpstream.mining.database import Database, Ragged
from rnpstream.util.arrays import Bools, Ids, Ints


class PositionDictionary:
    """For each item, the sequences that hold it. One may be listed twice, or after losing it."""

    def __init__(self, database: Database, items: int) -> None:
        self._holders = Ragged(np.int32)
        nothing = Database(database.steps, database.starts, database.starts)
        self.update(np.arange(len(database.starts)), nothing, database, items)

    @property
    def size(self) -> int:
        return self._holders.size

    @property
    def nbytes(self) -> int:
        return self._holders.nbytes

    def update(self, numbers: Ints, before: Database, after: Database, items: int) -> None:
        """List the sequences of these numbers under the items that only `after` has.

        It is enough to give the parts of the sequences that have changed.
        """
        holders = self._holders
        holders.allow(items)
        gained, by, gains = _gained_items(before, after, items, after.size())
        rows = np.flatnonzero(gains)
        holders.make_room(rows, gains[rows])
        starts, ends = holders.starts[rows], holders.ends[rows]
        holders.set_spans(rows, starts, ends + gains[rows])
        gains[rows] = ends
        _scatter(gained, by, numbers, gains, holders.columns[0])

    def holding(self, items: Ids, sequences: int) -> Ints:
        """The sequences that hold any of the items."""
        held, holders = np.zeros(sequences, np.bool_), self._holders
        _mark(Database(holders.columns[0], holders.starts[items], holders.ends[items]), held)
        return np.flatnonzero(held)


@kernel
def _gained_items(
    before: Database, after: Database, items: int, size: int
) -> tuple[Ids, Ids, Ints]:
    """Each item that a sequence has gained, that sequence, and by item how many have gained it."""
    gained, by = np.empty(size, np.int32), np.empty(size, np.int32)
    gains, holder = np.zeros(items, np.int64), np.full(items, -1, np.int32)
    count = 0
    for s in range(len(after.starts)):
        for step in before.steps[before.starts[s] : before.ends[s]]:
            holder[np.uint32(step >> 1)] = s
        for step in after.steps[after.starts[s] : after.ends[s]]:
            item = np.uint32(step >> 1)
            new = holder[item] != s
            gained[count], by[count], holder[item] = item, s, s
            gains[item] += new
            count += new
    return gained[:count], by[:count], gains


@lean_kernel
def _scatter(items: Ids, by: Ids, numbers: Ints, free: Ints, holders: Ids) -> None:
    for index, item in enumerate(items):
        holders[free[item]] = numbers[by[index]]
        free[item] += 1


@lean_kernel
def _mark(lists: Database, marks: Bools) -> None:
    for row in range(len(lists.starts)):
        for number in lists.steps[lists.starts[row] : lists.ends[row]]:
            marks[np.uint32(number)] = True


@kernel
def item_positions(sequence: Ids, items: int, spare_lists: int) -> tuple[Ids, Ints]:
    """Item i's positions in one sequence, from 1, as `lists[offsets[i]:offsets[i + 1]]`."""
    offsets, longest = np.zeros(items + 2, np.int64), 0
    for step in sequence:
        offsets[(step >> 1) + 2] += 1
    for item in range(2, items + 2):
        longest = max(longest, offsets[item])
        offsets[item] += offsets[item - 1]
    lists, position = np.empty(len(sequence) + spare_lists * longest + 1, np.int32), 0
    for step in sequence:
        position += 1 - (step & 1)
        lists[offsets[(step >> 1) + 1]] = position
        offsets[(step >> 1) + 1] += 1
    return lists, offsets


# The flags of a step in `Places.steps`, whose item lies in the bits above them.
JOINS, IN_TAIL, FLAG_BITS = 1, 2, 2
END = -1  # follows each sequence


class Places(NamedTuple):
    """Both levels of the dictionary at once, over a copy of the sequences with fewer items."""

    offsets: Ints  # item i's places lie from offsets[i] on
    places: NDArray[np.uint32]  # twice the step at which its itemset ends, plus 1 if in a tail
    steps: Ids  # the copy
    removed: int  # the steps of the removed sequences lie below this one


@kernel
def item_places(database: Database, cuts: Ints, removed: int, wanted: Bools) -> Places:
    """The wanted items' places. The copy keeps the items that a sequence has from its cut on."""
    steps, count = database.steps, len(database.starts)
    offsets, size = np.zeros(len(wanted) + 2, np.int64), count
    for s in range(count):
        size += database.ends[s] - database.starts[s]
        for step in steps[database.starts[s] : database.ends[s]]:
            offsets[np.uint32((step >> 1) + 2)] += 1
    for item in range(len(wanted)):
        offsets[item + 2] = offsets[item + 1] + offsets[item + 2] * wanted[item]

    places, copy = np.empty(offsets[-1], np.uint32), np.empty(size, np.int32)
    in_tail_of, copied, removed_steps = np.full(len(wanted), -1, np.int32), 0, 0
    for s in range(count):
        cut, end = cuts[s], database.ends[s]
        for step in steps[cut:end]:
            in_tail_of[np.uint32(step >> 1)] = s
        itemset, start = database.starts[s], copied
        for k in range(database.starts[s], end):
            item = steps[np.uint64(k)] >> 1
            copy[np.uint64(copied)] = item << FLAG_BITS | IN_TAIL * (k >= cut) | (copied > start)
            copied += in_tail_of[np.uint32(item)] == s
            if k + 1 < end and steps[np.uint64(k + 1)] & 1:
                continue
            for member in range(itemset, k + 1):
                item = steps[np.uint64(member)] >> 1
                if wanted[np.uint32(item)]:
                    places[np.uint64(offsets[item + 1])] = copied << 1 | (k >= cut)
                    offsets[item + 1] += 1
            itemset, start = k + 1, copied
        copy[copied] = END
        copied += 1
        removed_steps = copied if s < removed else removed_steps
    return Places(offsets, places, copy, removed_steps)
