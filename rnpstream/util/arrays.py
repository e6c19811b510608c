"""Names for the array types in use, and a few helpers for flat arrays."""

from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

Bools = NDArray[np.bool_]
Bytes = NDArray[np.uint8]
Ids = NDArray[np.int32]
Ints = NDArray[np.int64]

Array = TypeVar("Array", bound=NDArray[Any])


def marked(array: NDArray[Any]) -> int:
    """How many entries are true, or not zero."""
    return int(np.count_nonzero(array))


def offsets_of(sizes: NDArray[np.integer]) -> Ints:
    """Where each run of the given sizes starts, then where the last one ends."""
    offsets = np.zeros(len(sizes) + 1, np.int64)
    np.cumsum(sizes, out=offsets[1:])
    return offsets


def grown(array: Array, length: int, fill: int = 0) -> Array:
    """The array if it has `length` rows, else a copy with room to spare."""
    if length <= len(array):
        return array
    shape = (max(length, len(array) * 3 // 2), *array.shape[1:])
    larger: Any = np.full(shape, fill, array.dtype) if fill else np.zeros(shape, array.dtype)
    larger[: len(array)] = array
    return larger  # type: ignore[no-any-return]


def distinct(numbers: Array) -> Array:
    """The distinct numbers, ascending. NumPy's `unique` takes several times as long."""
    ascending: Any = np.sort(numbers)
    is_first = np.append(True, ascending[1:] != ascending[:-1])[: len(ascending)]
    return ascending[is_first]  # type: ignore[no-any-return]
