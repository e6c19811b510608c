"""What the brokers say of topics: their ids, their partitions' leaders, and their offsets.

Each function makes one attempt, and raises a transient error if the leaders have changed.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeVar

from kafka import errors

from rnpstream.kafka.address import partition_of, stream_of
from rnpstream.kafka.admin import Admin
from rnpstream.kafka.failures import check
from rnpstream.kafka.internals import consumer, metadata

T = TypeVar("T")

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


class MissingTopicError(errors.UnknownTopicOrPartitionError):  # type: ignore[misc]
    """The broker that was asked does not have the topic that is this error's argument."""


def layout_of(admin: Admin, topics: Sequence[str]) -> Layout:
    wanted = [metadata.MetadataRequest.MetadataRequestTopic(name=name) for name in topics]
    answer = admin.ask(metadata.MetadataRequest(topics=wanted, allow_auto_topic_creation=False))
    topic_ids, leaders = {}, {}
    for topic in sorted(answer.topics, key=lambda topic: topic.name):
        if topic.error_code == errors.UnknownTopicOrPartitionError.errno:
            raise MissingTopicError(topic.name)
        check(topic.error_code, topic.name)
        topic_ids[topic.name] = str(topic.topic_id) if topic.topic_id else None
        for partition in sorted(topic.partitions, key=lambda each: each.partition_index):
            stream = stream_of(topic.name, partition.partition_index)
            if partition.leader_id < 0:
                raise errors.LeaderNotAvailableError(f"{stream} has no leader")
            # Before version 9, a broker could give a stale epoch.
            epoch = partition.leader_epoch if answer.API_VERSION >= 9 else -1
            leaders[stream] = Leader(partition.leader_id, epoch)
    return Layout(topic_ids, leaders)


def oldest_offsets(admin: Admin, layout: Layout) -> dict[str, int]:
    return _listed(admin, layout, _EARLIEST, committed=False)


def end_offsets(admin: Admin, layout: Layout, committed: bool = True) -> dict[str, int]:
    """Where each partition ends. If `committed`, that is at its first open transaction."""
    return _listed(admin, layout, _LATEST, committed)


def epoch_ends(admin: Admin, layout: Layout, epochs: Mapping[str, int]) -> dict[str, int]:
    """For each partition, the offset up to which it still has what it had in that leader epoch."""
    topic_type = consumer.OffsetForLeaderEpochRequest.OffsetForLeaderTopic

    def entry(stream: str, partition: int) -> Any:
        return topic_type.OffsetForLeaderPartition(
            partition=partition,
            current_leader_epoch=layout.leaders[stream].epoch,
            leader_epoch=epochs[stream],
        )

    ends = {}
    for node, streams in _by_leader(layout, epochs).items():
        topics = [topic_type(topic=t, partitions=p) for t, p in by_topic(streams, entry).items()]
        request = consumer.OffsetForLeaderEpochRequest(replica_id=_CONSUMER, topics=topics)
        for topic in admin.ask(request, node).topics:
            for found in topic.partitions:
                check(found.error_code, topic.topic)
                if found.end_offset >= 0:
                    ends[stream_of(topic.topic, found.partition)] = found.end_offset
    return ends


def by_topic(streams: Iterable[str], entry: Callable[[str, int], T]) -> dict[str, list[T]]:
    """Make a request's entry for each partition, from its name and number, and group them."""
    entries = defaultdict(list)
    for stream in streams:
        topic, partition = partition_of(stream)
        entries[topic].append(entry(stream, partition))
    return entries


def _listed(admin: Admin, layout: Layout, which: int, committed: bool) -> dict[str, int]:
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
        for topic in admin.ask(request, node).topics:
            for found in topic.partitions:
                check(found.error_code, topic.name)
                offsets[stream_of(topic.name, found.partition_index)] = found.offset
    return {stream: offsets[stream] for stream in layout.leaders}


def _by_leader(layout: Layout, streams: Iterable[str]) -> dict[int, list[str]]:
    shares = defaultdict(list)
    for stream in streams:
        shares[layout.leaders[stream].node].append(stream)
    return shares
