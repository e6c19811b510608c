"""Users and items as small integers.

This is a hash table in flat arrays. A dict of a million strings takes three times the memory, and
waits for it four times in each look-up, which made it the costliest step of reading a stream.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from rnpstream.mining.compiled import eight_bytes, inlined, lean_kernel, prefetch
from rnpstream.mining.database import gathered
from rnpstream.model.texts import Texts, Utf8, read_only, utf8_of
from rnpstream.util.arrays import Bools, Bytes, Ids, Ints, grown, offsets_of
from rnpstream.util.arrow import binary_array

# It differs by process, so that no input can be made to collide. No number depends on it.
_SEED = hash("rnpstream")
_MIX = np.uint64(0x9E3779B97F4A7C15)
MANY_TEXTS = 500
_CACHED_SLOTS = 1 << 15  # a smaller table stays in the cache


class _Table(NamedTuple):
    # Each is 0, or 31 bits of a name's hash and its number + 1. A released name keeps its slot.
    slots: Ints
    text: Bytes  # the names in UTF-8
    spans: Ints  # by number, where its name starts and ends in the text; (1, 0) if it has none
    filled: Ints  # how many slots, and how many bytes of the text


class Interner:
    """Numbers names as they come. The number of a name that is released goes to a later one."""

    def __init__(self) -> None:
        self.span = 0  # every number is below this
        self._free: Ids = np.zeros(0, np.int32)
        self._table = _empty_table(0, 0, np.zeros((0, 2), np.int64))

    def __len__(self) -> int:
        return self.span - len(self._free)

    def __getitem__(self, numbers: Ids | Ints) -> list[str]:
        distinct, which = np.unique(numbers.astype(np.int64), return_inverse=True)
        text, spans = self._table.text.data, self._table.spans[distinct].tolist()
        names = [str(text[start:end], "utf-8", "surrogatepass") for start, end in spans]
        return list(map(names.__getitem__, which.tolist()))

    @property
    def nbytes(self) -> int:
        return self._free.nbytes + sum(array.nbytes for array in self._table[:3])

    def in_use(self) -> Bools:
        spans = self._table.spans[: self.span]
        return spans[:, 0] <= spans[:, 1]

    def texts(self, numbers: Ids | Ints) -> Sequence[str]:
        """The names, which must have no lone surrogate. Many make no Python object each."""
        if len(numbers) < MANY_TEXTS:
            return self[numbers]
        starts, ends = self._table.spans.take(numbers, axis=0).T
        data = gathered(self._table.text, np.ascontiguousarray(starts), ends - starts)
        return Texts(binary_array(data, offsets_of(ends - starts)).view("large_string"))

    def find(self, name: str) -> int | None:
        number = int(self.find_all([name])[0])
        return None if number < 0 else number

    def find_all(self, names: Sequence[str]) -> Ids:
        """The number of each name, or -1 for one that has none."""
        text, numbers = utf8_of(names), np.empty(len(names), np.int32)
        _look_up(self._table, text, _hashes(text, _SEED), numbers[:0], numbers)
        return numbers

    def number(self, names: Sequence[str] | Utf8) -> Ids:
        """The number of each name, known or new."""
        data, starts, ends = text = utf8_of(names)
        hashes, numbers = _hashes(text, _SEED), np.empty(len(starts), np.int32)
        done = 0
        while done < len(starts):
            if self._table.filled[0] * 2 >= len(self._table.slots) or (
                self._table.filled[1] + ends[done] - starts[done] > len(self._table.text)
            ):
                self._rebuild(ends[done] - starts[done])
            most = min(len(starts) - done, len(self._table.slots) // 2 - self._table.filled[0])
            unused = np.arange(self.span, self.span + most, dtype=np.int32)
            spare = np.concatenate([self._free[:most], unused])[:most]
            self._table = self._table._replace(spans=grown(self._table.spans, self.span + most))
            rest = slice(done, None)
            text = Utf8(data, starts[rest], ends[rest])
            count, new = _look_up(self._table, text, hashes[rest], spare, numbers[rest])
            self.span += max(0, new - len(self._free))
            self._free, done = self._free[new:], done + count
        return numbers

    def release(self, numbers: Ids | Ints) -> None:
        if len(numbers):
            self._table.spans[numbers] = 1, 0
            self._free = np.concatenate([self._free, numbers], dtype=np.int32)
            if 16 * len(self) < len(self._table.slots):
                self._rebuild(0)

    def _rebuild(self, more_text: int) -> None:
        """Enter the names in use in a table with room for as many again."""
        old, numbers = self._table, np.flatnonzero(self.in_use()).astype(np.int32)
        text = Utf8(read_only(old.text), old.spans[numbers, 0], old.spans[numbers, 1])
        size = int((text.ends - text.starts).sum() + more_text)
        self._table = _empty_table(len(numbers), size, old.spans)
        _look_up(self._table, text, _hashes(text, _SEED), numbers, numbers)


def _empty_table(names: int, size: int, spans: Ints) -> _Table:
    slots = np.zeros(1 << (2 * names + 255).bit_length(), np.int64)
    return _Table(slots, np.empty(2 * size + 1024, np.uint8), spans, np.zeros(2, np.int64))


def _hashes(names: Utf8, seed: int) -> Ids:
    hashes = np.empty(len(names.starts), np.int32)
    _fill_hashes(names, seed, hashes)
    return hashes


@lean_kernel
def _fill_hashes(names: Utf8, seed: int, hashes: Ids) -> None:
    text, starts, ends = names
    for name in range(len(starts)):
        mixed, end = np.uint64(seed + ends[name] - starts[name]), ends[name]
        for at in range(starts[name], end, 8):
            mixed = (mixed ^ word_at(text, at, end)) * _MIX
            mixed = (mixed ^ mixed >> np.uint64(32)) * _MIX
        hashes[name] = (mixed ^ mixed >> np.uint64(29)) * _MIX >> np.uint64(33)


@inlined
def word_at(text: Bytes, at: int, end: int) -> Any:
    """Up to eight bytes from `at` on, but none from `end` on."""
    count = min(end - at, 8)
    if at + 8 <= len(text):
        return eight_bytes(text, at) & np.uint64(-1) >> np.uint64(64 - 8 * count)
    word = np.uint64(0)
    for k in range(count):
        word |= np.uint64(text[at + k]) << np.uint64(8 * k)
    return word


@inlined
def _equal(left: Bytes, start: int, end: int, right: Bytes, other: int, other_end: int) -> bool:
    if end - start != other_end - other:
        return False
    difference = np.uint64(0)
    for k in range(0, end - start, 8):
        difference |= word_at(left, start + k, end) ^ word_at(right, other + k, other_end)
    return bool(difference == 0)


@inlined
def _look_ahead(slots: Ints, known: Ints, text: Bytes, hashes: Ids, name: int) -> None:
    """A look-up waits for memory three times, so ask for each step some names earlier."""
    mask = len(slots) - 1
    if name + 24 < len(hashes):
        prefetch(slots, hashes[name + 24] & mask)
        prefetch(known, 2 * ((slots[hashes[name + 16] & mask] & 0xFFFFFFFF) - 1))
        slot = slots[hashes[name + 8] & mask]
        if slot:
            prefetch(text, known[(slot & 0xFFFFFFFF) - 1, 0])


@lean_kernel
def _look_up(table: _Table, names: Utf8, hashes: Ids, spare: Ids, numbers: Ids) -> tuple[int, int]:
    """Number the names, and give new ones the `spare` numbers, while those and the room last.

    With no spare number at all, an unknown name gets -1.
    Returns how many names it has numbered, and how many were new.
    """
    (slots, known_text, known, filled), (text, starts, ends) = table, names
    mask, new = len(slots) - 1, 0
    for name, hashed in enumerate(hashes):
        if mask > _CACHED_SLOTS:
            _look_ahead(slots, known, known_text, hashes, name)
        start, end, at = starts[name], ends[name], hashed & mask
        while slots[at]:
            number = (slots[at] & 0xFFFFFFFF) - 1
            if slots[at] >> 32 == hashed and _equal(
                text, start, end, known_text, known[number, 0], known[number, 1]
            ):
                break
            at = (at + 1) & mask
        else:
            if not len(spare):
                numbers[name] = -1
                continue
            if new == len(spare) or filled[1] + end - start > len(known_text):
                return name, new
            number, new = spare[new], new + 1
            for k in range(end - start):
                known_text[filled[1] + k] = text[start + k]
            known[number, 0], known[number, 1] = filled[1], filled[1] + end - start
            slots[at] = np.int64(hashed) << 32 | number + 1
            filled[0], filled[1] = filled[0] + 1, known[number, 1]
        numbers[name] = number
    return len(hashes), new
