"""Which form of column each type of Arrow array takes on its way into the decoder."""

from __future__ import annotations

import re
from typing import Any

import numpy as np

from rnpstream.decoding.arrow_column import ArrowColumn
from rnpstream.decoding.rows import Column, Instants
from rnpstream.util.arrow import numbers_of, present_in

LEAST_ROWS = 2000  # fewer are quicker as Python values

_STAYING = re.compile(r"(large_)?string|u?int\d+|double|(large_)?list<\w+: (large_)?string>")


def arrow_column(array: Any) -> Column:
    """An array as the decoder takes it: times in NumPy, and a list if it is small or unusual."""
    kind = str(array.type)
    if kind.startswith(("timestamp", "date")):
        return _datetimes(array)
    if kind.startswith("dictionary"):
        named = array.dictionary  # Arrow can't take from the views that Polars writes
        named = named.cast("large_string") if str(named.type) == "string_view" else named
        return arrow_column(named.take(array.indices))
    if kind == "string_view":
        array = array.cast("large_string")
    if len(array) >= LEAST_ROWS and _can_stay(array):
        return ArrowColumn(array)
    try:
        values: list[Any] = array.to_pylist()
    except UnicodeDecodeError:
        values = array.cast("large_binary").to_pylist()  # so that only the bad rows are rejected
    if kind.startswith("map"):
        return [None if pairs is None else dict(pairs) for pairs in values]
    # Widened to a Python float, a narrower 0.1 would gain digits.
    return np.array(values, np.float32) if kind == "float" else values


def _can_stay(array: Any) -> bool:
    import pyarrow as pa

    if not _STAYING.fullmatch(str(array.type)):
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
