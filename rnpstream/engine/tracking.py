"""Tracked patterns: those that are counted in every epoch, whatever the threshold."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from rnpstream.engine.names import Names
from rnpstream.engine.outcome import UserMatch
from rnpstream.engine.store import Edit
from rnpstream.mining.counting import prune, sequence_supports
from rnpstream.mining.database import Database
from rnpstream.mining.tree import Walk, walk_through
from rnpstream.model.counts import REPEAT_USERS, SUPPORT, USERS, zero_counts
from rnpstream.model.limits import Limits
from rnpstream.model.pattern import Itemsets, Pattern
from rnpstream.util.arrays import Ints


class TrackedWalk(NamedTuple):
    """The tracked patterns as a shard needs them."""

    walk: Walk
    places: Ints  # of each pattern in the walk
    match_at: int


class TrackedChanges(NamedTuple):
    """What an epoch's events changed for the tracked patterns in one shard."""

    counts: Ints
    matches: list[tuple[int, str, int]]  # the pattern's index, the user and their support


class Tracker:
    """The exact counts of some distinct patterns. It must hear of every edit from the first on."""

    def __init__(self, patterns: Sequence[Itemsets], match_at: int, items: Names) -> None:
        self._patterns = patterns
        numbered = [[items.number(itemset).tolist() for itemset in each] for each in patterns]
        self.question = TrackedWalk(*walk_through(numbered), match_at)
        self._counts = zero_counts(len(patterns))

    def update(self, answers: Iterable[TrackedChanges]) -> list[UserMatch]:
        """Take the shards' answers. Returns their matches, by pattern and then by user."""
        matches = []
        for answer in answers:
            self._counts += answer.counts
            matches += answer.matches
        return [
            UserMatch(self._patterns[at], user, support) for at, user, support in sorted(matches)
        ]

    def patterns(self) -> list[Pattern]:
        return list(map(Pattern, self._patterns, *self._counts.T.tolist()))


def tracked_changes(
    tracked: TrackedWalk, edit: Edit, limits: Limits, users: Names, erased: Sequence[str]
) -> TrackedChanges:
    """Count both versions of the affected sequences, and no others."""
    before = _supports(tracked, edit.before, edit.times, limits)
    after = _supports(tracked, edit.after, edit.times, limits)
    counts = zero_counts(len(tracked.places))
    for supports, sign in (before, -1), (after, 1):
        counts[:, SUPPORT] += sign * supports.sum(axis=0)
        counts[:, USERS] += sign * (supports > 0).sum(axis=0)
        counts[:, REPEAT_USERS] += sign * (supports > 1).sum(axis=0)
    if numbers := [number for number in map(users.find, erased) if number is not None]:
        before[np.isin(edit.numbers, numbers)] = 0  # what they have now is a new user's
    rows, columns = np.nonzero((before < tracked.match_at) & (after >= tracked.match_at))
    matches = columns.tolist(), users[edit.numbers[rows]], after[rows, columns].tolist()
    return TrackedChanges(counts, list(zip(*matches, strict=True)))


def _supports(tracked: TrackedWalk, database: Database, times: Ints, limits: Limits) -> Ints:
    """A row for each sequence, and a column for each tracked pattern."""
    pruned = prune(database, times, tracked.walk.items, limits)
    rows, columns, values = sequence_supports(tracked.walk, tracked.places, pruned)
    table = np.zeros((len(database.starts), len(tracked.places)), np.int64)
    table[rows, columns] = values
    return table
