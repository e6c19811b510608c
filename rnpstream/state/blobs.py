"""This module encodes the values that are stored.

A sealed value is MessagePack behind a checksum, because SQLite keeps none of its own.
"""

from __future__ import annotations

import zlib
from typing import TypeVar

import msgspec
import numpy as np

from rnpstream.model.events import Events

T = TypeVar("T")

_encode = msgspec.msgpack.Encoder().encode


class DamageError(Exception):
    """A stored value is not what was written."""


class _Columns(msgspec.Struct, array_like=True, gc=False):
    users: list[str]
    times: bytes | None  # little-endian int64
    items: list[str]
    sizes: bytes | None  # little-endian int32; None if all are 1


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
    return sealed(key, _Columns(events.users, times, events.items, sizes))


def unsealed_events(key: int, blob: object) -> Events:
    columns = unsealed(key, blob, _Columns)
    count = len(columns.users)
    if all(
        column is None or len(column) == width * count
        for column, width in ((columns.times, 8), (columns.sizes, 4))
    ):
        sizes = np.frombuffer(columns.sizes, "<i4") if columns.sizes else np.ones(count, "<i4")
        times = np.frombuffer(columns.times, "<i8").astype(np.int64) if columns.times else None
        if count and sizes.min() > 0 and sizes.sum() == len(columns.items):
            return Events(columns.users, times, columns.items, sizes.astype(np.int64))
    raise DamageError(f"the columns of row {key} differ in length")
