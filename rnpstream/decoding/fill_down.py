"""`--fill-down`: an empty cell takes the value of the row above, where both have the same key."""

from __future__ import annotations

import re
from collections.abc import Collection, Iterator
from dataclasses import replace
from typing import Any

import msgspec

from rnpstream.decoding.batch import Position
from rnpstream.decoding.extraction import ERASURE, Table
from rnpstream.decoding.fields import Field
from rnpstream.decoding.rows import is_empty
from rnpstream.decoding.texts import as_list, one_text_each


class Above(msgspec.Struct):
    """The last row of a stream so far, as it was filled. It is stored, so its names must stay."""

    key: str = ""
    cells: dict[str, Any] = {}

    def mentions(self, users: Collection[str]) -> bool:
        """Whether a cell has one of the names, but not as part of a longer word or number."""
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
    """What a decoder saved, less each row that holds the name of one of these users."""
    rows = msgspec.convert(saved.get("above", {}), dict[str, Above])
    kept = {stream: row for stream, row in rows.items() if not row.mentions(users)}
    return {**saved, "above": msgspec.to_builtins(kept)}


def filled_down(table: Table, key: Field, above: Above) -> tuple[Table, Above]:
    """The table with its gaps filled, and its last row. Unparsed records are passed over."""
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
