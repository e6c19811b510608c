"""What a shard answers about any patterns, in the border or not. None of it changes the shard."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from rnpstream.engine.encoded_batch import EncodedBatch
from rnpstream.engine.shard import Shard
from rnpstream.mining.counting import (
    Occurrences,
    count_patterns,
    occurrences,
    prune,
    sequence_supports,
)
from rnpstream.mining.database import count_itemsets
from rnpstream.mining.tree import Walk
from rnpstream.model.events import TIE_BREAK
from rnpstream.model.limits import Limits
from rnpstream.util.arrays import Ids, Ints, offsets_of


def measure(
    shard: Shard, walk: Walk, spans: Sequence[tuple[int | None, int | None]], limits: Limits
) -> list[tuple[Ints, int, int]]:
    """For each span of time the counts, and the users and itemsets that it has."""
    answers = []
    for start, end in spans:
        database = shard.store.between(start, end)
        database = database.select(database.ends > database.starts)
        itemsets = int(count_itemsets(*database).sum())
        counts = count_patterns(walk, prune(database, shard.store.times, walk.items, limits))
        answers.append((counts, len(database.starts), itemsets))
    return answers


def supports(
    shard: Shard, walk: Walk, places: Ints, start: int | None, end: int | None, limits: Limits
) -> tuple[list[str], Ints, Ints, Ids]:
    """The users of a span of time, and their supports above 0: user, pattern and value."""
    database = shard.store.between(start, end)
    numbers = np.flatnonzero(database.ends > database.starts)
    pruned = prune(database.select(numbers), shard.store.times, walk.items, limits)
    return shard.store.users[numbers], *sequence_supports(walk, places, pruned)


def holders(
    shard: Shard, walk: Walk, limit: int | None, limits: Limits
) -> tuple[EncodedBatch, list[list[list[int]]]]:
    """The sequences with most occurrences of the walk's last pattern, and those occurrences.

    Ties go by user. An occurrence is its positions, from 1.
    """
    store, last = shard.store, np.array([len(walk.steps) - 1])
    numbers = np.flatnonzero(store.users.in_use())
    pruned = prune(store.database(numbers), store.times, walk.items, limits)
    rows, _, values = sequence_supports(walk, last, pruned)
    numbers = numbers[rows]
    if limit is not None and len(numbers) > limit:
        good = values >= np.sort(values)[-limit] if limit else values < 0
        numbers, values = numbers[good], values[good]
        ranked = sorted(zip((-values).tolist(), store.users[numbers], numbers, strict=True))
        numbers = np.array([number for _, _, number in ranked[:limit]], np.int64)

    found = occurrences(walk, last, store.database(numbers), store.times, limits)
    positions = found.positions.reshape(len(found.sequences), -1 if len(numbers) else 0)
    by_user: list[list[list[int]]] = [[] for _ in numbers]
    for sequence, occurrence in zip(found.sequences.tolist(), positions.tolist(), strict=True):
        by_user[sequence].append(occurrence)
    return _encoded_batch(shard, numbers), by_user


def occurrence_times(
    shard: Shard, walk: Walk, places: Ints, start: int | None, end: int | None, limits: Limits
) -> tuple[list[str], Occurrences]:
    """The users of a span of time, and the occurrences of some patterns in their sequences."""
    database = shard.store.between(start, end)
    numbers = np.flatnonzero(database.ends > database.starts)
    found = occurrences(walk, places, database.select(numbers), shard.store.times, limits)
    return shard.store.users[numbers], found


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
    tie_breaks = shard.store.tie_breaks
    return EncodedBatch(
        shard.store.users[numbers],
        (np.searchsorted(offsets, opening, "right") - 1).astype(np.int32),
        shard.store.times[places[opening]],
        steps[places] >> 1,
        np.diff(opening, append=len(places)),
        {TIE_BREAK: tie_breaks[places[opening]]} if len(tie_breaks) else {},
    )
