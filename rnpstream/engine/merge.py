"""How new events, the window and the history limit turn a sequence into its next version."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from rnpstream.engine.encoded_batch import EncodedBatch
from rnpstream.mining.compiled import inlined, kernel, lean_kernel, prefetch
from rnpstream.mining.database import Database
from rnpstream.model.events import TIE_BREAK
from rnpstream.util.arrays import Ids, Ints, offsets_of


class Arrivals(NamedTuple):
    """An epoch's events in one shard, in order of sequence, time, tie-break and arrival."""

    firsts: Ints  # the events of affected sequence s are those from firsts[s] to firsts[s + 1]
    times: Ints
    offsets: Ints  # of their items
    items: Ids
    tie_breaks: Ints  # empty without --tie-break

    @staticmethod
    def of(events: EncodedBatch, firsts: Ints) -> Arrivals:
        times = np.zeros(len(events.sizes), np.int64) if events.times is None else events.times
        tie_breaks = events.extras.get(TIE_BREAK, np.zeros(0, np.int64))
        return Arrivals(firsts, times, offsets_of(events.sizes), events.items, tie_breaks)


class Rules(NamedTuple):
    """The options of `Retention`, in the form that the kernel takes."""

    oldest: int  # earlier itemsets have expired
    expires: bool  # whether some of those are still held
    max_history: int
    by_time: bool  # events of equal time make one itemset


class Merged(NamedTuple):
    """The next version of some sequences, and what the history limit dropped from them."""

    database: Database
    cuts: Ints  # in each, the first step that was written
    joined: int  # events that went into an itemset which had begun
    trimmed: int  # itemsets dropped by max_history
    late: int  # events older than all of a full history


@kernel
def merge(
    old: Database,
    shifts: Ints,
    times: Ints,
    tie_breaks: Ints,
    new: Arrivals,
    rules: Rules,
    items: int,
) -> Merged:
    """Write the next version of the `old` sequences into their own arrays.

    Each has been copied `shifts` steps further on, to where it has room for its new events. A
    sequence whose events all come after its last may have a shift of 0. So the old version stays
    whole, and an append does not touch the steps before it.
    """
    steps, (firsts, new_times, offsets, new_items, new_ties) = old.steps, new
    count = len(shifts)
    starts, ends = np.empty(count, np.int64), np.empty(count, np.int64)
    cuts = np.empty(count, np.int64)
    itemset_of = np.full(items, -1, np.int64)  # each item's latest itemset, to keep out repeats
    joined = trimmed = late = 0
    for s in range(count):
        soon = min(s + 8, count - 1)
        prefetch(steps, old.ends[soon] + shifts[soon])
        prefetch(times, old.ends[soon] + shifts[soon])
        first, stop, event = old.starts[s], old.ends[s], firsts[s]
        while rules.expires and first < stop and times[first] < rules.oldest:
            first += 1
        while event < firsts[s + 1] and new_times[event] < rules.oldest:
            event += 1  # the window has passed it while it was staged
        full = stop - first >= rules.max_history
        full = full and _itemsets(steps, first, stop) >= rules.max_history
        eldest = times[first] if full else rules.oldest

        taken = stop  # the old steps before this one are in their places
        while event < firsts[s + 1] and taken > first:
            rejoins = rules.by_time and times[taken - 1] == new_times[event]
            if not (rejoins or _follows(times, tie_breaks, taken - 1, new_times, new_ties, event)):
                break
            taken -= 1
        start = first + shifts[s]
        cuts[s] = itemset = at = taken + shifts[s]  # `itemset` is where the open one begins
        for event in range(event, firsts[s + 1]):  # noqa: B020
            time = new_times[event]
            late += time < eldest
            while taken < stop and not _follows(
                times, tie_breaks, taken, new_times, new_ties, event
            ):
                step = steps[at] = steps[taken]
                times[at] = times[taken]
                if len(tie_breaks):
                    tie_breaks[at] = tie_breaks[taken]
                itemset = itemset if step & 1 else at
                itemset_of[np.uint32(step >> 1)] = itemset
                at, taken = at + 1, taken + 1
            if not (rules.by_time and at > start and times[at - 1] == time):
                itemset = at
            joined += itemset < at
            for k in range(offsets[event], offsets[event + 1]):
                item = np.uint32(new_items[np.uint64(k)])
                if itemset_of[item] != itemset:
                    steps[np.uint64(at)], times[np.uint64(at)] = item << 1 | (at > itemset), time
                    itemset_of[item] = itemset
                    at += 1
            for k in range(itemset, at if len(tie_breaks) else 0):
                tie_breaks[k] = new_ties[event]
        for k in range(stop - taken if len(tie_breaks) else 0):
            tie_breaks[at + k] = tie_breaks[taken + k]
        while taken < stop:
            steps[at], times[at] = steps[taken], times[taken]
            at, taken = at + 1, taken + 1
        if at - start > rules.max_history:
            for _ in range(_itemsets(steps, start, at) - rules.max_history):
                start, trimmed = start + 1, trimmed + 1
                while steps[start] & 1:
                    start += 1
        starts[s], ends[s] = start, at
    return Merged(Database(steps, starts, ends), cuts, joined, trimmed, late)


@inlined
def _follows(
    times: Ints, tie_breaks: Ints, step: int, new_times: Ints, new_ties: Ints, event: int
) -> bool:
    """Whether an old step belongs after a new event."""
    if len(tie_breaks) and times[step] == new_times[event]:
        return bool(tie_breaks[step] > new_ties[event])
    return bool(times[step] > new_times[event])


@inlined
def _itemsets(steps: Ids, start: int, end: int) -> int:
    itemsets = 0
    for step in steps[start:end]:
        itemsets += 1 - (step & 1)
    return itemsets


@lean_kernel
def count_items(database: Database, sign: int, supports: Ints) -> int:
    """Add the sequences to each item's support, or take them off. Returns their itemsets."""
    itemsets = 0
    for s in range(len(database.starts)):
        prefetch(database.steps, database.starts[min(s + 16, len(database.starts) - 1)])
        for step in database.steps[database.starts[s] : database.ends[s]]:
            supports[np.uint32(step >> 1)] += sign
            itemsets += 1 - (step & 1)
    return itemsets


@kernel
def first_from(times: Ints, starts: Ints, ends: Ints, time: int) -> Ints:
    """In each range of ascending times, where those from `time` on begin."""
    places = starts.copy()
    for s, end in enumerate(ends):
        while places[s] < end:
            middle = (places[s] + end) // 2
            if times[middle] < time:
                places[s] = middle + 1
            else:
                end = middle
    return places


@kernel
def newest_from(database: Database, times: Ints, oldest: Ints, itemsets: Ints) -> Ints:
    """In each sequence, where its newest `itemsets` begin, if none may be older than `oldest`."""
    steps, starts, ends = database
    places = ends.copy()
    for s in range(len(starts)):
        left = itemsets[s]
        while left > 0 and places[s] > starts[s] and times[places[s] - 1] >= oldest[s]:
            places[s] -= 1
            left -= 1 - (steps[places[s]] & 1)
    return places
