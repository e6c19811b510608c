"""The forms that a column of values takes: a list, a NumPy array or an Arrow array."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rnpstream.model.texts import Texts, trimmed
from rnpstream.util.arrays import Ints
from rnpstream.util.arrow import numbers_of, present_in, string_array, to_arrow, values_in

Column = Sequence[Any] | NDArray[Any]

# How spreadsheets, databases, R and pandas write a missing value.
MISSING = frozenset(("", "NA", "N/A", "#N/A", "<NA>", "NULL", "null", "NaN", "\\N"))

LEAST_ROWS = 2000  # fewer are quicker as Python values

_KEPT_IN_ARROW = re.compile(r"(large_)?string|u?int\d+|double|(large_)?list<\w+: (large_)?string>")


class Instants(np.ndarray[Any, Any]):
    """A datetime64 array in UTC, made by `array.view(Instants)`. A plain one has no zone."""


class ArrowColumn(Sequence[Any]):
    """An Arrow array, with valid UTF-8, that reads as the list of its Python values.

    So every step of decoding works on it as on a list. The usual steps have a quicker method here,
    which makes no Python object for a value. It returns None if the array's type does not suit.
    """

    __slots__ = ("array",)

    def __init__(self, array: Any) -> None:
        self.array = array

    def __len__(self) -> int:
        return len(self.array)

    def __iter__(self) -> Iterator[Any]:
        return values_in(self.array)

    def __getitem__(self, which: Any) -> Any:
        if isinstance(which, slice):
            return self.array[which].to_pylist()
        return self.array[which].as_py()

    def take(self, rows: Ints) -> ArrowColumn:
        return ArrowColumn(self.array.take(to_arrow(rows)))

    def strings(self) -> Texts | None:
        """Return the strings as they are, with an empty one for each null."""
        if str(self.array.type) not in ("string", "large_string"):
            return None
        return _without_nulls(self.array)

    def texts(self, text_of: Callable[[Any], str]) -> Texts | None:
        """Return the values as trimmed texts. `text_of` is asked for each distinct float."""
        import pyarrow as pa

        array, kind = self.array, self.array.type
        if pa.types.is_integer(kind):
            return _without_nulls(array.cast(pa.string()))
        if pa.types.is_float64(kind):
            encoded = array.dictionary_encode()
            texts = string_array(list(map(text_of, encoded.dictionary.to_pylist())))
            return _without_nulls(texts.take(encoded.indices))
        strings = self.strings()
        return None if strings is None else trimmed(strings)

    def numbers(self) -> Any:
        """Return the values as a NumPy array, if they are 64-bit numbers and none is null."""
        dtype = {"int64": np.int64, "double": np.float64}.get(str(self.array.type))
        return None if dtype is None or self.array.null_count else numbers_of(self.array, dtype)

    def flattened(self) -> tuple[ArrowColumn, Ints] | None:
        """Return the elements of its lists, and the row of each. A null stays, as one element."""
        import pyarrow as pa

        array = self.array
        if not (pa.types.is_list(array.type) or pa.types.is_large_list(array.type)):
            return None
        offsets = numbers_of(array.offsets.cast(pa.int64()), np.int64)
        present = present_in(array)
        sizes = np.where(present, np.diff(offsets), 1)
        owners = np.repeat(np.arange(len(array)), sizes)
        elements = array.flatten()
        if array.null_count:
            filled = present[owners]
            elements = elements.take(to_arrow(np.maximum(np.cumsum(filled) - 1, 0), filled))
        return ArrowColumn(elements), owners

    def under(self, keys: Sequence[str]) -> ArrowColumn | None:
        """Return the values under some keys of its objects, unless a dotted key could give one."""
        import pyarrow as pa
        import pyarrow.compute as pc

        array, has_dotted = self.array, False
        for key in keys:
            if not pa.types.is_struct(array.type) or array.type.get_field_index(key) < 0:
                return None
            dotted = (n for n, each in enumerate(array.type) if each.name.startswith(f"{key}."))
            has_dotted |= any(array.field(n).null_count < len(array) for n in dotted)
            array = pc.struct_field(array, [array.type.get_field_index(key)])
        return None if has_dotted and array.null_count else ArrowColumn(array)


def _without_nulls(strings: Any) -> Texts:
    if strings.null_count:
        import pyarrow.compute as pc

        strings = pc.coalesce(strings, string_array([""]).cast(strings.type)[0])
    return Texts(strings)


def arrow_column(array: Any) -> Column:
    """Make a column of an Arrow array: times in NumPy, and a list if it is small or unusual."""
    kind = str(array.type)
    if kind.startswith(("timestamp", "date")):
        return _datetimes(array)
    if kind.startswith("dictionary"):
        named = array.dictionary  # Arrow can't take from the views that Polars writes
        named = named.cast("large_string") if str(named.type) == "string_view" else named
        return arrow_column(named.take(array.indices))
    if kind == "string_view":
        array = array.cast("large_string")
    if len(array) >= LEAST_ROWS and _can_stay_in_arrow(array):
        return ArrowColumn(array)
    try:
        values: list[Any] = array.to_pylist()
    except UnicodeDecodeError:
        values = array.cast("large_binary").to_pylist()  # so that only the bad rows are rejected
    if kind.startswith("map"):
        return [None if pairs is None else dict(pairs) for pairs in values]
    # Widened to a Python float, a narrower 0.1 would gain digits.
    return np.array(values, np.float32) if kind == "float" else values


def _can_stay_in_arrow(array: Any) -> bool:
    import pyarrow as pa

    if not _KEPT_IN_ARROW.fullmatch(str(array.type)):
        return False
    try:
        array.validate(full=True)
    except pa.ArrowInvalid:
        return False
    return True


def _datetimes(array: Any) -> Column:
    unit = getattr(array.type, "unit", "D" if array.type.bit_width == 32 else "ms")
    counts = numbers_of(array, f"i{array.type.bit_width // 8}")
    times = counts.astype(np.int64).view(f"datetime64[{unit}]")
    times[~present_in(array)] = "NaT"
    return times.view(Instants) if getattr(array.type, "tz", None) else times


def take(column: Column, index: Ints) -> Column:
    if isinstance(column, np.ndarray):
        return column[index]
    if isinstance(column, ArrowColumn):
        return column.take(index)
    return [column[row] for row in index.tolist()]


def between(column: Column, start: int, end: int) -> Column:
    return (
        ArrowColumn(column.array[start:end])
        if isinstance(column, ArrowColumn)
        else column[start:end]
    )


def as_list(column: Column) -> list[Any]:
    """Return the column in a form that can be mixed with others. Times keep their zone, as text."""
    if not isinstance(column, np.ndarray):
        return column if isinstance(column, list) else list(column)
    if isinstance(column, Instants):
        texts = np.datetime_as_string(np.asarray(column), timezone="UTC").tolist()
        return [None if text == "NaT" else text for text in texts]
    return list(column)


def is_empty(value: object) -> bool:
    """Say whether a cell holds nothing. NaN and NaT are how frames say so."""
    if isinstance(value, str):
        return not value.strip()
    return value is None or (isinstance(value, float | np.generic) and bool(value != value))


def kind_of(value: object) -> str:
    """Return what JSON calls the type of a value."""
    kinds = {dict: "an object", list: "a list", bool: "true or false", type(None): "null"}
    if type(value) in (str, int, float):
        return "a single value"
    return kinds.get(type(value), f"of type {type(value).__name__}")
