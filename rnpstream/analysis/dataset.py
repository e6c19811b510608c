"""This module defines `Dataset`, a fixed copy of all sequences in flat arrays."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import compress
from typing import NamedTuple, cast

import numpy as np
from numpy.typing import NDArray

from rnpstream.engine import queries
from rnpstream.engine.coordinator import Engine
from rnpstream.engine.encoded_batch import EncodedBatch
from rnpstream.engine.sequences import Sequences
from rnpstream.engine.shard import ask_all
from rnpstream.mining.counting import Occurrences, count_patterns, occurrences, prune
from rnpstream.mining.database import Database
from rnpstream.mining.reach import Reach
from rnpstream.mining.tree import Walk, walk_through
from rnpstream.model.limits import Limits
from rnpstream.model.options import Mining, PatternFilters, Retention
from rnpstream.model.pattern import Itemsets, Pattern
from rnpstream.util.arrays import Bools, Ids, Ints, offsets_of

Floats = NDArray[np.float64]
Numbered = tuple[tuple[int, ...], ...]  # a pattern, with each item as its index in `Dataset.items`

_EVERYTHING = 1 << 60


class SequencesCopy(NamedTuple):
    """This is what a `Sequences` held at one moment. It shares nothing with it."""

    shards: list[EncodedBatch]
    item_numbers: Ints
    item_names: list[str]
    timed: bool
    limits: Limits


def copy_of(sequences: Sequences, most: int | None = None) -> SequencesCopy:
    """Do the quick part of `Dataset.of`, the only one during which nothing may change.

    With `most`, it takes whole users until it has about so many items.
    """
    sequences.flush()
    size = -(-most // len(sequences.shards)) if most else _EVERYTHING
    shards = [held for held, _ in ask_all(sequences.shards, queries.held, 0, size)]
    numbers = np.flatnonzero(sequences.item_supports)
    names = list(sequences.items[numbers])
    return SequencesCopy(shards, numbers, names, sequences.timed, sequences.limits)


@dataclass(frozen=True, eq=False)
class Dataset:
    """A dataset holds all users' sequences, and the limits under which patterns are counted.

    It never changes. Users and items are numbered in order of name, so that no answer depends on
    the order of the input or on the number of shards.
    """

    users: list[str]
    items: list[str]
    database: Database  # a sequence for each user, end to end; none is empty
    times: Ints  # of each step; all 0 without times
    timed: bool
    limits: Limits

    @staticmethod
    def of(sequences: Sequences) -> Dataset:
        return Dataset.from_copy(copy_of(sequences))

    @staticmethod
    def from_copy(copy: SequencesCopy) -> Dataset:
        items, by_name = _sorted(copy.item_names)
        renumbered = np.zeros(copy.item_numbers.max(initial=0) + 1, np.int32)
        renumbered[copy.item_numbers[by_name]] = np.arange(len(items))

        parts, users = [], list[str]()
        for names, owners, times, numbers, sizes, *_ in copy.shards:
            assert owners is not None
            assert times is not None
            users += cast(Sequence[str], names)  # a shard answers with a list
            steps = renumbered[numbers] << 1 | 1
            steps[offsets_of(sizes)[:-1]] -= 1
            lengths = np.bincount(owners, sizes, len(names)).astype(np.int64)
            parts.append((steps, np.repeat(times, sizes), lengths))
        steps, times, lengths = map(np.concatenate, zip(*parts, strict=True))

        users, order = _sorted(users)
        bounds, offsets = offsets_of(lengths), offsets_of(lengths[order])
        places = step_indexes(Database(steps, bounds[order], bounds[order + 1]))
        database = Database(steps[places], offsets[:-1], offsets[1:])
        return Dataset(users, items, database, times[places], copy.timed, copy.limits)

    @cached_property
    def item_supports(self) -> Ints:
        return np.bincount(self.database.steps >> 1, minlength=len(self.items))

    @cached_property
    def lengths(self) -> Ints:
        """How many steps each user has."""
        return self.database.ends - self.database.starts

    @cached_property
    def itemset_starts(self) -> Ints:
        """The first step of each itemset."""
        return np.flatnonzero(self.database.steps & 1 == 0)

    @cached_property
    def itemset_sizes(self) -> Ints:
        return np.diff(self.itemset_starts, append=len(self.database.steps))

    @property
    def itemsets(self) -> int:
        return len(self.itemset_starts)

    @cached_property
    def span(self) -> tuple[int, int] | None:
        """The oldest and the newest time, or None without times."""
        if not (self.timed and self.users):
            return None
        return int(self.times.min()), int(self.times.max())

    @cached_property
    def _item_numbers(self) -> dict[str, int]:
        return {item: number for number, item in enumerate(self.items)}

    def under(self, limits: Limits) -> Dataset:
        return replace(self, limits=limits)

    def where(self, keep: Bools) -> Dataset:
        """Return the steps that `keep` marks, in whole itemsets. Items keep their numbers."""
        steps, starts, ends = self.database
        kept_before = offsets_of(keep.astype(np.int64))
        starts, ends = kept_before[starts], kept_before[ends]
        left = ends > starts
        return replace(
            self,
            users=list(compress(self.users, left.tolist())),
            database=Database(steps[keep], starts[left], ends[left]),
            times=self.times[keep],
        )

    def of_users(self, keep: Bools) -> Dataset:
        return self.where(np.repeat(keep, self.lengths))

    def numbered(self, patterns: Iterable[Itemsets]) -> list[Numbered]:
        """An unknown item gets a number that no step has."""
        find, unknown = self._item_numbers.get, self.blank + 1
        return [
            tuple([tuple([find(item, unknown) for item in itemset]) for itemset in pattern])
            for pattern in patterns
        ]

    def named(self, pattern: Numbered) -> Itemsets:
        return tuple(tuple(self.items[item] for item in sorted(itemset)) for itemset in pattern)

    @property
    def blank(self) -> int:
        """The number of an item that holds a place in a sequence, but that no pattern has."""
        return len(self.items)

    def count(self, patterns: Sequence[Itemsets]) -> Ints:
        """Return the exact counts of any patterns; see model/counts.py."""
        return self.count_numbered(self.numbered(patterns))

    def count_numbered(self, patterns: Iterable[Numbered]) -> Ints:
        return self.count_walk(*walk_through(patterns))

    def count_walk(self, walk: Walk, places: Ints, steps: Ids | None = None) -> Ints:
        """Return the counts at some places of a walk.

        `steps` puts other items in the same itemsets.
        """
        database = self.database if steps is None else self.database._replace(steps=steps)
        return count_patterns(walk, prune(database, self.times, walk.items, self.limits))[places]

    def occurrences(self, patterns: Sequence[Itemsets]) -> Occurrences:
        """Return the occurrences of distinct patterns, which are those that `explain` prints."""
        walk, places = walk_through(self.numbered(patterns))
        return occurrences(walk, places, self.database, self.times, self.limits)

    def mine(self, mining: Mining, filters: PatternFilters) -> tuple[list[Pattern], int]:
        """Return what `mine` would report under these limits, and the threshold in force."""
        mining, starts = replace(mining, limits=self.limits), self.itemset_starts
        with closing(Engine(mining, Retention(group="record"), filters, once=True)) as engine:
            owners = (np.searchsorted(self.database.starts, starts, "right") - 1).astype(np.int32)
            items = engine.sequences.items.number(self.items)[self.database.steps >> 1]
            times = self.times[starts] if self.timed else None
            engine.deliver(EncodedBatch(self.users, owners, times, items, self.itemset_sizes))
            engine.find_rnps(refuse=True)
            return engine.patterns(), engine.minsup


def step_indexes(sequences: Database | Reach) -> Ints:
    """Return where the steps of each sequence in turn lie, in an array that may have gaps."""
    lengths = sequences.ends - sequences.starts
    offsets = offsets_of(lengths)
    return np.repeat(sequences.starts - offsets[:-1], lengths) + np.arange(offsets[-1])


def _sorted(names: list[str]) -> tuple[list[str], Ints]:
    """Return the names in order, and the index that each had."""
    order = sorted(range(len(names)), key=names.__getitem__)
    return [names[index] for index in order], np.array(order, np.int64)
