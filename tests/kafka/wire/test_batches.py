"""Record batches are taken apart as kafka-python's own consumer does it."""

import struct
from types import SimpleNamespace

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from kafka import TopicPartition, errors
from kafka.consumer.fetcher import Fetcher
from kafka.record.default_records import DefaultRecordBatchBuilder
from kafka.record.legacy_records import LegacyRecordBatchBuilder
from kafka.record.memory_records import MemoryRecords
from kafka.record.util import calc_crc32c

from rnpstream.kafka.wire.batches import unpack

APPEND_TIME, CONTROL = 0x08, 0x20

BYTES = st.none() | st.binary(max_size=5) | st.sampled_from([b"x" * 64, b"long" * 5000])
HEADERS = st.lists(st.tuples(st.text(max_size=2), st.none() | st.binary(max_size=2)), max_size=2)
# The gap that compaction has left before it, a timestamp, a key, a value and headers.
RECORD = st.tuples(st.sampled_from([0, 0, 1, 200]), st.integers(-1, 2**45), BYTES, BYTES, HEADERS)
STEP = st.tuples(
    st.sampled_from([-1, 1, 2]),  # the producer; -1 has no transactions
    st.lists(RECORD, min_size=1, max_size=4) | st.sampled_from(["commit", "abort"]),
    st.integers(0, 4),  # compression
    st.sampled_from([0, APPEND_TIME]),
)


def signed(batch):
    struct.pack_into(">I", batch, 17, calc_crc32c(bytes(batch[21:])))
    return bytes(batch)


def batch_of(base, records, producer=-1, compression=0, flags=0):
    """The bytes of a batch, and the offset after it."""
    builder = DefaultRecordBatchBuilder(2, compression, producer >= 0, producer, 0, 0, 2**30)
    offset = -1
    for gap, *record in records:
        offset += gap + 1
        builder.append(offset, *record)
    batch = builder.build()
    struct.pack_into(">q", batch, 0, base)
    batch[22] |= flags
    return signed(batch), base + offset + 1


def log_of(steps):
    """The bytes of a log, and its aborted transactions."""
    data, offset, begun, aborted = b"", 0, {}, []
    for producer, content, compression, flags in steps:
        if isinstance(content, str):
            if producer not in begun:
                continue
            first = begun.pop(producer)
            aborted += [(first, producer)] * (content == "abort")
            key = struct.pack(">hh", 0, content == "commit")
            content, compression, flags = [(0, 5, key, b"\0" * 6, [])], 0, CONTROL
        elif producer >= 0:
            begun.setdefault(producer, offset)
        batch, offset = batch_of(offset, content, producer, compression, flags)
        data += batch
    return data, aborted


def by_library(data, start, aborted=()):
    aborted = [SimpleNamespace(first_offset=first, producer_id=who) for first, who in aborted]
    parser = Fetcher.PartitionRecords(
        start,
        TopicPartition("t", 0),
        MemoryRecords(data),
        isolation_level=1,
        aborted_transactions=aborted,
    )
    rows = [(r.offset, r.key, r.value, r.timestamp) for r in parser.take()]
    return rows, max(start, parser.next_fetch_offset)


def by_us(data, start, aborted=()):
    got = unpack(data, start, aborted)
    columns = got.offsets, got.key_list or [], got.value_list, got.timestamps if got else []
    return list(zip(*columns, strict=True)), got.reached


@settings(max_examples=200)
@given(st.lists(STEP, max_size=10), st.integers(0, 12), st.sampled_from([0, 0, 1, 30, 70]))
def test_any_log_from_any_offset_and_cut_anywhere(steps, start, cut):
    data, aborted = log_of(steps)
    data = data[: max(0, len(data) - cut)]
    assert by_us(data, start, aborted) == by_library(data, start, aborted)


@pytest.mark.parametrize("magic", [0, 1])
def test_old_messages_between_new_batches(magic):
    builder = LegacyRecordBatchBuilder(magic, 0, 2**20)
    builder.append(1, 7, None, b"old")
    first, last = (batch_of(base, [(0, 7, b"k", b"new", [])])[0] for base in (0, 2))
    parts = [first, bytes(builder.build()), last]
    fetched = [unpack(b"".join(parts[start:]), start) for start in range(3)]
    found = [(each.value_list, each.reached) for each in fetched]
    assert found == [([b"new"], 1), ([b"old"], 2), ([b"new"], 3)]


def test_any_damaged_byte_is_noticed_and_never_read_past():
    good, _ = batch_of(0, [(0, 1, b"key", b"value", [("h", b"v")]), (0, 2, None, b"", [])])
    noticed_without_checksum = 0
    for place in range(21, len(good)):
        for change in (0x01, 0x7E, 0x80, 0xFF):
            batch = bytearray(good)
            batch[place] ^= change
            with pytest.raises(errors.CorruptRecordError, match="CRC"):
                unpack(bytes(batch), 0)
            try:  # as a faulty producer might have written it
                fetched = unpack(signed(batch), 0)
                assert all(value is None or value in batch for value in fetched.value_list)
            except errors.CorruptRecordError:
                noticed_without_checksum += 1
    assert noticed_without_checksum > 20
