"""What the source needs of a client library: raw committed records from given offsets."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import chain
from typing import Protocol, TypeAlias

import numpy as np
import pyarrow as pa

from rnpstream.util.arrays import Ints

# Keys or values. An Arrow array of large binaries has no Python object for each record.
Binaries: TypeAlias = "list[bytes | None] | pa.Array"


def fetch_bytes(partitions: int) -> int:
    """How much to fetch from a partition at once. Each may have that much waiting its turn."""
    return min(2**20, max(2**16, 2**23 // partitions))


@dataclass(frozen=True)
class Fetched:
    """Consecutive records of one partition, as columns of equal length in offset order.

    A reader may leave out the keys and the timestamps if no option names them.
    """

    # Where the next fetch begins. Markers and aborted records put it beyond the last record.
    reached: int
    offsets: Ints = field(default_factory=lambda: np.empty(0, np.int64))
    values: Binaries = field(default_factory=list)
    keys: Binaries | None = None
    timestamps: Ints | None = None  # Unix milliseconds, or -1
    size: int = 0  # roughly, in bytes

    def __len__(self) -> int:
        return len(self.values)

    @cached_property
    def value_list(self) -> list[bytes | None]:
        return _listed(self.values)

    @property
    def key_list(self) -> list[bytes | None] | None:
        return None if self.keys is None else _listed(self.keys)

    def part(self, start: int, end: int) -> Fetched:
        """The records between two indexes."""
        return Fetched(
            self.reached if end == len(self) else int(self.offsets[end]),
            self.offsets[start:end],
            self.values[start:end],
            None if self.keys is None else self.keys[start:end],
            None if self.timestamps is None else self.timestamps[start:end],
            self.size * (end - start) // max(1, len(self)),
        )

    def since(self, offset: int) -> Fetched:
        """The records from an offset on."""
        start = int(self.offsets.searchsorted(offset))
        return self.part(start, len(self)) if start else self

    @staticmethod
    def concat(parts: Sequence[Fetched]) -> Fetched:
        """Join parts that follow one another, and that all have records."""
        if len(parts) == 1:
            return parts[0]
        keys = [part.keys for part in parts if part.keys is not None]
        timestamps = [part.timestamps for part in parts if part.timestamps is not None]
        return Fetched(
            parts[-1].reached,
            np.concatenate([part.offsets for part in parts]),
            _joined([part.values for part in parts]),
            _joined(keys) if keys else None,
            np.concatenate(timestamps) if timestamps else None,
            sum(part.size for part in parts),
        )


def _listed(column: Binaries) -> list[bytes | None]:
    if isinstance(column, list):
        return column
    if column.null_count == len(column):
        return [None] * len(column)
    # This is several times as fast as to_pylist.
    found: list[bytes | None] = column.to_numpy(zero_copy_only=False).tolist()
    return found


def _joined(columns: Sequence[Binaries]) -> Binaries:
    if isinstance(columns[0], list):
        return list(chain.from_iterable(columns))
    return pa.concat_arrays(columns)


class OffsetGoneError(Exception):
    """A partition no longer has the offset that was being read."""


class KafkaReader(Protocol):
    """A client library's consumer, which fetches committed records from given offsets on."""

    # Whether the brokers refuse its fetches once a topic's id or a leader epoch has changed.
    checks_layout: bool

    def poll(self, timeout: float, paused: Collection[str]) -> list[tuple[str, Fetched]]:
        """What has arrived, in order, by partition. Nothing more is fetched for the paused ones.

        After any error the reader is of no further use.
        """

    def close(self) -> None: ...
