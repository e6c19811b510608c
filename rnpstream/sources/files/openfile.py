"""Reads one file: first its format, then its preamble, then its records from a saved offset on."""

from __future__ import annotations

from rnpstream.decoding.batch import DecodedBatch
from rnpstream.decoding.decoder import Decoder
from rnpstream.sources.files.bytestream import ByteStream
from rnpstream.sources.files.edits import OPENING_RECORDS, EditedFileError, extended, is_edit
from rnpstream.sources.files.offsets import FileOffset
from rnpstream.sources.files.paths import ArchivedPath, stamp_of
from rnpstream.sources.formats.base import Carried, FormatReader
from rnpstream.sources.formats.detection import detect_format
from rnpstream.sources.formats.registry import binary_magic, file_formats
from rnpstream.sources.formats.splitter import RecordSplitter


class OpenFile:
    """One file that is being read. `read` never blocks, and returns None if no record is ready.

    `former` is the opening of the file that had its name before. If this one proves to be an edit
    of that, `read` raises `EditedFileError`, and its offset moves no further.
    """

    def __init__(
        self,
        path: str,
        decoder: Decoder,
        carried: Carried,
        start: FileOffset | None,
        follow: bool,
        former: tuple[int, ...] = (),
    ) -> None:
        self.stream = ByteStream(path, decoder.reading.encoding, follow, binary_magic())
        self._splitter = RecordSplitter(self.stream)
        self._decoder = decoder
        self._carried = carried
        self._start = start
        self._reader: FormatReader | None = None
        self._prepared = False
        self._has_records = start is not None
        self._former = former
        self._opening = start.opening if start else ()
        self.format_name: str | None = None
        self.optional = False  # whether `read` raises `UnsuitableError` if it lacks the fields
        self.stamp = stamp_of(path if isinstance(path, ArchivedPath) else self.stream.fd) or ""

    @property
    def ended(self) -> bool:
        return (self._reader or self._splitter).ended

    @property
    def caught_up(self) -> bool:
        return self._splitter.caught_up

    def read(self, limit: int) -> DecodedBatch | None:
        if self._reader is None:
            reader = detect_format(self._splitter, self._decoder, self._carried)
            if reader is None:
                return None
            self.format_name = next(name for name, each in file_formats().items() if each is reader)
            self._reader = reader(self._splitter, self._decoder, self._carried)
            self._reader.optional = self.optional
        if not self._prepared:
            if not self._reader.prepare():
                return None
            self._prepared = True
            if self._start is not None and self._start.offset > self._reader.place()[0]:
                self._reader.skip_to(self._start.offset, self._start.number)
        if (batch := self._reader.read(min(limit, self._reader.most_records))) is None:
            return None
        # An offset from a release that stored no opening is past the first records.
        if self._start is None or self._start.opening or self._start.former:
            self._opening = extended(self._opening, batch)
        self._has_records = not is_edit(self._former, self._opening, bool(self._decoder.timed))
        if not self._has_records:
            raise EditedFileError(self.stream.name)
        return batch

    def offset(self, path: str) -> FileOffset | None:
        """How far it has been read. None before its first record: many files share a header."""
        if self._reader is None or not (
            self._prepared and self._has_records and self.stream.regular
        ):
            return None
        stamp = self.stamp if self.ended else ""
        former = self._former if len(self._opening) < OPENING_RECORDS else ()
        return FileOffset(path, *self._reader.place(), stamp, self._opening, former)

    def progress(self) -> int:
        return self._reader.progress() if self._reader else 0

    def close(self) -> None:
        (self._reader or self.stream).close()
