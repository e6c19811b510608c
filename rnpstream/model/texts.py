"""A column of texts that needs no Python object for each of them."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Sequence
from itertools import chain, compress
from typing import Any, NamedTuple, overload

import numpy as np

from rnpstream.util.arrays import Bools, Bytes, Ints


class Utf8(NamedTuple):
    """Texts as bytes: text i is `data[starts[i]:ends[i]]`."""

    data: Bytes
    starts: Ints
    ends: Ints


class Texts(Sequence[str]):
    """An Arrow array of strings with no nulls, which reads as a sequence of `str`.

    The functions below take it or a list alike. Small inputs use lists, and never load pyarrow.
    """

    __slots__ = ("array",)

    def __init__(self, array: Any) -> None:
        self.array = array

    def __len__(self) -> int:
        return len(self.array)

    def __iter__(self) -> Iterator[str]:
        yield from self.array.to_pylist()

    @overload
    def __getitem__(self, which: int) -> str: ...

    @overload
    def __getitem__(self, which: slice) -> list[str]: ...

    def __getitem__(self, which: int | slice) -> str | list[str]:
        return (
            list(Texts(self.array[which])) if isinstance(which, slice) else str(self.array[which])
        )

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Sequence) and list(self) == list(other)


def selected(texts: Sequence[str], keep: Bools) -> Sequence[str]:
    if isinstance(texts, Texts):
        return Texts(texts.array.filter(keep))
    return list(compress(texts, keep.tolist()))


def sliced(texts: Sequence[str], start: int, stop: int) -> Sequence[str]:
    return Texts(texts.array[start:stop]) if isinstance(texts, Texts) else texts[start:stop]


def joined(parts: Sequence[Sequence[str]]) -> Sequence[str]:
    """The parts end to end."""
    if any(isinstance(part, Texts) for part in parts):
        import pyarrow as pa

        arrays = (p.array if isinstance(p, Texts) else pa.array(p, pa.string()) for p in parts)
        return Texts(pa.concat_arrays([array.cast(pa.large_string()) for array in arrays]))
    return list(chain.from_iterable(parts))


def among(texts: Sequence[str], wanted: Collection[str]) -> Bools:
    """Which of the texts are wanted."""
    if isinstance(texts, Texts):
        import pyarrow as pa
        import pyarrow.compute as pc

        found = pc.is_in(texts.array, pa.array(list(wanted), texts.array.type))
        return np.asarray(found.to_numpy(zero_copy_only=False), np.bool_)
    return np.fromiter(map(set(wanted).__contains__, texts), np.bool_, len(texts))


def utf8_of(texts: Sequence[str] | Utf8, errors: str = "surrogatepass") -> Utf8:
    """The bytes of the texts. Those of an Arrow array are not copied."""
    if isinstance(texts, Utf8):
        return texts._replace(data=read_only(texts.data))
    if isinstance(texts, Texts) and len(texts):
        array = texts.array
        _, offsets, data = array.buffers()
        width = np.int64 if str(array.type).startswith("large") else np.int32
        bounds = np.frombuffer(offsets, width)[array.offset :][: len(array) + 1].astype(np.int64)
        return Utf8(read_only(data or b""), bounds[:-1], bounds[1:])
    data = read_only(("\0".join(texts) + "\0").encode(errors=errors))
    ends = np.flatnonzero(data == 0)
    if len(ends) != len(texts):  # some hold a zero themselves
        ends = (
            np.cumsum([len(text.encode(errors=errors)) + 1 for text in texts], dtype=np.int64) - 1
        )
    starts = np.zeros_like(ends)
    starts[1:] = ends[:-1] + 1
    return Utf8(data, starts, ends)


def may_need_trimming(texts: Utf8) -> bool:
    """Whether any text begins or ends with a byte that could belong to white space."""
    data, starts, ends = texts
    if not (filled := starts < ends).all():
        starts, ends = starts[filled], ends[filled]
    # As signed numbers, the bytes of characters outside ASCII are below a space too.
    return any(data.view(np.int8).take(edge).min(initial=127) <= 32 for edge in (starts, ends - 1))


def read_only(buffer: Any) -> Bytes:
    """Kernels are compiled anew for arrays that differ only in this."""
    data = np.frombuffer(buffer, np.uint8)
    data.flags.writeable = False
    return data
