"""What the readers of the formats share."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from enum import IntEnum
from typing import ClassVar, NamedTuple

import msgspec

from rnpstream.decoding.batch import DecodedBatch
from rnpstream.decoding.decoder import Decoder
from rnpstream.decoding.options import Reading
from rnpstream.decoding.selection import Selection
from rnpstream.errors import UsageError
from rnpstream.sources.formats.splitter import RecordSplitter

BOM = b"\xef\xbb\xbf"
PREAMBLE_LINES = 50  # how far into a file its first record or its header may lie


class UnsuitableError(UsageError):
    """A file holds no events. In a folder or an archive, it is passed over."""


class Carried(msgspec.Struct):
    """What one file's reader leaves for the next. It is stored, so its names must not change."""

    sequences: int = 0  # SPMF's users are numbered on
    # A rotated CSV file, or a pipe after a restart, may come without the header that it had.
    path: str = ""  # the one being read, as it was listed
    headers: dict[str, tuple[str, list[str]]] = {}  # separator and names, by path
    month: int | None = None  # that of the last syslog line that had no year


class Evidence(IntEnum):
    """How strongly one line speaks for a format."""

    NONE = 0
    PLAUSIBLE = 1  # it could be one of the format's records
    RECORD = 2  # it has the form of the format's records, as a stray line in another file may
    HEADER = 3  # it has the fields that the options name
    SIGNATURE = 4  # no other format has such a line


class Sample(NamedTuple):
    """The start of a file whose format is not yet known, and all else that may help to tell."""

    lines: Sequence[str]
    by_suffix: type[FormatReader] | None  # the format that the file's name suggests
    reading: Reading
    carried: Carried
    file_fields: Sequence[str]  # those that its path gives


class FormatReader(ABC):
    """The reader of one file in one format. Its class also says how the format is recognized.

    After `skip_to` with what `place` gave, reading goes on with exactly the next record. A
    subclass imports any heavy library in `__init__`, which runs only when the format is used.
    """

    magic: ClassVar[tuple[bytes, ...]] = ()  # the first bytes of a binary format
    suffixes: ClassVar[tuple[str, ...]] = ()  # without the dot; used if the content does not tell

    most_records = 10_000  # in one read, so that it is short and its memory small

    @classmethod
    def recognizes(cls, opening: bytes, reading: Reading) -> bool:
        """Say whether a file that starts with these bytes is surely in this format."""
        return opening.startswith(cls.magic)

    @classmethod
    def sniff(cls, sample: Sample) -> Iterator[Evidence]:
        """Yield the evidence of each line in turn. The iterator may end early."""
        return iter(())

    def __init__(self, splitter: RecordSplitter, decoder: Decoder, carried: Carried) -> None:
        self.splitter = splitter
        self.decoder = decoder
        self.carried = carried
        self.name = splitter.stream.name
        self.optional = False  # whether the file is passed over if it lacks the fields

    def fits(self, names: Sequence[str]) -> bool:
        """Say whether columns of these names could give events."""
        return Selection.of(self.decoder.reading, [*names, *self.decoder.file_fields]).fits

    def select(self, names: Sequence[str], source: str | None = None) -> Selection:
        """Return what the options select from the file's columns."""
        if self.optional and not self.fits(names):
            raise UnsuitableError(f"{self.name} lacks the fields")
        return self.decoder.header(names, source or self.name)

    def prepare(self) -> bool:
        """Read what comes before the records, on resuming too. False until all that has come."""
        return True

    @abstractmethod
    def read(self, limit: int) -> DecodedBatch | None:
        """The next records, or None if there are none just now."""

    @property
    def ended(self) -> bool:
        return self.splitter.ended

    def place(self) -> tuple[int, int, int]:
        """An offset and a number for `skip_to`, and a fingerprint of what came before them."""
        return self.splitter.offset, self.splitter.number, self.splitter.fingerprint

    def skip_to(self, offset: int, number: int) -> None:
        self.splitter.skip_to(offset, number)

    def progress(self) -> int:
        """How many of the file's own bytes are done."""
        stream = self.splitter.stream
        return self.splitter.offset if stream.plain else stream.consumed

    def close(self) -> None:
        self.splitter.stream.close()
