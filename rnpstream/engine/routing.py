"""Splitting an encoded batch among shards, by a hash of each user's name.

The coordinator does this alone for every event, so it never handles the names one by one.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np

from rnpstream.engine.encoded_batch import EncodedBatch
from rnpstream.mining.compiled import kernel
from rnpstream.util.arrays import Array, Bytes, Ints, offsets_of

_END = b"\xff"  # closes each name. UTF-8 never has this byte
_CODEC = "utf-8", "surrogatepass"


def split(batch: EncodedBatch, shards: int) -> list[EncodedBatch]:
    """Each shard's events, in the order in which they came."""
    if shards == 1:
        return [batch]
    users = batch.users
    if batch.owners is not None:
        users = list(map(users.__getitem__, batch.owners.tolist()))
    text = np.frombuffer(_encoded(users), np.uint8)
    homes, name_offsets = _homes(text, len(users), shards)
    order = np.argsort(homes, kind="stable")
    item_offsets = offsets_of(batch.sizes)
    bounds = offsets_of(np.bincount(homes, minlength=shards)).tolist()
    return [
        EncodedBatch(
            _Users(_runs(text, name_offsets, own).tobytes(), len(own)),
            None,
            None if batch.times is None else batch.times[own],
            _runs(batch.items, item_offsets, own),
            batch.sizes[own],
            None if batch.ranks is None else batch.ranks[own],
        )
        for own in (order[start:end] for start, end in pairwise(bounds))
    ]


class _Users(Sequence[str]):
    """Names that travel as one block of bytes, and become text where they are first read."""

    def __init__(self, encoded: bytes, count: int) -> None:
        self._encoded, self._count = encoded, count

    def __len__(self) -> int:
        return self._count

    def __iter__(self) -> Iterator[str]:
        return iter(self._names)

    def __getitem__(self, index: Any) -> Any:
        return self._names[index]

    @cached_property
    def _names(self) -> list[str]:
        if b"\0" in self._encoded:
            return [name.decode(*_CODEC) for name in self._encoded.split(_END)[:-1]]
        return self._encoded.replace(_END, b"\0").decode(*_CODEC).split("\0")[:-1]


def _encoded(users: Sequence[str]) -> bytes:
    whole = ("\0".join(users) + "\0").encode(*_CODEC)
    if whole.count(b"\0") == len(users):
        return whole.replace(b"\0", _END)
    return b"".join(user.encode(*_CODEC) + _END for user in users)  # a name holds a NUL


@kernel
def _homes(text: Bytes, count: int, shards: int) -> tuple[Any, Ints]:
    """Each name's shard, by FNV-1a, and the names' offsets. NumPy sorts 16 bits in linear time."""
    homes, offsets = np.empty(count, np.uint16), np.zeros(count + 1, np.int64)
    at = 0
    for name in range(count):
        digest = 0x811C9DC5
        while text[at] != 0xFF:
            digest = (digest ^ int(text[at])) * 0x01000193 & 0xFFFFFFFF
            at += 1
        at += 1
        # FNV's own bits follow the last byte too closely, so stir them once more.
        digest = (digest ^ digest >> 16) * 0x45D9F3B & 0xFFFFFFFF
        homes[name], offsets[name + 1] = digest * shards >> 32, at
    return homes, offsets


@kernel
def _runs(values: Array, offsets: Ints, chosen: Ints) -> Array:
    """The chosen runs of the values, end to end."""
    size = 0
    for run in chosen:
        size += offsets[run + 1] - offsets[run]
    gathered: Any = np.empty(size, values.dtype)
    size = 0
    for run in chosen:
        for at in range(offsets[run], offsets[run + 1]):
            gathered[size] = values[at]
            size += 1
    return gathered  # type: ignore[no-any-return]
