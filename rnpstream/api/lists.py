"""Sequences in Python lists, turned into arrays. This can take longer than the mining."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping
from functools import reduce
from itertools import count
from operator import iadd
from typing import Any

import numpy as np

from rnpstream.api.packed_lists import flat_texts
from rnpstream.api.values import is_many, items_of, text_of
from rnpstream.engine.encoded_batch import EncodedBatch
from rnpstream.engine.names import Names
from rnpstream.errors import UsageError
from rnpstream.model.texts import Utf8
from rnpstream.util.arrays import Ids, Ints

Lists = Iterable[Iterable[Any]] | Mapping[Any, Iterable[Any]]


def rows_of(sequences: Lists) -> list[Any]:
    """The sequences, each as a list or a tuple."""
    if not is_many(sequences):
        raise UsageError(f"sequences must be lists of itemsets, not {sequences!r}")
    rows: list[Any] = list(sequences.values() if isinstance(sequences, Mapping) else sequences)
    if not set(map(type, rows)) <= {list, tuple}:
        rows = [_itemsets(number, row) for number, row in enumerate(rows, 1)]
    return rows


def encode_lists(sequences: Lists, items: Names) -> EncodedBatch:
    """An event for each itemset. The users are the sequences' numbers, from 1."""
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


def _number_any(flat: list[Any], sizes: Ints, items: Names) -> tuple[Ids, Ints]:
    """The numbers of items of any type, and the sizes of the itemsets without missing ones."""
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
    """Positive numbers in decimal, with no Python object for each."""
    powers = 10 ** np.arange(len(str(numbers.max(initial=0))))
    digits = (numbers[:, None] // powers[::-1] % 10 + ord("0")).astype(np.uint8)
    ends = np.arange(1, len(numbers) + 1) * len(powers)
    return Utf8(digits.ravel(), ends - np.searchsorted(powers, numbers, "right"), ends)


def _itemsets(number: int, sequence: Any) -> list[Any]:
    if not is_many(sequence) or isinstance(sequence, set | frozenset | Mapping):
        raise UsageError(f"sequence {number} must be a list of itemsets, not {sequence!r}")
    return list(sequence)


def _items(itemsets: list[Any]) -> tuple[list[Any], Ints]:
    """The items of all itemsets, end to end, and how many each has."""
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
    """The distinct values, and for each value its index among them."""
    index: defaultdict[Any, int] = defaultdict(count().__next__)
    try:
        try:
            codes = np.frombuffer(bytearray(map(index.__getitem__, values)), np.uint8)
        except ValueError:  # there are over 256
            codes = np.fromiter(map(index.__getitem__, values), np.int32, len(values))
    except TypeError as error:
        raise UsageError(f"an item must be text or a number: {error}") from None
    return list(index), codes
