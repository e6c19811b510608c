"""A shard holds some users' sequences, and answers the batched calls that the coordinator makes.

Arguments and answers are arrays of numbered items and nodes, so they can cross a network cheaply.
`Shards` is the seam between the coordinator and its shards, wherever those run.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, Concatenate, NamedTuple, ParamSpec, Protocol, TypeVar

import numpy as np

from rnpstream.engine.encoded_batch import EncodedBatch, Staging
from rnpstream.engine.epoch import ShardSize
from rnpstream.engine.recount import Recount, known_pairs
from rnpstream.engine.store import Edit, SequenceStore
from rnpstream.engine.tracking import ARRIVAL, TrackedChanges, TrackedWalk, tracked_changes
from rnpstream.mining.counting import Pruned, count_patterns, prune, scan_all_pairs
from rnpstream.mining.csc_pairs import PairScan, Scope
from rnpstream.mining.parallel import overlapped
from rnpstream.mining.pruning import Pruner
from rnpstream.mining.tree import Tree
from rnpstream.model.counts import any_count, zero_counts
from rnpstream.model.limits import Limits
from rnpstream.model.options import Retention
from rnpstream.util.arrays import Bools, Ids, Ints

Answer = TypeVar("Answer")
Arguments = ParamSpec("Arguments")


class Sparse(NamedTuple):
    """The rows of an array that are not zero."""

    keys: Ids | Ints
    values: Ints


class ApplyRequest(NamedTuple):
    """What all shards are told along with their share of an epoch's events."""

    items: int  # every item's number is below this
    window_start: int | None
    limits: Limits
    pairs: bool = False  # whether the gains of the pairs outside the tree are wanted
    removed: Sequence[str] = ()  # users who lose all that they had before these events
    tracked: TrackedWalk | None = None


class ApplyResult(NamedTuple):
    """What an epoch's events changed in one shard."""

    item_supports: Sparse
    counts: Sparse  # by node
    pair_gains: Sparse  # by first item, the most that a pair outside the tree has gained
    held: ShardSize
    tracked: TrackedChanges | None
    affected: int
    trimmed: int
    late: int
    joined: int


class Shard:
    """Some users' sequences, with a copy of the border's tree but none of its counts."""

    def __init__(self, retention: Retention) -> None:
        self.store = SequenceStore(retention)
        self._retention = retention
        self._staging = Staging()
        self._tree = Tree()
        self._recount: Recount | None = None
        self._pruner: Pruner | None = None

    def stage(self, encoded: EncodedBatch) -> None:
        """Keep events for the next `apply`, which must come before any pattern is counted."""
        self._staging.add(self.store.numbered(encoded))

    def apply(self, encoded: EncodedBatch, request: ApplyRequest) -> ApplyResult:
        """Add events and move the window. Visits only the sequences that this affects."""
        store, nothing = self.store, np.zeros(0, np.int64)
        self._pruner = None
        supports, totals = np.zeros(request.items, np.int64), np.zeros(4, np.int64)

        def add(events: EncodedBatch, removed: Sequence[str] = ()) -> Edit:
            edit = store.edit(events, request.items, request.window_start, removed)
            supports[:] += edit.supports
            merged = edit.merged
            totals[:] += len(edit.numbers), merged.trimmed, merged.late, merged.joined
            return edit

        store.reserve(self._staging.items)
        overlapped(map(EncodedBatch.by_owner, self._staging.drain()), add, lambda b: len(b.sizes))

        if request.tracked and ARRIVAL not in encoded.extras:
            arrivals = {ARRIVAL: np.arange(len(encoded.sizes))}
            encoded = encoded._replace(extras={**encoded.extras, **arrivals})
        edit = add(store.numbered(encoded).by_owner(), request.removed)
        counts, gains = Sparse(nothing, zero_counts(0)), Sparse(nothing, nothing)
        if len(self._tree) > 1:
            self._recount = self._recount or Recount(self._tree, request.limits)
            changes, raised = self._recount.changes(edit, request.pairs)
            walk = self._recount.walk
            moved = np.flatnonzero(any_count(changes))
            counts = Sparse(walk.nodes[moved], changes.take(moved, axis=0))
            gains = Sparse(walk.items[raised > 0], raised[raised > 0])
        tracked = None
        if request.tracked:
            tracked = tracked_changes(
                request.tracked, edit, request.limits, self._retention, store.users
            )
        if store.release_empty():
            self._recount = None
        changed = np.flatnonzero(supports)
        size = store.nbytes + (self._recount.cache.nbytes if self._recount else 0)
        held = ShardSize(len(store.users), store.itemsets, size)
        return ApplyResult(
            Sparse(changed, supports[changed]), counts, gains, held, tracked, *totals.tolist()
        )

    def count(
        self, parents: Ids, steps: Ids, needed: Ids | None, limits: Limits
    ) -> tuple[Ints, int]:
        """Add new candidates, each of which holds one of the `needed` items.

        Returns their counts, and how many sequences it read.
        """
        first = len(self._tree)
        self._tree.add(parents, steps)
        self._recount = None
        walk = self._tree.walk(first)
        database = self._pruned(needed, walk.items, limits)
        counts = zero_counts(len(steps))
        new = walk.nodes >= first
        counts[walk.nodes[new] - first] = count_patterns(walk, database, new)[new]
        return counts, len(database.starts)

    def scan(
        self,
        items: Ids,
        firsts: Bools,
        seconds: Bools,
        needed: Ids | None,
        floor: int,
        most: int,
        limits: Limits,
    ) -> tuple[PairScan, int]:
        """Scan the pairs of `items` that the tree lacks. Says how many sequences it read."""
        database = self._pruned(needed, items, limits)
        scope = Scope(firsts, seconds, *known_pairs(self._tree, items), floor, most)
        return scan_all_pairs(database, scope), len(database.starts)

    def keep(self, kept: Bools) -> None:
        """Drop the other patterns from the tree."""
        self._tree.keep(kept)
        self._recount = None

    def _pruned(self, needed: Ids | None, items: Ids, limits: Limits) -> Pruned:
        """The sequences that hold a `needed` item, or else all, with only these `items`."""
        if needed is not None or limits:
            database = self.store.database() if needed is None else self.store.holding(needed)
            return prune(database, self.store.times, items, limits)
        self._pruner = self._pruner or Pruner(self.store.database())
        return self._pruner.prune(items)


class Shards(Protocol):
    """The shards of one engine. A call runs on all of them, wherever they are."""

    def __len__(self) -> int: ...

    def call(
        self, function: Callable[..., Answer], arguments: Sequence[tuple[Any, ...]]
    ) -> list[Answer]:
        """`function(shard, *its arguments)` on all shards at once: every answer, or an error."""

    def close(self) -> None: ...


OpenShards = Callable[[Retention], Shards]


class LocalShards:
    """Shards in this process. One is enough, because it counts on every core."""

    def __init__(self, retention: Retention, count: int = 1) -> None:
        self._shards = [Shard(retention) for _ in range(count)]

    def __len__(self) -> int:
        return len(self._shards)

    def call(
        self, function: Callable[..., Answer], arguments: Sequence[tuple[Any, ...]]
    ) -> list[Answer]:
        return [function(shard, *own) for shard, own in zip(self._shards, arguments, strict=True)]

    def close(self) -> None:
        self._shards.clear()


def ask_all(
    shards: Shards,
    function: Callable[Concatenate[Shard, Arguments], Answer],
    *arguments: Arguments.args,
    **_: Arguments.kwargs,
) -> list[Answer]:
    """The same call on every shard. Its arguments go by position."""
    return shards.call(function, [arguments] * len(shards))
