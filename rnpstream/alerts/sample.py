"""This module counts chosen patterns exactly, with the mining kernels, in spans of the log."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from functools import cache, reduce
from operator import or_

import numpy as np

from rnpstream.engine.event_log import EventLog, ItemRows
from rnpstream.mining.counting import occurrences
from rnpstream.mining.database import Database
from rnpstream.mining.limited import limited_supports
from rnpstream.mining.reach import reach_of
from rnpstream.mining.tree import Walk, walk_through
from rnpstream.model.limits import Limits
from rnpstream.model.pattern import Itemsets
from rnpstream.util.arrays import Ints


class RepeatSample:
    """The sequences in some spans of equal length that end at `time`, one for each user and span.

    Spans are numbered from 0, the newest. Its counts are exact for any pattern that has all the
    `needed` items: it leaves out only the sequences that can't repeat such a pattern. Without
    `skips` it also leaves out all other items, and so can't count under a limit on skips.
    """

    def __init__(
        self,
        log: EventLog,
        time: int,
        length: int,
        spans: int = 1,
        needed: Collection[str] = (),
        skips: bool = True,
    ) -> None:
        self._log, self._spans = log, spans
        self._find = cache(log.items.find)
        # If the sequences have but one item, its support is their length.
        self._alone = [(tuple(needed),)] if len(needed) == 1 and not skips else []
        rows = log.between(time - length * spans, time)

        def owners_of(rows: ItemRows) -> Ints:
            return rows.users.astype(np.int64) * spans + (time - 1 - rows.times) // length

        if numbers := list(map(self._number, needed)):
            kept = np.flatnonzero(reduce(or_, (rows.items == n for n in numbers)))
            owners = owners_of(own := rows.take(kept))
            repeating = reduce(np.intersect1d, (_twice(owners[own.items == n]) for n in numbers))
            if skips:
                wanted = np.zeros(log.users.span, bool)
                wanted[repeating // spans] = True
                own = rows.take(np.flatnonzero(wanted[rows.users]))
                owners = owners_of(own)
            elif not log.by_time:  # an event's first row may be gone
                own = own._replace(opens=np.diff(np.cumsum(rows.opens)[kept], prepend=-1) != 0)
            rows = own.take(np.flatnonzero(np.isin(owners, repeating)))
        owners = owners_of(rows)
        order = np.argsort(owners, kind="stable")
        rows, owners = rows.take(order), owners[order]
        # Sorting these puts each itemset's items in order, and shows which it has twice.
        keys = np.cumsum(log.openings(owners, rows)) << 32 | rows.items
        keys.sort()
        once = np.diff(keys, prepend=-1) != 0
        keys, owners, self._times = keys[once], owners[once], rows.times[once]
        steps = (keys & 0xFFFFFFFF) << 1 | (np.diff(keys >> 32, prepend=0) == 0)
        cuts = np.flatnonzero(np.diff(owners, prepend=-1, append=-1))
        self._database = Database(steps.astype(np.int32), cuts[:-1], cuts[1:])
        self._owners = owners[cuts[:-1]]

    def counts(self, pattern: Itemsets, limits: Limits) -> Ints:
        """Return the pattern's repeat users in each span."""
        [repeating] = self.repeaters([pattern], limits)
        owners = np.fromiter(repeating, np.int64, len(repeating))
        return np.bincount(owners % self._spans, minlength=self._spans)

    def repeaters(
        self, patterns: Sequence[Itemsets], limits: Limits, among: Collection[int] | None = None
    ) -> list[dict[int, int]]:
        """Return, for each pattern, the users who repeat it and their supports. With one span, a
        user is their number in the log."""
        found: list[dict[int, int]] = [{} for _ in patterns]
        database, owners = self._select(among)
        if not (patterns and len(owners)):
            return found
        if list(patterns) == self._alone:
            lengths = zip(owners.tolist(), (database.ends - database.starts).tolist(), strict=True)
            return [{user: support for user, support in lengths if support > 1}]
        walk, places = self._walk(patterns)
        wanted = np.zeros(len(walk.steps), bool)
        wanted[places] = True
        reach = reach_of(database, self._times, walk.items, limits)
        sequences, at, supports = limited_supports(walk, reach, wanted)
        twice = supports > 1
        by_place: dict[int, dict[int, int]] = {place: {} for place in places.tolist()}
        cells = at[twice].tolist(), owners[sequences[twice]].tolist(), supports[twice].tolist()
        for place, user, support in zip(*cells, strict=True):
            by_place[place][user] = support
        return [by_place[place] for place in places.tolist()]

    def repeated_items(self, among: Collection[int], least: float) -> list[str]:
        """Return the items that at least so many of these users repeat, the most repeated first."""
        (steps, starts, ends), _ = self._select(among)
        sizes = ends - starts
        at = np.arange(sizes.sum()) + np.repeat(ends - np.cumsum(sizes), sizes)
        pairs, times = np.unique(
            np.repeat(starts, sizes) << 32 | steps[at] >> 1, return_counts=True
        )
        items, users = np.unique(pairs[times > 1] & 0xFFFFFFFF, return_counts=True)
        enough = users >= least
        ranked = zip((-users[enough]).tolist(), self._log.items[items[enough]], strict=True)
        return [item for _, item in sorted(ranked)]

    def timing(self, pattern: Itemsets, limits: Limits) -> tuple[Ints, Ints]:
        """Return when each repeat user began, in order, and all the gaps between their steps.

        The steps of a pattern that has only one are its successive occurrences.
        """
        database, _ = self._select(self.repeaters([pattern], limits)[0])
        if not len(database.starts):
            return np.zeros(0, np.int64), np.zeros(0, np.int64)
        found = occurrences(*self._walk([pattern]), database, self._times, limits)
        order = np.argsort(found.sequences, kind="stable")
        times = found.times.reshape(len(order), -1)[order]
        first = np.diff(found.sequences[order], prepend=-1) != 0
        gaps = np.diff(times).ravel() if len(pattern) > 1 else np.diff(times[:, 0])[~first[1:]]
        return np.sort(times[first, 0]), gaps

    def _select(self, among: Collection[int] | None) -> tuple[Database, Ints]:
        if among is None:
            return self._database, self._owners
        which = self._owners.searchsorted(sorted(among))
        return self._database.select(which), self._owners[which]

    def _number(self, item: str) -> int:
        return self._log.items.span if (number := self._find(item)) is None else number

    def _walk(self, patterns: Sequence[Itemsets]) -> tuple[Walk, Ints]:
        return walk_through([list(map(self._number, step)) for step in p] for p in patterns)


def _twice(values: Ints) -> Ints:
    values = np.sort(values)
    return values[np.flatnonzero(values[1:] == values[:-1])]
