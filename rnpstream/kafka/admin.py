"""Requests and administrative calls that last through a broker's restart."""

from __future__ import annotations

import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from threading import Event
from typing import Any, TypeVar

from kafka import OffsetAndMetadata, TopicPartition, errors

from rnpstream.errors import RnpstreamError
from rnpstream.kafka.address import partition_of, stream_of
from rnpstream.kafka.clients import StoppedError, awaited, connect, interruptible, retrying
from rnpstream.kafka.connections import Connections
from rnpstream.kafka.internals import metadata
from rnpstream.kafka.settings import Settings

T = TypeVar("T")

Offsets = Mapping[str, tuple[int, str]]  # by partition: the offset and its metadata

# Seconds to wait for an answer at first. A broker that hangs loses its partitions after about 9.
_FIRST_TIMEOUT = 5.0


class Admin:
    """A client of one cluster, which connects on first use, and again after a connection fails.

    One thread may use it at a time. Closing it from another ends that thread's wait.
    """

    def __init__(self, servers: Sequence[str], settings: Settings) -> None:
        self._servers, self._settings = servers, settings
        self._longest_timeout: float = settings.values.get("request_timeout_ms", 30_000) / 1000
        self._timeouts, self._timed_out = 0, 0.0  # how many lately, and when last
        self.closed = Event()
        self._link: tuple[Any, Connections] | None = None

    @property
    def timeout(self) -> float:
        """The seconds to wait for an answer, which double after each recent time-out."""
        if time.monotonic() - self._timed_out > 2 * self._longest_timeout:
            self._timeouts = 0
        return min(_FIRST_TIMEOUT * 2.0**self._timeouts, self._longest_timeout)

    def note_timeout(self) -> None:
        self._timeouts, self._timed_out = min(self._timeouts + 1, 20), time.monotonic()

    def retry(self, action: Callable[[], T], doing: str) -> T:
        """Repeat an action for as long as its errors are transient."""
        self._timeouts = 0
        return retrying(action, self.closed, doing)

    def call(self, action: Callable[[Any], T], doing: str) -> T:
        """The action on a KafkaAdminClient, tried for as long as its errors are transient."""
        return self.retry(lambda: self.attempt(action), doing)

    def attempt(self, action: Callable[[Any], T]) -> T:
        client, _ = self._connected()
        # After any error: the client would keep asking a coordinator that has moved.
        with self._disconnecting():
            return interruptible(lambda: action(client), self.closed, self.timeout)

    def ask(self, request: Any, node: int | None = None) -> Any:
        """One attempt at a request to a broker, or to any. The caller checks the error codes."""
        _, connections = self._connected()
        with self._disconnecting():
            answer = connections.submit(request, node, self.timeout)
            return awaited(answer, self.closed, self.timeout)

    def cluster(self, doing: str) -> str:
        request = metadata.MetadataRequest(topics=[], allow_auto_topic_creation=False)
        return str(self.retry(lambda: self.ask(request), doing).cluster_id)

    def close(self) -> None:
        self.closed.set()
        self._disconnect()

    def _connected(self) -> tuple[Any, Connections]:
        if self.closed.is_set():
            raise StoppedError("stopped while waiting for Kafka")
        link = self._link = self._link or connect(self._servers, self._settings, self.closed)
        return link

    @contextmanager
    def _disconnecting(self) -> Iterator[None]:
        try:
            yield
        except errors.KafkaError as error:
            if isinstance(error, errors.KafkaTimeoutError | errors.RequestTimedOutError):
                self.note_timeout()
            self._disconnect()
            raise

    def _disconnect(self) -> None:
        link, self._link = self._link, None
        if link:
            disconnect(link[0])


def disconnect(client: Any) -> None:
    with suppress(errors.KafkaError):
        interruptible(client.close, Event(), timeout=0.5)


def read_offsets(client: Any, group: str, topics: Sequence[str]) -> Offsets:
    return {
        stream_of(*partition): (committed.offset, committed.metadata or "")
        for partition, committed in client.list_group_offsets(group)[group].items()
        if partition.topic in topics and committed.offset >= 0
    }


def write_offsets(client: Any, group: str, offsets: Offsets) -> list[str]:
    """Commit the offsets, and return the topics that the brokers don't have."""
    wanted = {
        TopicPartition(*partition_of(stream)): OffsetAndMetadata(offset, note)
        for stream, (offset, note) in offsets.items()
    }
    missing = []
    for partition, error in client.alter_group_offsets(group, wanted).items():
        if error is errors.UnknownMemberIdError:
            raise group_in_use(group)
        if error is errors.UnknownTopicOrPartitionError:
            missing.append(partition.topic)
        elif error is not errors.NoError:
            raise error(f"group {group}")
    return missing


def group_in_use(group: str) -> RnpstreamError:
    return RnpstreamError(f"other consumers are in group {group}: give another --group-id")
