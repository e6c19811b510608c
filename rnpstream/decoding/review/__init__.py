"""Looks over the input for signs that it was misread. It changes nothing, and only raises doubts.

All that it looks at is of bounded size: the header, the first records, and a sample of the events.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import chain, islice

from rnpstream.decoding.doubts import Doubts
from rnpstream.decoding.extraction import Table
from rnpstream.decoding.filters import Filters
from rnpstream.decoding.inventory import Inventory
from rnpstream.decoding.options import Reading
from rnpstream.decoding.review import layout, names, times
from rnpstream.decoding.review.layout import FirstRecords
from rnpstream.decoding.review.reservoir import Reservoir
from rnpstream.decoding.selection import Selection
from rnpstream.decoding.spellings import Order
from rnpstream.model.events import Events

_FIRST_EVENTS = 1000
_FIRST_LOOK = 100  # records of a live input. It is looked at again whenever it has doubled


class Review:
    """Watches one input, and finds the doubts that it raises. The cost is all but constant."""

    def __init__(
        self,
        reading: Reading,
        needs_time: str | None,
        fields: Inventory,
        filters: Filters,
        doubts: Doubts,
    ) -> None:
        self._reading, self._needs_time = reading, needs_time
        self._fields, self._filters, self._doubts = fields, filters, doubts
        self._first_records = FirstRecords()
        self._first_events: list[tuple[str, list[str]]] = []
        self._users: Reservoir[str] = Reservoir()
        self._items: Reservoir[str] = Reservoir()
        self._times: Reservoir[int] = Reservoir()
        self._selection: Selection | None = None
        self._records = 0
        self._next_look = _FIRST_LOOK

    @property
    def wants_records(self) -> bool:
        """Whether `watch_records` still has any use for a table."""
        return not self._first_records.is_full

    def watch_envelope(self, hidden: Sequence[str], selection: Selection) -> None:
        """Take note of a Kafka value's own fields that have the names of the record's."""
        for name in set(hidden).intersection(selection.columns):
            self._doubts.warn(
                f"The values have a field {name!r} of their own, but {name!r} is the Kafka "
                f"record's. For theirs, write 'value.{name}'."
            )

    def watch_records(self, table: Table, selection: Selection) -> None:
        self._selection = selection
        self._records += table.count
        if self.wants_records:
            self._first_records.add(table, selection)

    def watch_events(self, events: Events) -> None:
        """Sample the events, whose times must be as they were read."""
        self._users.add(events.users)
        self._items.add(events.items)
        if events.times is not None:
            self._times.add(events.times)
        if sizes := events.sizes[: _FIRST_EVENTS - len(self._first_events)].tolist():
            items = iter(events.items[: sum(sizes)])
            itemsets = (list(islice(items, size)) for size in sizes)
            self._first_events += zip(events.users[: len(sizes)], itemsets, strict=True)

    def conclude(self, ended: bool, order: Order | None) -> None:
        """Warn of what has been found, if the input has `ended` or has grown enough."""
        seen = max(self._records, self._users.total)
        if self._selection is None or not (ended or seen >= self._next_look):
            return
        self._next_look = 2 * seen
        found = chain(self._filters.doubts(ended), self._found(self._selection, ended, order))
        for key, message in found:
            self._doubts.warn(message, key)

    def _found(
        self, selection: Selection, ended: bool, order: Order | None
    ) -> Iterator[tuple[object, str]]:
        reading, first = self._reading, self._first_records
        column = times.TimeColumn(
            selection.time, first.times, self._times, list(self._fields.names)
        )
        yield from times.time_doubts(column, reading, self._needs_time, order)
        yield from first.continuation_doubts(selection, next(iter(self._fields.names), None))
        users, items = Counter(self._users.values), Counter(self._items.values)
        once_each = ended and self._users.is_whole and len(users) == self._users.total
        yield from layout.sequence_doubts(self._first_events, once_each, reading)
        yield from names.user_doubts(users, self._users, selection.user, ended)
        yield from names.item_doubts(items, self._items, selection, reading)
