"""Events with their items encoded as numbers, on their way to a shard."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from rnpstream.util.arrays import Bools, Ids, Ints


class EncodedBatch(NamedTuple):
    """Events in arrival order, with numbered items. Each has at least one item."""

    users: Sequence[str]
    owners: Ids | None  # each event's index in `users`; None if there is a user for each event
    times: Ints | None
    items: Ids  # those of all events, end to end
    sizes: Ints
    ranks: Ints | None = None  # as in `Events`

    def where(self, keep: Bools) -> EncodedBatch:
        """The events that `keep` marks, with only their users."""
        owners = np.flatnonzero(keep) if self.owners is None else self.owners[keep]
        users, owners = np.unique(owners, return_inverse=True)
        return EncodedBatch(
            list(map(self.users.__getitem__, users.tolist())),
            owners.astype(np.int32),
            None if self.times is None else self.times[keep],
            self.items[np.repeat(keep, self.sizes)],
            self.sizes[keep],
            None if self.ranks is None else self.ranks[keep],
        )
