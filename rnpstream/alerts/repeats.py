"""These kernels count, in one pass over a span, the users who go round each short pattern twice.

The counts only choose what to look at, so they trade a little for speed: under limits, the second
round must not begin before the first has ended, and large baskets are passed over. Each count is
therefore at most the pattern's exact number of repeat users.

A view is a set of limits, by number: NO_LIMITS_VIEW, SKIP_VIEW, and then that with each of the
`gaps`, from the longest down. A pattern is a number too: its items' codes, from 1, side by side.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from rnpstream.engine.event_log import ItemRows
from rnpstream.mining.compiled import inlined, kernel
from rnpstream.util.arrays import Bools, Ids, Ints

NO_LIMITS_VIEW, SKIP_VIEW = 0, 1
MAX_SKIP = 1

_BITS = 20  # for each item of a pattern
_LARGEST_ITEMSET = 4  # of repeated items
_MOST_PAIRED = 12  # a user who repeats more items than this repeats nearly any pair of them
_MOST_SLOTS = 1 << 18  # for the patterns of one user


class CountingRules(NamedTuple):
    """What to count."""

    gaps: Ints
    ignored: Bools  # by item
    by_time: bool  # whether equal times make one itemset
    least: int  # users, below which a count is left out
    steps: int  # the most in a pattern, up to 3


class _Steps(NamedTuple):
    """Sequences side by side, with only some of their items."""

    items: Ids
    positions: Ids
    times: Ints


class _Rounds(NamedTuple):
    """A hash table of one user's patterns."""

    patterns: Ints  # 0 in a free slot
    ends: Ids  # for each view, the position at which the first round ended, or 0
    tightest: Ids  # the last view in which there has been a second round, or 0
    used: Ids  # how many slots are in use, and then which


@kernel
def count_repeats(
    rows: ItemRows, bounds: Ints, users: int, rules: CountingRules
) -> tuple[Ints, Ints]:
    """Count in each span, which is a row of `bounds`: its first row and the one after its last.

    Returns a table, and how many counts above 0 each span had. The table's columns are the span,
    the view, the count, and three items, of which those that a pattern lacks are -1.
    """
    longest, views = 0, len(rules.gaps) + 2
    for span in range(len(bounds)):
        longest = max(longest, bounds[span, 1] - bounds[span, 0])
    steps = _Steps(
        np.empty(longest, np.int32), np.empty(longest, np.int32), np.empty(longest, np.int64)
    )
    rounds = _Rounds(
        np.zeros(_MOST_SLOTS, np.int64),
        np.empty(_MOST_SLOTS * views, np.int32),
        np.empty(_MOST_SLOTS, np.int32),
        np.zeros(_MOST_SLOTS, np.int32),
    )
    heads, repeaters = np.zeros(users, np.int32), np.zeros(len(rules.ignored), np.int32)
    seen, codes = np.zeros((len(repeaters), 2), np.int32), np.zeros_like(repeaters)
    table, tested = [0] * 0, np.zeros(len(bounds), np.int64)
    for span in range(len(bounds)):
        offsets = _lay_out(rows, bounds[span], rules, heads, seen, repeaters, steps)
        coded = [-1]
        for item in steps.items[: offsets[-1]]:
            tested[span] += repeaters[item] > 0
            if repeaters[item] >= rules.least and len(coded) < 1 << _BITS:
                codes[item] = len(coded)
                coded.append(item)
                _add_row(table, span, NO_LIMITS_VIEW, repeaters[item], coded, codes[item])
            repeaters[item] = 0
        if len(coded) > 1 and rules.steps > 1:
            found = _find_repeats(steps, offsets, codes, len(coded), rules, rounds)
            tested[span] += _tally(found, coded, views, rules.least, span, table)
        for code in range(1, len(coded)):
            codes[coded[code]] = 0
    return np.array(table).reshape(-1, 6), tested


@kernel
def _lay_out(
    rows: ItemRows,
    bounds: Ints,
    rules: CountingRules,
    heads: Ids,
    seen: Ids,
    repeaters: Ids,
    steps: _Steps,
) -> list[int]:
    """Put in `steps` the items that each user repeats, and return where each user's begin.

    It adds to `repeaters`, by item. `heads` and `seen` are scratch, and are all 0 between calls.
    """
    times, users, items, opens = rows
    kept_items, positions, kept_times = steps
    first, count = bounds[0], bounds[1] - bounds[0]
    following = np.empty(count, np.int32)  # the same user's next row, from 1
    for row in range(count - 1, -1, -1):
        following[row], heads[users[first + row]] = heads[users[first + row]], row + 1
    offsets = [0]
    for user in users[first : first + count]:
        link, heads[user] = heads[user], 0
        if not link or not following[link - 1]:
            continue
        start = end = offsets[-1]
        position, time = 0, 0
        while link:
            row, link = first + link - 1, following[link - 1]
            position += (times[row] != time or not position) if rules.by_time else opens[row]
            item, time = items[row], times[row]
            if seen[item, 0] != position and not rules.ignored[item]:
                seen[item, 0] = position
                seen[item, 1] += 1
                repeaters[item] += seen[item, 1] == 2
                kept_items[end], positions[end], kept_times[end] = item, position, time
                end += 1
        kept = start
        for at in range(start, end):
            item = kept_items[at]
            if seen[item, 1] > 1:
                kept_items[kept], positions[kept] = item, positions[at]
                kept_times[kept] = kept_times[at]
                kept += 1
            if seen[item, 0] == positions[at]:
                seen[item, 0] = seen[item, 1] = 0
        if kept > start:
            offsets.append(kept)
    return offsets


@kernel
def _find_repeats(
    steps: _Steps,
    offsets: list[int],
    codes: Ids,
    coded: int,
    rules: CountingRules,
    rounds: _Rounds,
) -> list[int]:
    """Return `pattern << 4 | view` for each user's repeats: with no limits, and the tightest."""
    items, positions, times = steps
    patterns, ends, tightest, used = rounds
    gaps = rules.gaps
    found = [0] * 0
    places = np.zeros((coded, 4), np.int32)  # an item's first two positions, and its last two
    distinct = np.empty(coded, np.int32)
    for user in range(len(offsets) - 1):
        start = end = offsets[user]
        count = 0
        for at in range(start, offsets[user + 1]):
            code = codes[items[at]]
            if code:
                items[end], positions[end], times[end] = code, positions[at], times[at]
                end += 1
                if not places[code, 0]:
                    places[code, 0], distinct[count] = positions[at], code
                    count += 1
                elif not places[code, 1]:
                    places[code, 1] = positions[at]
                places[code, 2], places[code, 3] = places[code, 3], positions[at]
        for i in range(count if count <= _MOST_PAIRED else 0):
            for j in range(count):
                a, b = distinct[i], distinct[j]
                if places[a, 0] < places[b, 2] and places[a, 1] < places[b, 3]:
                    found.append((a | b << _BITS) << 4 | NO_LIMITS_VIEW)
        for i in range(count):
            places[distinct[i], 0] = places[distinct[i], 1] = 0
        end = _drop_baskets(items, positions, times, start, end)
        if end - start < 3:
            continue

        mask = _mask(min(count**2 * (min(count, 1000) + 1), 72 * (end - start), _MOST_SLOTS // 4))
        for last in range(start + 1, end):
            for middle in range(last - 1, start - 1, -1):
                if positions[last] - positions[middle] > MAX_SKIP + 1:
                    break
                if positions[last] == positions[middle]:
                    continue
                pair = items[middle] | items[last] << _BITS
                # The pair comes first, and then each triple that ends with it.
                for first in range(middle, start - 1 if rules.steps > 2 else middle - 1, -1):
                    if positions[middle] - positions[first] > MAX_SKIP + 1:
                        break
                    if first < middle and positions[first] == positions[middle]:
                        continue
                    pattern = pair if first == middle else pair << _BITS | items[first]
                    slot = _slot(patterns, mask, pattern)
                    base = slot * (len(gaps) + 2)
                    if not patterns[slot]:
                        if 2 * used[0] > mask:
                            continue
                        used[0] += 1
                        used[used[0]], patterns[slot], tightest[slot] = slot, pattern, 0
                        for view in range(len(gaps) + 2):
                            ends[base + view] = 0
                    gap = max(times[last] - times[middle], times[middle] - times[first])
                    for view in range(tightest[slot] + 1, len(gaps) + 2):
                        if view > SKIP_VIEW and gap > gaps[view - 2]:
                            break
                        if not ends[base + view]:
                            ends[base + view] = positions[last]
                        elif ends[base + view] <= positions[first]:
                            tightest[slot] = view
        for at in range(1, used[0] + 1):
            if tightest[used[at]]:
                found.append(patterns[used[at]] << 4 | tightest[used[at]])
            patterns[used[at]] = 0
        used[0] = 0
    return found


@inlined
def _drop_baskets(items: Ids, positions: Ids, times: Ints, start: int, end: int) -> int:
    """Remove large itemsets from one sequence, and return its new end."""
    kept = start
    while start < end:
        after = start + 1
        while after < end and positions[after] == positions[start]:
            after += 1
        for at in range(start, after if after - start <= _LARGEST_ITEMSET else start):
            items[kept], positions[kept], times[kept] = items[at], positions[at], times[at]
            kept += 1
        start = after
    return kept


@kernel
def _tally(
    found: list[int], coded: list[int], views: int, least: int, span: int, table: list[int]
) -> int:
    """Add the counts of at least `least` to the table, and return how many are above 0."""
    mask, distinct, tested = _mask(len(found)), [0] * 0, 0
    patterns, numbers = np.zeros(mask + 1, np.int64), np.empty(mask + 1, np.int32)
    counts = np.zeros((len(found), views), np.int32)
    for repeat in found:
        pattern = repeat >> 4 & (1 << 3 * _BITS) - 1
        slot = _slot(patterns, mask, pattern)
        if not patterns[slot]:
            patterns[slot], numbers[slot] = pattern, len(distinct)
            distinct.append(pattern)
        for view in range(min(repeat & 15, SKIP_VIEW), (repeat & 15) + 1):
            counts[numbers[slot], view] += 1
    for number, pattern in enumerate(distinct):
        for view in range(views):
            tested += counts[number, view] > 0
            if counts[number, view] >= least:
                _add_row(table, span, view, counts[number, view], coded, pattern)
    return tested


@inlined
def _add_row(
    table: list[int], span: int, view: int, count: int, coded: list[int], pattern: int
) -> None:
    table.append(span)
    table.append(view)
    table.append(count)
    for step in range(3):
        table.append(coded[pattern >> step * _BITS & (1 << _BITS) - 1])


@inlined
def _mask(entries: int) -> int:
    """Return the mask of a hash table that so many entries leave half empty."""
    mask = 15
    while mask < 2 * entries:
        mask = 2 * mask + 1
    return mask


@inlined
def _slot(patterns: Ints, mask: int, pattern: int) -> int:
    slot = np.int64(np.uint64(pattern) * np.uint64(0x9E3779B97F4A7C15) >> np.uint64(34)) & mask
    while patterns[slot] and patterns[slot] != pattern:
        slot = (slot + 1) & mask
    return int(slot)
