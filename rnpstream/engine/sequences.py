"""All sequences, seen from the coordinator: items and totals here, the rest in the shards."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import cache
from itertools import groupby, islice
from typing import NamedTuple

import numpy as np

from rnpstream.engine import queries
from rnpstream.engine.encoded_batch import EncodedBatch, split
from rnpstream.engine.epoch import ShardSize
from rnpstream.engine.interner import Interner
from rnpstream.engine.shard import (
    ApplyRequest,
    ApplyResult,
    LocalShards,
    OpenShards,
    Shard,
    ask_all,
)
from rnpstream.engine.tracking import TrackedWalk
from rnpstream.mining.counting import Occurrences
from rnpstream.mining.tree import Walk, walk_through
from rnpstream.model.events import Events
from rnpstream.model.limits import NO_LIMITS, Limits
from rnpstream.model.options import Retention
from rnpstream.model.pattern import Itemsets
from rnpstream.util.arrays import Ids, Ints, grown, offsets_of

_CHUNK = 200_000  # items, of what `held` yields
MOST_STAGED = 2_000_000  # events, or as many as are held


class Measured(NamedTuple):
    """The counts of some patterns in a span of time, and how much that span holds."""

    counts: Ints  # a row for each pattern; see model/counts.py
    users: int  # with an itemset in the span
    itemsets: int


class Supports(NamedTuple):
    """A sparse table, with a row for each user and a column for each pattern."""

    users: list[str]
    rows: Ints
    columns: Ints
    values: Ids


class Timeline(NamedTuple):
    """One user's sequence, with the occurrences of a pattern in it."""

    user: str
    itemsets: Itemsets
    times: list[int] | None
    occurrences: list[list[int]]  # positions, from 1


class Sequences:
    """The users' sequences, on however many shards. Every answer is exact, and covers them all."""

    def __init__(
        self, retention: Retention, shards: OpenShards | None = None, limits: Limits = NO_LIMITS
    ) -> None:
        self.limits = limits  # a query is answered under these, unless it names others
        self.retention = retention
        self.shards = (shards or LocalShards)(retention)
        self.items = Interner()
        self.item_supports: Ints = np.zeros(0, np.int64)
        self.sizes = [ShardSize(0, 0, 0)] * len(self.shards)
        self.events_joined = 0  # those that shared their time, and so joined an itemset
        self._staged = 0  # events
        self._drops_events = bool(retention.window or retention.max_history)
        self.window_start: int | None = None
        self.timed = False  # whether the events have times

    def __len__(self) -> int:
        return sum(held.users for held in self.sizes)

    def apply(self, events: Events, window_start: int | None, removed: Sequence[str] = ()) -> None:
        """Add events, and drop what is older than `window_start`, which never goes back.

        The `removed` users first lose all that they had.
        """
        self.deliver(self.pack(events, window_start), removed=removed)
        self.release_items(np.zeros(0, np.int32))

    def load(self, events: Events, window_start: int | None) -> None:
        """`apply` for many chunks in a row. The attributes are current only after `flush`."""
        if self.stage(self.pack(events, window_start)):
            self.flush()

    def stage(self, encoded: EncodedBatch) -> bool:
        """Leave events with the shards until the next `deliver`. Says whether that is due.

        It is due only where events may be dropped, since they would otherwise pile up.
        """
        self.timed |= encoded.times is not None and len(encoded.times) > 0
        self.shards.call(Shard.stage, [(part,) for part in split(encoded, len(self.shards))])
        self._staged += max(len(encoded.sizes), 1)  # the window may have moved, too
        held = sum(size.itemsets for size in self.sizes)
        return self._drops_events and self._staged >= max(MOST_STAGED, held)

    def flush(self) -> None:
        """Merge the staged events into the sequences. Every query does this first."""
        if self._staged:
            self.apply(Events.of([]), None)

    def pack(
        self, events: Events, window_start: int | None, with_expired: bool = False
    ) -> EncodedBatch:
        """Move the window, and encode the events that are in it.

        With `with_expired`, the shards also get those that the window has passed only now.
        """
        earlier = self.window_start
        if window_start is not None and (earlier is None or window_start > earlier):
            self.window_start = window_start
        events = events.since(earlier if with_expired else self.window_start)
        items = self.items.number(events.items)
        extras = {n: c for n, c in events.extras.items() if isinstance(c, np.ndarray)}
        return EncodedBatch(events.users, None, events.times, items, events.sizes, extras)

    def deliver(
        self,
        encoded: EncodedBatch,
        pairs: bool = False,
        removed: Sequence[str] = (),
        tracked: TrackedWalk | None = None,
    ) -> list[ApplyResult]:
        """Have each shard apply its users' events. `ApplyRequest` explains the rest."""
        self.timed |= encoded.times is not None and len(encoded.times) > 0
        request = ApplyRequest(
            self.items.span, self.window_start, self.limits, pairs, removed, tracked
        )
        parts, self._staged = split(encoded, len(self.shards)), 0
        answers = self.shards.call(Shard.apply, [(part, request) for part in parts])
        self.item_supports = grown(self.item_supports, self.items.span)
        for answer in answers:
            self.item_supports[answer.item_supports.keys] += answer.item_supports.values
        self.events_joined += sum(answer.joined for answer in answers)
        self.sizes = [answer.held for answer in answers]
        return answers

    def release_items(self, in_border: Ids) -> None:
        """Forget the items that no sequence holds, unless they are in the border."""
        if np.count_nonzero(self.item_supports) < len(self.items):
            gone = self.items.in_use() & (self.item_supports[: self.items.span] == 0)
            gone[in_border] = False
            self.items.release(np.flatnonzero(gone))

    def held(self) -> Iterator[Events]:
        """All that is held, in chunks. Applying them to an empty `Sequences` rebuilds this one."""
        self.flush()
        firsts: list[int | None] = [0] * len(self.shards)
        while any(first is not None for first in firsts):
            asked = [(first or 0, 0 if first is None else _CHUNK) for first in firsts]
            for shard, (encoded, after) in enumerate(self.shards.call(queries.held, asked)):
                if firsts[shard] is not None:
                    firsts[shard] = after
                if len(encoded.sizes):
                    yield self._unpack(encoded)

    def measure(
        self,
        patterns: Sequence[Itemsets],
        start: int | None = None,
        end: int | None = None,
        limits: Limits | None = None,
    ) -> Measured:
        """The exact counts of any patterns, on the itemsets with `start` <= time < `end`."""
        return self.measure_each(patterns, [(start, end)], limits)[0]

    def measure_each(
        self,
        patterns: Sequence[Itemsets],
        spans: Sequence[tuple[int | None, int | None]],
        limits: Limits | None = None,
    ) -> list[Measured]:
        """`measure` for each start and end, in one round."""
        walk, places = self._walk(patterns)
        by_shard = ask_all(self.shards, queries.measure, walk, spans, self._or_own(limits))
        measured = []
        for answers in zip(*by_shard, strict=True):
            counts, users, itemsets = zip(*answers, strict=True)
            measured.append(Measured(np.sum(counts, axis=0)[places], sum(users), sum(itemsets)))
        return measured

    def supports(
        self,
        patterns: Sequence[Itemsets],
        start: int | None = None,
        end: int | None = None,
        limits: Limits | None = None,
    ) -> Supports:
        """Each user's support for distinct patterns. Users come in no particular order."""
        question = *self._walk(patterns), start, end, self._or_own(limits)
        users: list[str] = []
        parts = []
        for names, rows, columns, values in ask_all(self.shards, queries.supports, *question):
            parts.append((rows + len(users), columns, values))
            users += names
        return Supports(users, *map(np.concatenate, zip(*parts, strict=True)))

    def occurrence_times(
        self,
        patterns: Sequence[Itemsets],
        start: int | None = None,
        end: int | None = None,
        limits: Limits | None = None,
    ) -> tuple[list[str], Occurrences]:
        """The users of a span of time, and all the occurrences of distinct patterns in it."""
        question = *self._walk(patterns), start, end, self._or_own(limits)
        users: list[str] = []
        parts = []
        for names, found in ask_all(self.shards, queries.occurrence_times, *question):
            parts.append(
                found._replace(
                    sequences=found.sequences + len(users), offsets=np.diff(found.offsets)
                )
            )
            users += names
        joined = Occurrences(*map(np.concatenate, zip(*parts, strict=True)))
        return users, joined._replace(offsets=offsets_of(joined.offsets))

    def occurrences(
        self, pattern: Itemsets, limit: int | None = None, limits: Limits | None = None
    ) -> list[Timeline]:
        """At most `limit` users who have the pattern: most occurrences first, then by name."""
        question, timelines = (self._walk([pattern])[0], limit, self._or_own(limits)), []
        for encoded, by_user in ask_all(self.shards, queries.holders, *question):
            events = self._unpack(encoded)
            items, at = iter(events.items), 0
            itemsets = [tuple(sorted(islice(items, size))) for size in events.sizes.tolist()]
            for (user, run), found in zip(groupby(events.users), by_user, strict=True):
                own = slice(at, at := at + len(list(run)))
                times = None if events.times is None else events.times[own].tolist()
                timelines.append(Timeline(user, tuple(itemsets[own]), times, found))
        timelines.sort(key=lambda timeline: (-len(timeline.occurrences), timeline.user))
        return timelines[:limit]

    def close(self) -> None:
        self.shards.close()

    def _or_own(self, limits: Limits | None) -> Limits:
        return self.limits if limits is None else limits

    def _walk(self, patterns: Sequence[Itemsets]) -> tuple[Walk, Ints]:
        """A walk through the patterns, and the place of each in it."""
        self.flush()
        find, unknown = cache(self.items.find), self.items.span
        return walk_through(
            [
                [unknown if (n := find(item)) is None else n for item in itemset]
                for itemset in pattern
            ]
            for pattern in patterns
        )

    def _unpack(self, encoded: EncodedBatch) -> Events:
        assert encoded.owners is not None
        assert isinstance(encoded.users, list)
        users = list(map(encoded.users.__getitem__, encoded.owners.tolist()))
        times = encoded.times if self.timed else None
        return Events(users, times, self.items[encoded.items], encoded.sizes, encoded.extras)
