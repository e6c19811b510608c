"""All that the daemon and the commands may ask of a source.

A *position* is plain JSON that says how far a source has been read. A *stream* is a run of records
with an order and offsets of its own: each Kafka partition is one, and all files together are one.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple, Protocol

from rnpstream.decoding.decoder import Decoder
from rnpstream.decoding.result import DecodedBatch, Position


class OffsetRange(NamedTuple):
    """The part of each stream that is to be read again."""

    start: Mapping[str, int]  # for a stream that `seek` has not placed
    until: Mapping[str, int]


class Source(Protocol):
    """An input that gives decoded records, in order within each stream.

    Input that can be read again resumes from a position with no record lost or repeated.
    """

    @property
    def live(self) -> bool:
        """Whether records arrive as they happen, so that wall time closes epochs too."""

    @property
    def decoders(self) -> Sequence[Decoder]:
        """What turns the records that come next into events: one for each input, if it uses any."""

    @property
    def progress(self) -> Callable[[], tuple[int, int | None]] | None:
        """A function that says how much is done and of how much, or None if it can't tell."""

    @property
    def partitioned(self) -> Partitioned | None:
        """The controls of its partitions, or None if it is a single stream."""

    def seek(self, position: Position) -> None:
        """Resume from an earlier `position()`. Call it before the first read, if at all."""

    def read(self, limit: int, timeout: float) -> list[DecodedBatch] | None:
        """Return at most `limit` records, or none after about `timeout` seconds.

        None means that the input has ended.
        """

    def position(self) -> Position:
        """Return the position just past the last record read, with all that was detected."""

    def close(self) -> None:
        """Release the source's files or connections."""


class Partitioned(Source, Protocol):
    """A source of several streams that advance independently, as Kafka's partitions do."""

    @property
    def waiting_for(self) -> str | None:
        """The broker or topic that is missing, if one is. Any thread may ask."""

    @property
    def in_history(self) -> bool:
        """Whether files are still to be read before the streams. No read gives records of both."""

    def open(self) -> None:
        """Wait until the streams are known, so that `position` lists them all."""

    def idle(self) -> dict[str, bool]:
        """Say for each stream whether the watermark may advance without it."""

    def lag(self) -> dict[str, int]:
        """Count for each stream the offsets not yet read. Any thread may ask."""

    def stalled(self) -> dict[str, float]:
        """Say for each stream how many seconds it has had records that can't be read."""

    def read(
        self, limit: int, timeout: float, replay: OffsetRange | None = None
    ) -> list[DecodedBatch] | None:
        """Read as any source does, but with `replay` let the input end where that range does.

        A later call may give a later range, or none. With a limit of 0 it only sets the range.
        """
