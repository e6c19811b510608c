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

ARRIVAL = "arrival"  # the extra column that numbers a batch's events in the order that they came
MOST_STEPS = 2_000_000  # in the versions of sequences that are counted at a time


class TrackedWalk(NamedTuple):
    """The tracked patterns as a shard needs them."""

    walk: Walk
    places: Ints  # of each pattern in the walk
    match_at: int | None  # None if no matches are wanted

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

    def update(self, answers: Iterable[TrackedChanges], epoch: int) -> list[Match]:
        """Take the shards' answers, and return their matches, by pattern and then by user."""
        matches = []
        for answer in answers:
            self._counts += answer.counts
            matches += answer.matches
        return [
            Match(epoch, self._ids[at], self._patterns[at], user, support)
            for at, user, support in sorted(matches)
        ]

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
    unsteady = bisection.may_fall()
    rows, columns = np.nonzero((before < level) & (after >= level) & ~unsteady[:, None])
    found = [(rows, columns, after[rows, columns])]
    for rows, columns, at_match in bisection.matches(np.flatnonzero(unsteady)):
        at_end = after[rows, columns]
        found.append((rows, columns, np.where(at_end >= level, at_end, at_match)))
    rows, columns, supports = map(np.concatenate, zip(*found, strict=True))
    matches = columns.tolist(), users[edit.numbers[rows]], supports.tolist()
    return TrackedChanges(counts, list(zip(*matches, strict=True)))


class _Runs(NamedTuple):
    """Runs of one user's events each. They are ranges of `_Bisection`'s order of arrival."""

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
        self._order = np.argsort(owners * len(owners) + events.extras[ARRIVAL], kind="stable")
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
        falls = new.times[first] < rules.oldest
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
        waiting = [_Runs(rows, firsts[rows], firsts[rows + 1])] if len(rows) else []
        while waiting:
            runs = waiting.pop()
            if len(runs.rows) > 1 and steps[runs.rows].sum() > MOST_STEPS:
                waiting += map(runs.take, np.array_split(np.arange(len(runs.rows)), 2))
                continue
            single = runs.ends - runs.starts == 1
            disordered = ~single & (self._insertions[runs.ends] > self._insertions[runs.starts])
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

        For a single event both are exact. If the runs have insertions, the lower bound counts only
        what lies before them all, and the upper bound does without `max_skip`.
        """
        history = min(self._edit.rules.max_history, 1 << 62)
        others = runs.ends - runs.starts - 1  # each may push one old itemset out of the history
        last_window = self._window_starts(WATERMARK_BEFORE, runs.ends - 1)
        first_window = self._window_starts(WATERMARK_AFTER, runs.starts)
        least, times = self._versions(runs.rows, runs.starts, last_window, history - others)
        most = self._versions(runs.rows, runs.ends, first_window, history + others)
        limits = self._limits
        if inserts:
            by_arrival = np.append(self._edit.arrivals.times[self._order], 0)
            spans = np.column_stack([runs.starts, runs.ends]).ravel()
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
