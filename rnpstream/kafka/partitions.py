"""The source's state for each partition: the records that wait, and for how long none has come."""

from __future__ import annotations

import logging
import time
from collections import deque
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import cast

import numpy as np

from rnpstream.decoding.codecs.base import Codec
from rnpstream.decoding.decoder import Decoder
from rnpstream.decoding.result import DecodedBatch
from rnpstream.kafka.address import partition_of
from rnpstream.kafka.positions import TopicMetadata
from rnpstream.kafka.wire.batches import Fetched
from rnpstream.kafka.wire.client import REMINDER

log = logging.getLogger(__name__)

_REMARKABLE = 10  # seconds of a stall; transactions are often open for a few
_RECORD_OVERHEAD = 120  # bytes of Python objects
_RECENT = 33  # events whose median is the partition's time


class Partition:
    """The buffer of one partition's fetched records. It hands each out once, in offset order."""

    def __init__(self, stream: str, offset: int) -> None:
        self.stream = stream
        self.offset = offset  # of the next record to hand out
        self.size = 0  # of the waiting records, roughly, in bytes
        self.waited = 0.0  # seconds for which others have been held back for its next fetch
        self.last_turn = self.last_event = time.monotonic()
        # A median, so that a record dated years ahead does not cost the partition its turns.
        self.time = int(np.iinfo(np.int64).min)
        self._recent = np.full(_RECENT, self.time)
        self._waiting: deque[Fetched] = deque()
        self._taken = 0  # records of the first of those
        self._reached = offset

    def add(self, fetched: Fetched) -> None:
        if fetched.reached <= self._reached:
            return
        if fetched:
            self._waiting.append(fetched)
            self.size += _size(fetched)
        self._reached, self.waited = fetched.reached, 0
        self._note_offset()

    def peek(self, limit: int, bound: int | None) -> Fetched | None:
        """Return the next records before the bound, if there are any. They stay in the buffer."""
        parts, start = [], self._taken
        for fetched in self._waiting:
            end = len(fetched) if bound is None else int(fetched.offsets.searchsorted(bound))
            end = min(end, start + limit)
            if end <= start:
                break
            parts.append(fetched.part(start, end))
            limit, start = limit - (end - start), 0
        return Fetched.concat(parts) if parts else None

    def take(self, records: Fetched, decoder: Decoder, codec: Codec) -> DecodedBatch:
        """Decode the records that `peek` gave, and move the offset past them."""
        stream, offsets = self.stream, records.offsets
        decoder.enter_topic(partition_of(stream)[0])
        batch = decoder.records(
            codec,
            records.value_list,
            lambda index: f"{stream} offset {offsets[index]}",
            records.key_list,
            cast("Sequence[int]", records.timestamps),
            stream,
        )
        self._taken += len(records)
        while self._waiting and self._taken >= len(self._waiting[0]):
            self._taken -= len(self._waiting[0])
            self.size -= _size(self._waiting.popleft())
        self._note_offset()
        self.last_turn = time.monotonic()
        if len(batch.events):
            self.last_event = self.last_turn
        if batch.events.times is not None:
            self._recent = np.concatenate([self._recent, batch.events.times[-_RECENT:]])[-_RECENT:]
            self.time = int(np.sort(self._recent)[_RECENT // 2])
        return batch

    def _note_offset(self) -> None:
        waiting = self._waiting
        self.offset = int(waiting[0].offsets[self._taken]) if waiting else self._reached


def _size(fetched: Fetched) -> int:
    return fetched.size + len(fetched) * _RECORD_OVERHEAD


@dataclass(slots=True)
class _Stall:
    offset: int
    since: float
    reported: float | None = None  # how long it had lasted then


class Stalls:
    """The partitions that have stayed at one offset, with nothing fetched, though more is there."""

    def __init__(self) -> None:
        self._stalls: dict[str, _Stall] = {}

    def seconds(self, stream: str) -> float:
        """Return for how long the partition has been stalled. Any thread may ask."""
        stall = self._stalls.get(stream)
        return time.monotonic() - stall.since if stall else 0.0

    def update(self, waiting: Iterable[Partition], metadata: TopicMetadata) -> None:
        """`waiting` are the partitions that have an empty buffer, and whose records are wanted."""
        stalls, now = {}, time.monotonic()
        for partition in waiting:
            stream, offset = partition.stream, partition.offset
            if offset < metadata.written[stream]:
                known = self._stalls.get(stream)
                stall = known if known and known.offset == offset else _Stall(offset, now)
                stalls[stream] = stall
                due = _REMARKABLE if stall.reported is None else stall.reported + REMINDER
                # By the metadata's time, so that an outage or a long epoch is not blamed on this.
                if metadata.began - stall.since >= due:
                    stall.reported = now - stall.since
                    log.warning("%s", _described(stream, stall, metadata))
        for stream, stall in self._stalls.items():
            if stall.reported is not None and stalls.get(stream) is not stall:
                log.info("%s is being read again.", stream)
        self._stalls = stalls


def _described(stream: str, stall: _Stall, metadata: TopicMetadata) -> str:
    cause = "Its broker does not deliver them"
    if stall.offset >= metadata.ends[stream]:
        cause = (
            "A producer's open transaction holds them back until it ends or times out. "
            "Kafka's kafka-transactions.sh can find and abort it"
        )
    waiting = metadata.written[stream] - stall.offset
    return (
        f"{stream} has been stalled at offset {stall.offset} for {stall.reported:.0f} s, "
        f"with {waiting:,} records waiting. {cause}."
    )
