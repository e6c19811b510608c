"""Reading what a topic holds now, as a read_committed consumer sees it."""

from __future__ import annotations

import time
from collections.abc import Iterator
from contextlib import closing
from threading import Event
from typing import Any

from kafka import KafkaConsumer, TopicPartition, errors

from rnpstream.kafka.address import TopicAddress
from rnpstream.kafka.clients import StoppedError, connect
from rnpstream.kafka.settings import Settings

_STALLED = 20  # seconds


def read_back(
    address: TopicAddress, settings: Settings, stop: Event, last: int | None = None
) -> Iterator[Any]:
    """The records within the `last` offsets of each partition, or all. One attempt."""
    consumer = connect(
        KafkaConsumer,
        address.servers,
        settings,
        stop,
        auto_offset_reset="earliest",
        max_poll_records=10_000,
    )
    with closing(consumer):
        numbers = consumer.partitions_for_topic(address.topic)
        if not numbers:
            raise errors.UnknownTopicOrPartitionError(address.topic)
        partitions = [TopicPartition(address.topic, number) for number in sorted(numbers)]
        consumer.assign(partitions)
        oldest, ends = consumer.beginning_offsets(partitions), consumer.end_offsets(partitions)
        for partition, end in ends.items():
            consumer.seek(partition, max(oldest[partition], end - (last or end)))
        progressed, before = time.monotonic(), None
        while left := sum(max(0, end - consumer.position(p)) for p, end in ends.items()):
            if stop.is_set():
                raise StoppedError(f"stopped while reading {address}")
            if left != before:
                progressed, before = time.monotonic(), left
            elif time.monotonic() - progressed > _STALLED:
                raise errors.KafkaTimeoutError(f"nothing came for {_STALLED} s")
            for records in consumer.poll(100).values():
                yield from records
