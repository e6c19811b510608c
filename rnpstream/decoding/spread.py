"""Decoding JSON in the shards' processes, so that the coordinator is left with less to do.

A worker may only apply what is already known of the input. If it would detect something new, or
warn of something, the whole batch is decoded here instead. So where it is decoded changes nothing.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import Any, NoReturn, Protocol

import numpy as np

from rnpstream.decoding.batch import DecodedBatch, Position, Rejection
from rnpstream.decoding.decoder import Decoder
from rnpstream.decoding.options import Reading
from rnpstream.errors import ShardLostError, UsageError
from rnpstream.model.events import Events
from rnpstream.util.arrays import Ints

# With fewer, the round and the copying cost more than they save.
LEAST_WORKERS = 4
LEAST_RECORDS = 1500  # for each

Columns = Sequence[Sequence[Any] | None]  # values, keys and timestamps
Part = tuple[Events, Ints, Counter[str], list[Rejection]]


class Workers(Protocol):
    """A pool of processes. `call` runs a function in each, and returns the results in order."""

    def __len__(self) -> int: ...
    def call(
        self, function: Callable[..., Any], arguments: Sequence[tuple[Any, ...]]
    ) -> list[Any]: ...


def spread_decoding(decoder: Decoder, workers: Callable[[], Workers]) -> None:
    """From now on, have large batches decoded by whatever `workers()` then gives."""

    def elsewhere(
        count: int, columns: Columns, reject: Callable[[int, str], Rejection]
    ) -> DecodedBatch | None:
        pool = workers()
        used = min(len(pool), count // LEAST_RECORDS)
        if used < LEAST_WORKERS:
            return None
        cuts = [min(count, count * part // used) for part in range(len(pool) + 1)]
        known = decoder.reading, decoder.save()
        shares = [(*known, [c and c[start:end] for c in columns]) for start, end in pairwise(cuts)]
        try:
            parts = pool.call(_decode, shares)[:used]
        except ShardLostError:  # the engine's next call finds that out too, and rebuilds
            return None
        if None in parts:
            return None
        events, origins, skipped, rejected = zip(*parts, strict=True)
        return DecodedBatch(
            count,
            Events.concat(events),
            np.concatenate([own + cut for own, cut in zip(origins, cuts, strict=False)]),
            sum(skipped, Counter()),
            [
                reject(cut + int(each.place), each.cause)
                for own, cut in zip(rejected, cuts, strict=False)
                for each in own
            ],
            reject,
        )

    decoder.elsewhere = elsewhere


class _NewDetectionError(Exception):
    pass


class _WorkerDecoder(Decoder):
    def warn(self, message: str = "") -> NoReturn:
        raise _NewDetectionError


def _decode(_: object, reading: Reading, known: Position, columns: list[Any]) -> Part | None:
    decoder = _WorkerDecoder(reading)
    decoder.restore(known)
    decoder.all_times = decoder.warn  # only the coordinator can go through the whole column
    values, keys, timestamps = columns
    try:
        batch = decoder.json_records(values, str, keys, timestamps)
    except (_NewDetectionError, UsageError):
        return None
    part = batch.events, batch.origins, batch.skipped, batch.rejected
    return part if decoder.save() == known else None
