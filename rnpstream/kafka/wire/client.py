"""Requests to a cluster about its topics and groups, and retries that last through an outage."""

from __future__ import annotations

import logging
import time
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from threading import Event
from typing import Any, NamedTuple, TypeVar

import tenacity
from kafka import OffsetAndMetadata, TopicPartition, errors

from rnpstream.kafka.address import partition_of, stream_of
from rnpstream.kafka.options import Settings
from rnpstream.kafka.wire.connections import (
    Connections,
    awaited,
    connect,
    disconnect,
    interruptible,
)
from rnpstream.kafka.wire.errors import (
    MissingTopicError,
    RefusedError,
    StoppedError,
    TransientError,
    check,
    group_in_use,
    translating,
)
from rnpstream.kafka.wire.internals import consumer, metadata

T = TypeVar("T")

log = logging.getLogger(__name__)

Commits = Mapping[str, tuple[int, str]]  # by partition: a group's offset and its metadata

_LONGEST_BACKOFF = 5  # seconds
_UNREMARKABLE = 3  # seconds of failures, such as a change of leader brings
REMINDER = 60  # seconds between log lines about one outage
# Seconds to wait for an answer at first. A broker that hangs loses its partitions after about 9.
_FIRST_TIMEOUT = 5.0
_EARLIEST, _LATEST = -2, -1
_CONSUMER = -1  # the replica id of a client


class Leader(NamedTuple):
    """A partition's leader, and its *leader epoch*, which rises with each election.

    A log loses records from its end only between one leader epoch and the next.
    """

    node: int
    epoch: int  # -1 on brokers that don't tell


@dataclass(frozen=True, slots=True)
class Layout:
    """The ids of some topics, and the leader of each of their partitions."""

    topic_ids: dict[str, str | None]  # a recreated topic has another; old brokers give none
    leaders: dict[str, Leader]


class BrokerClient:
    """A client of one cluster, which connects on first use, and again after a connection fails.

    A request is one attempt, which may raise a BrokerError. `retry` repeats it through an outage.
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

    def attempt(self, action: Callable[[Any], T]) -> T:
        """Call the action on the library's KafkaAdminClient. This is for `wire` only."""
        client, _ = self._connected()
        # After any error: the client would keep asking a coordinator that has moved.
        with self._disconnecting():
            return interruptible(lambda: action(client), self.closed, self.timeout)

    def ask(self, request: Any, node: int | None = None) -> Any:
        """Send a request to a broker, or to any. The caller, in `wire`, checks the error codes."""
        _, connections = self._connected()
        with self._disconnecting():
            answer = connections.submit(request, node, self.timeout)
            return awaited(answer, self.closed, self.timeout)

    def cluster(self, doing: str) -> str:
        """Return the cluster's id, and wait for it through an outage."""
        request = metadata.MetadataRequest(topics=[], allow_auto_topic_creation=False)
        return str(self.retry(lambda: self.ask(request), doing).cluster_id)

    def layout(self, topics: Sequence[str]) -> Layout:
        wanted = [metadata.MetadataRequest.MetadataRequestTopic(name=name) for name in topics]
        answer = self.ask(metadata.MetadataRequest(topics=wanted, allow_auto_topic_creation=False))
        topic_ids, leaders = {}, {}
        for topic in sorted(answer.topics, key=lambda topic: topic.name):
            if topic.error_code == errors.UnknownTopicOrPartitionError.errno:
                raise MissingTopicError(topic.name)
            check(topic.error_code, topic.name)
            topic_ids[topic.name] = str(topic.topic_id) if topic.topic_id else None
            for partition in sorted(topic.partitions, key=lambda each: each.partition_index):
                stream = stream_of(topic.name, partition.partition_index)
                if partition.leader_id < 0:
                    raise TransientError(f"{stream} has no leader")
                # Before version 9, a broker could give a stale epoch.
                epoch = partition.leader_epoch if answer.API_VERSION >= 9 else -1
                leaders[stream] = Leader(partition.leader_id, epoch)
        return Layout(topic_ids, leaders)

    def oldest_offsets(self, layout: Layout) -> dict[str, int]:
        return self._list_offsets(layout, _EARLIEST, committed=False)

    def end_offsets(self, layout: Layout, committed: bool = True) -> dict[str, int]:
        """Return each partition's end. If `committed`, that is its first open transaction."""
        return self._list_offsets(layout, _LATEST, committed)

    def epoch_ends(self, layout: Layout, epochs: Mapping[str, int]) -> dict[str, int]:
        """Return the offset up to which each partition has what it had in that leader epoch."""
        topic_type = consumer.OffsetForLeaderEpochRequest.OffsetForLeaderTopic

        def entry(stream: str, partition: int) -> Any:
            return topic_type.OffsetForLeaderPartition(
                partition=partition,
                current_leader_epoch=layout.leaders[stream].epoch,
                leader_epoch=epochs[stream],
            )

        ends = {}
        for node, streams in _by_leader(layout, epochs).items():
            topics = [
                topic_type(topic=t, partitions=p) for t, p in by_topic(streams, entry).items()
            ]
            request = consumer.OffsetForLeaderEpochRequest(replica_id=_CONSUMER, topics=topics)
            for topic in self.ask(request, node).topics:
                for found in topic.partitions:
                    check(found.error_code, topic.topic)
                    if found.end_offset >= 0:
                        ends[stream_of(topic.topic, found.partition)] = found.end_offset
        return ends

    def read_offsets(self, group: str, topics: Sequence[str]) -> Commits:
        found = self.attempt(lambda client: client.list_group_offsets(group)[group])
        return {
            stream_of(*partition): (committed.offset, committed.metadata or "")
            for partition, committed in found.items()
            if partition.topic in topics and committed.offset >= 0
        }

    def write_offsets(self, group: str, offsets: Commits) -> list[str]:
        """Commit the offsets, and return the topics that the brokers don't have."""
        wanted = {
            TopicPartition(*partition_of(stream)): OffsetAndMetadata(offset, note)
            for stream, (offset, note) in offsets.items()
        }
        outcomes = self.attempt(lambda client: client.alter_group_offsets(group, wanted))
        missing = []
        for partition, error in outcomes.items():
            if error is errors.NoError:
                continue
            self._disconnect()  # as after any error
            if error is errors.UnknownMemberIdError:
                raise group_in_use(group)
            if error is not errors.UnknownTopicOrPartitionError:
                check(error.errno, f"group {group}")
            missing.append(partition.topic)
        return missing

    def close(self) -> None:
        self.closed.set()
        self._disconnect()

    def _list_offsets(self, layout: Layout, which: int, committed: bool) -> dict[str, int]:
        topic_type = consumer.ListOffsetsRequest.ListOffsetsTopic

        def entry(stream: str, partition: int) -> Any:
            epoch = layout.leaders[stream].epoch
            return topic_type.ListOffsetsPartition(
                partition_index=partition, current_leader_epoch=epoch, timestamp=which
            )

        offsets = {}
        for node, streams in _by_leader(layout, layout.leaders).items():
            topics = [topic_type(name=t, partitions=p) for t, p in by_topic(streams, entry).items()]
            request = consumer.ListOffsetsRequest(
                replica_id=_CONSUMER, isolation_level=int(committed), topics=topics, max_version=7
            )
            for topic in self.ask(request, node).topics:
                for found in topic.partitions:
                    check(found.error_code, topic.name)
                    offsets[stream_of(topic.name, found.partition_index)] = found.offset
        return {stream: offsets[stream] for stream in layout.leaders}

    def _connected(self) -> tuple[Any, Connections]:
        if self.closed.is_set():
            raise StoppedError("stopped while waiting for Kafka")
        link = self._link = self._link or connect(self._servers, self._settings, self.closed)
        return link

    @contextmanager
    def _disconnecting(self) -> Iterator[None]:
        with translating():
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


def retrying(action: Callable[[], T], stop: Event, doing: str) -> T:
    """Repeat the action, with bounded backoff, for as long as its errors are transient."""
    reported: float | None = None

    def report(state: tenacity.RetryCallState) -> None:
        nonlocal reported
        waited = max(state.idle_for, state.seconds_since_start or 0)
        if state.outcome and waited >= (_UNREMARKABLE if reported is None else reported + REMINDER):
            reported = waited
            cause = str(state.outcome.exception())
            if "disconnected" in cause or "EOF" in cause:
                cause += " (a broker also hangs up when --kafka security.protocol is wrong)"
            log.warning("%s failed, and will be tried again: %s", doing, cause)

    def pause(seconds: float) -> None:
        if stop.wait(seconds):
            raise StoppedError(f"stopped while {doing}")

    attempts = tenacity.Retrying(
        retry=tenacity.retry_if_exception_type(TransientError),
        wait=_backoff,
        before_sleep=report,
        sleep=pause,
    )
    try:
        result = attempts(action)
    except RefusedError as error:
        raise error.while_doing(doing) from None
    if reported is not None:
        log.info("%s works again", doing)
    return result


def _backoff(state: tenacity.RetryCallState) -> float:
    """Return seconds to wait: a small part of the outage, so that its end is soon noticed."""
    doubling = 0.005 * 2.0 ** min(state.attempt_number, 10)
    return min(doubling, max(0.25, state.idle_for / 25), _LONGEST_BACKOFF)


def by_topic(streams: Iterable[str], entry: Callable[[str, int], T]) -> dict[str, list[T]]:
    """Make a request's entry for each partition, from its name and number, and group them."""
    entries = defaultdict(list)
    for stream in streams:
        topic, partition = partition_of(stream)
        entries[topic].append(entry(stream, partition))
    return entries


def _by_leader(layout: Layout, streams: Iterable[str]) -> dict[int, list[str]]:
    shares = defaultdict(list)
    for stream in streams:
        shares[layout.leaders[stream].node].append(stream)
    return shares
