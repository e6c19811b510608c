"""Fetching with kafka-python."""

from __future__ import annotations

import threading
from collections.abc import Collection, Mapping, Sequence

from kafka import KafkaConsumer, TopicPartition, errors

from rnpstream.kafka.address import partition_of
from rnpstream.kafka.clients import connect
from rnpstream.kafka.failures import TRANSIENT, explained
from rnpstream.kafka.options import KafkaOptions
from rnpstream.sources.kafka.reader import POLL_RECORDS, Fetched, OffsetGoneError, fetch_bytes


class PythonReader:
    """A `KafkaReader` on kafka-python. It reads committed records, and joins no group."""

    def __init__(
        self,
        servers: Sequence[str],
        offsets: Mapping[str, int],
        options: KafkaOptions,
        stop: threading.Event,
    ) -> None:
        self._doing = f"reading from {','.join(servers)}"
        size = options.settings.values.get("max_partition_fetch_bytes", fetch_bytes(len(offsets)))
        self._consumer = connect(
            KafkaConsumer, servers, options.settings, stop, max_partition_fetch_bytes=size
        )
        self._streams = {TopicPartition(*partition_of(stream)): stream for stream in offsets}
        self._consumer.assign(list(self._streams))
        for partition, stream in self._streams.items():
            self._consumer.seek(partition, offsets[stream])

    def poll(self, timeout: float, paused: Collection[str]) -> list[tuple[str, Fetched]]:
        wanted = {partition for partition, stream in self._streams.items() if stream in paused}
        current = self._consumer.paused()
        self._consumer.resume(*current - wanted)
        if wanted <= current:
            return self._poll(timeout, POLL_RECORDS)
        # The consumer may be holding back an error for the next poll. A pause would lose it, and
        # leave later polls spinning. A poll for one record raises it, and holds back no other.
        fetched = self._poll(0, 1)
        self._consumer.pause(*wanted - current)
        return fetched

    def _poll(self, timeout: float, limit: int) -> list[tuple[str, Fetched]]:
        try:
            polled = self._consumer.poll(timeout * 1000, limit)
        except (errors.OffsetOutOfRangeError, errors.LogTruncationError) as error:
            raise OffsetGoneError(str(error)) from None
        except TRANSIENT:
            raise  # its position may have moved past records that it did not return
        except Exception as error:  # the codecs raise errors of their own
            raise explained(error, self._doing) from None
        # The public position() takes time in proportion to all partitions, for each of them.
        states = self._consumer._subscription.assignment
        found = []
        for partition, stream in self._streams.items():
            fetched = Fetched(states[partition].position.offset)
            if records := polled.get(partition):
                fetched.offsets = [record.offset for record in records]
                fetched.values = [record.value for record in records]
                fetched.keys = [record.key for record in records]
                fetched.timestamps = [record.timestamp for record in records]
            found.append((stream, fetched))
        return found

    def close(self) -> None:
        self._consumer.close(timeout_ms=1000)
