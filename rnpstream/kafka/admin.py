"""Administrative calls that last through a broker's restart."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from threading import Event
from typing import Any, TypeVar

from kafka import KafkaAdminClient, OffsetAndMetadata, TopicPartition, errors

from rnpstream.errors import RnpstreamError
from rnpstream.kafka.address import partition_of, stream_of
from rnpstream.kafka.clients import connect, interruptible, retrying
from rnpstream.kafka.settings import Settings

T = TypeVar("T")

Offsets = Mapping[str, tuple[int, str]]  # by partition: the offset and its metadata

_TIMEOUT = 20  # seconds


class Admin:
    """An admin client that connects on first use, and again after a failure.

    One thread may use it at a time. Closing it from another ends that thread's wait.
    """

    def __init__(self, servers: Sequence[str], settings: Settings) -> None:
        self._servers, self._settings = servers, settings
        self._client: Any = None
        self._closed = Event()

    def call(self, action: Callable[[Any], T], doing: str) -> T:
        """The action on a KafkaAdminClient, tried for as long as its errors are transient."""
        return retrying(lambda: self.attempt(action), self._closed, doing)

    def attempt(self, action: Callable[[Any], T], timeout: float = _TIMEOUT) -> T:
        def connected() -> T:
            if self._client is None:
                self._client = connect(
                    KafkaAdminClient, self._servers, self._settings, self._closed
                )
            return action(self._client)

        try:
            return interruptible(connected, self._closed, timeout)
        except errors.KafkaError:
            self._disconnect()  # the client would keep asking a coordinator that has moved
            raise

    def cluster(self, doing: str) -> str:
        return str(self.call(lambda client: client.describe_cluster()["cluster_id"], doing))

    def close(self) -> None:
        self._closed.set()
        self._disconnect()

    def _disconnect(self) -> None:
        client, self._client = self._client, None
        if client:
            with suppress(errors.KafkaError):
                interruptible(client.close, Event(), timeout=0.5)


def read_offsets(client: Any, group: str, topics: Sequence[str]) -> Offsets:
    return {
        stream_of(*partition): (committed.offset, committed.metadata or "")
        for partition, committed in client.list_group_offsets(group)[group].items()
        if partition.topic in topics and committed.offset >= 0
    }


def write_offsets(client: Any, group: str, offsets: Offsets) -> None:
    for error in client.alter_group_offsets(group, for_client(offsets)).values():
        if error is errors.UnknownMemberIdError:
            raise RnpstreamError(f"other consumers are in group {group}: give another --group-id")
        if error is not errors.NoError:
            raise error(f"group {group}")


def for_client(offsets: Offsets) -> dict[Any, Any]:
    return {
        TopicPartition(*partition_of(stream)): OffsetAndMetadata(offset, metadata)
        for stream, (offset, metadata) in offsets.items()
    }
