"""Notices partitions that have records which can't be read, and says so in the log."""

from __future__ import annotations

import logging
import time
from collections.abc import Iterable
from dataclasses import dataclass

from rnpstream.kafka.clients import REMINDER
from rnpstream.sources.kafka.metadata import TopicMetadata
from rnpstream.sources.kafka.partition import Partition

log = logging.getLogger(__name__)

REMARKABLE = 10  # seconds; transactions are often open for a few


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
        """For how long the partition has been stalled. Any thread may ask."""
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
                due = REMARKABLE if stall.reported is None else stall.reported + REMINDER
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
