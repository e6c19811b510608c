"""Doubts about how the input is laid out: its header, its rows, and what one record holds."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Sequence

import numpy as np

from rnpstream.decoding.doubts import quoted
from rnpstream.decoding.extraction import Table
from rnpstream.decoding.fields import Field, spelled
from rnpstream.decoding.options import Reading
from rnpstream.decoding.rows import Column, Rows, is_empty
from rnpstream.decoding.selection import Selection
from rnpstream.decoding.texts import field_values
from rnpstream.decoding.timestamps import as_text
from rnpstream.util.text import counted

_FIRST_RECORDS = 1000


class FirstRecords:
    """The first records' cells in the fields of the user, the time and the filters."""

    def __init__(self) -> None:
        self.times: list[str] = []  # as they were written
        self._cells: dict[str, list[str]] = {}  # by the field's name, of those that walk no list
        self._count = 0

    @property
    def is_full(self) -> bool:
        return self._count >= _FIRST_RECORDS

    def add(self, table: Table, selection: Selection) -> None:
        rows = table.rows()
        rows = rows.take(np.arange(min(len(rows), _FIRST_RECORDS - self._count)))
        self._count += len(rows)
        times = field_values(selection.time, rows.explode(selection.time.walk)[0])[:_FIRST_RECORDS]
        self.times += filter(None, map(as_text, _plain(times)))
        for name, field in _row_fields(selection).items():
            self._cells.setdefault(name, []).extend(_cells(field, rows))

    def continuation_doubts(
        self, selection: Selection, first_column: str | None
    ) -> Iterator[tuple[object, str]]:
        """Find a field that is empty only in rows that go on from the row above."""
        cells = {name: each for name, each in self._cells.items() if len(each) == self._count}
        keys = [name for name in (selection.user.name, selection.time.name) if name in cells]
        for name, own in () if selection.fill_down else cells.items():
            others = list(zip(*(cells[key] for key in keys if key != name), strict=True))
            continuing, heads, head = 0, set(), None
            for row, key in enumerate(others):
                if own[row]:
                    head = row
                elif head is not None and any(key) and key == others[head]:
                    continuing += 1
                    heads.add(head)
                else:
                    head = None
            if (
                continuing
                and continuing >= 0.9 * own.count("")
                and (len(heads) > 1 or others[0][1:])
            ):
                hint = (
                    f", such as {quoted(first_column)}"
                    if first_column and first_column not in cells
                    else ""
                )
                yield (
                    "continuation",
                    f"In {continuing:,} of the first {counted(self._count, 'record')}, {name!r} is "
                    f"empty, and the record seems to go on from the one above, which has "
                    f"{quoted(own[min(heads)])}. To carry such values down, give --fill-down with "
                    f"the field that those records share{hint}.",
                )


def header_doubts(header: Sequence[str], selection: Selection) -> Iterator[str]:
    counts = Counter(header)
    for name in selection.columns:
        if counts[name] > 1:
            first, *others = (str(n) for n, each in enumerate(header, 1) if each == name)
            yield (
                f"{counts[name]} columns are named {quoted(name)}. Column {first} is read, and not "
                f"{' or '.join(others)}. To read another, rename it, or give --no-header and its "
                "number."
            )
    for option, field in selection.fields(timed=selection.has_time):
        for path in field.paths if selection.names.has(field) else ():
            if path[0] not in selection.names.exact and len(field.paths) > len(field.slots):
                yield f"There is no column {spelled(path)!r} for {option} {field.name!r}."


def sequence_doubts(
    events: list[tuple[str, list[str]]], once_each: bool, reading: Reading
) -> Iterator[tuple[object, str]]:
    """Find whole sequences that are read as one itemset. `once_each`: no user has two events."""
    lists = [items for _, items in events if len(items) > 1]
    repeating = [items for items in lists if len(set(items)) < len(items)]
    are_distinct = len({user for user, _ in events}) == len(events)
    if reading.group == "item" or len(events) < 2:
        return
    if lists and (once_each or (are_distinct and len(repeating) > 0.2 * len(lists))):
        yield (
            "sequences",
            f"Each of the first {len(events):,} records is of another user, and its items, such as "
            f"{quoted(', '.join((repeating or lists)[0]))}, make one itemset. If they are steps in "
            "order, give --group item.",
        )
    elif once_each and len(events) >= 10:
        yield (
            "one event each",
            f"Every user, such as {quoted(events[0][0])}, has just one event, so no pattern can "
            "have two steps. Give --user a field that a user's events share.",
        )


def _row_fields(selection: Selection) -> dict[str, Field]:
    filtered = (each.field for each in selection.conditions if not each.negated)
    return {f.name: f for f in (selection.user, selection.time, *filtered) if not f.walk}


def _cells(field: Field, rows: Rows) -> list[str]:
    values = _plain(field_values(field, rows))
    return ["" if is_empty(value) else str(value)[:100] for value in values]


def _plain(column: Column) -> Column:
    """Python's integers are far quicker to handle one by one than NumPy's."""
    return (
        column.tolist() if isinstance(column, np.ndarray) and column.dtype.kind == "i" else column
    )
