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

    def deal(
        self, homes: NDArray[np.unsignedinteger], count: int
    ) -> Iterator[tuple[Ints, EncodedBatch]]:
        """For each of so many homes, the indexes of its events, and those events in order."""
        order = np.argsort(homes, kind="stable")
        offsets = None if len(self.items) == len(self.sizes) else offsets_of(self.sizes)
        for start, end in pairwise(offsets_of(np.bincount(homes, minlength=count)).tolist()):
            own = order[start:end]
            sizes = np.ones(len(own), np.int64) if offsets is None else self.sizes[own]
            items = (
                self.items[own] if offsets is None else gathered(self.items, offsets[own], sizes)
            )
            owners, times, ranks = (
                _at(own, each) for each in (self.owners, self.times, self.ranks)
            )
            yield own, EncodedBatch(self.users, owners, times, items, sizes, ranks)


NO_EVENTS = EncodedBatch((), None, None, np.zeros(0, np.int32), np.zeros(0, np.int64))


def gathered(values: Array, starts: Ints, lengths: Ints) -> Array:
    """Runs of the values, end to end."""
    offsets = offsets_of(lengths)
    runs: Any = np.empty(offsets[-1], values.dtype)
    copy_runs(values, starts, lengths, runs, offsets)
    return runs  # type: ignore[no-any-return]


def _at(indexes: Ints, column: Any) -> Any:
    return None if column is None else column[indexes]
