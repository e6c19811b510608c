"""Events on their way into a shard's sequences: encoded as numbers, routed by user, and staged."""

from __future__ import annotations

import mmap
from collections.abc import Iterator, Mapping, Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from rnpstream.mining.compiled import lean_kernel
from rnpstream.mining.database import gathered
from rnpstream.model.events import TIE_BREAK, joined_extras
from rnpstream.model.texts import Utf8, utf8_of
from rnpstream.util.arrays import Ids, Ints, offsets_of

RUN_EVENTS = 400_000  # so many go into the buckets at a time
_BUCKETS = 32
_NEIGHBOURS = 6  # 2**6 consecutive sequences share a bucket, and so end up side by side


class EncodedBatch(NamedTuple):
    """Events in arrival order, with numbered items. Each has at least one item."""

    users: Sequence[str] | Utf8
    owners: Ids | None  # each event's index in `users`; None if there is a user for each event
    times: Ints | None
    items: Ids  # those of all events, end to end
    sizes: Ints
    extras: Mapping[str, NDArray[Any]] = {}  # the extra columns that hold numbers

    @staticmethod
    def concat(parts: Sequence[EncodedBatch]) -> EncodedBatch:
        """Batches that share their `users`, end to end. The arrays are of the usual kind."""
        if len(parts) == 1 and parts[0].sizes.flags.writeable:
            return parts[0]
        _, *columns, _ = zip(*parts, strict=True)
        joined: Any = (None if each[0] is None else np.concatenate(each) for each in columns)
        extras = joined_extras([(part.extras, len(part.sizes)) for part in parts])
        return EncodedBatch(parts[0].users, *joined)._replace(extras=extras)

    def take(self, events: Ints, offsets: Ints | None = None) -> EncodedBatch:
        """These events, with all the `users`. `offsets` are those of its items, if known."""
        if len(self.items) == len(self.sizes):
            items, sizes = self.items[events], np.ones(len(events), np.int64)
        else:
            offsets, sizes = (
                offsets_of(self.sizes) if offsets is None else offsets,
                self.sizes[events],
            )
            items = gathered(self.items, offsets[events], sizes)
        extras = {name: column[events] for name, column in self.extras.items()}
        owners, times = _at(events, self.owners), _at(events, self.times)
        return EncodedBatch(self.users, owners, times, items, sizes, extras)

    def partition(
        self, homes: NDArray[np.unsignedinteger], count: int
    ) -> Iterator[tuple[Ints, EncodedBatch]]:
        """For each of so many homes, the indexes of its events, and those events in order."""
        order = np.argsort(homes, kind="stable")
        offsets = None if len(self.items) == len(self.sizes) else offsets_of(self.sizes)
        for start, end in pairwise(offsets_of(np.bincount(homes, minlength=count)).tolist()):
            yield order[start:end], self.take(order[start:end], offsets)

    def by_owner(self) -> EncodedBatch:
        """The events in order of owner, then time, then tie-break, then arrival."""
        owners, times = self.owners, self.times
        assert owners is not None
        if (tie_breaks := self.extras.get(TIE_BREAK)) is not None:
            return self.take(np.lexsort([k for k in (tie_breaks, times, owners) if k is not None]))
        batch = self if (owners[:-1] <= owners[1:]).all() else self.take(_stable_order(owners))
        if batch.times is None or batch.owners is None:
            return batch
        if ((batch.times[:-1] <= batch.times[1:]) | (batch.owners[:-1] < batch.owners[1:])).all():
            return batch
        by_time = np.argsort(batch.times, kind="stable")
        return batch.take(by_time[_stable_order(batch.owners[by_time])])


NO_EVENTS = EncodedBatch((), None, None, np.zeros(0, np.int32), np.zeros(0, np.int64))


def _stable_order(keys: Ids) -> Ints:
    """NumPy sorts numbers far faster than indexes, so each key carries its index."""
    numbered = keys.astype(np.int64) << 32
    numbered |= np.arange(len(keys))
    numbered.sort()
    return numbered & 0xFFFFFFFF


def _at(indexes: Ints, column: Any) -> Any:
    return None if column is None else column[indexes]


def split(batch: EncodedBatch, shards: int) -> list[EncodedBatch]:
    """Return each shard's events, in the order in which they came. A user's hash picks the shard.

    The coordinator does this alone for every event, so it never handles the names one by one.
    """
    if shards == 1:
        return [batch]
    data, starts, ends = utf8_of(batch.users)
    if batch.owners is not None:
        starts, ends = starts[batch.owners], ends[batch.owners]
    homes = np.empty(len(starts), np.uint16)  # NumPy sorts 16 bits in linear time
    _find_homes(Utf8(data, starts, ends), shards, homes)

    def users(own: Ints) -> Utf8:
        lengths = ends[own] - starts[own]
        offsets = offsets_of(lengths)
        return Utf8(gathered(data, starts[own], lengths), offsets[:-1], offsets[1:])

    parts = batch._replace(owners=None).partition(homes, shards)
    return [part._replace(users=users(own)) for own, part in parts]


@lean_kernel
def _find_homes(names: Utf8, shards: int, homes: Any) -> None:
    """Each name's shard, by FNV-1a."""
    data, starts, ends = names
    for name in range(len(homes)):
        digest = 0x811C9DC5
        for at in range(np.uint64(starts[name]), np.uint64(ends[name])):
            digest = (digest ^ int(data[at])) * 0x01000193 & 0xFFFFFFFF
        # FNV's own bits follow the last byte too closely, so stir them once more.
        digest = (digest ^ digest >> 16) * 0x45D9F3B & 0xFFFFFFFF
        homes[name] = digest * shards >> 32


class Staging:
    """Events that wait in a shard, so that a large load is merged into its sequences only once.

    Merging each chunk as it comes would rewrite most sequences again and again. Merging all at once
    would hold the events and their sequences side by side. So they wait in buckets of users, and
    each bucket's memory goes back to the system as soon as it has been merged. The batches'
    `owners` are sequence numbers, and each user's events stay in arrival order.
    """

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
            self._fill_buckets()

    def drain(self) -> Iterator[EncodedBatch]:
        """All the events, in batches of which no two share a user."""
        if self._buckets and self._latest:
            self._fill_buckets()
        buckets = self._buckets or [self._latest]
        self.items, self._latest, self._latest_events, self._buckets = 0, [], 0, []
        while buckets:
            if buckets[-1]:
                yield EncodedBatch.concat(buckets[-1])
            buckets.pop()

    def _fill_buckets(self) -> None:
        run, self._latest, self._latest_events = EncodedBatch.concat(self._latest), [], 0
        assert run.owners is not None
        self._buckets = self._buckets or [[] for _ in range(_BUCKETS)]
        homes = (run.owners >> _NEIGHBOURS).astype(np.uint8) % _BUCKETS
        for bucket, (_, part) in zip(self._buckets, run.partition(homes, _BUCKETS), strict=True):
            if len(part.sizes):
                bucket.append(_mapped(part))


def _mapped(batch: EncodedBatch) -> EncodedBatch:
    """A copy in memory of its own. Freed from the heap, it would stay with this process."""
    columns: dict[str, Any] = {
        n: c for n, c in batch._asdict().items() if isinstance(c, np.ndarray)
    }
    if len(batch.items) == len(batch.sizes):
        batch = batch._replace(sizes=np.broadcast_to(np.int64(1), len(columns.pop("sizes"))))
    extras = dict(batch.extras)
    size = sum(column.nbytes + 8 for some in (columns, extras) for column in some.values())
    memory, at = mmap.mmap(-1, size, access=mmap.ACCESS_COPY), 0
    for some in columns, extras:
        for name, column in some.items():
            some[name] = np.frombuffer(memory, column.dtype, len(column), at)
            some[name][:] = column
            at += (column.nbytes + 7) // 8 * 8
    return batch._replace(**columns, extras=extras)
