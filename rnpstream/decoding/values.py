"""Converts the values of a field to what an event holds: names, and `--tie-break` numbers.

A user, an item and a value that `--where` compares are trimmed text, which is empty if the value
is missing. `--missing`, `--normalize` and `--mask` then change the names.
"""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Callable, Sequence
from datetime import UTC, date, time
from decimal import Decimal
from itertools import chain
from typing import Any
from uuid import UUID

import numpy as np

from rnpstream.decoding.cells import number_in
from rnpstream.decoding.columns import (
    MISSING,
    ArrowColumn,
    Column,
    Instants,
    as_list,
    is_empty,
    kind_of,
)
from rnpstream.decoding.diagnose.warnings import quoted
from rnpstream.decoding.fields import Field, Slot
from rnpstream.decoding.options import Reading
from rnpstream.decoding.result import MAX_TEXT_LENGTH
from rnpstream.decoding.rows import Rows
from rnpstream.decoding.times.reader import TimeReader
from rnpstream.model.texts import Texts, filled_in, utf8_of
from rnpstream.util.arrays import Ints
from rnpstream.util.text import is_unicode

FAULTY = "\0"  # stands for a value that made its record fail, so that no later step skips it

_LISTS = (list, tuple, set, frozenset, np.ndarray)

_HEX = "[0-9a-f]"
_END = r"(?![^\W_])"  # of a word, which an underscore ends too
# Every branch begins at the start of a word, and scans it a fixed number of times.
_VARIABLE = re.compile(
    rf"""(?<![^\W_])(?:
        {_HEX}{{8}}(?:-{_HEX}{{4}}){{3}}-{_HEX}{{12}}{_END}          # a UUID
      | {_HEX}{{1,4}}(?::{_HEX}{{1,4}}){{7}}{_END}                   # IPv6, in full
      | (?=[:a-f]{{0,39}}[0-9])(?:{_HEX}{{1,4}}(?::{_HEX}{{1,4}}){{0,6}})?::
        (?:{_HEX}{{1,4}}(?:[:.]{_HEX}{{1,4}}){{0,7}})?{_END}         # IPv6, shortened
      | {_HEX}{{2}}(?:[:-]{_HEX}{{2}}){{5}}{_END}                    # a MAC address
      | 0x{_HEX}+
      | (?=[a-f]*[0-9]){_HEX}{{6,}}{_END}                            # a hex id
      | [0-9]{{4}}-[0-9]{{2}}-[0-9]{{2}}T[0-9]{{2}}(?::[0-9]{{2}}){{1,2}}
        (?:[.,][0-9]+)?(?:Z|[-+][0-9]{{2}}:?[0-9]{{2}})?             # an ISO time
      | -?[0-9]{{1,3}}(?:,[0-9]{{3}}){{1,6}}(?![0-9])(?:\.[0-9]+)?   # a number with thousands
      | -?[0-9]+(?:\.[0-9]+)*                                        # a number, or IPv4
    )""",
    re.IGNORECASE | re.VERBOSE,
)
_WHOLE_NUMBER = re.compile(r"(-?[0-9]+)\.0+")

_LAST = 2**63 - 1  # the tie-break of an event that has no value
_PARTS = 10**6  # of a unit, which numbers below _FINE keep
_FINE = 10**10
_GREATEST = 9 * 10**18
_CLOCK = re.compile(r"[0-9]{1,2}:[0-9]{2}")


def field_values(field: Field, rows: Rows) -> Column:
    """Return each row's value of a field that walks only lists that the rows have walked."""
    return single_texts(field, rows) if field.around else _slot_values(field.slots[0], field, rows)


def single_texts(field: Field, rows: Rows, booleans: bool = False) -> Sequence[str]:
    """Return the values of `field_values` as text."""
    if not field.around:
        return _texts(_slot_values(field.slots[0], field, rows), field, rows, None, booleans)
    return filled_in(field.around, slot_texts(field, rows))


def slot_texts(field: Field, rows: Rows) -> list[Sequence[str]]:
    """Return the text of each slot of a template in each row."""
    return [
        _texts(_slot_values(slot, field, rows), field, rows, None, True) for slot in field.slots
    ]


def one_text_each(field: Field, rows: Rows, plural: str = "values") -> Sequence[str]:
    """Return one text a row, though the field may walk a list that the rows have not."""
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
    """Return the texts of a field that may hold lists, and their rows: None if each has one.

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
    """Do as `all_texts` for lists of lists, and add each text's place in the outer lists."""
    outer, owners = _flattened(field_values(field, rows))
    values, places = _flattened(outer)
    if places is not None and owners is not None:
        owners = owners[places]
    texts = _texts(values, field, rows, owners, False)
    return texts, owners, np.arange(len(texts)) if places is None else places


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
    """Return the values with each list replaced by its elements, and where each came from."""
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
    """Return the texts of a column of strings alone, or of integers alone."""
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
    """Return a value as text. Raise TypeError if it has none, and UnicodeError for bad bytes."""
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


def cleaned_names(items: Sequence[str], reading: Reading) -> Sequence[str]:
    """Apply `--missing`, `--normalize` and `--mask` to items. An empty one is to be dropped."""
    if reading.missing:
        items = renamed(items, lambda item: "" if item in reading.missing else item)
    if reading.normalize:
        items = renamed(items, normalized)
    return renamed(items, masked) if reading.mask else items


def masked(text: str) -> str:
    """Write `*` for each number, hex id, UUID and address. A word such as ssh2 stays."""
    return _VARIABLE.sub("*", text)


def normalized(text: str) -> str:
    """Return the text in lower case and one Unicode form, and a whole number without its `.0`."""
    text = unicodedata.normalize("NFKC", unicodedata.normalize("NFKC", text).casefold()).strip()
    return whole[1] if (whole := _WHOLE_NUMBER.fullmatch(text)) else text


def renamed(texts: Sequence[str], rename: Callable[[str], str]) -> list[str]:
    """Return the new names of the texts. Each distinct one is worked out once."""
    names = {text: rename(text) for text in set(texts)}
    return list(map(names.__getitem__, texts))


def check_texts(what: str, texts: Sequence[str], rows: Rows, sizes: Ints | int = 1) -> None:
    """Fail the rows with a text that is too long or not Unicode. Each row has `sizes` of them."""
    if _are_within_limits(texts):
        return
    for row, text in zip(np.repeat(np.arange(len(rows)), sizes).tolist(), texts, strict=True):
        if len(text) > MAX_TEXT_LENGTH:
            rows.fail(row, f"{what} too long: over {MAX_TEXT_LENGTH:,} characters")
        elif not is_unicode(text):
            rows.fail(row, f"lone surrogate: in the {what}")


def _are_within_limits(texts: Sequence[str]) -> bool:
    """Pass most texts quickly, and none that is too long or has a lone surrogate."""
    if isinstance(texts, Texts):
        return bool(texts.sizes().max(initial=0) <= MAX_TEXT_LENGTH)
    data, starts, ends = utf8_of(texts)
    return bool((ends - starts).max(initial=0) <= MAX_TEXT_LENGTH) and (
        not (data == 0xED).any() or is_unicode("".join(texts))  # a surrogate starts with that byte
    )


def tie_breaks(field: Field, rows: Rows, times: TimeReader) -> Ints:
    """Convert numbers, times and times of day to integers in the same order. Other texts fail.

    An integer depends on its own text alone, so those of different batches can be compared.
    """
    texts = one_text_each(field, rows)
    numbers = {text: number_in(text) for text in set(texts) - MISSING}
    others = [text for text, number in numbers.items() if number is None]
    dated = {f"2000-01-01 {text}" if _CLOCK.match(text) else text: text for text in others}
    numbers |= {dated[text]: Decimal(time) for text, time in times.among([*dated], UTC).items()}
    usable = {t: _scaled(n) for t, n in numbers.items() if n is not None and abs(n) <= _GREATEST}
    for row, text in enumerate(texts) if len(usable) < len(numbers) else ():
        if text in numbers and text not in usable:
            rows.fail(row, f"unusable tie-break: {quoted(text)} is not a 64-bit number or a time")
    return np.fromiter((usable.get(text, _LAST) for text in texts), np.int64, len(texts))


def _scaled(number: Decimal) -> int:
    size = abs(number)
    scaled = int(size * _PARTS) if size < _FINE else _FINE * _PARTS + int(size) - _FINE
    return -scaled if number < 0 else scaled
