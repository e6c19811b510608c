"""Tracked patterns are counted in every epoch, whatever the threshold, and make matches.

A user matches at the event that takes their own support from under `match_at` to that or more.
Within one epoch a support may rise, fall as the window moves, and rise again. So comparing the
epoch's two ends is enough only for the users whose support can't have fallen. The events of the
others are bisected, and a run of events is passed over once bounds show that it holds no match.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from rnpstream.engine.epoch import WATERMARK_AFTER, WATERMARK_BEFORE
from rnpstream.engine.interner import Interner
from rnpstream.engine.merge import newest_from
from rnpstream.engine.store import Edit
from rnpstream.mining.compiled import kernel
from rnpstream.mining.counting import prune, sequence_supports
from rnpstream.mining.database import Database
from rnpstream.mining.tree import Walk, walk_through
from rnpstream.model.counts import REPEAT_USERS, SUPPORT, USERS, zero_counts
from rnpstream.model.limits import Limits
from rnpstream.model.options import Retention
from rnpstream.model.pattern import Itemsets, Pattern, pattern_id
from rnpstream.model.records import Match
from rnpstream.util.arrays import Bools, Ints, offsets_of

# This extra column numbers a batch's events in the order in which they came. A user's events of one
# number came at once, as a link brings them. Those marked EARLIER are only being given again.
ARRIVAL, EARLIER = "arrival", -1
MOST_STEPS = 2_000_000  # in the versions of sequences that are counted at a time


class TrackedWalk(NamedTuple):
    """The tracked patterns as a shard needs them."""

    walk: Walk
    places: Ints  # of each pattern in the walk
    match_at: int | None  # None if no matches are wanted
    ends_epoch: bool = True

    def supports(self, database: Database, times: Ints, limits: Limits) -> Ints:
        """Return a table with a row for each sequence, and a column for each pattern."""
        pruned = prune(database, times, self.walk.items, limits)
        rows, columns, values = sequence_supports(self.walk, self.places, pruned)
        table = np.zeros((len(database.starts), len(self.places)), np.int64)
        table[rows, columns] = values
        return table


class TrackedChanges(NamedTuple):
    """What an epoch's events changed for the tracked patterns in one shard."""

    counts: Ints
    matches: list[tuple[int, str, int]]  # the pattern's index, the user and their support


class Tracker:
    """The exact counts of some distinct patterns. It must hear of every edit from the first on."""

    def __init__(self, patterns: Sequence[Itemsets], match_at: int, items: Interner) -> None:
        self._patterns = patterns
        self._ids = list(map(pattern_id, patterns))
        numbered = [[items.number(itemset).tolist() for itemset in each] for each in patterns]
        self.question = TrackedWalk(*walk_through(numbered), match_at)
        self._counts = zero_counts(len(patterns))
        self._found: list[tuple[int, str, int]] = []

    def update(self, answers: Iterable[TrackedChanges]) -> None:
        for answer in answers:
            self._counts += answer.counts
            self._found += answer.matches

    def take_matches(self, epoch: int) -> list[Match]:
        """Return the matches since the last call, by pattern and then by user."""
        found, self._found = sorted(self._found), []
        return [Match(epoch, self._ids[at], self._patterns[at], u, n) for at, u, n in found]

    def patterns(self) -> list[Pattern]:
        return list(map(Pattern, self._patterns, *self._counts.T.tolist()))


def tracked_changes(
    tracked: TrackedWalk, edit: Edit, limits: Limits, retention: Retention, users: Interner
) -> TrackedChanges:
    """Count both versions of the affected sequences, and no others, and find their matches."""
    before = tracked.supports(edit.before, edit.times, limits)
    after = tracked.supports(edit.after, edit.times, limits)
    counts = zero_counts(len(tracked.places))
    for supports, sign in (before, -1), (after, 1):
        counts[:, SUPPORT] += sign * supports.sum(axis=0)
        counts[:, USERS] += sign * (supports > 0).sum(axis=0)
        counts[:, REPEAT_USERS] += sign * (supports > 1).sum(axis=0)
    if (level := tracked.match_at) is None or not len(edit.events.sizes):
        return TrackedChanges(counts, [])

    before[edit.kept.starts == edit.kept.ends] = 0  # a removed user starts again as a new one
    bisection = _Bisection(tracked, level, edit, limits, retention)
    unsteady = bisection.may_fall() if tracked.ends_epoch else np.diff(edit.arrivals.firsts) > 0
    rows, columns = np.nonzero((before < level) & (after >= level) & ~unsteady[:, None])
    found = [(rows, columns, after[rows, columns])]
    for rows, columns, at_match in bisection.matches(np.flatnonzero(unsteady)):
        at_end = after[rows, columns]
        stays = (at_end >= level) & tracked.ends_epoch
        found.append((rows, columns, np.where(stays, at_end, at_match)))
    rows, columns, supports = map(np.concatenate, zip(*found, strict=True))
    matches = columns.tolist(), users[edit.numbers[rows]], supports.tolist()
    return TrackedChanges(counts, list(zip(*matches, strict=True)))


class _Runs(NamedTuple):
    """Runs of one user's events each, as ranges of arrivals. An arrival is mostly one event."""

    rows: Ints  # the user's place among the edit's sequences
    starts: Ints
    ends: Ints

    def take(self, which: Bools | Ints) -> _Runs:
        return _Runs._make(column[which] for column in self)

    def halves(self) -> _Runs:
        middles = (self.starts + self.ends) // 2
        starts, ends = np.append(self.starts, middles), np.append(middles, self.ends)
        return _Runs(np.tile(self.rows, 2), starts, ends)


class _Bisection:
    """Finds the matches that an edit's events would have made had they come one at a time.

    Losing its oldest itemsets never raises a sequence's support. Gaining an event never lowers it,
    unless the event goes between two itemsets and so breaks `max_skip`.
    """

    def __init__(
        self, tracked: TrackedWalk, level: int, edit: Edit, limits: Limits, retention: Retention
    ) -> None:
        self._tracked, self._level, self._edit, self._limits = tracked, level, edit, limits
        self._retention = retention
        events, firsts = edit.events, edit.arrivals.firsts
        owners = np.repeat(np.arange(len(edit.numbers)), np.diff(firsts))
        # The edit has each user's events in order of time. This is their order of arrival.
        self._order = np.lexsort((events.extras[ARRIVAL], owners))
        numbers = events.extras[ARRIVAL][self._order]
        begins = np.diff(numbers, prepend=EARLIER - 1) | np.diff(owners, prepend=0)
        self._arrivals = np.append(np.flatnonzero(begins), len(owners))  # each one's first turn
        self._is_earlier = numbers == EARLIER  # by turn
        self._turns = np.empty_like(self._order)
        self._turns[self._order] = np.arange(len(owners))
        self._furthest = np.maximum.accumulate(self._order)  # the latest in time so far
        inserted = np.zeros(len(owners), np.bool_)
        if limits.max_skip is not None:
            inserted = (self._furthest > self._order) | edit.precedes_old(owners)[self._order]
        self._insertions = offsets_of(inserted.astype(np.int64))

    def may_fall(self) -> Bools:
        """Tell which of the sequences have new events, and a support that may have fallen."""
        (_, starts, ends), new, rules = self._edit.kept, self._edit.arrivals, self._edit.rules
        rows = np.flatnonzero(np.diff(new.firsts))
        first, end, starts, ends = new.firsts[rows], new.firsts[rows + 1], starts[rows], ends[rows]
        falls = (new.times[first] < rules.oldest) | self._is_earlier[first]
        falls[starts < ends] |= self._edit.times[starts[starts < ends]] < rules.oldest
        falls |= ends - starts + end - first > rules.max_history
        falls |= self._insertions[end] > self._insertions[first]
        marks = np.zeros(len(self._edit.numbers), np.bool_)
        marks[rows[falls]] = True
        return marks

    def matches(self, rows: Ints) -> Iterator[tuple[Ints, Ints, Ints]]:
        """Yield the matches in these sequences: their rows, their patterns and their supports."""
        firsts, (_, starts, ends) = self._edit.arrivals.firsts, self._edit.kept
        steps = ends - starts + np.diff(self._edit.arrivals.offsets[firsts])
        first, end = (self._arrivals.searchsorted(firsts[at]) for at in (rows, rows + 1))
        first += self._is_earlier[firsts[rows]]
        waiting = [_Runs(rows, first, end).take(first < end)]
        while waiting:
            runs = waiting.pop()
            if len(runs.rows) > 1 and steps[runs.rows].sum() > MOST_STEPS:
                waiting += map(runs.take, np.array_split(np.arange(len(runs.rows)), 2))
                continue
            single = runs.ends - runs.starts == 1
            insertions = self._insertions[self._arrivals[np.array([runs.starts, runs.ends])]]
            disordered = ~single & (insertions[1] > insertions[0])
            for chosen, inserts in (~disordered, False), (disordered, True):
                if not chosen.any():
                    continue
                some, alone = runs.take(chosen), single[chosen]
                least, most = self._bounds(some, inserts)
                crossing = (least < self._level) & (most >= self._level)
                at, patterns = np.nonzero(crossing & alone[:, None])
                yield some.rows[at], patterns, most[at, patterns]
                if (undecided := ~alone & crossing.any(axis=1)).any():
                    waiting.append(some.take(undecided).halves())

    def _bounds(self, runs: _Runs, inserts: bool) -> tuple[Ints, Ints]:
        """Return bounds on the support before any of a run's events, and after any.

        For a single arrival both are exact. If the runs have insertions, the lower bound counts
        only what lies before them all, and the upper bound does without `max_skip`.
        """
        history = min(self._edit.rules.max_history, 1 << 62)
        first, second = self._arrivals[runs.starts], self._arrivals[runs.starts + 1]
        last, end = self._arrivals[runs.ends - 1], self._arrivals[runs.ends]
        last_window = self._window_starts(WATERMARK_BEFORE, last)
        first_window = self._window_starts(WATERMARK_AFTER, first)
        # Each other event of the run may push one old itemset out of the history.
        least, times = self._versions(runs.rows, first, last_window, history - (last - first))
        most = self._versions(runs.rows, end, first_window, history + (end - second))
        limits = self._limits
        if inserts:
            by_arrival = np.append(self._edit.arrivals.times[self._order], 0)
            spans = np.column_stack([first, end]).ravel()
            earliest = np.minimum.reduceat(by_arrival, spans)[::2]
            later = newest_from(least, times, earliest, np.full(len(earliest), 1 << 62))
            least, limits = least._replace(ends=later), replace(limits, max_skip=None)
        supports = self._tracked.supports
        return supports(least, times, self._limits), supports(*most, limits)

    def _window_starts(self, column: str, turns: Ints) -> Ints:
        """Without the watermarks' columns, the window is taken to move before the first event."""
        watermarks = self._edit.events.extras.get(column)
        if watermarks is None or self._retention.window is None:
            return np.full(len(turns), self._edit.rules.oldest)
        return self._retention.window_starts(watermarks[self._order[turns]])

    def _versions(
        self, rows: Ints, until: Ints, oldest: Ints, itemsets: Ints
    ) -> tuple[Database, Ints]:
        """Return the ends of sequences that have only the events before some turn."""
        new, by_time = self._edit.arrivals, self._edit.rules.by_time
        firsts = new.firsts[rows]
        ends = np.where(until > firsts, self._furthest[until - 1] + 1, firsts)
        chosen = _newest_events(
            new.times, self._turns, firsts, ends, until, oldest, itemsets, by_time
        )
        return self._edit.versions(rows, *chosen, oldest, itemsets)


@kernel
def _newest_events(
    times: Ints,
    turns: Ints,
    firsts: Ints,
    ends: Ints,
    until: Ints,
    oldest: Ints,
    itemsets: Ints,
    by_time: bool,
) -> tuple[Ints, Ints]:
    """From each range of events, take those before a turn that the window and the history keep.

    Returns them end to end, and how many each range gave.
    """
    events, counts = [0] * 0, np.zeros(len(firsts), np.int64)
    for run in range(len(firsts) - 1, -1, -1):
        left = itemsets[run]
        for event in range(ends[run] - 1, firsts[run] - 1, -1):
            if times[event] < oldest[run]:
                break
            if turns[event] < until[run]:
                left -= not (by_time and counts[run] and times[event] == times[events[-1]])
                if left < 0:
                    break
                events.append(event)
                counts[run] += 1
    return np.array(events[::-1], np.int64), counts
