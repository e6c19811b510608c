"""Converts users, items and the values that `--where` compares to trimmed text.

A missing value becomes the empty string.
"""

from __future__ import annotations

from datetime import date, time
from decimal import Decimal
from itertools import chain
from typing import Any
from uuid import UUID

import numpy as np

from rnpstream.decoding.fields import Field
from rnpstream.decoding.rows import Column, Rows, kind_of
from rnpstream.util.arrays import Ints

FAULTY = "\0"  # stands for a value that made its record fail, so that no later step skips it

_LISTS = (list, tuple, set, frozenset, np.ndarray)


def single_texts(field: Field, rows: Rows, booleans: bool = False) -> list[str]:
    """One text a row, of a field that walks no list but those that the rows have walked."""
    if not field.around:
        return _texts(rows.values(field.paths[0]), field, rows, None, booleans)
    parts = [_texts(rows.values(path), field, rows, None, True) for path in field.paths]
    template = "%s".join(text.replace("%", "%%") for text in field.around)
    return [(template % row).strip() if all(row) else "" for row in zip(*parts, strict=True)]


def all_texts(field: Field, rows: Rows, booleans: bool = False) -> tuple[list[str], Ints | None]:
    """The texts of a field that may hold lists, and the row of each: None if that is one a row."""
    if field.around:
        return single_texts(field, rows), None
    values = rows.values(field.paths[0])
    if (texts := _plain_texts(values)) is not None:
        return texts, None
    kinds = set(map(type, values))
    owners = None
    if any(issubclass(kind, _LISTS) for kind in kinds):
        if kinds != {list}:
            values = [value if isinstance(value, _LISTS) else (value,) for value in values]
        sizes = np.fromiter(map(len, values), np.int64, len(values))
        values, owners = list(chain.from_iterable(values)), np.repeat(np.arange(len(rows)), sizes)
    return _texts(values, field, rows, owners, booleans), owners


def _plain_texts(values: Column) -> list[str] | None:
    """The texts of a column of strings alone, or of integers alone."""
    if isinstance(values, np.ndarray):
        return list(map(str, values.tolist())) if values.dtype.kind in "iu" else None
    try:
        return list(map(str.strip, values))
    except TypeError:
        return list(map(str, values)) if set(map(type, values)) == {int} else None


def _texts(
    values: Column, field: Field, rows: Rows, owners: Ints | None, booleans: bool
) -> list[str]:
    if (texts := _plain_texts(values)) is not None:
        return texts

    def text_of(index: int, value: Any) -> str:
        try:
            return value_text(value, booleans)
        except TypeError:
            cause = f"wrong type: {field.name!r} holds {kind_of(value)}"
        except UnicodeError:
            cause = f"invalid UTF-8: in {field.name!r}"
        rows.fail(index if owners is None else int(owners[index]), cause)
        return FAULTY

    return [
        value.strip() if type(value) is str else "" if value is None else text_of(index, value)
        for index, value in enumerate(values)
    ]


def value_text(value: Any, booleans: bool = False) -> str:
    """One value as text. TypeError if its type has none, UnicodeError for undecodable bytes."""
    if isinstance(value, bool | np.bool_):
        if booleans:
            return "true" if value else "false"
    elif isinstance(value, int | str | np.integer | UUID | Decimal):
        return str(value).strip()
    elif isinstance(value, bytes):
        return value.decode().strip()
    elif isinstance(value, float | np.floating | date | time | np.datetime64):
        return str(value) if value == value else ""  # NaN and NaT are how frames say "none"
    raise TypeError
