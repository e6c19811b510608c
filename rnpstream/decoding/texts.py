"""Converts users, items and the values that `--where` compares to trimmed text.

A missing value becomes the empty string.
"""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Sequence
from datetime import date, time
from decimal import Decimal
from itertools import chain
from typing import Any
from uuid import UUID

import numpy as np

from rnpstream.decoding.arrow_column import ArrowColumn
from rnpstream.decoding.fields import Field, Slot
from rnpstream.decoding.rows import MISSING, Column, Instants, Rows, is_empty, kind_of
from rnpstream.model.texts import Texts, filled_in
from rnpstream.util.arrays import Ints

FAULTY = "\0"  # stands for a value that made its record fail, so that no later step skips it

_LISTS = (list, tuple, set, frozenset, np.ndarray)
_NUMBER = re.compile(r"[-+]?(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:[eE][-+]?[0-9]{1,3})?")
_GROUPED = re.compile(
    r"(?P<sign>[-+]?)(?P<whole>[0-9]{1,3}(?P<mark>[,. '’])[0-9]{3}(?:(?P=mark)[0-9]{3})*|[0-9]+)"
    r"(?:(?!(?P=mark))[.,](?P<part>[0-9]+))?"
)
_AMBIGUOUS = re.compile(r"[-+]?[1-9][0-9]{0,2},[0-9]{3}")


def field_values(field: Field, rows: Rows) -> Column:
    """One value a row, of a field that walks no list but those that the rows have walked."""
    return single_texts(field, rows) if field.around else _slot_values(field.slots[0], field, rows)


def single_texts(field: Field, rows: Rows, booleans: bool = False) -> Sequence[str]:
    """Those values as text."""
    if not field.around:
        return _texts(_slot_values(field.slots[0], field, rows), field, rows, None, booleans)
    return filled_in(field.around, slot_texts(field, rows))


def slot_texts(field: Field, rows: Rows) -> list[Sequence[str]]:
    """For each slot of a template, its text in each row."""
    return [
        _texts(_slot_values(slot, field, rows), field, rows, None, True) for slot in field.slots
    ]


def one_text_each(field: Field, rows: Rows, plural: str = "values") -> Sequence[str]:
    """One text a row, though the field may walk a list that the rows have not."""
    elements, owners = rows.explode(field.walk, field.falls_back)
    texts = single_texts(field, elements)
    if elements is rows:
        return texts
    found = [""] * len(rows)
    for row, text in zip(owners.tolist(), texts, strict=True):
        if text and found[row] not in ("", text):
            rows.fail(row, f"several {plural}: {field.name!r} walks a list that --time does not")
        found[row] = text or found[row]
    return found


def all_texts(
    field: Field, rows: Rows, booleans: bool = False, zones: bool = False
) -> tuple[Sequence[str], Ints | None]:
    """The texts of a field that may hold lists, and the row of each: None if that is one a row.

    With `zones`, the text of a time that has a zone names it.
    """
    values = field_values(field, rows)
    if zones and isinstance(values, Instants):
        values = as_list(values)
    if (texts := _plain_texts(values)) is not None:
        return texts, None
    values, owners = _flattened(values)
    return _texts(values, field, rows, owners, booleans), owners


def nested_texts(field: Field, rows: Rows) -> tuple[Sequence[str], Ints | None, Ints]:
    """Likewise for lists that may hold lists, with each text's place in the outer ones."""
    outer, owners = _flattened(field_values(field, rows))
    values, places = _flattened(outer)
    if places is not None and owners is not None:
        owners = owners[places]
    texts = _texts(values, field, rows, owners, False)
    return texts, owners, np.arange(len(texts)) if places is None else places


def number_in(text: str) -> Decimal | None:
    """The number that a text spells, exactly."""
    return Decimal(text) if _NUMBER.fullmatch(text) else None


def amount_in(text: str) -> Decimal | None:
    """Likewise for a spreadsheet's `$1,234.50` or `12,5`, but not `1,500`, which may be 1.5."""
    if (number := number_in(text)) is not None:
        return number
    text = re.sub("[$€£¥]", "", unicodedata.normalize("NFKC", text)).replace("−", "-").strip()
    if text.startswith(("0,", "-0,")):
        text = text.replace(",", ".")
    found = _GROUPED.fullmatch(text)
    if _NUMBER.fullmatch(text) or not found or _AMBIGUOUS.fullmatch(text):
        return number_in(text)
    return Decimal(f"{found['sign']}{re.sub('[^0-9]', '', found['whole'])}.{found['part'] or 0}")


def as_list(column: Column) -> list[Any]:
    """The column in a form that can be mixed with others. Times keep their zone, as text."""
    if not isinstance(column, np.ndarray):
        return column if isinstance(column, list) else list(column)
    if isinstance(column, Instants):
        texts = np.datetime_as_string(np.asarray(column), timezone="UTC").tolist()
        return [None if text == "NaT" else text for text in texts]
    return list(column)


def _slot_values(slot: Slot, field: Field, rows: Rows) -> Column:
    values = rows.values(slot[0])
    for path in slot[1:]:
        values = list(as_list(values))
        gaps = [row for row, value in enumerate(values) if _is_no_choice(value, field)]
        others = as_list(rows.take(np.array(gaps, np.int64)).values(path))
        for row, value in zip(gaps, others, strict=True):
            values[row] = None if _is_no_choice(value, field) else value
    return values


def _is_no_choice(value: object, field: Field) -> bool:
    if isinstance(value, str | int):
        return (text := str(value).strip()) in MISSING or text in field.missing
    return not len(value) if isinstance(value, _LISTS) else is_empty(value)


def _flattened(values: Column) -> tuple[Column, Ints | None]:
    """The values with each list replaced by its elements, and where each came from."""
    if isinstance(values, ArrowColumn) and (flat := values.flattened()):
        return flat
    kinds = set(map(type, values))
    if not any(issubclass(kind, _LISTS) for kind in kinds):
        return values, None
    if kinds != {list}:
        values = [value if isinstance(value, _LISTS) else (value,) for value in values]
    sizes = np.fromiter(map(len, values), np.int64, len(values))
    return list(chain.from_iterable(values)), np.repeat(np.arange(len(sizes)), sizes)


def _plain_texts(values: Column) -> Sequence[str] | None:
    """The texts of a column of strings alone, or of integers alone."""
    if isinstance(values, ArrowColumn):
        return values.texts(value_text)
    if isinstance(values, Texts):  # a template's
        return values
    if isinstance(values, np.ndarray):
        return list(map(str, values.tolist())) if values.dtype.kind in "iu" else None
    try:
        return list(map(str.strip, values))
    except TypeError:
        return list(map(str, values)) if set(map(type, values)) == {int} else None


def _texts(
    values: Column, field: Field, rows: Rows, owners: Ints | None, booleans: bool
) -> Sequence[str]:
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
