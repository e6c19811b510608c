"""The consumer group's offsets, and beside each what a daemon without state needs to replay."""

from __future__ import annotations

import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import msgspec

from rnpstream.kafka.address import partition_of
from rnpstream.kafka.lease import Lease
from rnpstream.kafka.options import KafkaOptions
from rnpstream.kafka.wire.client import BrokerClient, Commits

_REFRESH = 3600  # seconds


class _Metadata(msgspec.Struct):
    start: int | None = None  # where the first start began
    watermark: int | None = msgspec.field(default=None, name="clock")
    epoch: int | None = None


@dataclass(frozen=True, slots=True)
class GroupOffsets:
    """The group's committed offsets, the offsets at which it first began, and its watermark.

    `epoch` is the last one that was published when they were committed, if that is known.
    """

    offsets: dict[str, int]
    start: dict[str, int]
    watermark: int | None
    epoch: int | None = None


class Group:
    """The consumer group to which the daemon commits offsets, without ever joining it.

    `advance` only makes offsets pending. They are committed by `commit`, or by the transaction that
    writes the epoch. The group's lease keeps other daemons from publishing.
    """

    def __init__(
        self,
        servers: Sequence[str],
        topics: Sequence[str],
        options: KafkaOptions,
        state: Path | None = None,
    ) -> None:
        self.name = options.group_id
        self.lease = Lease(servers, topics, options, state)
        self.pending: Commits = {}  # reached, and not yet committed
        self._topics = topics
        self._advanced = time.monotonic()
        self._client = BrokerClient(servers, options.settings)

    @cached_property
    def cluster(self) -> str:
        return self._client.cluster(f"finding the cluster of group {self.name}")

    def committed(self) -> GroupOffsets:
        found = self._client.retry(
            lambda: self._client.read_offsets(self.name, self._topics),
            f"reading the offsets of group {self.name}",
        )
        notes = {stream: _metadata(text) for stream, (_, text) in found.items()}
        return GroupOffsets(
            {stream: offset for stream, (offset, _) in found.items()},
            {stream: note.start for stream, note in notes.items() if note.start is not None},
            max(
                (note.watermark for note in notes.values() if note.watermark is not None),
                default=None,
            ),
            max((note.epoch for note in notes.values() if note.epoch is not None), default=None),
        )

    def advance(
        self, position: Mapping[str, Any], watermark: int | None, epoch: int | None = None
    ) -> None:
        """Make a Kafka source's position the next to be committed."""
        self._advanced = time.monotonic()
        self.lease.offsets = position["offsets"]
        self.pending = {
            stream: (offset, _text(_Metadata(position["start"].get(stream), watermark, epoch)))
            for stream, offset in position["offsets"].items()
            if partition_of(stream)[0] in self._topics
        }

    def is_ageing(self) -> bool:
        """Say whether to commit again: brokers forget the offsets of a group without members."""
        return time.monotonic() - self._advanced > _REFRESH

    def commit(self) -> None:
        self._client.retry(
            lambda: self._client.write_offsets(self.name, self.pending),
            f"committing the offsets of group {self.name}",
        )
        self.pending = {}

    def close(self) -> None:
        self._client.close()
        self.lease.release()


def _text(metadata: _Metadata) -> str:
    return msgspec.json.encode(metadata).decode()


def _metadata(text: str) -> _Metadata:
    try:
        return msgspec.json.decode(text, type=_Metadata)
    except msgspec.DecodeError:  # the offsets were set by some other tool
        return _Metadata()
