"""The rows that come of filtering records and walking their lists, and the values in them."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from itertools import chain, groupby
from typing import Any

import numpy as np

from rnpstream.decoding.cells import list_in, object_in
from rnpstream.decoding.columns import MISSING, ArrowColumn, Column, is_empty, kind_of, take
from rnpstream.decoding.fields import Capture, Field, Path, spelled, walk_of
from rnpstream.util.arrays import Bools, Ints

Faults = dict[int, str]  # why a record or value can't be used, by its index


class Rows:
    """A row for each record, for some of them, or for each element of a list in them.

    Every row knows its record, so a fault that is found in a row rejects the whole record.
    """

    def __init__(self, columns: Mapping[str, Column], count: int, faults: Faults) -> None:
        self.records: Ints = np.arange(count)  # the record that each row belongs to
        self.origins: Ints = self.records  # the row of the parent that each row came from
        self.walk: Path = ()
        self.faults = faults  # shared by all the rows of these records
        self._columns = columns
        self._parent: Rows | None = None
        self._elements: list[Any] | None = None

    def __len__(self) -> int:
        return len(self.records)

    def has(self, field: Field) -> bool:
        """Say whether any record has any part of the field."""
        return not field.columns.isdisjoint(self._columns)

    def fail(self, row: int, cause: str) -> None:
        self.faults.setdefault(int(self.records[row]), cause)

    @contextmanager
    def excusing(self) -> Iterator[Faults]:
        """Reject no record for a fault found meanwhile. The result has those faults afterwards."""
        known, excused = set(self.faults), Faults()
        yield excused
        excused |= {record: self.faults.pop(record) for record in self.faults.keys() - known}

    def has_walked(self, walk: Path) -> bool:
        return self.walk[: len(walk)] == walk

    def select(self, keep: Bools) -> Rows:
        return self if keep.all() else self.take(np.flatnonzero(keep))

    def take(self, origins: Ints) -> Rows:
        """Return these rows by their indexes, which may repeat."""
        child = Rows(self._columns, 0, self.faults)
        child.records, child.origins = self.records[origins], origins
        child.walk, child._parent = self.walk, self
        return child

    def explode(self, walk: Path, keep_empty: bool = False) -> tuple[Rows, Ints]:
        """Return a row for each element at the end of a walk, and which of these rows it came from.

        With `keep_empty`, a list that is empty or absent gives one row, which has no value.
        """
        if self.has_walked(walk):
            return self, np.arange(len(self))
        outer, owners = self.explode(walk_of(walk[:-1]), keep_empty)
        lists = [
            value if type(value) is list else outer._as_list(row, value, walk)
            for row, value in enumerate(outer.values(walk[:-1]))
        ]
        lists = [each or [None] for each in lists] if keep_empty else lists
        sizes = np.fromiter(map(len, lists), np.int64, len(lists))
        inner = outer.take(np.repeat(np.arange(len(outer)), sizes))
        inner.walk, inner._elements = walk, list(chain.from_iterable(lists))
        return inner, owners[inner.origins]

    def values(self, path: Path) -> Column:
        """Return each row's value at a path that walks only lists that these rows have walked."""
        if self._elements is not None and walk_of(path) == self.walk:
            return self._dig(self._elements, path, len(self.walk))
        if self._parent is None:
            column = self._columns.get(path[0])
            return [None] * len(self) if column is None else self._dig(column, path, 1)
        if walk_of(path) or len(path) == 1:
            return take(self._parent.values(path), self.origins)
        # Dug after the filters, so that a record that they dropped can't be at fault.
        return self._dig(self.values(path[:1]), path, 1)

    def _dig(self, values: Column, path: Path, start: int) -> Column:
        for is_capture, steps in groupby(path[start:], lambda step: type(step) is Capture):
            keys = tuple(steps)
            if not is_capture:
                values = self._under(values, keys, path[:start])
            for step in keys:
                if isinstance(step, Capture):
                    values = step.expression.captures(step, self._as_texts(values, path[:start]))
                start += 1
        return values

    def _under(self, values: Column, keys: Path, above: Path) -> Column:
        if isinstance(values, ArrowColumn) and (column := values.under(keys)) is not None:
            return column
        found: Any = values
        try:
            for key in keys:
                found = [value.get(key) for value in found]
            if len(keys) == 1 or None not in found:
                return list(found)
        except (AttributeError, ValueError):
            pass
        reached = []
        for row, value in enumerate(values):
            try:
                reached.append(_reached(value, keys, above))
            except TypeError as error:
                self.fail(row, str(error))
                reached.append(None)
        return reached

    def _as_texts(self, values: Column, path: Path) -> list[str]:
        texts = [value if type(value) is str else _as_text(value) for value in values]
        for row in (row for row, text in enumerate(texts) if text is None):
            self.fail(row, f"wrong type: {spelled(path)!r} is {kind_of(values[row])}, not text")
        return [text or "" for text in texts]

    def _as_list(self, row: int, value: Any, walk: Path) -> list[Any]:
        if isinstance(value, list | tuple | np.ndarray):
            return list(value)
        if isinstance(value, str) and (written := list_in(value)) is not None:
            return written
        if not _is_absent(value):
            self.fail(row, f"wrong type: {spelled(walk[:-1])!r} is {kind_of(value)}, not a list")
        return []


def _reached(value: Any, keys: Path, above: Path) -> Any:
    """Return the value under some keys, of which several may be one key that holds dots."""
    if not keys:
        return value
    if isinstance(value, str) and (written := object_in(value)) is not None:
        value = written
    if not isinstance(value, dict):
        if _is_absent(value):
            return None
        raise TypeError(f"wrong type: {spelled(above)!r} is {kind_of(value)}, not an object")
    fault = None
    for cut in range(1, len(keys) + 1):
        key = ".".join(keys[:cut])
        try:
            if (
                key in value
                and (found := _reached(value[key], keys[cut:], (*above, key))) is not None
            ):
                return found
        except TypeError as error:
            fault = fault or error
    if fault:
        raise fault
    return None


def _as_text(value: object) -> str | None:
    if isinstance(value, dict | list | np.ndarray):
        return None
    if isinstance(value, bytes):
        return value.decode(errors="replace")
    return "" if is_empty(value) else str(value)


def _is_absent(value: object) -> bool:
    return is_empty(value) or (isinstance(value, str) and value in MISSING)
