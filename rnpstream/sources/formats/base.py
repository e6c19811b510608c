"""Defines what the reader of a format is, and detects which one a file needs.

`--format` comes first, then the file's first bytes, then its first lines, and then its suffix. A
file that none of these identifies is read as CSV.
"""

from __future__ import annotations

import os
import tempfile
import zlib
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack
from enum import IntEnum
from functools import partial
from itertools import zip_longest
from pathlib import PurePath
from typing import IO, ClassVar, NamedTuple

import msgspec

from rnpstream.decoding.decoder import Decoder
from rnpstream.decoding.options import Reading
from rnpstream.decoding.result import DecodedBatch
from rnpstream.decoding.selection import Selection
from rnpstream.errors import UsageError
from rnpstream.sources.files.bytestream import COMPRESSED_SUFFIXES, ByteStream
from rnpstream.sources.files.find import ArchivedPath, read_at, reopened
from rnpstream.sources.formats.registry import file_formats
from rnpstream.sources.formats.splitter import RecordSplitter, fingerprint_of

Fits = Callable[[Sequence[str]], bool]  # says whether columns of these names could be of use

BOM = b"\xef\xbb\xbf"
PREAMBLE_LINES = 50  # how far into a file its first record or its header may lie

# A `RowReader` stores one of these for its number of lines. Each says how it takes a fingerprint.
BY_FOOTER, BY_SAMPLES = -1, -2

_FOOTER_BYTES = 4096
_SAMPLES, _SAMPLE_BYTES = 64, 1 << 18
# These formats are compact already, so a copy that outgrows both limits is not one of them.
_COPY_BYTES, _COPY_RATIO = 1 << 28, 200

# What to say of a file with these first bytes, unless a registered format reads it.
_UNREADABLE = {
    b"\xd0\xcf\x11\xe0": "an old or a locked Excel workbook. Save it as xlsx or CSV",
    b"Obj\x01": "an Avro file. Convert it to JSON Lines or Parquet",
    b"SQLite f": "an SQLite database. Export the table as CSV",
    b"FEA1": "in the first version of Feather. Save it again, or as Parquet",
    b"7z\xbc\xaf": "a 7z archive. Pipe it in through 7z x -so",
    b"Rar!\x1a": "a RAR archive. Unpack it",
    b"\x04\x22\x4d\x18": "compressed with LZ4. Pipe it in through lz4cat",
    b"%PDF-": "a PDF file",
}
_TAR_MAGIC = slice(257, 263), (b"ustar\0", b"ustar ")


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
    fits: Fits


class FormatReader(ABC):
    """The reader of one file in one format. Its class also says how the format is recognized.

    After `skip_to` with what `place` gave, reading goes on with exactly the next record. A
    subclass imports any heavy library in `__init__`, which runs only when the format is used.
    """

    magic: ClassVar[tuple[bytes, ...]] = ()  # the first bytes of a binary format
    suffixes: ClassVar[tuple[str, ...]] = ()  # without the dot; used if the content does not tell

    most_records = 10_000  # in one read, so that it is short and its memory small

    @classmethod
    def recognizes(cls, prefix: bytes, reading: Reading) -> bool:
        """Say whether a file that starts with these bytes is surely in this format."""
        return prefix.startswith(cls.magic)

    @classmethod
    def sniff(cls, sample: Sample) -> Iterator[Evidence]:
        """Yield the evidence of each line in turn. The iterator may end early."""
        return iter(())

    def __init__(self, splitter: RecordSplitter, decoder: Decoder, carried: Carried) -> None:
        self.splitter = splitter
        self.decoder = decoder
        self.carried = carried
        self.name = splitter.stream.name
        self.fits = partial(_fits, decoder)
        self.optional = False  # whether the file is passed over if it lacks the fields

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
        """Return the next records, or None if there are none just now."""

    @property
    def ended(self) -> bool:
        return self.splitter.ended

    def place(self) -> tuple[int, int, int]:
        """Return an offset and a number for `skip_to`, and a fingerprint of what came before."""
        return self.splitter.offset, self.splitter.number, self.splitter.fingerprint

    def skip_to(self, offset: int, number: int) -> None:
        self.splitter.skip_to(offset, number)

    def progress(self) -> int:
        """Return how many of the file's own bytes are done."""
        stream = self.splitter.stream
        return self.splitter.offset if stream.plain else stream.consumed

    def close(self) -> None:
        self.splitter.stream.close()


class RowReader(FormatReader):
    """The reader of a file that is written once and whole. It resumes by row number."""

    fingerprinted: ClassVar[int] = BY_SAMPLES

    def __init__(self, splitter: RecordSplitter, decoder: Decoder, carried: Carried) -> None:
        super().__init__(splitter, decoder, carried)
        self.row = 0  # how many have been read
        self.stack = ExitStack()  # closed with the reader
        stream = splitter.stream
        self._fingerprint = file_fingerprint(stream, self.fingerprinted) if stream.regular else 0
        self._copy: IO[bytes] | None = None

    def place(self) -> tuple[int, int, int]:
        return self.row, self.fingerprinted, self._fingerprint

    def close(self) -> None:
        self.stack.close()
        super().close()

    def seekable(self) -> IO[bytes] | None:
        """Return the file, or a copy of one that is piped or packed, once all of it has come."""
        stream = self.splitter.stream
        if stream.plain:
            return self.stack.enter_context(reopened(stream.fd))
        try:
            self._copy = self._copy or self.stack.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
            while block := self.splitter.drain():
                self._copy.write(block)
                if self._copy.tell() > max(_COPY_BYTES, _COPY_RATIO * stream.packed_bytes):
                    raise UsageError(f"{self.name} unpacks to too much. Unpack it first")
            self._copy.flush()
        except OSError as error:
            raise UsageError(f"can't copy {self.name} to read it: {error.strerror}") from None
        return self._copy if self.splitter.complete else None


def file_fingerprint(stream: ByteStream, method: int) -> int:
    """Return a checksum that stands for the whole of a regular file."""
    if isinstance(stream.path, ArchivedPath):
        return stream.path.entry.CRC
    size = os.fstat(stream.fd).st_size
    footer = read_at(stream.fd, _FOOTER_BYTES, max(0, size - _FOOTER_BYTES))
    if method == BY_FOOTER:
        return fingerprint_of(b"%d" % size, footer)
    checksum = 0
    for offset in range(0, size, max(_SAMPLE_BYTES, size // _SAMPLES)):
        checksum = zlib.crc32(read_at(stream.fd, _SAMPLE_BYTES, offset), checksum)
    return fingerprint_of(b"%d %d" % (size, checksum), footer)


def detect_format(splitter: RecordSplitter, decoder: Decoder, carried: Carried) -> str | None:
    """Return the name of the stream's format, or None until enough of it has come to tell."""
    reading, name = decoder.reading, splitter.stream.name
    if (prefix := splitter.prefix(whole_object=reading.format is None)) is None:
        return None
    names = {reader: name for name, reader in file_formats().items()}
    readers = list(names)
    recognized = next((reader for reader in readers if reader.recognizes(prefix, reading)), None)
    for magic, problem in _UNREADABLE.items():
        is_word = magic.isalnum() and b"\0" not in prefix  # such as the name of a column
        if prefix.startswith(magic) and recognized is None and not is_word:
            raise UnsuitableError(f"{name} is {problem}")
    if prefix[_TAR_MAGIC[0]] in _TAR_MAGIC[1]:
        raise UnsuitableError(f"{name} is a tar archive. Unpack it, or pipe it in through tar -xOf")
    if reading.format is not None:
        return reading.format
    if recognized is not None:
        return names[recognized]
    path = PurePath(name.lower())
    suffix = (PurePath(path.stem) if path.suffix in COMPRESSED_SUFFIXES else path).suffix[1:]
    by_suffix = next((reader for reader in readers if suffix in reader.suffixes), None)
    lines = [
        line.removeprefix(BOM)[:100_000].decode(errors="replace")
        for line in splitter.peek(PREAMBLE_LINES)
    ]
    sample = Sample(lines, by_suffix, reading, carried, partial(_fits, decoder))
    if sniffed := _sniffed(sample, readers):
        return names[sniffed]
    if splitter.awaits(PREAMBLE_LINES):
        return None
    return names[by_suffix] if by_suffix else "csv"


def _fits(decoder: Decoder, names: Sequence[str]) -> bool:
    selection = Selection.of(decoder.reading, [*names, *decoder.file_fields])
    return selection.fits or selection.only_links


def _sniffed(sample: Sample, readers: list[type[FormatReader]]) -> type[FormatReader] | None:
    """Return the format of the first line with any evidence, unless that is a stray line."""
    sniffers = [reader.sniff(sample) for reader in readers]
    verdicts = []
    for evidence in zip_longest(*sniffers, fillvalue=Evidence.NONE):
        if strongest := max(evidence):
            verdicts.append((strongest, readers[evidence.index(strongest)]))
        if strongest == Evidence.HEADER:
            break
        if (
            len(verdicts) == 1
            and strongest == Evidence.SIGNATURE
            and verdicts[0][1] is sample.by_suffix
        ):
            break
    if all(evidence != Evidence.RECORD for evidence, _ in verdicts):
        return verdicts[0][1] if verdicts else None
    # Logs and JSON Lines often have some lines of each other, and a table may have notes above it.
    headers = (reader for evidence, reader in verdicts if evidence == Evidence.HEADER)
    return next(headers, Counter(reader for _, reader in verdicts).most_common(1)[0][0])
