"""This module encodes the values that are stored.

A sealed value is MessagePack behind a checksum, because SQLite keeps none of its own.
"""

from __future__ import annotations

import zlib
from collections.abc import Sequence
from typing import Any, Literal, TypeVar

import msgspec
import numpy as np
from numpy.typing import NDArray

from rnpstream.engine.epoch import WATERMARKS
from rnpstream.model.events import TIE_BREAK, Events, Extra
from rnpstream.model.texts import Texts, distinct_of, picked, utf8_of

T = TypeVar("T")

_MANY = 5000  # texts; fewer are not worth loading pyarrow for

_encode = msgspec.msgpack.Encoder().encode


class DamageError(Exception):
    """A stored value is not what was written."""


class _PackedExtra(msgspec.Struct, array_like=True, frozen=True):
    """An extra column. Texts with many repeats are numbers into a list of the distinct ones."""

    kind: Literal["<i8", "<f8", "text"]
    numbers: bytes | None  # for texts, little-endian int32
    texts: list[str] | bytes | None


class PackedEvents(msgspec.Struct, array_like=True, frozen=True):
    """Events in the form in which they are stored."""

    users: list[str] | bytes  # many texts are UTF-8 with zeros between them
    times: bytes | None  # little-endian int64
    items: list[str] | bytes
    sizes: bytes | None  # little-endian int32; None if all are 1
    extras: dict[str, _PackedExtra] | bytes | None = None  # in format 2, the tie-breaks' bytes

    @staticmethod
    def of(events: Events) -> PackedEvents:
        times = None if events.times is None else events.times.astype("<i8").tobytes()
        sizes = None if len(events.items) == len(events) else events.sizes.astype("<i4").tobytes()
        stored = events.without_extras(WATERMARKS).extras
        extras = {name: _packed_extra(column) for name, column in stored.items()}
        return PackedEvents(_packed(events.users), times, _packed(events.items), sizes, extras)

    def unpacked(self) -> Events:
        """Return the events, or raise ValueError if the columns don't fit together."""
        users, items, packed = _unpacked(self.users), _unpacked(self.items), self.extras or {}
        if isinstance(packed, bytes):
            packed = {TIE_BREAK: _PackedExtra("<i8", packed, None)}
        extras = {name: _unpacked_extra(column) for name, column in packed.items()}
        sizes = np.ones(len(users), "<i4") if self.sizes is None else _array(self.sizes, "<i4")
        times = None if self.times is None else _array(self.times, "<i8")
        lengths = {
            len(column) for column in (users, sizes, times, *extras.values()) if column is not None
        }
        if len(lengths) > 1 or not len(users) or sizes.min() < 1 or sizes.sum() != len(items):
            raise ValueError("its columns differ in length")
        return Events(users, times, items, sizes.astype(np.int64), extras)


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
    return sealed(key, PackedEvents.of(events))


def unsealed_events(key: int, blob: object) -> Events:
    try:
        return unsealed(key, blob, PackedEvents).unpacked()
    except (ValueError, IndexError) as error:
        raise DamageError(f"row {key} can't be read: {error}") from None


def _packed_extra(column: Extra) -> _PackedExtra:
    if isinstance(column, np.ndarray):
        kind: Literal["<i8", "<f8"] = "<f8" if column.dtype.kind == "f" else "<i8"
        return _PackedExtra(kind, column.astype(kind).tobytes(), None)
    distinct = {text: number for number, text in enumerate(distinct_of(column))}
    if 2 * len(distinct) > len(column):
        return _PackedExtra("text", None, _packed(column))
    numbers = np.fromiter(map(distinct.__getitem__, column), "<i4", len(column))
    return _PackedExtra("text", numbers.tobytes(), _packed(list(distinct)))


def _unpacked_extra(column: _PackedExtra) -> Extra:
    if column.kind != "text":
        return _array(column.numbers or b"", column.kind)
    texts = _unpacked(column.texts or [])
    if column.numbers is None:
        return texts
    return picked(texts, _array(column.numbers, "<i4").astype(np.int64))


def _array(data: bytes, kind: str) -> NDArray[Any]:
    """Return a copy that can be written to, in this machine's byte order."""
    return np.frombuffer(data, kind).astype(kind[1:])


def _packed(texts: Sequence[str]) -> list[str] | bytes:
    if len(texts) < _MANY:
        return list(texts)
    if isinstance(texts, Texts):
        whole, starts, ends = utf8_of(texts)
        data = np.insert(whole[starts[0] : ends[-1]], starts[1:] - starts[0], 0).tobytes()
    else:
        data = "\0".join(texts).encode()
    return data if data.count(0) == len(texts) - 1 else list(texts)


def _unpacked(stored: list[str] | bytes) -> Sequence[str]:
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
        raise ValueError("its texts are not UTF-8") from None
    return Texts(array)
