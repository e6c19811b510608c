"""Formats in which a place is the number of a row, since a byte is no place to start from."""

from __future__ import annotations

import os
import tempfile
import zlib
from contextlib import ExitStack
from typing import IO, ClassVar

from rnpstream.decoding.decoder import Decoder
from rnpstream.errors import UsageError
from rnpstream.sources.files.bytestream import ByteStream
from rnpstream.sources.files.paths import ArchivedPath
from rnpstream.sources.formats.base import Carried, FormatReader
from rnpstream.sources.formats.splitter import RecordSplitter, fingerprint_of

# What a place has for a number of lines. Each says how the file's fingerprint is taken.
BY_FOOTER, BY_SAMPLES = -1, -2

_FOOTER_BYTES = 4096
_SAMPLES, _SAMPLE_BYTES = 64, 1 << 18
# These formats are compact already, so a copy that outgrows both limits is not one of them.
_COPY_BYTES, _COPY_RATIO = 1 << 28, 200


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
        """The file, or a nameless copy of one that is piped or packed. None until all has come."""
        stream = self.splitter.stream
        if stream.plain:
            return self.stack.enter_context(open(stream.fd, "rb", closefd=False))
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
    footer = os.pread(stream.fd, _FOOTER_BYTES, max(0, size - _FOOTER_BYTES))
    if method == BY_FOOTER:
        return fingerprint_of(b"%d" % size, footer)
    checksum = 0
    for offset in range(0, size, max(_SAMPLE_BYTES, size // _SAMPLES)):
        checksum = zlib.crc32(os.pread(stream.fd, _SAMPLE_BYTES, offset), checksum)
    return fingerprint_of(b"%d %d" % (size, checksum), footer)
