"""How new events, the window and the history limit turn a sequence into its next version."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from rnpstream.mining.compiled import inlined, kernel, lean_kernel, prefetch
from rnpstream.mining.database import Database
from rnpstream.util.arrays import Ids, Ints


class Arrivals(NamedTuple):
    """An epoch's events in one shard, and their order by sequence, time, rank and arrival."""

    order: Ints
    sequences: Ids
    times: Ints
    offsets: Ints  # of their items
    items: Ids
    ranks: Ints  # empty without --tie-break


class Rules(NamedTuple):
    """The options of `Retention`, in the form that the kernel takes."""

    oldest: int  # earlier itemsets have expired
    max_history: int
    by_time: bool  # events of equal time make one itemset
    by_rank: bool  # or they are ordered by their ranks


class Merged(NamedTuple):
    """The next version of some sequences, and what the history limit dropped from them."""

    database: Database
    times: Ints  # of each step
    ranks: Ints  # of each step, or empty
    joined: int  # events that went into an itemset which had begun
    trimmed: int  # itemsets dropped by max_history
    late: int  # events older than all of a full history


@kernel
def merge(
    numbers: Ints,
    old: Database,
    old_times: Ints,
    old_ranks: Ints,
    new: Arrivals,
    rules: Rules,
    size: int,
    items: int,
) -> Merged:
    """The next version of the `old` sequences, whose `numbers` ascend. `size` bounds its steps."""
    steps, times = np.empty(size, np.int32), np.empty(size, np.int64)
    ranks = np.empty(size if rules.by_rank else 0, np.int64)
    starts, ends = np.empty(len(numbers), np.int64), np.empty(len(numbers), np.int64)
    last_at = np.full(items, -1, np.int64)  # each item's latest step, to keep out repeats
    old_steps, (order, sequences, new_times, offsets, new_items, new_ranks) = old.steps, new
    at = turn = joined = trimmed = late = 0
    for s, number in enumerate(numbers):
        soon = old.starts[min(s + 8, len(numbers) - 1)]
        prefetch(old_steps, soon)
        prefetch(old_times, soon)
        start, taken, stop = at, old.starts[s], old.ends[s]
        while taken < stop and old_times[taken] < rules.oldest:
            taken += 1
        full = stop - taken >= rules.max_history
        full = full and _itemsets(old_steps, taken, stop) >= rules.max_history
        eldest = old_times[taken] if full else rules.oldest
        itemset = at  # where the open itemset begins
        while turn < len(order) and sequences[order[turn]] == number:
            event, turn = order[turn], turn + 1
            _look_ahead(order, sequences, new_times, offsets, new_items, turn)
            time = new_times[event]
            if time < rules.oldest:  # the window has passed it while it was staged
                continue
            late += time < eldest
            while taken < stop and old_times[taken] <= time:
                if rules.by_rank:
                    if old_times[taken] == time and old_ranks[taken] > new_ranks[event]:
                        break
                    ranks[at] = old_ranks[taken]
                step = steps[at] = old_steps[taken]
                times[at] = old_times[taken]
                itemset = itemset if step & 1 else at
                last_at[np.uint32(step >> 1)] = at
                at, taken = at + 1, taken + 1
            if not (rules.by_time and at > start and times[at - 1] == time):
                itemset = at
            joined += itemset < at
            for k in range(offsets[event], offsets[event + 1]):
                item = np.uint32(new_items[np.uint64(k)])
                if last_at[item] < itemset:
                    steps[np.uint64(at)], times[np.uint64(at)] = item << 1 | (at > itemset), time
                    last_at[item] = at
                    at += 1
            if rules.by_rank:
                for k in range(itemset, at):
                    ranks[k] = new_ranks[event]
        if rules.by_rank:
            for k in range(stop - taken):
                ranks[at + k] = old_ranks[taken + k]
        while taken < stop:
            steps[at], times[at] = old_steps[taken], old_times[taken]
            at, taken = at + 1, taken + 1
        if at - start > rules.max_history:
            for _ in range(_itemsets(steps, start, at) - rules.max_history):
                start, trimmed = start + 1, trimmed + 1
                while steps[start] & 1:
                    start += 1
        starts[s], ends[s] = start, at
    return Merged(Database(steps, starts, ends), times, ranks, joined, trimmed, late)


@inlined
def _look_ahead(
    order: Ints, sequences: Ids, times: Ints, offsets: Ints, items: Ids, turn: int
) -> None:
    """Events are taken by sequence, so each lies far from the last in memory."""
    soon, later = order[min(turn + 8, len(order) - 1)], order[min(turn + 16, len(order) - 1)]
    prefetch(sequences, later)
    prefetch(times, later)
    prefetch(offsets, later)
    prefetch(items, offsets[soon])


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
