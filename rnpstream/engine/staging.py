"""Events that wait in a shard, so that a large load is merged into its sequences only once.

Merging each chunk as it comes would rewrite most sequences again and again. Merging all at once
would hold the events and their sequences side by side. So they wait in buckets of users, and each
bucket's memory goes back to the system as soon as it has been merged.
"""

from __future__ import annotations

import mmap
from collections.abc import Iterator
from typing import Any

import numpy as np

from rnpstream.engine.encoded_batch import EncodedBatch

RUN_EVENTS = 400_000  # so many are dealt into the buckets at a time
_BUCKETS = 32
_NEIGHBOURS = 6  # 2**6 consecutive sequences share a bucket, and so end up side by side


class Staging:
    """Batches whose `owners` are sequence numbers. Each user's events stay in arrival order."""

    def __init__(self) -> None:
        self.items = 0  # in all the events
        self._latest: list[EncodedBatch] = []
        self._latest_events = 0
        self._buckets: list[list[EncodedBatch]] = []

    def add(self, batch: EncodedBatch) -> None:
        if len(batch.sizes):
            self._latest.append(batch)
            self._latest_events += len(batch.sizes)
            self.items += len(batch.items)
        if self._latest_events >= RUN_EVENTS and len(self._latest) > 1:
            self._deal()

    def drain(self) -> Iterator[EncodedBatch]:
        """All the events, in batches of which no two share a user."""
        if self._buckets and self._latest:
            self._deal()
        buckets = self._buckets or [self._latest]
        self.items, self._latest, self._latest_events, self._buckets = 0, [], 0, []
        while buckets:
            if buckets[-1]:
                yield EncodedBatch.concat(buckets[-1])
            buckets.pop()

    def _deal(self) -> None:
        run, self._latest, self._latest_events = EncodedBatch.concat(self._latest), [], 0
        assert run.owners is not None
        self._buckets = self._buckets or [[] for _ in range(_BUCKETS)]
        homes = (run.owners >> _NEIGHBOURS).astype(np.uint8) % _BUCKETS
        for bucket, (_, part) in zip(self._buckets, run.deal(homes, _BUCKETS), strict=True):
            if len(part.sizes):
                bucket.append(_mapped(part))


def _mapped(batch: EncodedBatch) -> EncodedBatch:
    """A copy in memory of its own. Freed from the heap, it would stay with this process."""
    columns: dict[str, Any] = {
        n: c for n, c in batch._asdict().items() if isinstance(c, np.ndarray)
    }
    if len(batch.items) == len(batch.sizes):
        batch = batch._replace(sizes=np.broadcast_to(np.int64(1), len(columns.pop("sizes"))))
    memory, at = mmap.mmap(-1, sum(c.nbytes + 8 for c in columns.values()), mmap.MAP_PRIVATE), 0
    for name, column in columns.items():
        columns[name] = np.frombuffer(memory, column.dtype, len(column), at)
        columns[name][:] = column
        at += (column.nbytes + 7) // 8 * 8
    return batch._replace(**columns)
