"""What every source hands to the daemon."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Protocol

from rnpstream.arrays import Ints
from rnpstream.events import Events

Position = dict[str, Any]  # plain JSON, which the state keeps


@dataclass(frozen=True, slots=True)
class Rejection:
    """A record that could not be used."""

    place: str  # such as "orders.csv, line 7" or "orders[2] offset 41"
    cause: str
    raw: bytes  # the record, or the start of one that is past the size limit


@dataclass(frozen=True, slots=True, eq=False)
class Batch:
    """Consecutive records of one stream, decoded. Each gave events, or was skipped or rejected."""

    records: int
    events: Events
    origins: Ints  # for each event, which of the records it came from; ascending
    skipped: Counter[str]  # by reason, such as "no user"
    rejected: list[Rejection]
    reject: Callable[[int, str], Rejection]  # from a record's index and a cause, for later stages
    stream: str = ""  # the Kafka partition; all files are one stream


class Source(Protocol):
    @property
    def live(self) -> bool:
        """Whether records arrive as they happen, so that wall time closes epochs too."""

    def seek(self, position: Position) -> None:
        """Resume from an earlier `position()`. Called before the first read, if at all."""

    def read(self, limit: int, timeout: float) -> list[Batch] | None:
        """At most `limit` records; maybe none, after about `timeout` seconds. None at the end."""

    def position(self) -> Position:
        """Just past the last record read, with all that was detected about the input."""

    def close(self) -> None: ...
