"""Helpers for tests that drive a KafkaSource."""

import threading
import time
from contextlib import closing

from rnpstream.decoding.options import Reading
from rnpstream.kafka.options import KafkaOptions, Settings
from rnpstream.kafka.source import KafkaSource
from tests.support.waiting import PATIENCE

START = 1_700_000_000


def events(numbers):
    """Event n is at n seconds, and its item is its number."""
    return [{"user": f"u{n % 7}", "time": START + n, "item": str(n)} for n in numbers]


def numbers(batches):
    return [int(item) for batch in batches for item in batch.events.items]


def opened(*urls, position=None, reading=None, settings=(), stop=None, **options):
    options = KafkaOptions(settings=Settings.parse(settings), **options)
    source = KafkaSource(urls, reading or Reading(), options, stop or threading.Event())
    if position:
        source.seek(position)
    return closing(source)


def read_until(source, done, limit=10_000, replay=None):
    """The batches read until `done(batches)`, or until the source ends if `done` is None."""
    batches, deadline = [], time.monotonic() + PATIENCE
    while done is None or not done(batches):
        assert time.monotonic() < deadline, f"still reading after {len(batches)} batches"
        read = source.read(limit, 0.05, replay)
        if read is None:
            assert done is None, "the source ended too soon"
            break
        assert sum(batch.records for batch in read) <= limit
        assert len({batch.stream for batch in read}) == len(read)
        batches += read
    return batches


def read_all(source, limit=10_000, replay=None):
    return read_until(source, None, limit, replay)


def read_records(source, count, limit=10_000):
    return read_until(source, lambda batches: sum(b.records for b in batches) >= count, limit)
