"""What every source hands to the daemon."""

from __future__ import annotations

from typing import Protocol

from rnpstream.decoding.batch import DecodedBatch, Position


class Source(Protocol):
    @property
    def live(self) -> bool:
        """Whether records arrive as they happen, so that wall time closes epochs too."""

    def seek(self, position: Position) -> None:
        """Resume from an earlier `position()`. Called before the first read, if at all."""

    def read(self, limit: int, timeout: float) -> list[DecodedBatch] | None:
        """At most `limit` records; maybe none, after about `timeout` seconds. None at the end."""

    def position(self) -> Position:
        """Just past the last record read, with all that was detected about the input."""

    def close(self) -> None: ...
