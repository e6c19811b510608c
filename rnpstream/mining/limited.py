"""Support under limits, for all the patterns of a walk.

CSC extends the Po of a prefix. Under limits that is not enough, because an occurrence of the prefix
that can't be finished must give its positions up. So each pattern gets a list of *entries*: every
step at which it can end at all. One pass over the reach of its entries gives its children theirs.

The support then comes from the lists on the way to the pattern, with a pointer into each. Taking
the earliest occurrence, and then the earliest that is later at every step, is optimal, so the
pointers only move forward.
"""

from __future__ import annotations

from functools import partial
from typing import NamedTuple

import numpy as np

from rnpstream.mining.compiled import inlined, kernel, lean_kernel
from rnpstream.mining.parallel import in_parallel, take
from rnpstream.mining.reach import CLOSES, DEADLINE, OPENS, OWNER, Reach
from rnpstream.mining.tree import Walk
from rnpstream.model.counts import COLUMNS, REPEAT_USERS, SUPPORT, USERS
from rnpstream.util.arrays import Bools, Ids, Ints, offsets_of

GROUP_STEPS = 8192  # sequences are walked in groups of about this size, which fit in the cache

# The columns of an entry.
_STEP = 0
_NEXT = 1  # the pattern's next entry, or _NONE
_BACK = 2  # the first entry of the step before that reaches this far
_DEADLINE = 3  # that of the latest start from which the pattern gets here
_NONE = np.iinfo(np.int32).max

# The columns of the path, which has a row for each length: the patterns on the way to this one.
_FIRST = 0  # its first entry
_BEFORE = 1  # the length of the pattern that is left without its last itemset
_ITEMSETS = 2
_FREE = 3  # the first entry past those of its children

# What the kernel writes down besides the counts.
_NOTHING, _SUPPORTS, _OCCURRENCES = range(3)


class _Lists(NamedTuple):
    """The working arrays of one thread."""

    entries: Ids
    firsts: Ids  # by place, the pattern's first entry
    lasts: Ids  # by step, the last entry of the child that has it; -1 if there is no such child
    path: Ints
    pointers: Ids  # by itemset


def count_limited(walk: Walk, reach: Reach, wanted: Bools | None = None) -> Ints:
    """What the occurrences that end in the tails add to the counts of all or `wanted` patterns."""
    wanted = np.ones(len(walk.steps), np.bool_) if wanted is None else wanted
    counts, *others = (counts for counts, _ in _run(walk, reach, _NOTHING, wanted))
    for other in others:
        counts += other
    return counts


def limited_supports(walk: Walk, reach: Reach, wanted: Bools) -> tuple[Ids, Ids, Ids]:
    """The supports above 0 of the wanted patterns in each sequence: sequence, place and value."""
    notes = np.concatenate([notes for _, notes in _run(walk, reach, _SUPPORTS, wanted)])
    places, sequences, values = notes.reshape(-1, 3).T
    return sequences, places, values


def limited_occurrences(walk: Walk, reach: Reach, wanted: Bools) -> tuple[Ids, Ints, Ids]:
    """The occurrences that make up the supports of the wanted patterns.

    Returns the place of each, their offsets, and end to end a step in each of their itemsets.
    """
    notes = np.concatenate([notes for _, notes in _run(walk, reach, _OCCURRENCES, wanted)])
    heads = np.flatnonzero(notes < 0)
    return ~notes[heads], offsets_of(np.diff(heads, append=len(notes)) - 1), notes[notes >= 0]


def _run(walk: Walk, reach: Reach, noting: int, wanted: Bools) -> list[tuple[Ints, Ids]]:
    totals = offsets_of(reach.ends - reach.starts)
    # Each group pays for a pass over the patterns, so a large walk wants larger groups.
    size = max(GROUP_STEPS, min(len(walk.steps) // 2, int(totals[-1]) // 4))
    groups = np.unique(np.searchsorted(totals, np.arange(0, totals[-1] + size, size)))
    groups = np.minimum(groups, len(reach.starts))
    task = partial(_count_groups, walk, reach, groups, noting, wanted)
    return in_parallel(task, int(totals[-1]) * 24 * (len(groups) > 2))


@kernel
def _count_groups(
    walk: Walk, reach: Reach, groups: Ints, noting: int, wanted: Bools, taken: Ints
) -> tuple[Ints, Ids]:
    """Count the groups of sequences that this thread takes."""
    counts = np.zeros((len(walk.steps), COLUMNS), np.int64)
    entries, notes, noted = np.empty((0, 4), np.int32), np.empty(0, np.int32), 0
    firsts, lasts = np.empty(len(walk.steps), np.int32), np.full(2 * len(walk.items), -1, np.int32)
    path, pointers = np.zeros((walk.longest + 1, 4), np.int64), np.zeros(walk.longest, np.int32)
    group = take(taken)
    while group < len(groups) - 1:
        first, stop = groups[group], groups[group + 1]
        size = (reach.ends[first:stop] - reach.starts[first:stop]).sum()
        # The most entries that one pattern's children take, and the most notes that it does.
        room = 2 * size + len(lasts), size * (walk.longest + 3) if noting else 0
        if 4 * room[0] > len(entries):
            entries = np.empty((4 * room[0], 4), np.int32)
        lists = _Lists(entries, firsts, lasts, path, pointers)
        _list_items(walk, reach, first, stop, lists)
        place = 0
        while place < len(walk.steps):
            if noted + room[1] > len(notes):
                notes = np.concatenate((notes[:noted], np.empty(noted + 2 * room[1], np.int32)))
            if path[walk.lengths[place] - 1, _FREE] + room[0] > len(entries):
                entries = np.concatenate((entries, entries))
                lists = _Lists(entries, firsts, lasts, path, pointers)
            place, noted = _walk_on(
                walk, reach, lists, place, room, counts, noting, wanted, notes, noted
            )
        group = take(taken)
    return counts, notes[:noted]


@lean_kernel
def _list_items(walk: Walk, reach: Reach, first: int, stop: int, lists: _Lists) -> None:
    """Give the patterns of one item their entries in a group of sequences."""
    entries, firsts, lasts, path, _ = lists
    top, _ = _open_lists(walk.steps, walk.skips, 0, len(walk.steps), 0, entries, lasts)
    for s in range(first, stop):
        for k in range(reach.starts[s], reach.ends[s]):
            step = reach.steps[k] & ~1
            if lasts[step] >= 0:
                top = _append(entries, lasts, step, top, k, 0, reach.bounds[k, DEADLINE])
    _close_lists(walk.steps, walk.skips, 0, len(walk.steps), 0, entries, lasts, firsts)
    path[0, _FREE] = top


@lean_kernel
def _walk_on(
    walk: Walk,
    reach: Reach,
    lists: _Lists,
    place: int,
    room: tuple[int, int],
    counts: Ints,
    noting: int,
    wanted: Bools,
    notes: Ids,
    noted: int,
) -> tuple[int, int]:
    """Count the patterns from `place` on, to the end or until the entries or notes lack room."""
    entries, firsts, lasts, path, pointers = lists
    steps, lengths, skips = walk.steps, walk.lengths, walk.skips
    items, ends, cuts, bounds = reach.steps, reach.ends, reach.cuts, reach.bounds
    while place < len(steps):
        entry, length = firsts[place], lengths[place]
        if entry == _NONE:
            place = skips[place]
            continue
        top = path[length - 1, _FREE]
        if top + room[0] > len(entries) or noted + room[1] > len(notes):
            break
        before = path[length - 1, _BEFORE] if steps[place] & 1 else length - 1
        last = path[before, _ITEMSETS]
        path[length, _FIRST], path[length, _BEFORE] = entry, before
        path[length, _ITEMSETS] = last + 1
        if skips[place] > place + 1:
            free, joining = _open_lists(steps, skips, place + 1, skips[place], top, entries, lasts)
            if joining < free - top:
                free = _list_later(items, bounds, entry, free, entries, lasts)
            if joining:
                free = _list_joined(items, bounds, entry, free, entries, lasts)
            _close_lists(steps, skips, place + 1, skips[place], top, entries, lasts, firsts)
            path[length, _FREE] = free

        for k in range(last - 1, -1, -1):
            pointers[k], before = path[before, _FIRST], path[before, _BEFORE]
        while entry != _NONE and wanted[place]:  # a sequence at a time
            s = bounds[entries[entry, _STEP], OWNER]
            final, after, old, new = entry, entries[entry, _NEXT], 0, 0
            while after != _NONE and entries[after, _STEP] < ends[s]:
                final, after = after, entries[after, _NEXT]
            if entries[final, _STEP] < cuts[s]:
                entry = after
                continue
            if final == entry and noting != _OCCURRENCES:
                entry, new = after, 1
            while entry != after:
                pointers[last] = entry
                if _completes(entries, bounds, pointers, last):
                    new, old = new + 1, old + (entries[entry, _STEP] < cuts[s])
                    if noting == _OCCURRENCES:
                        notes[noted] = ~place
                        for k in range(last + 1):
                            notes[noted + 1 + k] = entries[pointers[k], _STEP]
                        noted += last + 2
                    for k in range(last):
                        pointers[k] = entries[pointers[k], _NEXT]
                entry = entries[entry, _NEXT]
            counts[place, SUPPORT] += new - old
            counts[place, USERS] += old < 1 <= new
            counts[place, REPEAT_USERS] += old < 2 <= new
            if noting == _SUPPORTS:
                notes[noted], notes[noted + 1], notes[noted + 2] = place, s, new
                noted += 3
        place += 1
    return place, noted


@inlined
def _completes(entries: Ids, bounds: Ids, pointers: Ids, last: int) -> bool:
    """Whether an occurrence of free entries ends at the last pointer. The pointers then mark it.

    A broken limit names one entry that can be in no further occurrence, so its pointer moves on.
    """
    end, moved = entries[pointers[last], _STEP], True
    while moved:
        for k in range(last, 0, -1):
            pointers[k - 1] = max(pointers[k - 1], entries[pointers[k], _BACK])
            if pointers[k - 1] == _NONE:
                return False
        while entries[pointers[0], _DEADLINE] <= end:
            pointers[0] = entries[pointers[0], _NEXT]
            if pointers[0] == _NONE:
                return False
        moved = False
        for k in range(1, last + 1):
            opens = bounds[entries[pointers[k - 1], _STEP], OPENS]
            if opens > end:
                return False
            while entries[pointers[k], _STEP] < opens:
                pointers[k], moved = entries[pointers[k], _NEXT], True
                if pointers[k] == _NONE:
                    return False
    return True


@inlined
def _list_later(items: Ids, bounds: Ids, entry: int, top: int, entries: Ids, lasts: Ids) -> int:
    """Give entries to the children that add an itemset. Each step in reach is looked at once."""
    back, back_closes = entry, _closes(entries, bounds, entry)
    while entry != _NONE:
        opens, stop = bounds[entries[entry, _STEP], OPENS], _closes(entries, bounds, entry)
        deadline, entry = entries[entry, _DEADLINE], entries[entry, _NEXT]
        if entry != _NONE:  # from where it opens, the next entry gives a later deadline
            stop = min(stop, bounds[entries[entry, _STEP], OPENS])
        for k in range(opens, stop):
            step = items[np.uint32(k)] & ~1
            if lasts[np.uint32(step)] >= 0:
                while back_closes <= k:
                    back = entries[back, _NEXT]
                    back_closes = _closes(entries, bounds, back)
                top = _append(entries, lasts, step, top, k, back, deadline)
    return top


@inlined
def _list_joined(items: Ids, bounds: Ids, entry: int, top: int, entries: Ids, lasts: Ids) -> int:
    """Give entries to the children that add an item to the last itemset."""
    while entry != _NONE:
        k, back, deadline = entries[entry, _STEP], entries[entry, _BACK], entries[entry, _DEADLINE]
        stop = bounds[k, OPENS]
        while items[np.uint32(k)] & 1:
            k -= 1
        while True:
            step = items[np.uint32(k)] | 1
            if lasts[np.uint32(step)] >= 0:
                top = _append(entries, lasts, step, top, k, back, deadline)
            k += 1
            if k == stop or not items[np.uint32(k)] & 1:
                break
        entry = entries[entry, _NEXT]
    return top


@inlined
def _closes(entries: Ids, bounds: Ids, entry: int) -> int:
    return int(min(bounds[entries[entry, _STEP], CLOSES], entries[entry, _DEADLINE]))


@inlined
def _append(entries: Ids, lasts: Ids, step: int, top: int, k: int, back: int, deadline: int) -> int:
    at = np.uint32(top)
    entries[at, _STEP], entries[at, _NEXT] = k, _NONE
    entries[at, _BACK], entries[at, _DEADLINE] = back, deadline
    entries[np.uint32(lasts[np.uint32(step)]), _NEXT] = top
    lasts[np.uint32(step)] = top
    return top + 1


@inlined
def _open_lists(
    steps: Ids, skips: Ids, child: int, stop: int, top: int, entries: Ids, lasts: Ids
) -> tuple[int, int]:
    """Start an empty list for each child. Returns the next free entry, and how many join."""
    joining = 0
    while child < stop:
        lasts[steps[child]], entries[top, _NEXT] = top, _NONE
        child, top, joining = skips[child], top + 1, joining + (steps[child] & 1)
    return top, joining


@inlined
def _close_lists(
    steps: Ids, skips: Ids, child: int, stop: int, top: int, entries: Ids, lasts: Ids, firsts: Ids
) -> None:
    while child < stop:
        firsts[child], lasts[steps[child]] = entries[top, _NEXT], -1
        child, top = skips[child], top + 1
