"""What a shard answers about any patterns, in the border or not. None of it changes the shard."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from rnpstream.engine.encoded_batch import EncodedBatch
from rnpstream.engine.shard import Shard
from rnpstream.mining.counting import count_patterns
from rnpstream.mining.csc import each_support
from rnpstream.mining.database import count_itemsets
from rnpstream.mining.pruning import prune_items
from rnpstream.mining.tree import Walk
from rnpstream.util.arrays import Ids, Ints, offsets_of


def measure(
    shard: Shard, walk: Walk, spans: Sequence[tuple[int | None, int | None]]
) -> list[tuple[Ints, int, int]]:
    """For each span of time the counts, and the users and itemsets that it has."""
    answers = []
    for start, end in spans:
        database = shard.store.between(start, end)
        database = database.select(database.ends > database.starts)
        itemsets = int(count_itemsets(*database).sum())
        counts = count_patterns(walk, prune_items(database, walk.items))
        answers.append((counts, len(database.starts), itemsets))
    return answers


def supports(
    shard: Shard, walk: Walk, start: int | None, end: int | None
) -> tuple[list[str], Ints, Ids, Ids]:
    """The users of a span of time, and their supports above 0: user, pattern and value."""
    database = shard.store.between(start, end)
    numbers = np.flatnonzero(database.ends > database.starts)
    found, places, values = each_support(walk, prune_items(database.select(numbers), walk.items))
    return shard.store.users[numbers], np.repeat(np.arange(len(numbers)), found), places, values


def holders(shard: Shard, walk: Walk, limit: int | None) -> EncodedBatch:
    """The sequences with most occurrences of the walk's last pattern. Ties go by user."""
    numbers = np.flatnonzero(shard.store.users.in_use())
    database = prune_items(shard.store.database(numbers), walk.items)
    possible = database.ends - database.starts >= walk.longest
    found, places, values = each_support(walk, database.select(possible))
    whole = places == len(walk.steps) - 1
    numbers, values = np.repeat(numbers[possible], found)[whole], values[whole]
    if limit is not None and len(numbers) > limit:
        good = values >= np.sort(values)[-limit] if limit else values < 0
        numbers, values = numbers[good], values[good]
        ranked = sorted(zip((-values).tolist(), shard.store.users[numbers], numbers, strict=True))
        numbers = np.array([number for _, _, number in ranked[:limit]], np.int64)
    return _encoded_batch(shard, numbers)


def held(shard: Shard, first: int, size: int) -> tuple[EncodedBatch, int | None]:
    """The sequences from a number on, up to about `size` items, and the number to go on from."""
    _, starts, ends = shard.store.database(slice(first, min(first + size, shard.store.users.span)))
    count = min(len(starts), int(np.searchsorted(np.cumsum(ends - starts), size)) + 1)
    encoded = _encoded_batch(shard, first + np.flatnonzero((ends > starts)[:count]))
    return encoded, first + count if first + count < shard.store.users.span else None


def _encoded_batch(shard: Shard, numbers: Ints) -> EncodedBatch:
    """Sequences as events, one for each itemset."""
    steps, starts, ends = shard.store.database(numbers)
    offsets = offsets_of(ends - starts)
    places = np.repeat(starts - offsets[:-1], ends - starts) + np.arange(offsets[-1])
    opening = np.flatnonzero(steps[places] & 1 == 0)
    return EncodedBatch(
        shard.store.users[numbers],
        (np.searchsorted(offsets, opening, "right") - 1).astype(np.int32),
        shard.store.times[places[opening]],
        steps[places] >> 1,
        np.diff(opening, append=len(places)),
    )
