"""Arrays between NumPy and Arrow, by their buffers.

pyarrow's own conversions import pandas where it is installed, which takes longer than reading most
files. So do `pa.array` and `pa.scalar`, and any call that is given a Python value in their place.
"""

from __future__ import annotations

import sys
from collections.abc import Iterator, Sequence
from itertools import chain
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from rnpstream.util.arrays import Bools, Ints, offsets_of

_STRETCH = 2048  # values


def to_arrow(values: NDArray[Any], present: Bools | None = None) -> Any:
    """Numbers or booleans as an Arrow array, which is null where they are not `present`."""
    import pyarrow as pa

    data = _bits(values) if values.dtype == np.bool_ else np.ascontiguousarray(values)
    buffers = [None if present is None else pa.py_buffer(_bits(present)), pa.py_buffer(data)]
    return pa.Array.from_buffers(pa.from_numpy_dtype(values.dtype), len(values), buffers)


def binary_array(data: Any, offsets: Ints) -> Any:
    """The runs of some bytes between offsets, without a copy."""
    import pyarrow as pa

    buffers = [None, pa.py_buffer(np.ascontiguousarray(offsets)), pa.py_buffer(data)]
    return pa.Array.from_buffers(pa.large_binary(), len(offsets) - 1, buffers)


def string_array(texts: Sequence[str]) -> Any:
    """An array of large strings, of texts that have no lone surrogate."""
    encoded = [text.encode() for text in texts]
    offsets = offsets_of(np.fromiter(map(len, encoded), np.int64, len(encoded)))
    return binary_array(b"".join(encoded), offsets).view("large_string")


def values_in(array: Any) -> Iterator[Any]:
    """The Python values, made a stretch at a time, as a caller may want only the first."""
    return chain.from_iterable(
        array[start : start + _STRETCH].to_pylist() for start in range(0, len(array), _STRETCH)
    )


def numbers_of(array: Any, dtype: DTypeLike) -> NDArray[Any]:
    """The values of an array of that type, without a copy. Those of nulls mean nothing."""
    end = array.offset + len(array)
    return np.frombuffer(array.buffers()[1] or b"", dtype, end)[array.offset :]


def bools_of(array: Any) -> Bools:
    """The values of an array of booleans, where null is false."""
    return _unpacked(array, 1) & present_in(array)


def present_in(array: Any) -> Bools:
    """Which values are not null."""
    if array.null_count in (0, len(array)):
        return np.full(len(array), not array.null_count)
    return _unpacked(array, 0)


def release_memory() -> None:
    """Give the system back what reading has freed, if Arrow is loaded."""
    if arrow := sys.modules.get("pyarrow"):
        arrow.default_memory_pool().release_unused()
        arrow.system_memory_pool().release_unused()  # this trims the C heap, which NumPy uses too


def _bits(marks: Bools) -> NDArray[np.uint8]:
    return np.packbits(marks, bitorder="little")


def _unpacked(array: Any, buffer: int) -> Bools:
    skipped, first = divmod(array.offset, 8)
    packed = np.frombuffer(array.buffers()[buffer] or b"", np.uint8)[skipped:]
    return np.unpackbits(packed, count=first + len(array), bitorder="little")[first:].view(np.bool_)
