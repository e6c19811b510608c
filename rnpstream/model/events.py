"""Events in columns: what sources make, the engine takes and the state keeps."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import chain, compress

import numpy as np

from rnpstream.util.arrays import Bools, Ints


@dataclass(frozen=True, slots=True, eq=False)
class Events:
    """A batch of events in arrival order. Each has at least one item, and may repeat one."""

    users: list[str]
    times: Ints | None  # Unix nanoseconds; None if the input has no times
    items: list[str]  # those of all events, end to end
    sizes: Ints  # how many of the items each event has

    def __len__(self) -> int:
        return len(self.users)

    @staticmethod
    def of(rows: Iterable[tuple[str, int | None, Sequence[str]]]) -> Events:
        """From (user, time, items) rows."""
        users, times, itemsets = list(zip(*rows, strict=True)) or ((), (), ())
        return Events(
            list(users),
            np.array(times, np.int64) if times and times[0] is not None else None,
            list(chain.from_iterable(itemsets)),
            np.fromiter(map(len, itemsets), np.int64, len(itemsets)),
        )

    @staticmethod
    def concat(parts: Iterable[Events]) -> Events:
        """The parts end to end. Either all that hold events have times, or none has."""
        filled = [part for part in parts if len(part)]
        if len(filled) < 2:
            return filled[0] if filled else Events.of([])
        times = [part.times for part in filled if part.times is not None]
        return Events(
            list(chain.from_iterable(part.users for part in filled)),
            np.concatenate(times) if times else None,
            list(chain.from_iterable(part.items for part in filled)),
            np.concatenate([part.sizes for part in filled]),
        )

    def newest(self) -> int | None:
        return None if self.times is None or not len(self) else int(self.times.max())

    def where(self, keep: Bools) -> Events:
        """The events that `keep` marks."""
        if keep.all():
            return self
        return Events(
            list(compress(self.users, keep.tolist())),
            None if self.times is None else self.times[keep],
            list(compress(self.items, np.repeat(keep, self.sizes).tolist())),
            self.sizes[keep],
        )
