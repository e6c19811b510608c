"""A column of texts that needs no Python object for each of them."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Sequence, Set
from functools import lru_cache
from itertools import chain, compress
from typing import Any, NamedTuple, overload

import numpy as np
from numpy.typing import NDArray

from rnpstream.util.arrays import Bools, Bytes, Ids, Ints
from rnpstream.util.arrow import bools_of, string_array, to_arrow, values_in
from rnpstream.util.text import is_unicode

_WHITE_SPACE = "\t\n\v\f\r\x1c\x1d\x1e\x1f \x85\xa0\u1680\u2028\u2029\u202f\u205f\u3000"
_WHITE_SPACE += "".join(map(chr, range(0x2000, 0x200B)))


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
        return values_in(self.array)

    @overload
    def __getitem__(self, which: int) -> str: ...

    @overload
    def __getitem__(self, which: slice) -> list[str]: ...

    def __getitem__(self, which: int | slice) -> str | list[str]:
        return (
            list(Texts(self.array[which]))
            if isinstance(which, slice)
            else str(self.array[which].as_py())
        )

    def offsets(self) -> Any:
        """Where each text starts in the array's buffer, and then where the last one ends."""
        width = np.int64 if _is_large(self.array.type) else np.int32
        if not len(self):
            return np.zeros(1, width)
        return np.frombuffer(self.array.buffers()[1], width)[self.array.offset :][: len(self) + 1]

    def sizes(self) -> NDArray[np.integer]:
        """The length of each text in bytes."""
        return np.asarray(np.diff(self.offsets()))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Sequence) and list(self) == list(other)


def selected(texts: Sequence[str], keep: Bools) -> Sequence[str]:
    if isinstance(texts, Texts):
        return Texts(texts.array.filter(to_arrow(keep)))
    return list(compress(texts, keep.tolist()))


def picked(texts: Sequence[str], indexes: Ids | Ints) -> Sequence[str]:
    if isinstance(texts, Texts):
        return Texts(texts.array.take(to_arrow(indexes)))
    return list(map(texts.__getitem__, indexes.tolist()))


def replaced(texts: Sequence[str], indexes: Ints, others: Sequence[str]) -> Sequence[str]:
    """The texts with others at some indexes."""
    which = np.arange(len(texts))
    which[indexes] = len(texts) + np.arange(len(others))
    return picked(joined([texts, others]), which)


def sliced(texts: Sequence[str], start: int, stop: int) -> Sequence[str]:
    return Texts(texts.array[start:stop]) if isinstance(texts, Texts) else texts[start:stop]


def joined(parts: Sequence[Sequence[str]]) -> Sequence[str]:
    """The parts end to end."""
    if any(isinstance(part, Texts) for part in parts):
        import pyarrow as pa

        return Texts(pa.concat_arrays(list(map(_large, parts))))
    return list(chain.from_iterable(parts))


def filled_in(around: Sequence[str], slots: Sequence[Sequence[str]]) -> Sequence[str]:
    """A template with each row's slots between its texts, trimmed. It is empty if a slot is."""
    if not all(isinstance(slot, Texts) for slot in slots):
        template = "%s".join(text.replace("%", "%%") for text in around)
        return [(template % row).strip() if all(row) else "" for row in zip(*slots, strict=True)]
    import pyarrow.compute as pc

    nothing, first, *others = string_array(["", *around])
    parts = chain.from_iterable(zip(map(_large, slots), others, strict=True))
    whole = pc.binary_join_element_wise(first, *parts, nothing)
    complete = np.logical_and.reduce([not_empty(slot) for slot in slots])
    return trimmed(
        Texts(whole if complete.all() else pc.if_else(to_arrow(complete), whole, nothing))
    )


def trimmed(texts: Texts) -> Texts:
    """Each without the white space at its ends, exactly as `str.strip` has it."""
    if not may_need_trimming(utf8_of(texts)):
        return texts
    import pyarrow.compute as pc

    return Texts(pc.utf8_trim(texts.array, _WHITE_SPACE))


def not_empty(texts: Sequence[str]) -> Bools:
    if isinstance(texts, Texts):
        return texts.sizes() > 0
    if all(texts):
        return np.ones(len(texts), np.bool_)
    return np.fromiter(map(bool, texts), np.bool_, len(texts))


def distinct_of(texts: Sequence[str]) -> dict[str, None]:
    """The distinct texts, in the order in which they first come."""
    return dict.fromkeys(texts.array.unique().to_pylist() if isinstance(texts, Texts) else texts)


def among(texts: Sequence[str], wanted: Collection[str]) -> Bools:
    """Which of the texts are wanted."""
    wanted = wanted if isinstance(wanted, Set) else set(wanted)
    if not isinstance(texts, Texts):
        if wanted.isdisjoint(texts):
            return np.zeros(len(texts), np.bool_)
        return np.fromiter(map(wanted.__contains__, texts), np.bool_, len(texts))

    # Its size alone settles most texts.
    is_size, names = _looked_for(frozenset(wanted), texts.array.type)
    sizes = texts.sizes()
    marks: Bools = (sizes == 0) & ("" in wanted)
    rows = np.flatnonzero(is_size.take(sizes, mode="clip"))
    if len(rows):
        import pyarrow.compute as pc

        options = pc.SetLookupOptions(names)
        if 2 * len(rows) > len(texts):
            return marks | bools_of(pc.is_in(texts.array, options=options))
        marks[rows] = bools_of(pc.is_in(texts.array.take(to_arrow(rows)), options=options))
    return marks


@lru_cache(maxsize=8)
def _looked_for(wanted: frozenset[str], kind: Any) -> tuple[Bools, Any]:
    """Which sizes in bytes the texts have, and the texts as an array of this type."""
    names = [name for name in wanted if name and is_unicode(name)]
    is_size = np.bincount([len(name.encode()) for name in names], minlength=1) > 0
    return np.append(is_size, False), string_array(names).cast(kind)


def _large(texts: Sequence[str]) -> Any:
    if not isinstance(texts, Texts):
        return string_array(texts)
    return texts.array if _is_large(texts.array.type) else texts.array.cast("large_string")


@lru_cache(maxsize=8)
def _is_large(kind: Any) -> bool:
    return str(kind).startswith("large")


def utf8_of(texts: Sequence[str] | Utf8) -> Utf8:
    """The bytes of the texts. Those of an Arrow array are not copied."""
    if isinstance(texts, Utf8):
        return texts._replace(data=read_only(texts.data))
    if isinstance(texts, Texts):
        offsets = texts.offsets().astype(np.int64)
        return Utf8(read_only(texts.array.buffers()[2] or b""), offsets[:-1], offsets[1:])
    data = read_only(("\0".join(texts) + "\0").encode(errors="surrogatepass"))
    ends = np.flatnonzero(data == 0)
    if len(ends) != len(texts):  # some hold a zero themselves
        ends = (
            np.cumsum(
                [len(text.encode(errors="surrogatepass")) + 1 for text in texts], dtype=np.int64
            )
            - 1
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
