"""Limits on an occurrence, turned into ranges of steps so that counting knows nothing of time.

All five limits say the same kind of thing about a step of a sequence: which steps may come next in
an occurrence, and how far an occurrence that starts there may go. These are the step's *reach*.
Along a sequence, none of its three bounds ever decreases.

The reach is worked out from the whole sequence, and items are pruned in the same pass. Pruning
first would close up skips and part sessions.
"""

from __future__ import annotations

from functools import partial
from typing import Any, NamedTuple

import numpy as np

from rnpstream.mining.compiled import inlined, kernel, prefetch
from rnpstream.mining.database import Database
from rnpstream.mining.parallel import in_parallel, take
from rnpstream.mining.pruning import item_indexes
from rnpstream.model.limits import Limits
from rnpstream.util.arrays import Ids, Ints, offsets_of

_PIECE = 64  # sequences
_AHEAD = 256  # steps of a coming sequence that are asked for early
_ENDLESS = np.iinfo(np.int64).max

# The columns of `Reach.bounds`. The first three are indexes of `Reach.steps`.
OPENS = 0  # the first step that may come next
CLOSES = 1  # one past the last step that may come next
DEADLINE = 2  # one past the last step at which an occurrence that starts here may end
OWNER = 3  # the number of the step's sequence

# The columns of the table that one sequence's kept steps are gathered in.
_ITEM, _TIME, _POSITION, _SESSION = range(4)
# By item, the last sequence that had it near its tail, and in its tail.
_NEAR, _IN_TAIL = range(2)


class Reach(NamedTuple):
    """Pruned sequences, as in a `Database`, with a row of `bounds` for each step."""

    steps: Ids
    starts: Ints
    ends: Ints
    cuts: Ints  # where each sequence's tail begins: only occurrences that end in it are counted
    bounds: Ids

    def followed_by(self, other: Reach) -> Reach:
        """The sequences of both, these first."""
        shift = len(self.steps)
        shifts = np.array([shift, shift, shift, len(self.starts)], np.int32)
        return Reach(
            np.concatenate([self.steps, other.steps]),
            np.concatenate([self.starts, other.starts + shift]),
            np.concatenate([self.ends, other.ends + shift]),
            np.concatenate([self.cuts, other.cuts + shift]),
            np.concatenate([self.bounds, other.bounds + shifts]),
        )


class _Rules(NamedTuple):
    """The limits as numbers. What is not limited is endless."""

    within: int
    max_gap: int
    min_gap: int
    max_distance: int  # in positions, from one step to the next
    session_gap: int
    span_time: int  # from the first step of the longest pattern to its last
    span_distance: int


def reach_of(
    database: Database,
    times: Ints,
    items: Ids,
    limits: Limits,
    heads: Ints | None = None,
    longest: int = 2,
) -> Reach:
    """The sequences with only these items, each renamed to its index among them, and their reach.

    `times` has the time of each of the database's steps. With `heads`, a sequence's tail begins
    after so many steps, and all is dropped that has no bearing on the patterns of up to `longest`
    items that end in the tail.
    """
    count, offsets = len(database.starts), offsets_of(database.ends - database.starts)
    size = int(offsets[-1])
    starts, ends, cuts = np.empty((3, count), np.int64)
    reach = Reach(np.empty(size, np.int32), starts, ends, cuts, np.empty((size, 4), np.int32))
    cuts = database.starts if heads is None else database.starts + heads
    rules, indexes = _rules(limits, max(longest, 2) - 1), item_indexes(items)
    work = size // 4 + 3 * int((database.ends - cuts).sum())  # most of a head is passed over
    in_parallel(partial(_lay_out, database, times, cuts, indexes, rules, offsets, reach), work)
    return reach


def _rules(limits: Limits, gaps: int) -> _Rules:
    within, max_gap, max_skip, session_gap = (
        _ENDLESS if limit is None else limit
        for limit in (limits.within, limits.max_gap, limits.max_skip, limits.session_gap)
    )
    return _Rules(
        within,
        max_gap,
        limits.min_gap or 0,
        min(max_skip + 1, _ENDLESS),
        min(session_gap, within, max_gap),  # no occurrence crosses a longer pause
        min(within, max_gap * gaps),
        min((max_skip + 1) * gaps, _ENDLESS),
    )


@kernel
def _lay_out(
    database: Database,
    times: Ints,
    cuts: Ints,
    indexes: Ids,
    rules: _Rules,
    offsets: Ints,
    reach: Reach,
    taken: Ints,
) -> None:
    """Each piece starts where it would if nothing before it were pruned, so none overlap."""
    steps, count, most = database.steps, len(database.starts), 0
    for s in range(count):
        most = max(most, offsets[s + 1] - offsets[s])
    kept, marks = np.empty((most + 1, 4), np.int64), np.full((len(indexes), 2), -1, np.int64)
    first = take(taken) * _PIECE
    while first < count:
        at = offsets[first]
        for s in range(first, min(first + _PIECE, count)):
            soon = min(s + 4, count - 1)
            prefetch(times, cuts[soon] - 1)
            for k in range(max(database.starts[soon], cuts[soon] - _AHEAD), cuts[soon] + 16, 16):
                prefetch(steps, k)
            start, cut, end = database.starts[s], cuts[s], database.ends[s]
            begin = head = cut - start  # the row of the tail's first step
            size = _gather_tail(steps, times, cut, end, indexes, rules, kept, head)
            if 0 < head < size:
                for row in range(head, size):
                    marks[kept[row, _ITEM] + 1, _NEAR] = marks[kept[row, _ITEM] + 1, _IN_TAIL] = s
                begin = _gather_head(steps, times, start, cut, indexes, rules, kept, marks, s)
            _enter(kept, begin, size, rules, s, at, reach.steps, reach.bounds)
            reach.starts[s], reach.cuts[s] = at, at + head - begin
            reach.ends[s] = at = at + size - begin
        first = take(taken) * _PIECE


@inlined
def _apart(earlier: int, later: int, most: int) -> bool:
    """Two times may be further apart than a signed number holds, or than `_ENDLESS`."""
    return bool((np.uint64(later - earlier) > np.uint64(most)) & (most != _ENDLESS))


@inlined
def _gather_tail(
    steps: Ids, times: Ints, cut: int, end: int, indexes: Ids, rules: _Rules, kept: Ints, size: int
) -> int:
    """Fill a row for each step of a wanted item, from row `size` on. Returns where they end."""
    highest, position, session = len(indexes) - 1, 0, 0
    before = times[cut] if cut < end else 0
    for k in range(np.uint64(cut), np.uint64(end)):
        step, time, row = steps[k], times[k], np.uint64(size)
        position += 1 - (step & 1)
        session += _apart(before, time, rules.session_gap)
        index, before = indexes[np.uint32(min(step >> 1, highest))], time
        kept[row, _ITEM], kept[row, _TIME] = index, time
        kept[row, _POSITION], kept[row, _SESSION] = position, session
        size += index >= 0
    return size


@inlined
def _spans(kept: Ints, earlier: int, later: int, time: int, distance: int) -> bool:
    """Whether two rows lie in one session, and at most so far apart."""
    a, b = np.uint64(earlier), np.uint64(later)
    return bool(
        (kept[a, _SESSION] == kept[b, _SESSION])
        & (kept[b, _POSITION] - kept[a, _POSITION] <= distance)
        & (not _apart(kept[a, _TIME], kept[b, _TIME], time))
    )


@inlined
def _gather_head(
    steps: Ids,
    times: Ints,
    start: int,
    cut: int,
    indexes: Ids,
    rules: _Rules,
    kept: Ints,
    marks: Ints,
    s: int,
) -> int:
    """Fill rows backwards, for the steps that a pattern which ends in the tail can use.

    Such a pattern has only items that lie near the tail, and it ends with an item of the tail. Its
    older occurrences must stay, because they decide which steps are still free and whether the
    user has repeated it. Each lies just before an older step of an item of the tail, so all other
    stretches are passed over without a look at their times. Returns the first row.
    """
    longest, furthest = rules.span_time, rules.span_distance
    begin = ending = tail = cut - start
    k, position, session, after = cut - 1, 1, 0, times[cut]
    while k >= start:
        row = begin - 1
        position -= 1 - (steps[k + 1] & 1)
        session -= _apart(times[k], after, rules.session_gap)
        kept[row, _TIME], kept[row, _POSITION], kept[row, _SESSION] = times[k], position, session
        if not _spans(kept, row, ending, longest, furthest):
            while k >= start and marks[_mark_row(steps, k, indexes), _IN_TAIL] != s:
                k -= 1
            if k < start:
                break
            session -= 1  # no occurrence that counts goes on from here to the later rows
            kept[row, _TIME], kept[row, _SESSION] = times[k], session
        item = _mark_row(steps, k, indexes)
        kept[row, _ITEM] = np.int64(item) - 1
        if item and _spans(kept, row, tail, longest, furthest):
            marks[item, _NEAR] = s
        if marks[item, _NEAR] == s:
            begin, ending = row, row if marks[item, _IN_TAIL] == s else ending
        k, after = k - 1, times[k]
    return begin


@inlined
def _mark_row(steps: Ids, k: int, indexes: Ids) -> Any:
    """The row of `marks` for a step's item. That of all unwanted items is 0, and never marked."""
    return np.uint32(indexes[np.uint32(min(steps[np.uint64(k)] >> 1, len(indexes) - 1))] + 1)


@inlined
def _enter(
    kept: Ints, begin: int, size: int, rules: _Rules, s: int, at: int, steps: Ids, bounds: Ids
) -> None:
    """Write the rows as steps from `at` on. Each bound is a pointer that only moves forward."""
    opens = closes = deadline = begin
    shift, gap = at - begin, min(rules.max_gap, rules.within)
    for row in range(begin, size):
        position, time = kept[row, _POSITION], kept[row, _TIME]
        joins = row > begin and kept[row - 1, _POSITION] == position
        if not joins:
            while opens < size and (
                kept[opens, _POSITION] <= position or kept[opens, _TIME] < time + rules.min_gap
            ):
                opens += 1
            while closes < size and _spans(kept, row, closes, gap, rules.max_distance):
                closes += 1
            while deadline < size and _spans(kept, row, deadline, rules.within, _ENDLESS):
                deadline += 1
        k = np.uint64(row + shift)
        steps[k] = kept[row, _ITEM] << 1 | joins
        bounds[k, OPENS], bounds[k, CLOSES] = opens + shift, closes + shift
        bounds[k, DEADLINE], bounds[k, OWNER] = deadline + shift, s
