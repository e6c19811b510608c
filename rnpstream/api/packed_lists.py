"""The quick way from nested lists of texts to arrays.

A Python loop over the items takes longer than mining them. msgspec writes the lists as MessagePack
many times as fast, and a kernel then finds each text in those bytes.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import msgspec
import numpy as np

from rnpstream.mining.compiled import inlined, lean_kernel
from rnpstream.model.texts import Utf8, read_only
from rnpstream.util.arrays import Bytes, Ids, Ints

# The first byte of a short array or text holds its length. A longer one has it in the next bytes.
_SHORT_ARRAY, _SHORT_TEXT, _NIL, _TEXT_8, _ARRAY_16 = 0x90, 0xA0, 0xC0, 0xD9, 0xDC


class FlatLists(NamedTuple):
    """All items end to end, with the size and the sequence of each itemset."""

    names: Utf8
    sizes: Ints
    owners: Ids


def flat_texts(rows: list[Any]) -> FlatLists | None:
    """None unless every item is a text that is not empty and needs no trimming."""
    first = next((row[0] for row in rows if row), None)
    if isinstance(first, list | tuple | set | frozenset):
        first = next(iter(first), None)
    if type(first) is not str:  # msgspec would make texts of dates, in a way of its own
        return None
    try:
        data = read_only(msgspec.msgpack.encode(rows))
    except (TypeError, ValueError, OverflowError, RecursionError):
        return None
    # An item takes two bytes or more, and an itemset one. Pages that stay unused cost nothing.
    starts, ends = np.empty(len(data) // 2, np.int64), np.empty(len(data) // 2, np.int64)
    sizes, owners = np.empty(len(data), np.int64), np.empty(len(data), np.int32)
    items, itemsets = _locate(data, starts, ends, sizes, owners)
    names = Utf8(data, starts[:items], ends[:items])
    return FlatLists(names, sizes[:itemsets], owners[:itemsets]) if items else None


@lean_kernel
def _locate(data: Bytes, starts: Ints, ends: Ints, sizes: Ints, owners: Ids) -> tuple[int, int]:
    """Fill the arrays. Returns how many items and itemsets there are, or zeros to decline."""
    items = itemsets = 0
    rows, at = _array_at(data, 0)
    for row in range(rows):
        length, at = _array_at(data, at)
        for _ in range(length):
            size, at = _array_at(data, at)
            size = abs(size)  # a lone text is an itemset of one item
            sizes[itemsets], owners[itemsets] = size, row
            itemsets += 1
            for _ in range(size):
                start, at = _text_at(data, at)
                if start == at or _is_spaced(data, start, at):
                    return 0, 0
                starts[items], ends[items] = start, at
                items += 1
    return items, itemsets


@inlined
def _array_at(data: Bytes, at: int) -> tuple[int, int]:
    """The length of the array here and where its values start, or -1 and this place."""
    kind = int(data[at])
    if _SHORT_ARRAY <= kind < _SHORT_TEXT:
        return kind - _SHORT_ARRAY, at + 1
    if _ARRAY_16 <= kind <= _ARRAY_16 + 1:
        return _length_at(data, at + 1, 2 << (kind - _ARRAY_16))
    return -1, at


@inlined
def _text_at(data: Bytes, at: int) -> tuple[int, int]:
    """Where the bytes of the text here start and end. Any other value has none."""
    kind, length = int(data[at]), 0
    if _SHORT_TEXT <= kind < _NIL:
        length, at = kind - _SHORT_TEXT, at + 1
    elif _TEXT_8 <= kind < _ARRAY_16:
        length, at = _length_at(data, at + 1, 1 << (kind - _TEXT_8))
    return at, at + length


@inlined
def _length_at(data: Bytes, at: int, width: int) -> tuple[int, int]:
    length = 0
    for place in range(at, at + width):
        length = length << 8 | int(data[place])
    return length, at + width


@inlined
def _is_spaced(data: Bytes, start: int, end: int) -> bool:
    """Whether the text may begin or end with white space, in ASCII or beyond."""
    last = end - 1
    while data[last] >> 6 == 2:  # back to the first byte of its character
        last -= 1
    return _may_be_space(data, start) or _may_be_space(data, last)


@inlined
def _may_be_space(data: Bytes, at: int) -> bool:
    """Each of Unicode's other spaces begins with one of these bytes."""
    byte = data[at]
    return bool(byte <= 0x20 or byte == 0xC2 or 0xE1 <= byte <= 0xE3)
