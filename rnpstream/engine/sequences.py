"""All sequences, seen from the coordinator: items and totals here, the rest in the shards."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import cache
from itertools import groupby, islice
from typing import NamedTuple

import numpy as np

from rnpstream.engine import queries
from rnpstream.engine.encoded_batch import EncodedBatch
from rnpstream.engine.names import Names
from rnpstream.engine.outcome import ShardSize
from rnpstream.engine.routing import split
from rnpstream.engine.shard import Applied, Shard
from rnpstream.engine.shards import LocalShards, OpenShards, ask_all
from rnpstream.mining.csc import occurrences
from rnpstream.mining.tree import Tree, Walk
from rnpstream.model.events import Events
from rnpstream.model.options import Retention
from rnpstream.model.pattern import Itemsets
from rnpstream.util.arrays import Ids, Ints, grown

_CHUNK = 200_000  # items, of what `held` yields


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

    def __init__(self, retention: Retention, shards: OpenShards | None = None) -> None:
        self.shards = (shards or LocalShards)(retention)
        self.items = Names()
        self.item_supports: Ints = np.zeros(0, np.int64)
        self.sizes = [ShardSize(0, 0, 0)] * len(self.shards)
        self.window_start: int | None = None
        self._timed = False

    def __len__(self) -> int:
        return sum(held.users for held in self.sizes)

    def apply(self, events: Events, window_start: int | None) -> None:
        """Add events, and drop what is older than `window_start`, which never goes back."""
        self.deliver(self.pack(events, window_start), pairs=False)
        self.release_items(np.zeros(0, np.int32))

    def pack(self, events: Events, window_start: int | None) -> EncodedBatch:
        """Move the window, and number the items of the events that are in it."""
        if window_start is not None and (
            self.window_start is None or window_start > self.window_start
        ):
            self.window_start = window_start
        if self.window_start is not None and events.times is not None:
            events = events.where(events.times >= self.window_start)
        items = self.items.number(events.items)
        return EncodedBatch(events.users, None, events.times, items, events.sizes)

    def deliver(self, encoded: EncodedBatch, pairs: bool) -> list[Applied]:
        """Have each shard apply its users' events."""
        self._timed |= encoded.times is not None and len(encoded.times) > 0
        common = self.items.span, self.window_start, pairs
        parts = split(encoded, len(self.shards))
        answers = self.shards.call(Shard.apply, [(part, *common) for part in parts])
        self.item_supports = grown(self.item_supports, self.items.span)
        for answer in answers:
            self.item_supports[answer.item_supports.keys] += answer.item_supports.values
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
        firsts: list[int | None] = [0] * len(self.shards)
        while any(first is not None for first in firsts):
            asked = [(first or 0, 0 if first is None else _CHUNK) for first in firsts]
            for shard, (encoded, after) in enumerate(self.shards.call(queries.held, asked)):
                if firsts[shard] is not None:
                    firsts[shard] = after
                if len(encoded.sizes):
                    yield self._unpack(encoded)

    def measure(
        self, patterns: Sequence[Itemsets], start: int | None = None, end: int | None = None
    ) -> Measured:
        """The exact counts of any patterns, on the itemsets with `start` <= time < `end`."""
        return self.measure_each(patterns, [(start, end)])[0]

    def measure_each(
        self, patterns: Sequence[Itemsets], spans: Sequence[tuple[int | None, int | None]]
    ) -> list[Measured]:
        """`measure` for each start and end, in one round."""
        walk, places = self._walk(patterns)
        measured = []
        for answers in zip(*ask_all(self.shards, queries.measure, walk, spans), strict=True):
            counts, users, itemsets = zip(*answers, strict=True)
            measured.append(Measured(np.sum(counts, axis=0)[places], sum(users), sum(itemsets)))
        return measured

    def supports(
        self, patterns: Sequence[Itemsets], start: int | None = None, end: int | None = None
    ) -> Supports:
        """Each user's support for distinct patterns. Users come in no particular order."""
        walk, places = self._walk(patterns)
        column_at = np.full(len(walk.steps), -1)
        column_at[places] = np.arange(len(places))
        users: list[str] = []
        parts = []
        for names, rows, found, values in ask_all(self.shards, queries.supports, walk, start, end):
            asked = column_at[found] >= 0
            parts.append((rows[asked] + len(users), column_at[found[asked]], values[asked]))
            users += names
        return Supports(users, *map(np.concatenate, zip(*parts, strict=True)))

    def occurrences(self, pattern: Itemsets, limit: int | None = None) -> list[Timeline]:
        """The users who have the pattern: most occurrences first, then by name."""
        wanted, timelines = list(map(set, pattern)), []
        for encoded in ask_all(self.shards, queries.holders, self._walk([pattern])[0], limit):
            events = self._unpack(encoded)
            items, at = iter(events.items), 0
            itemsets = [tuple(sorted(islice(items, size))) for size in events.sizes.tolist()]
            for user, run in groupby(events.users):
                own = slice(at, at := at + len(list(run)))
                times = None if events.times is None else events.times[own].tolist()
                found = occurrences(wanted, list(map(set, itemsets[own])))
                timelines.append(Timeline(user, tuple(itemsets[own]), times, found))
        timelines.sort(key=lambda timeline: (-len(timeline.occurrences), timeline.user))
        return timelines[:limit]

    def close(self) -> None:
        self.shards.close()

    def _walk(self, patterns: Sequence[Itemsets]) -> tuple[Walk, Ints]:
        """A walk through the patterns, and the place of each in it."""
        find, unknown = cache(self.items.find), self.items.span
        tree, nodes = Tree.of(
            [
                [unknown if (n := find(item)) is None else n for item in itemset]
                for itemset in pattern
            ]
            for pattern in patterns
        )
        walk = tree.walk()
        return walk, np.argsort(walk.nodes)[nodes - 1]

    def _unpack(self, encoded: EncodedBatch) -> Events:
        assert encoded.owners is not None
        users = list(map(encoded.users.__getitem__, encoded.owners.tolist()))
        times = encoded.times if self._timed else None
        return Events(users, times, self.items[encoded.items], encoded.sizes)
