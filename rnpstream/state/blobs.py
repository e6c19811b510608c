"""This module encodes the values that are stored.

A sealed value is MessagePack behind a checksum, because SQLite keeps none of its own.
"""

from __future__ import annotations

import zlib
from collections.abc import Sequence
from typing import TypeVar

import msgspec
import numpy as np

from rnpstream.model.events import Events
from rnpstream.model.texts import Texts, utf8_of

T = TypeVar("T")

_MANY = 5000  # texts; fewer are not worth loading pyarrow for

_encode = msgspec.msgpack.Encoder().encode


class DamageError(Exception):
    """A stored value is not what was written."""


class _Columns(msgspec.Struct, array_like=True, gc=False):
    users: list[str] | bytes  # since format 2, many texts are UTF-8 with zeros between them
    times: bytes | None  # little-endian int64
    items: list[str] | bytes
    sizes: bytes | None  # little-endian int32; None if all are 1
    ranks: bytes | None = None  # little-endian int64


def sealed(key: str | int, value: object) -> bytes:
    """Encode a value. The checksum covers the key too, so a value in the wrong row is noticed."""
    body = _encode(value)
    return _checksum(key, body) + body


def unsealed(key: str | int, blob: object, kind: type[T]) -> T:
    """Decode a sealed value, or raise DamageError if it is not what was written."""
    if not isinstance(blob, bytes) or blob[:4] != _checksum(key, body := memoryview(blob)[4:]):
        raise DamageError(f"the checksum of row {key!r} is wrong")
    try:
        return msgspec.msgpack.decode(body, type=kind)
    except (msgspec.DecodeError, UnicodeError, RecursionError) as error:
        raise DamageError(f"row {key!r} can't be read: {error}") from None


def _checksum(key: str | int, body: bytes | memoryview) -> bytes:
    return zlib.crc32(body, zlib.crc32(str(key).encode())).to_bytes(4, "big")


def sealed_events(key: int, events: Events) -> bytes:
    times = None if events.times is None else events.times.astype("<i8").tobytes()
    sizes = None if len(events.items) == len(events) else events.sizes.astype("<i4").tobytes()
    ranks = None if events.ranks is None else events.ranks.astype("<i8").tobytes()
    return sealed(key, _Columns(_packed(events.users), times, _packed(events.items), sizes, ranks))


def unsealed_events(key: int, blob: object) -> Events:
    columns = unsealed(key, blob, _Columns)
    users, items = _unpacked(key, columns.users), _unpacked(key, columns.items)
    count = len(users)
    if all(
        column is None or len(column) == width * count
        for column, width in ((columns.times, 8), (columns.sizes, 4), (columns.ranks, 8))
    ):
        sizes = np.frombuffer(columns.sizes, "<i4") if columns.sizes else np.ones(count, "<i4")
        times = np.frombuffer(columns.times, "<i8").astype(np.int64) if columns.times else None
        ranks = np.frombuffer(columns.ranks, "<i8").astype(np.int64) if columns.ranks else None
        if count and sizes.min() > 0 and sizes.sum() == len(items):
            return Events(users, times, items, sizes.astype(np.int64), {}, ranks)
    raise DamageError(f"the columns of row {key} differ in length")


def _packed(texts: Sequence[str]) -> list[str] | bytes:
    if len(texts) < _MANY:
        return list(texts)
    if isinstance(texts, Texts):
        whole, starts, ends = utf8_of(texts)
        data = np.insert(whole[starts[0] : ends[-1]], starts[1:] - starts[0], 0).tobytes()
    else:
        data = "\0".join(texts).encode()
    return data if data.count(0) == len(texts) - 1 else list(texts)


def _unpacked(key: int, stored: list[str] | bytes) -> Sequence[str]:
    if isinstance(stored, list):
        return stored
    import pyarrow as pa

    zeros = np.flatnonzero(np.frombuffer(stored, np.uint8) == 0)
    data = stored.replace(b"\0", b"")
    offsets = np.concatenate([[0], zeros - np.arange(len(zeros)), [len(data)]], dtype=np.int64)
    array = pa.LargeStringArray.from_buffers(len(zeros) + 1, *map(pa.py_buffer, (offsets, data)))
    try:
        array.validate(full=True)
    except pa.ArrowInvalid:
        raise DamageError(f"the texts of row {key} are not UTF-8") from None
    return Texts(array)
