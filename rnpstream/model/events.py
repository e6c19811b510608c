"""Events in columns: what sources make, the engine takes and the state keeps."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass
from itertools import chain
from typing import Any

import numpy as np

from rnpstream.model.texts import among, joined, selected, sliced
from rnpstream.util.arrays import Bools, Ints


@dataclass(frozen=True, slots=True, eq=False)
class Events:
    """A batch of events in arrival order. Each has at least one item, and may repeat one.

    Attributes:
        users: The user of each event. Like `items`, it is a list or a `Texts`.
        times: The Unix nanoseconds of each, or None if the input has no times.
        items: The items of all events, end to end.
        sizes: How many of the items each event has.
        ranks: What orders a user's events of equal time, under `--tie-break`.
    """

    users: Sequence[str]
    times: Ints | None
    items: Sequence[str]
    sizes: Ints
    ranks: Ints | None = None

    def __len__(self) -> int:
        return len(self.users)

    @staticmethod
    def of(rows: Iterable[Sequence[Any]]) -> Events:
        """The events of (user, time, items) rows, which may have a rank as a fourth value."""
        users, times, itemsets, *ranks = list(zip(*rows, strict=True)) or ((), (), ())
        return Events(
            list(users),
            _numbers(times),
            list(chain.from_iterable(itemsets)),
            np.fromiter(map(len, itemsets), np.int64, len(itemsets)),
            _numbers(ranks[0]) if ranks else None,
        )

    @staticmethod
    def concat(parts: Iterable[Events]) -> Events:
        """The parts end to end. Either all that hold events have times, or none has."""
        filled = [part for part in parts if len(part)]
        if len(filled) < 2:
            return filled[0] if filled else Events.of([])
        times = [part.times for part in filled if part.times is not None]
        ranks = [part.ranks for part in filled if part.ranks is not None]
        return Events(
            joined([part.users for part in filled]),
            np.concatenate(times) if times else None,
            joined([part.items for part in filled]),
            np.concatenate([part.sizes for part in filled]),
            np.concatenate(ranks) if ranks else None,
        )

    def newest(self) -> int | None:
        return None if self.times is None or not len(self) else int(self.times.max())

    def of_users(self, users: Collection[str]) -> Bools:
        """Which events belong to these users."""
        return among(self.users, users)

    def where(self, keep: Bools) -> Events:
        """The events that `keep` marks."""
        if keep.all():
            return self
        return Events(
            selected(self.users, keep),
            None if self.times is None else self.times[keep],
            selected(self.items, np.repeat(keep, self.sizes)),
            self.sizes[keep],
            None if self.ranks is None else self.ranks[keep],
        )

    def between(self, start: int, stop: int) -> Events:
        """The events from number `start` up to but not including `stop`."""
        first, last = start, stop
        if len(self.items) != len(self):
            first, last = int(self.sizes[:start].sum()), int(self.sizes[:stop].sum())
        return Events(
            sliced(self.users, start, stop),
            None if self.times is None else self.times[start:stop],
            sliced(self.items, first, last),
            self.sizes[start:stop],
            None if self.ranks is None else self.ranks[start:stop],
        )


def _numbers(values: Sequence[int | None]) -> Ints | None:
    return np.array(values, np.int64) if values and values[0] is not None else None
