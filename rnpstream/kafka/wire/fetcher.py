"""Fetching records over kafka-python's connections. Its consumer, which is slow, is not used."""

from __future__ import annotations

import threading
import time
import uuid
from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, wait
from typing import Any

from kafka import errors

from rnpstream.kafka.address import stream_of
from rnpstream.kafka.options import Settings
from rnpstream.kafka.wire.batches import Fetched, unpack, warm_up_unpack
from rnpstream.kafka.wire.client import Layout, by_topic
from rnpstream.kafka.wire.connections import connect, disconnect
from rnpstream.kafka.wire.errors import (
    BrokerError,
    OffsetGoneError,
    RefusedError,
    check,
    translating,
)
from rnpstream.kafka.wire.internals import consumer

_BACKOFF = 0.2  # seconds for which a partition is left alone after a failure
_LONG_WAIT_MS, _SHORT_WAIT_MS = 250, 20  # for a broker to hold a fetch that finds nothing
_BY_NAME, _BY_ID = 12, 13  # the last version of a fetch that names topics, and the next


class Fetcher:
    """A reader of committed records, with one fetch under way to each broker. It joins no group.

    It reads only from the topics and leader epochs of its layout. A partition for which those no
    longer hold, or whose broker is down, gives nothing more, and the others go on.
    """

    def __init__(
        self,
        servers: Sequence[str],
        layout: Layout,
        offsets: Mapping[str, int],
        settings: Settings,
        stop: threading.Event,
    ) -> None:
        warm_up_unpack()
        self._doing = f"reading from {','.join(servers)}"
        self.layout, self._settings = layout, settings.values
        self._ids = {topic: uuid.UUID(text) for topic, text in layout.topic_ids.items() if text}
        self._names = {topic_id: topic for topic, topic_id in self._ids.items()}
        self._offsets = dict(offsets)  # the partition that was served longest ago comes first
        self._replicas: dict[str, int] = {}  # those that leaders have chosen for `client.rack`
        self._resting: dict[str, float] = {}  # until when
        self._fetches: dict[Future[Any], tuple[int, list[str]]] = {}  # the broker and partitions
        self._client, self._connections = connect(servers, settings, stop)

    def poll(self, timeout: float, paused: Collection[str]) -> list[tuple[str, Fetched]]:
        """Return what has arrived, in order, by partition. The paused ones are not fetched from.

        After any error the fetcher is of no further use.
        """
        self._send(paused)
        if not self._fetches:
            time.sleep(timeout)
        found = []
        for answer in wait(self._fetches, timeout, FIRST_COMPLETED).done:
            _, streams = self._fetches.pop(answer)
            try:
                with translating():
                    response = answer.result()
                check(response.error_code)
            except BrokerError as error:
                self._note_failure(error, streams)
            else:
                found += self._received(response)
        self._send(paused)  # the brokers work on the next while these are decoded
        return found

    def close(self) -> None:
        disconnect(self._client)

    def _send(self, paused: Collection[str]) -> None:
        busy = {node for node, _ in self._fetches.values()}
        taken = {stream for _, streams in self._fetches.values() for stream in streams}
        shares, partial, now = defaultdict(list), set(), time.monotonic()
        for stream in self._offsets:
            node = self._replicas.get(stream, self.layout.leaders[stream].node)
            if stream in paused or stream in taken or self._resting.get(stream, 0) > now:
                partial.add(node)
            elif node not in busy:
                shares[node].append(stream)
        timeout = self._settings.get("request_timeout_ms", 30_000)
        for node, streams in shares.items():
            # A fetch from quiet partitions holds up the next, which may be for those left out.
            usual = _SHORT_WAIT_MS if node in partial else _LONG_WAIT_MS
            wait_ms = self._settings.get("fetch_max_wait_ms", usual)
            request = self._request(streams, wait_ms)
            answer = self._connections.submit(request, node, (timeout + wait_ms) / 1000)
            self._fetches[answer] = node, streams

    def _request(self, streams: list[str], wait_ms: int) -> Any:
        topic_type, settings = consumer.FetchRequest.FetchTopic, self._settings
        # Each partition may have this much waiting its turn.
        usual = min(2**20, max(2**16, 2**23 // len(self._offsets)))
        size = settings.get("max_partition_fetch_bytes", usual)

        def entry(stream: str, partition: int) -> Any:
            return topic_type.FetchPartition(
                partition=partition,
                current_leader_epoch=self.layout.leaders[stream].epoch,
                fetch_offset=self._offsets[stream],
                partition_max_bytes=size,
            )

        return consumer.FetchRequest(
            max_wait_ms=wait_ms,
            min_bytes=settings.get("fetch_min_bytes", 1),
            max_bytes=settings.get("fetch_max_bytes", 50 * 2**20),
            isolation_level=1,  # read_committed
            topics=[
                topic_type(topic=topic, topic_id=self._ids.get(topic), partitions=partitions)
                for topic, partitions in by_topic(streams, entry).items()
            ],
            forgotten_topics_data=[],
            rack_id=settings.get("client_rack", ""),
            max_version=_BY_ID if len(self._ids) == len(self.layout.topic_ids) else _BY_NAME,
        )

    def _received(self, answer: Any) -> list[tuple[str, Fetched]]:
        found = []
        for topic in answer.responses:
            name = self._names[topic.topic_id] if answer.API_VERSION >= _BY_ID else topic.topic
            for part in topic.partitions:
                stream = stream_of(name, part.partition_index)
                try:
                    check(part.error_code, name)
                    if part.preferred_read_replica >= 0:
                        self._replicas[stream] = part.preferred_read_replica
                    if part.records:
                        found.append((stream, self._unpacked(stream, part)))
                except BrokerError as error:
                    self._note_failure(error, [stream])
        return found

    def _unpacked(self, stream: str, part: Any) -> Fetched:
        aborted = [(a.first_offset, a.producer_id) for a in part.aborted_transactions or ()]
        with translating():
            fetched = unpack(part.records, self._offsets[stream], aborted)
        del self._offsets[stream]  # only the first in a fetch may exceed the size, so all get turns
        self._offsets[stream] = fetched.reached
        return fetched

    def _note_failure(self, error: BrokerError, streams: list[str]) -> None:
        """Raise the error, unless waiting or going back to the leader may cure it."""
        replicas = [self._replicas.pop(stream, None) for stream in streams]
        if error.is_caused_by(errors.OffsetOutOfRangeError):
            if None in replicas:  # only the leader's word counts
                raise OffsetGoneError(streams[0])
        elif isinstance(error, RefusedError):
            where = f" ({streams[0]})" if len(streams) == 1 else ""
            raise error.while_doing(self._doing + where) from None
        elif error.is_caused_by(errors.UnknownBrokerIdError):
            raise error  # only a new connection learns of the broker
        self._resting.update(dict.fromkeys(streams, time.monotonic() + _BACKOFF))
