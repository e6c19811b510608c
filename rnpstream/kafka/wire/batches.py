"""Takes Kafka's record batches apart into columns, with no Python work for each record.

The format is that of https://kafka.apache.org/documentation/#recordbatch. Python goes through the
batches' headers, and a kernel through their records.
"""

from __future__ import annotations

import struct
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pyarrow as pa
from kafka import errors
from kafka.record import MemoryRecordsBuilder
from numpy.typing import NDArray

from rnpstream.kafka.wire.internals import MemoryRecords, calc_crc32c, codec
from rnpstream.mining.compiled import inlined, kernel
from rnpstream.util.arrays import Ints

Bytes = NDArray[np.uint8]

# Offset, length, (leader epoch), format, checksum, attributes, last offset delta, first and
# greatest timestamp, producer id, (producer epoch and sequence), number of records.
_HEADER = struct.Struct(">qi4xbIhiqqq6xi")
_PREFIX = struct.Struct(">qi4xb")  # the part that the formats of before Kafka 0.11 share
_LENGTH_END, _CHECKED_FROM = 12, 21
_COMPRESSION, _APPEND_TIME, _TRANSACTIONAL, _CONTROL = 0x07, 0x08, 0x10, 0x20
_DECOMPRESS = {
    1: codec.gzip_decode,
    2: codec.snappy_decode,
    3: codec.lz4_decode,
    4: codec.zstd_decode,
}
_SMALLEST_RECORD = 7  # bytes
_MOST_BYTES = 2**24  # once decompressed; the batches after that are left for the next fetch


@dataclass(frozen=True)
class Fetched:
    """Consecutive records of one partition, as columns of equal length in offset order."""

    # Where the next fetch begins. Markers and aborted records put it beyond the last record.
    reached: int
    offsets: Ints
    values: pa.Array  # of large binaries, so that there is no Python object for each record
    keys: pa.Array
    timestamps: Ints  # Unix milliseconds, or -1
    size: int = 0  # roughly, in bytes

    def __len__(self) -> int:
        return len(self.values)

    @cached_property
    def value_list(self) -> list[bytes | None]:
        return _listed(self.values)

    @property
    def key_list(self) -> list[bytes | None]:
        return _listed(self.keys)

    def part(self, start: int, end: int) -> Fetched:
        """Return the records between two indexes."""
        return Fetched(
            self.reached if end == len(self) else int(self.offsets[end]),
            self.offsets[start:end],
            self.values[start:end],
            self.keys[start:end],
            self.timestamps[start:end],
            self.size * (end - start) // max(1, len(self)),
        )

    def since(self, offset: int) -> Fetched:
        """Return the records from an offset on."""
        start = int(self.offsets.searchsorted(offset))
        return self.part(start, len(self)) if start else self

    @staticmethod
    def concat(parts: Sequence[Fetched]) -> Fetched:
        """Join parts that follow one another, and that all have records."""
        if len(parts) == 1:
            return parts[0]
        return Fetched(
            parts[-1].reached,
            np.concatenate([part.offsets for part in parts]),
            pa.concat_arrays([part.values for part in parts]),
            pa.concat_arrays([part.keys for part in parts]),
            np.concatenate([part.timestamps for part in parts]),
            sum(part.size for part in parts),
        )


def _listed(column: pa.Array) -> list[bytes | None]:
    if column.null_count == len(column):
        return [None] * len(column)
    # This is several times as fast as to_pylist.
    found: list[bytes | None] = column.to_numpy(zero_copy_only=False).tolist()
    return found


def warm_up_unpack() -> None:
    """Unpack one record, so that no later fetch waits for the compiler."""
    batch = MemoryRecordsBuilder(magic=2, compression_type=0, batch_size=1024)
    batch.append(timestamp=0, key=b"user", value=b"{}")
    batch.close()
    unpack(bytes(batch.buffer()), 0)


def unpack(data: bytes, start: int, aborted: Iterable[tuple[int, int]] = ()) -> Fetched:
    """Return the committed records from offset `start` on, or raise CorruptRecordError.

    `aborted` has the first offset and the producer id of each aborted transaction in the data. A
    batch that is cut off, as a fetch's last may be, is left out.
    """
    view, at, reached, size = memoryview(data), 0, start, 0
    upcoming, aborting = sorted(aborted, reverse=True), set()
    bodies: list[bytes | memoryview] = []
    batches = []
    while at + _PREFIX.size <= len(view) and size < _MOST_BYTES:
        base, length, magic = _PREFIX.unpack_from(view, at)
        end = at + _LENGTH_END + length
        if end > len(view):
            break
        if magic < 2:
            if at:  # the next fetch begins with it
                break
            return _unpack_old(data, start)
        if end - at < _HEADER.size:
            raise errors.CorruptRecordError(f"the batch at offset {base} is too short")
        *_, crc, flags, last, time, append_time, producer, count = _HEADER.unpack_from(view, at)
        if calc_crc32c(view[at + _CHECKED_FROM : end]) != crc:
            raise errors.CorruptRecordError(f"the batch at offset {base} fails its CRC check")
        body, at, reached = view[at + _HEADER.size : end], end, max(reached, base + last + 1)
        while upcoming and upcoming[-1][0] <= base + last:
            aborting.add(upcoming.pop()[1])
        if not count:  # compaction keeps the header of a producer's last batch or marker
            continue
        if flags & _CONTROL:
            if _is_abort_marker(body):
                aborting.discard(producer)
        elif not (flags & _TRANSACTIONAL and producer in aborting):
            bodies.append(_decompressed(body, flags & _COMPRESSION, base))
            size += len(bodies[-1])
            stamped = flags & _APPEND_TIME
            batches.append((base, append_time if stamped else time, stamped, count, size))
    if not batches:
        no_numbers, no_bytes = np.empty(0, np.int64), pa.nulls(0, pa.large_binary())
        return Fetched(reached, no_numbers, no_bytes, no_bytes, no_numbers)
    return _columns(b"".join(bodies), np.array(batches, np.int64), reached).since(start)


def _decompressed(body: memoryview, compression: int, offset: int) -> bytes | memoryview:
    try:
        return _DECOMPRESS[compression](bytes(body)) if compression else body
    except Exception as error:  # each codec has errors of its own
        cause = f"the batch at offset {offset} can't be decompressed: {error!r}"
        raise errors.CorruptRecordError(cause) from None


def _is_abort_marker(body: memoryview) -> bool:
    """A marker's key is a version and then a type, of which 0 means an abort."""
    at = 0
    for _ in range(5):  # length, attributes, timestamp, offset and the key's length
        while body[at] & 0x80:
            at += 1
        at += 1
    return bytes(body[at + 2 : at + 4]) == b"\0\0"


def _columns(data: bytes, batches: Ints, reached: int) -> Fetched:
    count = int(batches[:, 3].sum())
    if batches[:, 3].min() < 0 or count * _SMALLEST_RECORD > len(data):
        raise errors.CorruptRecordError(f"a batch before offset {reached} has a wrong count")
    offsets, timestamps = np.empty((2, count), np.int64)
    starts, lengths = np.empty((2, 2, count), np.int64)
    buffer = np.frombuffer(data, np.uint8)
    faulty = _locate(buffer, batches, offsets, timestamps, starts, lengths)
    if faulty >= 0:
        raise errors.CorruptRecordError(f"the batch at offset {batches[faulty, 0]} is malformed")
    keys, values = (_slices(data, starts[part], lengths[part]) for part in range(2))
    return Fetched(reached, offsets, values, keys, timestamps, len(data))


def _slices(data: bytes, starts: Ints, lengths: Ints) -> pa.Array:
    """Cut out parts of the data. A length of -1 gives a null."""
    # The bytes between two parts make an entry too, so that Arrow can use the data in place.
    bounds = np.column_stack([starts, starts + np.maximum(lengths, 0)]).ravel()
    buffers = [None, pa.py_buffer(bounds), pa.py_buffer(data)]
    entries = pa.Array.from_buffers(pa.large_binary(), len(bounds) - 1, buffers)
    valid = np.packbits(lengths >= 0, bitorder="little")
    buffers = [pa.py_buffer(valid), pa.py_buffer(np.arange(0, len(bounds), 2))]
    return entries.take(pa.Array.from_buffers(pa.int64(), len(starts), buffers))


@inlined
def _varint(data: Bytes, at: int, end: int) -> tuple[int, int]:
    """Read a zigzag number. The place that is returned lies beyond `end` if it is cut off."""
    value, shift = np.int64(0), 0
    while at < end and shift < 64:
        byte = np.int64(data[at])
        value |= (byte & 0x7F) << shift
        at += 1
        if byte < 0x80:
            return int(((value >> 1) & 0x7FFFFFFFFFFFFFFF) ^ -(value & 1)), at
        shift += 7
    return 0, end + 1


@kernel
def _locate(
    data: Bytes, batches: Ints, offsets: Ints, timestamps: Ints, starts: Ints, lengths: Ints
) -> int:
    """Find each record's offset, timestamp, key and value. Return a faulty batch's index, or -1."""
    at = record = 0
    for batch in range(len(batches)):
        batch_end = batches[batch, 4]
        for _ in range(batches[batch, 3]):
            length, at = _varint(data, at, batch_end)
            if not 0 < length <= batch_end - at:
                return batch
            end = at + length
            delay, at = _varint(data, at + 1, end)
            timestamps[record] = batches[batch, 1] + (0 if batches[batch, 2] else delay)
            step, at = _varint(data, at, end)
            offsets[record] = batches[batch, 0] + step
            for part in range(2):
                length, at = _varint(data, at, end)
                if at > end or length > end - at:
                    return batch
                starts[part, record], lengths[part, record] = at, length
                at += max(length, 0)
            at = end  # past the headers
            record += 1
        if at != batch_end:
            return batch
    return -1


def _unpack_old(data: bytes, start: int) -> Fetched:
    """Read messages of before Kafka 0.11, which knew no transactions, with the library's parser."""
    records = []
    for batch in MemoryRecords(data):
        if batch.magic >= 2:
            break
        if not batch.validate_crc():
            raise errors.CorruptRecordError(f"a message after offset {start} fails its CRC check")
        records += list(batch)
    return Fetched(
        max(start, records[-1].offset + 1),
        np.array([record.offset for record in records], np.int64),
        pa.array([record.value for record in records], pa.large_binary()),
        pa.array([record.key for record in records], pa.large_binary()),
        np.array([-1 if r.timestamp is None else r.timestamp for r in records], np.int64),
        len(data),
    ).since(start)
