"""Events in columns: what sources make, the engine takes and the state keeps.

Besides its user, time and items, an event may have *extra columns*, which are known by name. A
column is an array of int64 or float64, or a sequence of texts. Whoever makes one puts it in
`Events.extras`, and it then stays with its events through filtering, joining, the state and the
event log. Columns of numbers also go to the shards. None of those parts needs to know its name.
"""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import chain
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from rnpstream.model.texts import among, joined, not_empty, selected, sliced
from rnpstream.util.arrays import Bools, Ints

Extra: TypeAlias = NDArray[Any] | Sequence[str]

# Under --tie-break, this column of integers orders a user's events of equal time.
TIE_BREAK = "tie_break"
# Under --event-id, the text of each event's id, which is empty if it has none.
EVENT_ID = "event_id"
# If the events in a record's list have ids of their own, a number for each of those events.
ID_OWNER = "id_owner"
# Under --event-id with a duration for --group, each event's time before it was floored.
EXACT_TIME = "exact_time"
# Under --anonymous-id, that id for each event that named no user, and else an empty text.
ANONYMOUS_ID = "anonymous_id"
# What takes the place of EVENT_ID once an event has been read. It is 0 if the event has no id.
RESEND_KEY = "resend_key"
# On stored events as they are loaded, 1 for those whose link the alerts don't follow yet.
LINK_WAITS = "link_waits"
IDENTITY_COLUMNS = EVENT_ID, EXACT_TIME, ANONYMOUS_ID, RESEND_KEY, LINK_WAITS


@dataclass(frozen=True, slots=True, eq=False)
class Events:
    """A batch of events in arrival order. Each has at least one item, and may repeat one.

    Attributes:
        users: The user of each event. Like `items`, it is a list or a `Texts`.
        times: The Unix nanoseconds of each, or None if the input has no times.
        items: The items of all events, end to end.
        sizes: How many of the items each event has.
        extras: The extra columns by name, each with one value for each event.
    """

    users: Sequence[str]
    times: Ints | None
    items: Sequence[str]
    sizes: Ints
    extras: Mapping[str, Extra] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.users)

    @staticmethod
    def of(rows: Iterable[Sequence[Any]], **extras: Extra) -> Events:
        """Return the events of (user, time, items) rows."""
        users, times, itemsets = list(zip(*rows, strict=True)) or ((), (), ())
        return Events(
            list(users),
            np.array(times, np.int64) if times and times[0] is not None else None,
            list(chain.from_iterable(itemsets)),
            np.fromiter(map(len, itemsets), np.int64, len(itemsets)),
            extras,
        )

    @staticmethod
    def concat(parts: Iterable[Events]) -> Events:
        """Return the parts end to end. Either all that hold events have times, or none has.

        A part that lacks another's extra column gets blanks in it.
        """
        filled = [part for part in parts if len(part)]
        if len(filled) < 2:
            return filled[0] if filled else Events.of([])
        times = [part.times for part in filled if part.times is not None]
        return Events(
            joined([part.users for part in filled]),
            np.concatenate(times) if times else None,
            joined([part.items for part in filled]),
            np.concatenate([part.sizes for part in filled]),
            joined_extras([(part.extras, len(part)) for part in filled]),
        )

    def newest(self) -> int | None:
        return None if self.times is None or not len(self) else int(self.times.max())

    def numbers(self, name: str) -> NDArray[Any] | None:
        """Return an extra column of numbers, or None if these events have no such column."""
        column = self.extras.get(name)
        return column if isinstance(column, np.ndarray) else None

    def texts(self, name: str) -> Sequence[str] | None:
        """Return an extra column of texts, or None if these events have no such column."""
        column = self.extras.get(name)
        return None if isinstance(column, np.ndarray) else column

    def with_extras(self, extras: Mapping[str, Extra]) -> Events:
        return replace(self, extras={**self.extras, **extras})

    def without_extras(self, names: Collection[str]) -> Events:
        return replace(self, extras={n: c for n, c in self.extras.items() if n not in names})

    def of_users(self, users: Collection[str]) -> Bools:
        """Tell which events belong to these users, or came with them as their anonymous id."""
        own, ids = among(self.users, users), self.texts(ANONYMOUS_ID)
        return own if ids is None else own | (among(ids, users) & not_empty(ids))

    def where(self, keep: Bools) -> Events:
        """Return the events that `keep` marks."""
        if keep.all():
            return self
        items = selected(self.items, np.repeat(keep, self.sizes))
        return self._part(keep, lambda texts: selected(texts, keep), items)

    def since(self, time: int | None) -> Events:
        """Return the events at or after a time. With None, or without times, that is all."""
        return self if time is None or self.times is None else self.where(self.times >= time)

    def between(self, start: int, stop: int) -> Events:
        """Return the events from number `start` up to but not including `stop`."""
        first, last = start, stop
        if len(self.items) != len(self):
            first, last = int(self.sizes[:start].sum()), int(self.sizes[:stop].sum())
        items = sliced(self.items, first, last)
        return self._part(slice(start, stop), lambda texts: sliced(texts, start, stop), items)

    def _part(
        self,
        which: Bools | slice,
        of_texts: Callable[[Sequence[str]], Sequence[str]],
        items: Sequence[str],
    ) -> Events:
        extras = {
            name: column[which] if isinstance(column, np.ndarray) else of_texts(column)
            for name, column in self.extras.items()
        }
        times = None if self.times is None else self.times[which]
        return Events(of_texts(self.users), times, items, self.sizes[which], extras)


def joined_extras(parts: Sequence[tuple[Mapping[str, Any], int]]) -> dict[str, Any]:
    """Join the extra columns of several parts, each of which is given with its length."""
    examples = {name: column for extras, _ in parts for name, column in extras.items()}
    whole = {}
    for name, like in examples.items():
        columns = [extras[name] if name in extras else blanks(like, n) for extras, n in parts]
        whole[name] = np.concatenate(columns) if isinstance(like, np.ndarray) else joined(columns)
    return whole


def blanks(like: Extra, count: int) -> Any:
    """Return a column of the same kind in which no event has a value: "", NaN or 0."""
    if isinstance(like, np.ndarray):
        return np.full(count, np.nan if like.dtype.kind == "f" else 0, like.dtype)
    return [""] * count
