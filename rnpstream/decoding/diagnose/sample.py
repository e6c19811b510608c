"""What has been seen of an input: its fields, its first records and a random sample of its events.

Each part has a bounded size, so the cost is all but constant.
"""

from __future__ import annotations

import difflib
import re
from collections.abc import Iterable, Iterator, Sequence
from itertools import compress, islice
from typing import Any

import numpy as np

from rnpstream.decoding.columns import Column, is_empty
from rnpstream.decoding.fields import EACH, plain, spelled
from rnpstream.decoding.options import Reading
from rnpstream.decoding.selection import Selection
from rnpstream.decoding.table import Table
from rnpstream.decoding.times.reader import time_text
from rnpstream.decoding.values import field_values
from rnpstream.model.events import Events
from rnpstream.model.texts import picked
from rnpstream.util.arrays import Ints

_MOST_NAMES, _LISTED_NAMES = 200, 40
_FIRST = 1000  # records, and events, that are kept in their order
_RESERVOIR_SIZE = 20_000
_FIRST_CHECK = 100  # records of a live input. It is checked again whenever it has doubled
_TIME_LIKE = re.compile(
    r"(?i:timestamp|(\b|_)(time|date|datetime|ts)(\b|_))|[a-z](Time|Date|_at)\b"
)


class InputSample:
    """What a decoder has seen of one input, and the options with which it was read."""

    def __init__(self, reading: Reading, needs_time: str | None) -> None:
        self.reading, self.needs_time = reading, needs_time
        self.selection = Selection.of(reading, ())  # that of the latest records
        self.names: dict[str, None] = {}  # of the input's fields, in order
        self.first_records = 0
        self.first_times: list[str] = []  # as they were written
        # By field, the first records' cells for the user, the time and the filters.
        self.first_cells: dict[str, list[str]] = {}
        self.first_events: list[tuple[str, list[str]]] = []  # a user and items
        self.users, self.items, self.times = Reservoir(), Reservoir(), Reservoir()
        self._records: int | None = None  # until the first table
        self._next_check = _FIRST_CHECK

    def watch_names(self, names: Iterable[str]) -> None:
        for name in names:
            if len(self.names) >= _MOST_NAMES:
                return
            self.names[name] = None

    def watch_objects(self, objects: list[dict[str, object]]) -> None:
        self.watch_names(name for each in objects[:_MOST_NAMES] for name in _field_names(each))

    def watch_records(self, table: Table, selection: Selection) -> None:
        self.selection, self._records = selection, (self._records or 0) + table.count
        if self.first_records >= _FIRST:
            return
        rows = table.rows()
        rows = rows.take(np.arange(min(len(rows), _FIRST - self.first_records)))
        self.first_records += len(rows)
        times = field_values(selection.time, rows.explode(selection.time.walk)[0])[:_FIRST]
        self.first_times += filter(None, map(time_text, _unboxed(times)))
        filtered = (each.field for each in selection.conditions if not each.negated)
        fields = {f.name: f for f in (selection.user, selection.time, *filtered) if not f.walk}
        for name, field in fields.items():
            values = _unboxed(field_values(field, rows))
            cells = ["" if is_empty(value) else str(value)[:100] for value in values]
            self.first_cells.setdefault(name, []).extend(cells)

    def watch_events(self, events: Events) -> None:
        """Sample the events, whose times must be as they were read."""
        self.users.add(events.users)
        self.items.add(events.items)
        if events.times is not None:
            self.times.add(events.times)
        if sizes := events.sizes[: _FIRST - len(self.first_events)].tolist():
            items = iter(events.items[: sum(sizes)])
            itemsets = (list(islice(items, size)) for size in sizes)
            self.first_events += zip(events.users[: len(sizes)], itemsets, strict=True)

    def start_check(self, ended: bool) -> bool:
        """Say whether to check the sample now, as the input has `ended` or has grown enough."""
        size = max(self._records or 0, self.users.total)
        if self._records is None or not (ended or size >= self._next_check):
            return False
        self._next_check = 2 * size
        return True

    def lacking(self, timed: bool) -> list[tuple[str, str]]:
        """Return each field that the options name and that was not seen, after its option."""
        selection = Selection.of(self.reading, self.names)
        return [
            (option, spelled(path))
            for option, field in selection.fields(timed)
            for path in field.lacking(selection.names.exact)
            if self.names
        ]

    def time_like(self) -> str | None:
        """Return a field whose name suggests that it holds times."""
        return next((name for name in self.names if _TIME_LIKE.search(name)), None)


class Reservoir:
    """Keeps every value with the same chance, which starts at 1 and falls as more come.

    The work on an input grows only with the logarithm of its size.
    """

    def __init__(self) -> None:
        self.values: list[Any] = []
        self.total = 0
        self._chance = 1.0
        self._random: Any = None
        self._gap = 0  # how many of the coming values to pass over

    @property
    def is_whole(self) -> bool:
        return len(self.values) == self.total

    def add(self, values: Sequence[str] | Ints) -> None:
        self.total += len(values)
        while self.total * self._chance > _RESERVOIR_SIZE:
            self._chance /= 2
            self._random = self._random or np.random.default_rng(0)
            self.values = list(compress(self.values, self._random.random(len(self.values)) < 0.5))
        if self._gap >= len(values):
            self._gap -= len(values)
        elif isinstance(values, np.ndarray):
            self.values += values[self._picks(len(values))].tolist()
        else:
            self.values += picked(values, self._picks(len(values)))

    def estimate(self, count: int) -> str:
        """Return how many of all the values a count in the sample stands for."""
        if self.is_whole:
            return f"{count:,}"
        return f"about {int(float(f'{count * self.total / len(self.values):.2g}')):,}"

    def _picks(self, count: int) -> Ints:
        """Choose which of the next values to keep, by drawing the gaps between them."""
        if self._chance == 1:
            return np.arange(count)
        picks = np.array([self._gap])
        while picks[-1] < count:
            gaps = self._random.geometric(self._chance, int(count * self._chance) + 1)
            picks = np.append(picks, picks[-1] + gaps.cumsum())
        taken = int(np.searchsorted(picks, count))
        self._gap = int(picks[taken]) - count
        return picks[:taken]


def describe_fields(names: Iterable[str], lacking: Iterable[tuple[str, str]]) -> str:
    """Name the fields that are lacking, the nearest to each, and those that the input has."""
    names = [name for name in dict.fromkeys(names) if name.strip()]
    if not names:
        return ""
    sentences = []
    for option, wanted in lacking:
        nearest = _nearest(wanted, names)
        hint = f" (did you mean {nearest!r}?)" if nearest else ""
        sentences.append(f"There is no field {wanted!r} for {option}{hint}.")
    listed = ", ".join(repr(name[:80]) for name in names[:_LISTED_NAMES])
    more = f" and {len(names) - _LISTED_NAMES} more" if len(names) > _LISTED_NAMES else ""
    return " ".join([*sentences, f"The fields are {listed}{more}."])


def _nearest(wanted: str, names: list[str]) -> str | None:
    by_plain = {plain(name): name for name in reversed(names) if len(name) <= 80}
    close = difflib.get_close_matches(plain(wanted), by_plain, 1, 0.7)
    holding = (name for key, name in reversed(by_plain.items()) if plain(wanted) in key)
    return by_plain[close[0]] if close else next(holding, None)


def _field_names(value: object, prefix: str = "") -> Iterator[str]:
    """Yield the fields of a JSON value, as the options would spell them."""
    if isinstance(value, dict) and (value or not prefix):
        for key, inner in value.items():
            yield from _field_names(inner, f"{prefix}.{key}" if prefix else key)
    elif isinstance(value, list) and value and isinstance(value[0], dict):
        yield from _field_names(value[0], prefix + EACH)
    else:
        yield prefix


def _unboxed(column: Column) -> Column:
    """Turn NumPy's integers into Python's, which are far quicker to handle one by one."""
    if isinstance(column, np.ndarray) and column.dtype.kind == "i":
        return list(column.tolist())
    return column
