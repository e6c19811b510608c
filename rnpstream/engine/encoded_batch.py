"""Events with their items encoded as numbers, on their way to a shard."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from rnpstream.mining.ragged import copy_runs
from rnpstream.model.texts import Utf8
from rnpstream.util.arrays import Array, Ids, Ints, offsets_of


class EncodedBatch(NamedTuple):
    """Events in arrival order, with numbered items. Each has at least one item."""

    users: Sequence[str] | Utf8
    owners: Ids | None  # each event's index in `users`; None if there is a user for each event
    times: Ints | None
    items: Ids  # those of all events, end to end
    sizes: Ints
    ranks: Ints | None = None  # as in `Events`

    @staticmethod
    def concat(parts: Sequence[EncodedBatch]) -> EncodedBatch:
        """Batches that share their `users`, end to end. The arrays are of the usual kind."""
        if len(parts) == 1 and parts[0].sizes.flags.writeable:
            return parts[0]
        _, *columns = zip(*parts, strict=True)
        joined: Any = (None if each[0] is None else np.concatenate(each) for each in columns)
        return EncodedBatch(parts[0].users, *joined)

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
        owners, times, ranks = (_at(events, each) for each in (self.owners, self.times, self.ranks))
        return EncodedBatch(self.users, owners, times, items, sizes, ranks)

    def deal(
        self, homes: NDArray[np.unsignedinteger], count: int
    ) -> Iterator[tuple[Ints, EncodedBatch]]:
        """For each of so many homes, the indexes of its events, and those events in order."""
        order = np.argsort(homes, kind="stable")
        offsets = None if len(self.items) == len(self.sizes) else offsets_of(self.sizes)
        for start, end in pairwise(offsets_of(np.bincount(homes, minlength=count)).tolist()):
            yield order[start:end], self.take(order[start:end], offsets)

    def by_owner(self) -> EncodedBatch:
        """The events in order of owner, then time, then rank, then arrival."""
        owners, times = self.owners, self.times
        assert owners is not None
        if self.ranks is not None:
            return self.take(np.lexsort([k for k in (self.ranks, times, owners) if k is not None]))
        batch = self if (owners[:-1] <= owners[1:]).all() else self.take(_stable_order(owners))
        if batch.times is None or batch.owners is None:
            return batch
        if ((batch.times[:-1] <= batch.times[1:]) | (batch.owners[:-1] < batch.owners[1:])).all():
            return batch
        by_time = np.argsort(batch.times, kind="stable")
        return batch.take(by_time[_stable_order(batch.owners[by_time])])


NO_EVENTS = EncodedBatch((), None, None, np.zeros(0, np.int32), np.zeros(0, np.int64))


def gathered(values: Array, starts: Ints, lengths: Ints) -> Array:
    """Runs of the values, end to end."""
    offsets = offsets_of(lengths)
    runs: Any = np.empty(offsets[-1], values.dtype)
    copy_runs(values, starts, lengths, runs, offsets)
    return runs  # type: ignore[no-any-return]


def _stable_order(keys: Ids) -> Ints:
    """NumPy sorts numbers far faster than indexes, so each key carries its index."""
    numbered = keys.astype(np.int64) << 32
    numbered |= np.arange(len(keys))
    numbered.sort()
    return numbered & 0xFFFFFFFF


def _at(indexes: Ints, column: Any) -> Any:
    return None if column is None else column[indexes]
