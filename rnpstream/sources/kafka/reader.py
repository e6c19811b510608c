"""What the source needs of a client library: raw committed records from given offsets."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass, field
from typing import Protocol

POLL_RECORDS = 10_000


def fetch_bytes(partitions: int) -> int:
    """How much to fetch from a partition at once. Each may have that much waiting its turn."""
    return min(2**20, max(2**16, 2**23 // partitions))


@dataclass(slots=True)
class Fetched:
    """Consecutive records of one partition, as columns of equal length in offset order."""

    # Where the next fetch begins. Markers and aborted records put it beyond the last record.
    reached: int
    offsets: list[int] = field(default_factory=list)
    values: list[bytes | None] = field(default_factory=list)
    keys: list[bytes | None] = field(default_factory=list)
    timestamps: list[int] = field(default_factory=list)  # Unix milliseconds, or -1


class OffsetGoneError(Exception):
    """A partition no longer has the offset that was being read."""


class KafkaReader(Protocol):
    """A client library's consumer, which fetches committed records from given offsets on."""

    def poll(self, timeout: float, paused: Collection[str]) -> list[tuple[str, Fetched]]:
        """What has arrived, in order, by partition. Nothing more is fetched for the paused ones.

        After any error the reader is of no further use.
        """

    def close(self) -> None: ...
