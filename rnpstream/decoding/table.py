"""Consecutive records in columns, and the filling of their empty cells from the rows above."""

from __future__ import annotations

import re
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import msgspec
import numpy as np

from rnpstream.decoding.columns import ArrowColumn, Column, as_list, is_empty
from rnpstream.decoding.fields import Field
from rnpstream.decoding.result import ERASURE, Position, Reject
from rnpstream.decoding.rows import Faults, Rows
from rnpstream.decoding.values import field_values, one_text_each
from rnpstream.util.arrow import string_array, to_arrow


@dataclass(slots=True)
class Table:
    """Consecutive records, parsed into columns. Each column has a value for every record."""

    count: int
    columns: Mapping[str, Column]
    reject: Reject
    faults: Faults = field(default_factory=dict)  # the records that could not be parsed
    skips: dict[int, str] = field(default_factory=dict)  # and those that hold nothing, with why
    short: bool = False  # whether it is known that every value is valid text within the limit
    stream: str = ""  # the Kafka partition
    # Under `--event-id @content`, this makes the digest of each whole record.
    digests: Callable[[], Sequence[str]] = list
    # Gives some of the records with all their fields, if the format can parse one on its own.
    peek: Callable[[list[int]], Sequence[Mapping[str, Any]]] | None = None

    def rows(self) -> Rows:
        """Return the records that were parsed. Faults found in them later are the rows' own."""
        parsed = np.ones(self.count, np.bool_)
        parsed[[*self.faults, *self.skips]] = False
        return Rows(self.columns, self.count, dict(self.faults)).select(parsed)

    def with_defaults(self, defaults: Mapping[str, str], wanted: Sequence[str]) -> Table:
        """Return the table with these values wherever a record has none in a wanted column."""
        columns = dict(self.columns)
        in_arrow = any(isinstance(column, ArrowColumn) for column in columns.values())
        for name in defaults.keys() & wanted:
            own = columns.get(name, [None] * self.count)
            if name not in columns and in_arrow:
                firsts = to_arrow(np.zeros(self.count, np.int8))
                columns[name] = ArrowColumn(string_array([defaults[name]]).take(firsts))
            elif not isinstance(own, np.ndarray):
                columns[name] = [defaults[name] if value is None else value for value in own]
        return replace(self, columns=columns, short=False)

    def times(self, time: Field) -> Column:
        """Return all the values of the time field, as they were written."""
        return field_values(time, self.rows().explode(time.walk)[0])


class Above(msgspec.Struct):
    """The last row of a stream so far, as it was filled. It is stored, so its names must stay."""

    key: str = ""
    cells: dict[str, Any] = {}

    def mentions(self, users: Collection[str]) -> bool:
        """Say whether a cell has one of the names, but not within a longer word or number."""
        text = "\0".join(_texts_in([self.key, self.cells])).casefold()
        names = (name for name in map(str.casefold, users) if name in text)
        return any(re.search(_standing_alone(name), text) for name in names)


def _texts_in(value: object) -> Iterator[str]:
    if isinstance(value, list | dict):
        for inner in value.values() if isinstance(value, dict) else value:
            yield from _texts_in(inner)
    else:
        yield str(value)


def _standing_alone(name: str) -> str:
    before, after = (r"\d" if end.isdigit() else r"[^\W\d_]" for end in (name[0], name[-1]))
    return f"(?<!{before}){re.escape(name)}(?!{after})"


def forgotten(saved: Position, users: Collection[str]) -> Position:
    """Return what a decoder saved, less each row that holds the name of one of these users."""
    rows = msgspec.convert(saved.get("above", {}), dict[str, Above])
    kept = {stream: row for stream, row in rows.items() if not row.mentions(users)}
    return {**saved, "above": msgspec.to_builtins(kept)}


def filled_down(table: Table, key: Field, above: Above) -> tuple[Table, Above]:
    """Apply `--fill-down` to the records that were parsed, and return the last row too."""
    rows = table.rows()
    keys = dict(zip(rows.records.tolist(), one_text_each(key, rows), strict=True))
    # An erasure ends a run of rows, so that nothing of its user is carried on.
    keys |= {record: "" for record, reason in table.skips.items() if reason == ERASURE}
    records = sorted(keys)
    if not records:
        return replace(table, faults=rows.faults), above
    before = [above.key, *map(keys.__getitem__, records)]
    continuing = [n for n, record in enumerate(records) if "" != keys[record] == before[n]]

    columns, last = dict(table.columns), {}
    for name in dict.fromkeys([*columns, *above.cells]):
        values = list(as_list(columns[name])) if name in columns else [None] * table.count
        gaps = [n for n in continuing if is_empty(values[records[n]])]
        for n in gaps:
            values[records[n]] = values[records[n - 1]] if n else above.cells.get(name)
        if gaps:
            columns[name] = values
        if before[-1] and not is_empty(value := values[records[-1]]):
            last[name] = _storable(value)
    filled = replace(table, columns=columns, faults=rows.faults, short=False)
    return filled, Above(before[-1], last)


def _storable(value: Any) -> Any:
    if isinstance(value, bytes):
        return value.decode(errors="replace")
    if isinstance(value, list | dict):
        return msgspec.to_builtins(value, enc_hook=str, str_keys=True)
    return value if isinstance(value, str | int) else str(value)
