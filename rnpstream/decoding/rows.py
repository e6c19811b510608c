"""Records in columns, and the rows that come of filtering them and walking their lists."""

from __future__ import annotations

from collections.abc import Mapping
from itertools import chain
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rnpstream.decoding.fields import Path, spelled, walk_of
from rnpstream.util.arrays import Bools, Ints

Column = list[Any] | NDArray[Any]
Faults = dict[int, str]  # why a record or value can't be used, by its index


def take(column: Column, index: Ints) -> Column:
    if isinstance(column, np.ndarray):
        return column[index]
    return [column[row] for row in index.tolist()]


def kind_of(value: object) -> str:
    """What JSON calls the type of a value."""
    kinds = {dict: "an object", list: "a list", bool: "true or false", type(None): "null"}
    if type(value) in (str, int, float):
        return "a single value"
    return kinds.get(type(value), f"of type {type(value).__name__}")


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

    def has(self, columns: set[str]) -> bool:
        return columns <= self._columns.keys()

    def fail(self, row: int, cause: str) -> None:
        self.faults.setdefault(int(self.records[row]), cause)

    def select(self, keep: Bools) -> Rows:
        return self if keep.all() else self._child(np.flatnonzero(keep))

    def explode(self, walk: Path) -> tuple[Rows, Ints]:
        """A row for each element at the end of a walk, and which of these rows it came from."""
        if self.walk[: len(walk)] == walk:
            return self, np.arange(len(self))
        outer, owners = self.explode(walk_of(walk[:-1]))
        lists = [
            value if type(value) is list else outer._as_list(row, value, walk)
            for row, value in enumerate(outer.values(walk[:-1]))
        ]
        sizes = np.fromiter(map(len, lists), np.int64, len(lists))
        inner = outer._child(np.repeat(np.arange(len(outer)), sizes))
        inner.walk, inner._elements = walk, list(chain.from_iterable(lists))
        return inner, owners[inner.origins]

    def values(self, path: Path) -> Column:
        """Each row's value at a path that walks no list but those that these rows have walked."""
        if self._elements is not None and walk_of(path) == self.walk:
            return self._dig(self._elements, path, len(self.walk))
        if self._parent is None:
            column = self._columns.get(path[0])
            return [None] * len(self) if column is None else self._dig(column, path, 1)
        if walk_of(path) or len(path) == 1:
            return take(self._parent.values(path), self.origins)
        # Dug after the filters, so that a record that they dropped can't be at fault.
        return self._dig(self.values(path[:1]), path, 1)

    def _child(self, origins: Ints) -> Rows:
        child = Rows(self._columns, 0, self.faults)
        child.records, child.origins = self.records[origins], origins
        child.walk, child._parent = self.walk, self
        return child

    def _dig(self, values: Column, path: Path, start: int) -> Column:
        for depth in range(start, len(path)):
            key = path[depth]
            try:
                values = [value.get(key) for value in values]
            except AttributeError:
                values = [
                    self._as_object(row, value, path[:depth]).get(key)
                    for row, value in enumerate(values)
                ]
        return values

    def _as_object(self, row: int, value: Any, path: Path) -> dict[str, Any]:
        if isinstance(value, dict):
            return value
        if not _is_empty(value):
            self.fail(row, f"wrong type: {spelled(path)!r} is {kind_of(value)}, not an object")
        return {}

    def _as_list(self, row: int, value: Any, walk: Path) -> list[Any]:
        if isinstance(value, list | tuple | np.ndarray):
            return list(value)
        if not _is_empty(value):
            self.fail(row, f"wrong type: {spelled(walk[:-1])!r} is {kind_of(value)}, not a list")
        return []


def _is_empty(value: object) -> bool:
    return value is None or (isinstance(value, str | float) and (value == "" or value != value))
