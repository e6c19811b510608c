"""What the readers of the formats share."""

from __future__ import annotations

from abc import ABC, abstractmethod

import msgspec

from rnpstream.decoding.batch import DecodedBatch
from rnpstream.decoding.decoder import Decoder
from rnpstream.sources.formats.splitter import RecordSplitter

BOM = b"\xef\xbb\xbf"
PREAMBLE_LINES = 50  # how far into a file its first record or its header may lie


class Carried(msgspec.Struct):
    """What one file leaves for the next."""

    sequences: int = 0  # SPMF's users are numbered on
    # A rotated CSV file, or a pipe after a restart, may come without the header that it had.
    path: str = ""  # the one being read, as it was listed
    headers: dict[str, tuple[str, list[str]]] = {}  # separator and names, by path


class FormatReader(ABC):
    def __init__(self, pieces: RecordSplitter, decoder: Decoder, carried: Carried) -> None:
        self.pieces = pieces
        self.decoder = decoder
        self.carried = carried
        self.name = pieces.stream.name

    def prepare(self) -> bool:
        """Read what comes before the records, on resuming too. False until all that has come."""
        return True

    @abstractmethod
    def read(self, limit: int) -> DecodedBatch | None:
        """The next records, or None if there are none just now."""

    @property
    def ended(self) -> bool:
        return self.pieces.ended

    def place(self) -> tuple[int, int, int]:
        """An offset and a number for `skip_to`, and a fingerprint of what came before them."""
        return self.pieces.offset, self.pieces.number, self.pieces.fingerprint

    def skip_to(self, offset: int, number: int) -> None:
        self.pieces.skip_to(offset, number)

    def progress(self) -> int:
        """How many of the file's own bytes are done."""
        stream = self.pieces.stream
        return self.pieces.offset if stream.plain else stream.consumed

    def close(self) -> None:
        self.pieces.stream.close()
