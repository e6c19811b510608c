"""This module turns Python's own values into users and items, and lists of them into arrays.

A value becomes text by the same rules as a value in a file. A Python loop over the items takes
longer than mining them, so lists of plain texts take a quicker way: msgspec writes them as
MessagePack, and a kernel finds each text in those bytes.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping
from functools import reduce
from itertools import count
from numbers import Real
from operator import iadd
from typing import Any, NamedTuple, TypeGuard

import msgspec
import numpy as np

from rnpstream.decoding.values import value_text
from rnpstream.engine.encoded_batch import EncodedBatch
from rnpstream.engine.interner import Interner
from rnpstream.errors import UsageError
from rnpstream.mining.compiled import inlined, lean_kernel
from rnpstream.model.texts import Utf8, read_only
from rnpstream.util.arrays import Bytes, Ids, Ints
from rnpstream.util.text import is_unicode

Name = str | int
Lists = Iterable[Iterable[Any]] | Mapping[Any, Iterable[Any]]

# The first byte of a short array or text holds its length. A longer one has it in the next bytes.
_SHORT_ARRAY, _SHORT_TEXT, _NIL, _TEXT_8, _ARRAY_16 = 0x90, 0xA0, 0xC0, 0xD9, 0xDC


def items_of(itemset: Any) -> list[str]:
    """Return the items of a collection, or the one item that a single value is."""
    return [text for text in map(text_of, listed(itemset)) if text]


def is_many(value: object) -> bool:
    return not isinstance(value, (str, bytes)) and isinstance(value, Iterable)


def is_number(value: object) -> TypeGuard[float]:
    return isinstance(value, Real) and not isinstance(value, bool | np.timedelta64)


def listed(value: Any) -> Iterable[Any]:
    """Return a collection as it is, and a single value in a list of its own."""
    return value if is_many(value) else [value]


def text_of(value: object) -> str:
    """Return a user or an item as text. It is empty for a missing value."""
    try:
        # A subclass, such as an enum's member, may print as something other than its text.
        text = str.strip(value) if isinstance(value, str) else value_text(value)
    except (TypeError, UnicodeError):
        if value is None or type(value).__name__ == "NAType":  # pandas.NA
            return ""
        raise UsageError(f"a user or an item must be text or a number, not {value!r}") from None
    if not is_unicode(text):
        raise UsageError(f"{value!r} is not text: it has a lone surrogate")
    return text


def rows_of(sequences: Lists) -> list[Any]:
    """Return the sequences, each as a list or a tuple."""
    if not is_many(sequences):
        raise UsageError(f"sequences must be lists of itemsets, not {sequences!r}")
    rows: list[Any] = list(sequences.values() if isinstance(sequences, Mapping) else sequences)
    if not set(map(type, rows)) <= {list, tuple}:
        rows = [_itemsets(number, row) for number, row in enumerate(rows, 1)]
    return rows


def encode_lists(sequences: Lists, items: Interner) -> EncodedBatch:
    """Return an event for each itemset. The users are the sequences' numbers, from 1."""
    rows = rows_of(sequences)
    if plain := flat_texts(rows):
        numbers, sizes, owners = items.number(plain.names), plain.sizes, plain.owners
    else:
        owners = np.repeat(np.arange(len(rows), dtype=np.int32), _lengths(rows))
        numbers, sizes = _number_any(*_items(_flat(rows)), items)
    users = np.arange(1, len(rows) + 1)
    if not (sizes.all() and all(rows)):
        kept, which = np.unique(owners[sizes > 0], return_inverse=True)
        users, owners, sizes = users[kept], which.astype(np.int32), sizes[sizes > 0]
    return EncodedBatch(_numerals(users), owners, None, numbers, sizes)


def _number_any(flat: list[Any], sizes: Ints, items: Interner) -> tuple[Ids, Ints]:
    """Return the numbers of items of any type, and the itemsets' sizes without missing items."""
    values, codes = _coded(flat)
    if set(map(type, values)) != {str} and len(set(map(type, flat))) > 1:
        values, codes = _coded(list(map(text_of, flat)))  # 1 and 1.0 are one key, but two items
    texts = list(map(str if set(map(type, values)) == {int} else text_of, values))
    if not all(texts):
        missing = np.array([not text for text in texts])
        lost = np.repeat(np.arange(len(sizes)), sizes)[missing[codes]]
        sizes = sizes - np.bincount(lost, minlength=len(sizes))
        codes = (np.cumsum(~missing) - 1)[codes[~missing[codes]]]
    return items.number(list(filter(None, texts)))[codes], sizes


def _numerals(numbers: Ints) -> Utf8:
    """Write positive numbers in decimal, with no Python object for each."""
    powers = 10 ** np.arange(len(str(numbers.max(initial=0))))
    digits = (numbers[:, None] // powers[::-1] % 10 + ord("0")).astype(np.uint8)
    ends = np.arange(1, len(numbers) + 1) * len(powers)
    return Utf8(digits.ravel(), ends - np.searchsorted(powers, numbers, "right"), ends)


def _itemsets(number: int, sequence: Any) -> list[Any]:
    if not is_many(sequence) or isinstance(sequence, set | frozenset | Mapping):
        raise UsageError(f"sequence {number} must be a list of itemsets, not {sequence!r}")
    return list(sequence)


def _items(itemsets: list[Any]) -> tuple[list[Any], Ints]:
    """Return the items of all itemsets, end to end, and how many each has."""
    kinds = set(map(type, itemsets))
    if kinds <= {str, int}:
        return itemsets, np.ones(len(itemsets), np.int64)
    if not kinds <= {list, tuple, set, frozenset}:
        itemsets = list(map(items_of, itemsets))
    return _flat(itemsets), _lengths(itemsets)


def _flat(collections: list[Any]) -> list[Any]:
    return reduce(iadd, collections, [])


def _lengths(collections: list[Collection[Any]]) -> Ints:
    try:
        return np.frombuffer(bytearray(map(len, collections)), np.uint8).astype(np.int64)
    except ValueError:  # one is longer than 255
        return np.fromiter(map(len, collections), np.int64, len(collections))


def _coded(values: list[Any]) -> tuple[list[Any], Any]:
    """Return the distinct values, and for each value its index among them."""
    index: defaultdict[Any, int] = defaultdict(count().__next__)
    try:
        try:
            codes = np.frombuffer(bytearray(map(index.__getitem__, values)), np.uint8)
        except ValueError:  # there are over 256
            codes = np.fromiter(map(index.__getitem__, values), np.int32, len(values))
    except TypeError as error:
        raise UsageError(f"an item must be text or a number: {error}") from None
    return list(index), codes


class FlatLists(NamedTuple):
    """This holds all items end to end, with the size and the sequence of each itemset."""

    names: Utf8
    sizes: Ints
    owners: Ids


def flat_texts(rows: list[Any]) -> FlatLists | None:
    """Flatten the lists, if every item is a text that is not empty and needs no trimming."""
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
    """Fill the arrays. Return how many items and itemsets there are, or zeros to decline."""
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
    """Return the length of the array here and where its values start, or -1 and this place."""
    kind = int(data[at])
    if _SHORT_ARRAY <= kind < _SHORT_TEXT:
        return kind - _SHORT_ARRAY, at + 1
    if _ARRAY_16 <= kind <= _ARRAY_16 + 1:
        return _length_at(data, at + 1, 2 << (kind - _ARRAY_16))
    return -1, at


@inlined
def _text_at(data: Bytes, at: int) -> tuple[int, int]:
    """Return where the bytes of the text here start and end. Any other value has none."""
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
    """Return whether the text may begin or end with white space, in ASCII or beyond."""
    last = end - 1
    while data[last] >> 6 == 2:  # back to the first byte of its character
        last -= 1
    return _may_be_space(data, start) or _may_be_space(data, last)


@inlined
def _may_be_space(data: Bytes, at: int) -> bool:
    """Each of Unicode's other spaces begins with one of these bytes."""
    byte = data[at]
    return bool(byte <= 0x20 or byte == 0xC2 or 0xE1 <= byte <= 0xE3)
