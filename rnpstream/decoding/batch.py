"""Decoded records, which the decoder makes and every source hands on.

A record is *skipped* if it is valid but gives no event, and *rejected* if it is faulty.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from rnpstream.decoding.record_limits import MAX_RECORD_BYTES, RAW_KEPT_BYTES
from rnpstream.model.events import Events
from rnpstream.util.arrays import Ints

Position = dict[str, Any]  # plain JSON, which the state keeps


@dataclass(frozen=True, slots=True)
class Rejection:
    """A record that could not be used, with its place and the cause, so that it can be found."""

    place: str  # such as "orders.csv, line 7" or "orders[2] offset 41"
    cause: str
    raw: bytes  # the record, or the start of one that is past the size limit


class Erasure(NamedTuple):
    """A record that meets `--erase-when`. It erases the user's events that were read before it."""

    record: int  # its index in the batch, as in `origins`
    user: str


@dataclass(frozen=True, slots=True, eq=False)
class DecodedBatch:
    """Consecutive records of one stream, decoded. Each gave events, or was skipped or rejected."""

    records: int
    events: Events
    origins: Ints  # for each event, which of the records it came from; ascending
    skipped: Counter[str]  # by reason, such as "no user"
    rejected: list[Rejection]
    reject: Callable[[int, str], Rejection]  # from a record's index and a cause, for later stages
    stream: str = ""  # the Kafka partition; all files are one stream
    erasures: Sequence[Erasure] = ()  # in the order of their records, which count as skipped
    marked: Sequence[str] = ()  # the users of the records that meet `Reading.by`


def kept_raw(record: bytes) -> bytes:
    """What a rejection keeps of its record."""
    return record[:RAW_KEPT_BYTES] if len(record) > MAX_RECORD_BYTES else record.rstrip(b"\r\n")
