"""A column that stays in Arrow's memory, so that large inputs need no Python object for a value."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from rnpstream.model.texts import Texts, trimmed
from rnpstream.util.arrays import Ints
from rnpstream.util.arrow import numbers_of, present_in, string_array, to_arrow, values_in


class ArrowColumn(Sequence[Any]):
    """An Arrow array, with valid UTF-8, that reads as the list of its Python values.

    So every step of decoding works on it as on a list. The usual steps have a quicker way, below,
    which gives the same result, or None where the array's type has none.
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
        """Its strings as they are, with an empty one for each null."""
        if str(self.array.type) not in ("string", "large_string"):
            return None
        return _without_nulls(self.array)

    def texts(self, text_of: Callable[[Any], str]) -> Texts | None:
        """Its values as trimmed texts. `text_of` is asked for each distinct float."""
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
        """Its values as a NumPy array, if they are 64-bit numbers and none is null."""
        dtype = {"int64": np.int64, "double": np.float64}.get(str(self.array.type))
        return None if dtype is None or self.array.null_count else numbers_of(self.array, dtype)

    def flattened(self) -> tuple[ArrowColumn, Ints] | None:
        """The elements of its lists, and the row of each. A null stays, as one element."""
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
        """The values under some keys of its objects, unless a key with dots could supply one."""
        import pyarrow as pa
        import pyarrow.compute as pc

        array = self.array
        for key in keys:
            if not pa.types.is_struct(array.type) or array.type.get_field_index(key) < 0:
                return None
            array = pc.struct_field(array, [array.type.get_field_index(key)])
        return None if len(keys) > 1 and array.null_count else ArrowColumn(array)


def _without_nulls(strings: Any) -> Texts:
    if strings.null_count:
        import pyarrow.compute as pc

        strings = pc.coalesce(strings, string_array([""]).cast(strings.type)[0])
    return Texts(strings)
